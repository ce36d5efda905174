"""Order among a few numbers, by counting: a sort would keep its program from being a kernel."""

import jax
import jax.numpy as jnp
from jax import Array

_MOST_COUNTED = 128


def ranks(values: Array) -> Array:
    """How many of `values` (n,) come before each. The earlier of two equals does, and NaN is last.

    >>> ranks(jnp.array([3.0, jnp.nan, 1.0, 3.0])).tolist()
    [1, 3, 0, 2]
    """
    values, index = jnp.where(jnp.isnan(values), jnp.inf, values), _indices(len(values))
    if len(values) > _MOST_COUNTED:
        return index.at[jnp.argsort(values)].set(index)
    ties = (values[:, None] == values[None]) & (index[:, None] < index[None])
    return ((values[:, None] < values[None]) | ties).sum(axis=0, dtype=jnp.int32)


def lowest(values: Array, count: int) -> Array:
    """The indices of the `count` first by `ranks`, in order.

    >>> lowest(jnp.array([3.0, jnp.nan, 1.0, 3.0]), 2).tolist()
    [2, 0]
    """
    if len(values) > _MOST_COUNTED:
        return jax.lax.top_k(jnp.where(jnp.isnan(values), -jnp.inf, -values), count)[1]
    at = ranks(values)[:, None] == _indices(count)[None]
    return jnp.where(at, _indices(len(values))[:, None], 0).sum(axis=0, dtype=jnp.int32)


def _indices(count: int) -> Array:
    return jnp.arange(count, dtype=jnp.int32)
