"""Order among a few numbers, by counting: a sort would keep its program from being a kernel."""

import jax
import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.jax_support.folding import folded

_MOST_COUNTED = 128


def ranks(values: Array) -> Array:
    """How many of `values` (n,) come before each. The earlier of two equals does, and NaN is last.

    >>> ranks(jnp.array([3.0, jnp.nan, 1.0, 3.0])).tolist()
    [1, 3, 0, 2]
    """
    values, index = jnp.where(jnp.isnan(values), jnp.inf, values), indices(len(values))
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
    at = ranks(values)[:, None] == indices(count)[None]
    return jnp.where(at, indices(len(values))[:, None], 0).sum(axis=0, dtype=jnp.int32)


def in_order(values: Array, count: int) -> Array:
    """As `lowest`, for hundreds of `values` with no NaN: it counts, however many there are.

    >>> in_order(jnp.array([3, 4, 1, 3]), 3).tolist()
    [2, 0, 3]
    """
    index = indices(len(values))

    def comes_before(rival: tuple[Array, Array]) -> Array:
        ahead = jnp.where(rival[0] < index, rival[1] <= values, rival[1] < values)
        return ahead.astype(jnp.int32)

    def if_there(point: tuple[Array, Array]) -> Array:
        return jnp.where(point[1] == index[:count], point[0], 0)

    places = folded(jnp.add, jnp.zeros_like(index), comes_before, (index, values))
    return folded(jnp.add, jnp.zeros_like(index[:count]), if_there, (index, places))


def indices(count: int) -> Array:
    return jnp.arange(count, dtype=jnp.int32)
