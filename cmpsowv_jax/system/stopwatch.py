"""A clock that stands still while something compiles."""

import contextlib
import contextvars
import time
from collections.abc import Iterator


class Stopwatch:
    """Counts from when it is made. Within `in_use()`, `compiling()` pauses it."""

    def __init__(self) -> None:
        self._counted, self._since, self._pauses = 0.0, time.perf_counter(), 0

    @property
    def seconds(self) -> float:
        return self._counted + (0 if self._pauses else time.perf_counter() - self._since)

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        self._counted, self._pauses = self.seconds, self._pauses + 1
        try:
            yield
        finally:
            self._since, self._pauses = time.perf_counter(), self._pauses - 1


_current = contextvars.ContextVar[Stopwatch | None]("stopwatch", default=None)


def compiling() -> contextlib.AbstractContextManager[None]:
    """A context whose time counts towards no time limit."""
    stopwatch = _current.get()
    return stopwatch.paused() if stopwatch else contextlib.nullcontext()
