"""Algorithm 1: Deb's rule."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def beats(a: Any, b: Any) -> Array:
    """Whether `a` is strictly better than `b`; each has a `fun` and a `violation`."""
    both_feasible = (a.violation <= 0) & (b.violation <= 0)
    return jnp.where(both_feasible, a.fun < b.fun, a.violation < b.violation)


def best_index(fun: Array, violation: Array) -> Array:
    """The best along the last axis; the objective, then the lower index, settles a tie."""
    least = violation.min(axis=-1, keepdims=True)
    return jax.lax.argmin(jnp.where(violation == least, fun, jnp.inf), fun.ndim - 1, jnp.int32)
