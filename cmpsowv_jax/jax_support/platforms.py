"""Code that differs between a CPU and an accelerator."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax

T = TypeVar("T")

_is_cpu = contextvars.ContextVar[bool | None]("is_cpu", default=None)


@contextlib.contextmanager
def known_platform(cpu: bool) -> Iterator[None]:
    """A context that traces for one platform. `jit` must not cache such a trace for others."""
    token = _is_cpu.set(cpu)
    try:
        yield
    finally:
        _is_cpu.reset(token)


def by_platform(value: Any, cpu: Callable[[Any], T], accelerator: Callable[[Any], T]) -> T:
    """Dispatch on the platform. One branch is compiled; both are traced unless it is known."""
    if (known := _is_cpu.get()) is not None:
        return (cpu if known else accelerator)(value)
    return jax.lax.platform_dependent(value, cpu=cpu, default=accelerator)


def default_devices(local: bool = False) -> list[Any]:
    """All devices, or those that `jax.default_device` names; if `local`, of this process alone."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen) if local else jax.devices(chosen)
    return [chosen]


def default_device() -> Any:
    """The device on which JAX puts a new array."""
    return default_devices(local=True)[0]


def is_cpu() -> bool:
    """Whether the default device is a CPU."""
    return default_device().platform == "cpu"
