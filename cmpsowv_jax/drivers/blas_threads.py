"""Compiled runs with one BLAS thread: see `system/blas.py`."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from cmpsowv_jax.jax_support.deferred import Target, deferred
from cmpsowv_jax.jax_support.platforms import is_cpu
from cmpsowv_jax.jax_support.pytree import is_traced
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.system.blas import ONE_THREAD

from .choose import is_under_jit
from .fused import Prepared

T = TypeVar("T")

_FLAG: Any = jax.ShapeDtypeStruct((), bool)


def wants_one(prepared: Prepared) -> bool:
    """Whether to limit BLAS to one thread: not if the user's function has large factorisations."""
    problem, resolved, _ = prepared
    calls_lapack = preset_of(resolved.config).calls_lapack(problem.dim, resolved.config)
    return calls_lapack and not problem.program.factorises_large


def from_the_host(prepared: Prepared, program: Callable[..., T], *inputs: Any) -> T:
    """Call `program(*inputs)`. If it needs one BLAS thread and runs now, block until it ends."""
    runs_now = not (is_traced(inputs) or is_under_jit()) and is_cpu()
    if not (runs_now and wants_one(prepared)):
        return program(*inputs)
    with ONE_THREAD:
        return jax.block_until_ready(program(*inputs))


def within_a_program(function: Callable[[], T], shapes: T) -> T:
    """Trace `function()` between two callbacks that set and restore the BLAS threads.

    Each callback returns True, and the next step depends on that, so XLA keeps all three in order.
    """

    def after(callback: Callable[[], Any], before: Any, then: Callable[[], T]) -> T:
        flag = deferred(partial(_called, callback), _FLAG, before)
        return jax.lax.cond(flag, then, lambda: jax.tree.map(jnp.zeros_like, shapes))

    results = after(ONE_THREAD.__enter__, None, function)
    return after(ONE_THREAD.__exit__, results, lambda: results)


def _called(callback: Callable[[], Any], target: Target, before: Any) -> Any:
    def called(_: Any) -> np.bool_:
        callback()
        return np.True_

    can_call_back = target.cpu and not (target.exported or target.several_devices)
    return jax.pure_callback(called, _FLAG, before) if can_call_back else jnp.bool_(True)
