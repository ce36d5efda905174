"""Ctrl-C ends the command at once; but a solve that has a result first prints that."""

import contextlib
import dataclasses
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def _handled(now: Any, before: Any) -> Iterator[None]:
    """Replace the handler `before`, and leave any other as it is."""
    is_main = threading.current_thread() is threading.main_thread()
    ours = is_main and signal.getsignal(signal.SIGINT) is before
    if ours:
        signal.signal(signal.SIGINT, now)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, before)


def fatal() -> contextlib.AbstractContextManager[None]:
    """Let Ctrl-C end the process. Python's handler would wait for XLA to finish compiling.

    There is nothing to tidy up first: every file is written atomically.
    """
    return _handled(signal.SIG_DFL, signal.default_int_handler)


@dataclasses.dataclass
class Caught:
    result: Any = None
    was_interrupted: bool = False


@contextlib.contextmanager
def caught() -> Iterator[Caught]:
    """Within `fatal`, keep the result that a `KeyboardInterrupt` carries."""
    kept = Caught()
    try:
        with _handled(signal.default_int_handler, signal.SIG_DFL):
            yield kept
    except KeyboardInterrupt as interrupt:
        kept.result, kept.was_interrupted = getattr(interrupt, "result", None), True
        if kept.result is None:
            die()


def die() -> None:
    """End as by the signal, so that a shell stops its loop too, and no thread is waited for."""
    sys.stdout.flush()
    signal.raise_signal(signal.SIGINT)
    raise KeyboardInterrupt
