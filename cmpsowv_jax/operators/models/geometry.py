"""Distances in the unit box, and farthest-point sampling."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.jax_support.batching import while_any
from cmpsowv_jax.jax_support.pytree import take
from cmpsowv_jax.operators.local.linear import matmul

# Kept points lie closer together near the centre, by this power of their distance from it.
_FOCUS = 0.7


def squared_gaps(a: Array, b: Array, unordered: Any) -> Array:
    """Squared differences (A, B, D) of points (A, D) and (B, D); 0 or 1 where `unordered` (D,)."""
    gaps = a[:, None] - b[None]
    return jnp.where(unordered[None, None], (gaps != 0).astype(a.dtype), jnp.square(gaps))


def weighted_squares(a: Array, b: Array, unordered: np.ndarray, weights: Array) -> Array:
    """The `squared_gaps` summed with `weights` (D,), by a product: fast, with half the digits."""
    along = jnp.where(unordered, 0, weights)[None]
    u, v = a - 0.5, b - 0.5
    own = (along * u * u).sum(axis=1)[:, None] + (along * v * v).sum(axis=1)[None]
    total = jnp.maximum(own - 2 * matmul(along * u, v.T), 0)
    if len(at := np.flatnonzero(unordered)):
        differs = a[:, None, at] != b[None, :, at]
        total += jnp.where(differs, weights[None, None, at], 0).sum(axis=2)
    return total


def distances(a: Array, b: Array, unordered: Any) -> Array:
    """Euclidean distances (A, B). At 0 their derivative is 0."""
    squares = squared_gaps(a, b, unordered).sum(axis=2)
    return jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0)


def thinned(
    points: Array, known: Array, needed: Array, centre: Array | None, unordered: Any, count: int
) -> Array:
    """Farthest-point sampling: a mask of at most `count` of the `known` (N,) `points` (N, D).

    The `needed` come first. Each next is the farthest from those chosen, relative to its distance
    from the `centre` (D,) if there is one.
    """
    away = (
        jnp.ones(len(points)) if centre is None else distances(centre[None], points, unordered)[0]
    )
    weight, index = (away + 1e-12) ** -_FOCUS, jnp.arange(len(points), dtype=jnp.int32)

    def lacks_some(carry: tuple[Array, Array]) -> Array:
        return carry[0].sum() < jnp.minimum(count, known.sum())

    def with_next(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        chosen, gap = carry
        score = jnp.where(needed, jnp.inf, gap * weight)
        row = jnp.argmax(jnp.where(known & ~chosen, score, -1))
        gap = jnp.minimum(gap, distances(take(points, row)[None], points, unordered)[0])
        return chosen | ((index == row) & lacks_some(carry)), gap

    start = known & (known.sum() <= count), jnp.ones_like(away)
    return while_any(lacks_some, with_next, start)[0]
