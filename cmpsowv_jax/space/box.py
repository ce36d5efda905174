"""A search space as one flat box.

A point has three forms. The user's `x` has the structure of the space. Its *numbers* are one
vector (D,) of floats, a choice being its index. Its *position* is what the swarm moves: the same
vector with logarithms on log scales, and with integers spread over [k - 1/2, k + 1/2].
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.jax_support.precision import USE_FLOAT64
from cmpsowv_jax.jax_support.pytree import is_traced

from .variables import Variable, named_variables


class Box(NamedTuple):
    """Bounds on positions (`lower`, `upper`) and on numbers (`first`, `last`), each (D,).

    The masks are NumPy arrays where the structure of the space settles them, so that a space of
    plain reals pays nothing for the other kinds.
    """

    lower: Array
    upper: Array
    first: Array
    last: Array
    discrete: Any
    log: Any
    valid: Array

    @property
    def width(self) -> Array:
        return self.upper - self.lower

    @property
    def unit(self) -> Array:
        """The factors that take a difference of positions to the unit box; 0 where fixed."""
        return jnp.where(self.width > 0, 1 / jnp.where(self.width > 0, self.width, 1), 0)

    def at(self, fractions: Array) -> Array:
        """The positions (M, D) at `fractions` of the way from the lower to the upper bounds."""
        return self.lower[None] + fractions * self.width[None]

    def numbers(self, positions: Array) -> Array:
        """(M, D) -> (M, D). The last clip keeps rounding from leaving the space."""
        if _may_hold(self.log):
            positions = jnp.where(self.log[None], jnp.exp(positions), positions)
        if _may_hold(self.discrete):
            positions = jnp.where(self.discrete[None], jnp.round(positions), positions)
        inside = jnp.where(positions >= self.first[None], positions, self.first[None])
        return jnp.where(inside <= self.last[None], inside, self.last[None])

    def positions(self, numbers: Array) -> Array:
        """(M, D) -> (M, D)."""
        return jnp.where(self.log[None], jnp.log(numbers), numbers)

    def contains(self, numbers: Array) -> Array:
        """Whether all of `numbers` (M, D) are points of the space."""
        whole = ~self.discrete[None] | (numbers == jnp.round(numbers))
        return jnp.all((numbers >= self.first[None]) & (numbers <= self.last[None]) & whole)


def _may_hold(mask: Any) -> bool:
    return is_traced(mask) or bool(np.any(mask))


def _largest_integer(dtype: Any) -> float:
    """The half-integers that bound the cells must be exact."""
    return 0.5 / float(np.finfo(dtype).eps)


def _limits(name: str, variable: Variable) -> tuple[Any, Any, Any, Any]:
    limits = variable.limits()
    for limit in limits:
        if np.shape(limit) not in ((), variable.shape):
            raise ValueError(
                f"the bounds of {name} have shape {np.shape(limit)}, not {variable.shape}. "
                "Solve a stack of problems with jax.vmap(solve)(keys, problems)"
            )
    return limits


def flat_limits(space: Any) -> list[Any]:
    """`Variable.limits` of the whole space: four vectors (D,), NumPy unless traced."""
    columns: list[list[Any]] = [[], [], [], []]
    for name, variable in named_variables(space):
        for column, limit in zip(columns, _limits(name, variable), strict=True):
            xp = jnp if is_traced(limit) else np
            column.append(xp.broadcast_to(limit, variable.shape).ravel())
    return [(jnp if is_traced(column) else np).concatenate(column) for column in columns]


def make_box(space: Any) -> Box:
    """The box of a space. Bad bounds give the box [1, 1], with `valid` false."""
    first, last, discrete, log = flat_limits(space)
    first, last = jnp.asarray(first, dtype=float), jnp.asarray(last, dtype=float)
    exact = jnp.maximum(-first, last) <= _largest_integer(first.dtype)
    valid = jnp.all(
        jnp.isfinite(last - first) & (first <= last) & (~log | (first > 0)) & (~discrete | exact)
    )
    first, last = jnp.where(valid, first, 1), jnp.where(valid, last, 1)
    margin = jnp.where(discrete & (first < last), 0.5, 0).astype(first.dtype)
    lower, upper = first - margin, last + margin
    if _may_hold(log):
        lower, upper = jnp.where(log, jnp.log(first), lower), jnp.where(log, jnp.log(last), upper)
    return Box(lower, upper, first, last, discrete, log, valid)


def check_precision(space: Any) -> None:
    """Refuse known bounds that JAX's float type cannot hold."""
    dtype = jax.dtypes.canonicalize_dtype(float)
    info = np.finfo(dtype)
    advice = "" if dtype == np.float64 else f", or {USE_FLOAT64}"
    for name, variable in named_variables(space):
        first, last, discrete, log = limits = _limits(name, variable)
        if is_traced(limits):
            continue
        first, last = np.asarray(first, dtype=np.float64), np.asarray(last, dtype=np.float64)
        size = np.maximum(-first, last)
        if np.any(
            (np.maximum(size, last - first) > info.max)
            | (np.asarray(discrete) & (size > _largest_integer(dtype)))
            | (np.asarray(log) & (first < info.tiny))
        ):
            raise ValueError(f"the bounds of {name} are too wide for {dtype}: narrow them{advice}")
