"""ε-level comparison (Takahama and Sakai, 2006): a violation up to ε counts as none."""

import jax.numpy as jnp
from jax import Array

_CANDIDATES = 24


def forgiven(violation: Array, level: Array) -> Array:
    return jnp.where(violation <= level, 0, violation)


def level_at_rank(violation: Array, rank: Array) -> Array:
    """About the violation that `rank` particles lie below; 0 once `rank` is under 1.

    Counting for a few candidates costs far less than a sort. A particle's index says nothing
    of its quality, so the first few are a fair sample.
    """
    candidates = violation[:_CANDIDATES]
    below = (violation[None] <= candidates[:, None]).sum(axis=1, dtype=jnp.int32)
    return jnp.where((below <= rank) & jnp.isfinite(candidates), candidates, 0).max()
