"""How far plain Python functions are kept from the bounds, where a logarithm or 1/x raises."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from .variables import Limits

# In float64. A hair is thick enough to show in 1 + x on a unit range, far thinner than the step of
# a difference, and on a wide range still far below the accuracy that a run reaches.
_SHARE = 1e-13
_THICKEST = 1e-10


def inner_limits(limits: Limits) -> tuple[Array, Array]:
    """The limits (D,) moved a hair inwards, and at least to the next float.

    Whole numbers keep theirs, and so does a range with no float inside.
    """
    lower, upper = limits.lower, limits.upper
    info, width = np.finfo(lower.dtype), upper - lower
    share, thickest = max(_SHARE, float(info.eps)), max(_THICKEST, 8 * float(info.eps))
    # On a tiny range at zero, the share alone would let x**-2 overflow.
    thinnest = jnp.minimum(float(info.tiny) ** (1 / 3), width / 1000)

    def hair(bound: Array) -> Array:
        size = jnp.where(limits.log, jnp.minimum(bound, width), width)
        return jnp.clip(share * size, jnp.where(limits.log, 0, thinnest), thickest)

    first = jnp.maximum(lower + hair(lower), jnp.nextafter(lower, upper))
    last = jnp.minimum(upper - hair(upper), jnp.nextafter(upper, lower))
    moves = ~limits.discrete & (first <= last)
    return jnp.where(moves, first, lower), jnp.where(moves, last, upper)
