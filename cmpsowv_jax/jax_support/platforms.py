"""Code that differs between a CPU and an accelerator."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax

T = TypeVar("T")

_for_a_cpu = contextvars.ContextVar("for_a_cpu", default=False)


@contextlib.contextmanager
def for_a_cpu() -> Iterator[None]:
    """A `with` block whose traces serve a CPU alone. `jit` must not keep one for other callers."""
    token = _for_a_cpu.set(True)
    try:
        yield
    finally:
        _for_a_cpu.reset(token)


def by_platform(value: Any, cpu: Callable[[Any], T], accelerator: Callable[[Any], T]) -> T:
    """One of the two is compiled. Both are traced, unless the platform is known."""
    if _for_a_cpu.get():
        return cpu(value)
    return jax.lax.platform_dependent(value, cpu=cpu, default=accelerator)
