"""Transforms between numbers and positions, for log-scaled and integer variables."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.jax_support.pytree import is_traced

from .variables import Limits


class Scale(NamedTuple):
    """An elementwise transform between positions and numbers.

    Attributes:
        number: the number at a position.
        position: the position of a number.
        derivative: that of `number`, given the number, and ignoring any rounding to integers.
        ends: the bounds on positions, given the bounds on numbers.
        can_span: whether bounds on numbers suit this scale in a float type, given its `finfo`.
            It takes NumPy or JAX arrays, so the same check serves before and inside `jit`.
    """

    number: Callable[[Array], Array]
    position: Callable[[Array], Array]
    derivative: Callable[[Array], Array]
    ends: Callable[[Array, Array], tuple[Array, Array]]
    can_span: Callable[[Any, Any, Any], Any]


def _outer_cell_edges(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The integer k has the cell [k - 1/2, k + 1/2], so the ends are as likely as the rest."""
    half = jnp.where(lower < upper, 0.5, 0).astype(lower.dtype)
    return lower - half, upper + half


def _has_exact_cell_edges(lower: Any, upper: Any, info: Any) -> Any:
    largest = 0.5 / float(info.eps)
    return (lower >= -largest) & (upper <= largest)


LOGARITHMIC = Scale(
    number=jnp.exp,
    position=jnp.log,
    derivative=lambda number: number,
    ends=lambda lower, upper: (jnp.log(lower), jnp.log(upper)),
    can_span=lambda lower, upper, info: lower >= float(info.tiny),
)
INTEGER = Scale(
    number=jnp.round,
    position=lambda number: number,
    derivative=jnp.ones_like,
    ends=_outer_cell_edges,
    can_span=_has_exact_cell_edges,
)
LOGARITHMIC_INTEGER = Scale(
    number=lambda position: jnp.round(jnp.exp(position)),
    position=jnp.log,
    derivative=LOGARITHMIC.derivative,
    ends=lambda lower, upper: LOGARITHMIC.ends(*_outer_cell_edges(lower, upper)),
    can_span=lambda lower, upper, info: lower >= 1,
)


def scales_of(limits: Limits) -> list[tuple[Any, Scale]]:
    """Each scale with the mask of its variables, omitting scales that the space cannot have."""
    kinds = [(limits.log, LOGARITHMIC), (limits.discrete, INTEGER)]
    if not is_traced(limits.log, limits.discrete):  # See `Box.for_models`.
        kinds.append((np.logical_and(limits.log, limits.discrete), LOGARITHMIC_INTEGER))
    return [(mask, scale) for mask, scale in kinds if is_traced(mask) or np.any(mask)]
