"""Squared distances from a few points to all particles."""

import jax.numpy as jnp
from jax import Array

_LONGEST_WRITTEN_OUT = 32


def squared_distances(columns: Array, points: Array, scale: Array | float) -> Array:
    """(..., N) for particles as `columns` (D, N) and `points` (..., D), differences times `scale`.

    XLA's CPU reductions are slow over a short axis. Written out, the sum is one vector loop.
    """
    if len(columns) > _LONGEST_WRITTEN_OUT:
        columns = jnp.expand_dims(columns, tuple(range(points.ndim - 1)))
        return jnp.square((columns - points[..., None]) * scale).sum(axis=-2)
    shape = (*points.shape[:-1], columns.shape[1])
    terms = [
        jnp.square((jnp.broadcast_to(column, shape) - points[..., d : d + 1]) * scale)
        for d, column in enumerate(columns)
    ]
    return sum(terms[1:], terms[0])
