"""The unit box, in which the models see the points."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.jax_support.pytree import is_traced
from cmpsowv_jax.space.conditions import active


def unordered(run: RunConstants) -> np.ndarray:
    return np.asarray(run.box.limits.unordered)


def in_unit_box(numbers: Array, run: RunConstants) -> Array:
    box = run.box.for_models()
    return (box.positions(numbers) - box.lower[None]) * box.unit(box.lower)[None]


def numbers_at(points: Array, run: RunConstants) -> Array:
    box = run.box.for_models()
    return box.numbers(box.at(points))


def cells(run: RunConstants) -> Array:
    """The step (D,) from an integer to the next; 0 for a real, and on a log scale."""
    box = run.box.for_models()
    return jnp.where(box.discrete & ~box.limits.log, box.unit(box.lower), 0)


def snapped(points: Array, run: RunConstants) -> Array:
    """The points of the space (M, D) that are nearest to `points`, all in the unit box."""
    points, box = jnp.clip(points, 0, 1), run.box
    if not (is_traced(box.discrete) or np.any(box.discrete)):
        return points * (box.width > 0)[None].astype(points.dtype)
    numbers = numbers_at(points, run)
    moves = (~box.discrete & (box.width > 0))[None] & active(box.conditions, numbers)
    return jnp.where(moves, points, in_unit_box(numbers, run))
