"""The flat box (bound constraints) that represents a search space.

A point has three forms. The user's `x` has the structure of the space. Its *numbers* are one vector
(D,) of floats, with a choice as its index. Its *position* is the same vector in search coordinates,
in which the swarm moves: log-scaled where asked, and with integers not yet rounded.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.jax_support.pytree import is_traced, where

from .choice import Choice
from .conditions import Conditions, canonical, conditions_of
from .far_bounds import anchor, fence, is_wide, spans_decades, within_horizon
from .interior import inner_limits
from .permutation import are_permuted, permutations_in
from .scales import scales_of
from .variables import Limits, Variable, named_variables


class Far(NamedTuple):
    """Masks and limits, each (D,), for variables with very wide or infinite ranges.

    See `far_bounds.py` for the masks `wide` and `decades`, and for `anchor` and `fence`.
    """

    wide: Array
    decades: Array
    no_lower: Array
    no_upper: Array
    anchor: Array
    fence: Array

    def no_bound(self, numbers: Array) -> Array:
        """The mask of `numbers` (D,) that are unbounded on their side of 0."""
        return jnp.where(numbers < 0, self.no_lower, self.no_upper)


class Box(NamedTuple):
    """Bounds on positions (`lower`, `upper`) and the `limits` on numbers, each (D,).

    The masks are NumPy arrays where the structure of the space determines them. `inner`, if set,
    are the limits moved in by the bound margin, and positions then map into those. All are finite:
    an infinite bound is replaced by the horizon. `far` is None if no range can be wide.
    """

    lower: Array
    upper: Array
    limits: Limits
    valid: Array
    far: Far | None = None
    inner: tuple[Array, Array] | None = None
    conditions: Conditions = ()

    @property
    def discrete(self) -> Any:
        return self.limits.discrete

    @property
    def width(self) -> Array:
        return self.upper - self.lower

    @property
    def permutations(self) -> list[slice]:
        return permutations_in(self.limits)

    def extent(self, position: Array) -> Array:
        """The length scale (D,) of each variable at `position`: its width, unless that is wide.

        A wide variable is scaled by its magnitude, and at least by the geometric mean of all wide
        ones. A variable of many decades is scaled by its magnitude, unless it is near its anchor.
        Once a variable lies far into a finite range, that and all ranges of no more decades are
        scaled by their widths.
        """
        if self.far is None:
            return self.width
        wide = self.far.wide
        size = jnp.log(jnp.where(wide, jnp.maximum(abs(position), 1), 1))
        typical = size.sum() / jnp.maximum(wide.sum(dtype=size.dtype), 1)
        side = 4 * jnp.exp(jnp.maximum(size, typical))
        small = self.far.decades & (abs(position) > 2 * abs(self.far.anchor))
        side = jnp.where(wide, side, 16 * abs(position))
        finite = wide & ~(self.far.no_lower | self.far.no_upper)
        filled = jnp.where(finite & (abs(position) > self.width / 20), self.width, 0).max()
        side = jnp.where(finite & (self.width / 10 <= filled), self.width, side)
        return jnp.where(wide | small, jnp.minimum(side, self.width), self.width)

    def unit(self, position: Array) -> Array:
        """The reciprocal of `extent`, which normalises a difference of positions; 0 if fixed."""
        extent = self.extent(position)
        return jnp.where(extent > 0, 1 / jnp.where(extent > 0, extent, 1), 0)

    def at(self, fractions: Array) -> Array:
        """The positions (M, D) at `fractions` of the way from the lower to the upper bounds.

        A permutation is the argsort of its fractions, as with random keys.
        """
        positions = self.lower[None] + fractions * self.width[None]
        for block in self.permutations:
            order = jnp.argsort(fractions[:, block], axis=1).astype(positions.dtype)
            positions = positions.at[:, block].set(order)
        return positions

    def fenced(self, positions: Array, reached: Array) -> Array:
        """Clip `positions` (M, D) on unbounded sides to the fence, or to `reached` if further."""
        assert self.far is not None
        far, limit = self.far, jnp.maximum(self.far.fence[None], abs(reached))
        positions = jnp.where(
            (far.wide & far.no_lower)[None], jnp.maximum(positions, -limit), positions
        )
        return jnp.where((far.wide & far.no_upper)[None], jnp.minimum(positions, limit), positions)

    def at_horizon(self, numbers: Array) -> Array:
        """The mask of `numbers` (D,) that are unbounded and have reached the horizon."""
        assert self.far is not None
        end = jnp.where(numbers < 0, self.limits.lower, self.limits.upper)
        return self.far.no_bound(numbers) & (abs(numbers) >= 0.99 * abs(end))

    def centres(self, count: int) -> Array:
        """`count` copies of the box's centre, with wide variables at their anchors."""
        middle = self.at(jnp.full((count, len(self.lower)), 0.5))
        if self.far is None:
            return middle
        return jnp.where(self.far.wide[None], self.far.anchor[None], middle)

    def numbers(self, positions: Array) -> Array:
        """Decode `positions` (M, D). The final clip keeps rounding from leaving the space."""
        numbers, lower, upper = positions, self.limits.lower[None], self.limits.upper[None]
        for mask, scale in scales_of(self.limits):
            numbers = jnp.where(mask[None], scale.number(positions), numbers)
        if self.inner is not None:
            lower, upper = (limit[None] for limit in self.inner)
            # On a wide log scale, the end position decodes to well short of the bound.
            numbers = jnp.where(positions >= self.upper[None], upper, numbers)
            numbers = jnp.where(positions <= self.lower[None], lower, numbers)
        inside = jnp.where(numbers >= lower, numbers, lower)
        return canonical(self.conditions, self.limits, jnp.where(inside <= upper, inside, upper))

    def for_models(self) -> "Box":
        """The same box, with other positions for the integers that have `log=True`."""
        if not self.limits.log_integer.any():
            return self
        limits = self.limits._replace(log=self.limits.log | self.limits.log_integer)
        lower, upper = _ends(limits)
        return self._replace(lower=lower, upper=upper, limits=limits)

    def opened(self) -> "Box":
        """The same box with a bound margin: no position decodes to a real variable's bound."""
        return self._replace(inner=inner_limits(self.limits))

    def closed(self, numbers: Array) -> Array:
        """Undo the bound margin: move `numbers` (M, D) at the inner limits onto the bounds."""
        assert self.inner is not None
        numbers = jnp.where(numbers == self.inner[0][None], self.limits.lower[None], numbers)
        return jnp.where(numbers == self.inner[1][None], self.limits.upper[None], numbers)

    def positions(self, numbers: Array) -> Array:
        """Encode `numbers` (M, D) as positions."""
        positions = numbers
        for mask, scale in scales_of(self.limits):
            positions = jnp.where(mask[None], scale.position(numbers), positions)
        return positions

    def derivatives(self, numbers: Array) -> Array:
        """The derivative of each of `numbers` (M, D) with respect to its position."""
        derivatives = jnp.ones_like(numbers)
        for mask, scale in scales_of(self.limits):
            derivatives = jnp.where(mask[None], scale.derivative(numbers), derivatives)
        return derivatives

    def clipped(self, numbers: Array) -> Array:
        """Clip `numbers` (M, D) to the limits."""
        return jnp.clip(numbers, self.limits.lower[None], self.limits.upper[None])

    def contains(self, numbers: Array) -> Array:
        """Whether all of `numbers` (M, D) are points of the space, up to a bound's rounding."""
        eps = float(np.finfo(self.lower.dtype).eps)
        inside = abs(numbers - self.clipped(numbers)) <= 2 * eps * abs(self.clipped(numbers))
        contained = jnp.all(inside & (~self.discrete[None] | (numbers == jnp.round(numbers))))
        for block in self.permutations:
            contained &= are_permuted(numbers, block).all()
        return contained


def checked_limits(name: str, variable: Variable) -> Limits:
    limits = variable.limits()
    advice = "Solve a stack of problems with jax.vmap(solve)(keys, problems)"
    for limit in limits:
        if np.shape(limit) not in ((), variable.shape):
            raise ValueError(
                f"the bounds of {name} have shape {np.shape(limit)}, not {variable.shape}. {advice}"
            )
    if isinstance(variable, Choice) and (axes := variable._stacked()):
        raise ValueError(f"{name} holds the options of {math.prod(axes)} problems. {advice}")
    return limits


def flat_limits(space: Any) -> Limits:
    """The limits of the whole space as vectors (D,), NumPy unless traced."""
    columns: list[list[Any]] = [[] for _ in Limits._fields]
    for name, variable in named_variables(space):
        for column, limit in zip(columns, checked_limits(name, variable), strict=True):
            xp = jnp if is_traced(limit) else np
            column.append(xp.broadcast_to(limit, variable.shape).ravel())
    return Limits(*((jnp if is_traced(column) else np).concatenate(column) for column in columns))


def make_box(space: Any, far: bool = True) -> Box:
    """Build the box of a space. Invalid bounds give the box [1, 1], with `valid` false.

    Unless `far`, an infinite bound is invalid and no range counts as wide.
    """
    limits = flat_limits(space)
    limits = limits._replace(
        lower=jnp.asarray(limits.lower, dtype=float), upper=jnp.asarray(limits.upper, dtype=float)
    )
    given, limits = limits, within_horizon(limits, limits.lower.dtype) if far else limits
    no_bounds = limits.lower != given.lower, limits.upper != given.upper
    valid = jnp.all((limits.lower <= limits.upper) & fits_in(limits, limits.lower.dtype))
    limits = _as_written(limits)
    limits = limits._replace(
        lower=jnp.where(valid, limits.lower, 1), upper=jnp.where(valid, limits.upper, 1)
    )
    box = Box(*_ends(limits), limits, valid, conditions=conditions_of(space))
    if not far:
        return box
    wide = is_wide(limits) | (no_bounds[0] | no_bounds[1]) & ~limits.log
    reach = Far(wide, spans_decades(limits), *no_bounds, anchor(limits), fence(limits))
    return box._replace(far=reach)


def _ends(limits: Limits) -> tuple[Array, Array]:
    """The bounds on positions."""
    ends = limits.lower, limits.upper
    for mask, scale in scales_of(limits):
        ends = where(mask, scale.ends(limits.lower, limits.upper), ends)
    return ends


def _as_written(limits: Limits) -> Limits:
    """Move each float32 bound inwards by one ulp, unless it is plainly exact.

    float32 rounds a bound such as 0.1 outwards as often as not, and under `jit` the number that the
    user wrote is lost.
    """
    if limits.lower.dtype != np.float32:
        return limits

    def moved(bound: Array, towards: Array) -> Array:
        is_exact = jax.lax.bitcast_convert_type(bound, np.int32) & 0xFFF == 0
        is_whole = (bound == jnp.round(bound)) & (abs(bound) <= 2**20)
        return jnp.where(
            is_exact | is_whole | limits.discrete, bound, jnp.nextafter(bound, towards)
        )

    lower, upper = jax.lax.stop_gradient(limits[:2])
    first, last = moved(lower, upper), moved(upper, lower)
    return limits._replace(
        lower=jnp.where(first <= last, first, lower), upper=jnp.where(first <= last, last, upper)
    )


def fits_in(limits: Limits, dtype: Any) -> Any:
    """For each variable, whether `dtype` can hold its bounds, its width and its scale."""
    info, lower, upper = np.finfo(dtype), limits.lower, limits.upper
    largest = float(info.max)
    fit = (lower >= -largest) & (upper <= largest) & (upper - lower <= largest)
    for mask, scale in scales_of(limits):
        fit &= ~mask | scale.can_span(lower, upper, info)
    return fit
