"""The boundary check that the paper asks for and does not define."""

import jax.numpy as jnp
from jax import Array


def pull_inside(trial: Array, parent: Array, lower: Array, upper: Array, pull: Array) -> Array:
    """Put coordinates of `trial` (M, D) that left the box `pull` of the way from the parent to
    the bound they crossed. A NaN counts as below the box.

    >>> pull_inside(jnp.array([[9.0]]), jnp.array([[1.0]]), jnp.zeros(1), jnp.full(1, 2.0), 0.5)
    ... # doctest: +ELLIPSIS
    Array([[1.5]]...
    """
    above, inside = trial > upper[None], (trial >= lower[None]) & (trial <= upper[None])
    bound = jnp.where(above, upper[None], lower[None])
    return jnp.where(inside, trial, bound + (1 - pull) * (parent - bound))


def mirrored(points: Array, lower: Array, upper: Array) -> Array:
    """`points` (M, D) reflected at the bounds that they crossed; what is still outside is clipped.

    >>> mirrored(jnp.array([[2.5], [-9.0]]), jnp.zeros(1), jnp.full(1, 2.0)).tolist()
    [[1.5], [2.0]]
    """
    inside = jnp.clip(points, lower[None], upper[None])
    return jnp.clip(inside - (points - inside), lower[None], upper[None])
