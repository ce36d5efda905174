"""Quantiles of some of the rows of an array."""

import jax.numpy as jnp
from jax import Array


def quantile(values: Array, counted: Array, share: float, otherwise: float) -> Array:
    """Along the first axis, the value that has `share` of the `counted` ones below it.

    >>> float(quantile(jnp.array([5.0, 1.0, 3.0, 0.0]), jnp.arange(4) < 3, 0.5, 1.0))
    3.0
    """
    count = counted.sum(axis=0)
    ordered = jnp.sort(jnp.where(counted, values, jnp.inf), axis=0)
    at = (share * count.astype(values.dtype)).astype(jnp.int32)
    return jnp.where(count > 0, jnp.take_along_axis(ordered, at[None], axis=0)[0], otherwise)
