"""SciPy's `bounds`, `integrality` and `x0`, as a space and the points to start from."""

import reprlib
from typing import Any

import numpy as np

from cmpsowv_jax.jax_support.pytree import assign
from cmpsowv_jax.space.bounds_table import as_pairs
from cmpsowv_jax.space.tables import Names, in_order
from cmpsowv_jax.space.variables import Integer, Real, as_floats, none_as
from cmpsowv_jax.space.vector import Vector


def as_search(
    bounds: Any, integrality: Any, x0: Any, name: str = "x0"
) -> tuple[Vector, np.ndarray | None]:
    """The space, and `x0` with its integers rounded. A `Bounds` of scalars is as long as `x0`."""
    from scipy.optimize import Bounds

    bounds, names = as_pairs(bounds, "bounds")
    starts = None if x0 is None else np.atleast_1d(as_floats(in_order(x0, names, name), name))
    if isinstance(bounds, Bounds):
        bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1)
        if len(bounds) == 1 and starts is not None:
            bounds = bounds.repeat(starts.shape[-1], axis=0)
    pairs = _pairs(bounds)
    whole = _whole(integrality, len(pairs), names)
    try:
        real, integer = Real(*pairs.T), Integer(*np.where(whole, pairs.T, 0))
    except ValueError as error:
        raise ValueError(f"bounds: {error}") from None
    first = np.where(whole, integer.lower, real.lower)
    last = np.where(whole, integer.upper, real.upper)
    if starts is not None and starts.shape[-1] == len(pairs):
        # What lies within the bounds as given goes to the nearest integer that does.
        nearest = np.clip(np.round(starts), first, last)
        near = (starts >= real.lower) & (starts <= real.upper) | (nearest == np.round(starts))
        starts = np.where(whole & near, nearest, starts)
    space = Vector.of(first, last, whole)
    assign(space, _names=names)
    return space, starts


def _pairs(bounds: Any) -> np.ndarray:
    try:
        pairs = as_floats(none_as(list(bounds), [-np.inf, np.inf]), "bounds")
    except TypeError:
        pairs = np.empty(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise ValueError(
            "bounds must be a Bounds, or a (min, max) pair for each variable, not "
            f"{reprlib.repr(bounds)}. For named, log-scaled or categorical variables, use AskTell"
        )
    return pairs


def _whole(integrality: Any, dim: int, names: Names | None) -> np.ndarray:
    flags = False if integrality is None else in_order(integrality, names, "integrality")
    try:
        return np.broadcast_to(np.asarray(flags, dtype=float) != 0, dim)
    except (TypeError, ValueError):
        raise ValueError(
            f"integrality must be one boolean, or one for each of the {dim} variables, "
            f"not {integrality!r}"
        ) from None
