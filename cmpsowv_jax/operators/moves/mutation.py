"""Algorithm 5: mutation of Gbest (Eq. 13)."""

import jax.numpy as jnp
from jax import Array


def mutate(global_best: Array, width: Array, rank: Array, rd: Array) -> Array:
    """Gbest (D,) with its `rank`-th free coordinate moved by `rd`, in [-1, 1], times its width."""
    free = width > 0
    chosen = free & (jnp.cumsum(free, dtype=jnp.int32) == rank + 1)
    return jnp.where(chosen, global_best + rd * width, global_best)
