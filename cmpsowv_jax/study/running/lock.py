"""One writer to a study's folder at a time."""

import errno
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cmpsowv_jax.study.records import StudyError

LOCK = ".lock"

if sys.platform == "win32":
    import msvcrt

    def _take(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _take(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. The system frees it when the process ends, however that comes.

    The file stays: were it removed, two writers could each lock a file of that name.
    """
    with open(folder / LOCK, "ab") as file:
        try:
            _take(file.fileno())
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise StudyError(
                    f"another study is writing to {folder}; wait for it, or choose another folder"
                ) from None
            warnings.warn(
                f"{folder} cannot be locked ({error.strerror}); start no second study in it",
                stacklevel=1,
            )
        yield
