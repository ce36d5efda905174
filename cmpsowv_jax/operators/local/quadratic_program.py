"""The quadratic program of one SQP step, by a dual active-set method.

Goldfarb and Idnani's (1983) method, with a cap on each multiplier so that contradictory rows
give way instead of failing. With H = J Jᵀ and d = J y, the program asks for the point y nearest to
-Jᵀ g. A pivot costs D (D + m), so rows that never bind add little.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.jax_support.batching import repeated, while_any
from cmpsowv_jax.jax_support.pytree import take

from . import active_set
from .active_set import ActiveSet
from .linear import MOST_BY_HAND, matmul, matvec, vecmat

# In parallel starts, all programs wait for the one in a thousand that cycles. So the iteration
# limit there is only this many times `pivots_a_test`.
_MOST_TESTS = 2


class Solution(NamedTuple):
    """The `step` d and its `image` y, each (D,), and the rows' `multipliers` (m,).

    `sides` (m + D,) are +1 or -1 for a row or a variable that is held at its upper or lower limit,
    as its multiplier's sign is. `active` holds those rows, each times its `scales` (m + D,).
    """

    step: Array
    image: Array
    multipliers: Array
    sides: Array
    active: ActiveSet
    scales: Array


class _Program(NamedTuple):
    """Minimise |y + `slope`|² / 2 with `lower` <= `normals` y <= `upper`, for unit rows."""

    slope: Array
    normals: Array
    lower: Array
    upper: Array
    caps: Array


class _Iterate(NamedTuple):
    """The `values` (m + D,) of the rows, and for each that has a side, the slot that holds it."""

    active: ActiveSet
    values: Array
    multipliers: Array
    sides: Array
    slots: Array
    pivots: Array
    unfinished: Array


def solve_qp(
    factor: Array,
    gradient: Array,
    rows: Array,
    lower: Array,
    upper: Array,
    cap: Array,
    wanted: Array,
    guess: Array,
    pivots_a_test: int = 1,
) -> Solution:
    """Minimise g·d + d·B d / 2 subject to `lower` <= [rows d; d] <= `upper`, given B⁻¹ = J Jᵀ.

    `factor` is J, `rows` is (m, D), and the limits are (m + D,). No multiplier of `rows` exceeds
    `cap`. `guess` (m + D,) are the `sides` of a like program, for a warm start.
    """
    m, dim = rows.shape
    normals = jnp.concatenate([matmul(rows, factor), factor])
    lengths = jnp.sqrt(jnp.square(normals).sum(axis=1))
    movable = lengths > 0
    scales = jnp.where(movable, 1 / jnp.where(movable, lengths, 1), 0)
    program = _Program(
        vecmat(gradient, factor),
        normals * scales[:, None],
        jnp.where(movable, lower * scales, -jnp.inf),
        jnp.where(movable, upper * scales, jnp.inf),
        jnp.where(jnp.arange(m + dim, dtype=jnp.int32) < m, cap, 1e4 * cap) * lengths,
    )
    if dim > MOST_BY_HAND:
        start = _warm_start(program, jnp.where(movable, guess, 0), wanted)
    else:
        zeros, active = jnp.zeros_like(lengths), active_set.empty(dim, lengths.dtype)
        values, slots = -matvec(program.normals, program.slope), jnp.zeros(m + dim, jnp.int32)
        start = _Iterate(active, values, zeros, zeros, slots, jnp.int32(0), wanted)
    most = _MOST_TESTS * pivots_a_test if pivots_a_test > 1 else 30 + 10 * dim
    pivots = repeated(lambda now: _pivot(program, guess != 0, now), pivots_a_test)
    end = while_any(
        lambda now: now.unfinished & (now.pivots < most),
        pivots,
        pivots(start) if pivots_a_test > 1 else start,
    )

    given_way = jnp.where(end.sides == 0, end.multipliers, 0)
    image = _nearest(
        program, end.active, end.sides, program.slope + vecmat(given_way, program.normals)
    )
    step = matvec(factor, image)
    # One round of refinement wins back the digits that an ill-conditioned J loses.
    missed = jnp.where(end.sides > 0, upper, lower) - jnp.concatenate([matvec(rows, step), step])
    mended = end.active.least_step(end.active.in_slots(missed * scales))
    multipliers = (end.multipliers * scales)[:m]
    return Solution(
        step + matvec(factor, mended), image + mended, multipliers, end.sides, end.active, scales
    )


def _nearest(program: _Program, active: ActiveSet, sides: Array, slope: Array) -> Array:
    """The point (D,) nearest to -`slope` at which the active rows are at their limits."""
    limits = active.in_slots(jnp.where(sides > 0, program.upper, program.lower))
    along = jnp.where(active.used, matvec(active.inverse, limits), -matvec(active.basis, slope))
    return vecmat(along, active.basis)


def _pivot(program: _Program, likely: Array, now: _Iterate) -> _Iterate:
    """Raise the multiplier of the most violated row, until that row is met and enters, or another
    multiplier meets 0 or its cap and leaves. The `likely` (m + D,) rows are tried first."""
    _, normals, lower, upper, caps = program
    active, values, multipliers, sides, slots = now[:5]
    eps, index = float(jnp.finfo(values.dtype).eps), jnp.arange(len(values), dtype=jnp.int32)
    free, rounding = sides == 0, 4 * eps * jnp.abs(program.slope).max()
    held = jnp.where(multipliers > 0, upper, lower)
    gap = values - jnp.where(multipliers == 0, jnp.clip(values, lower, upper), held)
    capped = jnp.sign(gap) * multipliers >= caps
    urgency = jnp.where(free & ~capped & (jnp.abs(gap) > rounding), jnp.abs(gap), 0)
    # A row that has begun to enter goes first, or the method may zigzag.
    urgency *= jnp.where(multipliers != 0, 1 / eps, jnp.where(likely, eps**-0.5, 1))
    p = jnp.argmax(urgency).astype(jnp.int32)
    urgency, gap, own = take((urgency, gap, multipliers), p)
    going = now.unfinished & (urgency > 0)
    sign, entering = jnp.sign(gap), index == p

    along = matvec(active.basis, take(normals, p))
    across, shares = jnp.where(active.used, 0, along), vecmat(along, active.inverse)
    curvature = jnp.square(across).sum()
    rate = jnp.where(entering, sign, jnp.where(free, 0, -sign * take(shares, slots)))
    side = jnp.where(entering, jnp.where(own == 0, sign, jnp.sign(own)), sides)
    end = jnp.where(side * rate < 0, 0, side * caps)
    room = jnp.where(jnp.abs(rate) > eps**0.75, jnp.maximum((end - multipliers) / rate, 0), jnp.inf)
    blocker = jnp.argmin(room).astype(jnp.int32)
    room = take(room, blocker)
    needed = jnp.where(curvature > eps**1.25, jnp.abs(gap) / curvature, jnp.inf)
    enters = needed <= room
    length = jnp.where(going, jnp.minimum(needed, room), 0)

    at_k = going & (index == jnp.where(enters, p, blocker))
    changes = going & (enters | (blocker != p))
    slot = jnp.where(enters, jnp.argmin(active.used).astype(jnp.int32), take(slots, blocker))
    values -= jnp.where(free, length * sign * matvec(normals, vecmat(across, active.basis)), 0)
    return _Iterate(
        active=active_set.exchanged(active, changes, enters, slot, p, along, shares),
        values=jnp.where(at_k & enters, jnp.where(side > 0, upper, lower), values),
        multipliers=jnp.where(at_k & ~enters, end, multipliers + length * rate),
        sides=jnp.where(at_k, jnp.where(enters, side, 0), sides),
        slots=jnp.where(at_k, slot, slots),
        pivots=now.pivots + 1,
        unfinished=going,
    )


def _warm_start(program: _Program, guess: Array, wanted: Array) -> _Iterate:
    """All guessed rows at once, less those whose multipliers then have the wrong sign or size."""
    eps = float(jnp.finfo(guess.dtype).eps)
    active = active_set.factorised(program.normals, guess != 0, eps**0.5)
    slots = jnp.clip(jnp.cumsum(guess != 0, dtype=jnp.int32) - 1, 0, len(active.rows) - 1)
    index = jnp.arange(len(guess), dtype=jnp.int32)
    narrow = program.upper - program.lower < jnp.inf

    def multipliers_for(active: ActiveSet, sides: Array) -> Array:
        limits = active.in_slots(jnp.where(sides > 0, program.upper, program.lower))
        along = matvec(active.inverse, limits) + matvec(active.basis, program.slope)
        return jnp.where(sides != 0, -take(vecmat(along, active.inverse), slots), 0)

    def faults(sides: Array, multipliers: Array) -> Array:
        return jnp.maximum(-sides * multipliers, abs(multipliers) - program.caps)

    def without_the_worst(carry: tuple[ActiveSet, Array, Array]) -> tuple[ActiveSet, Array, Array]:
        active, sides, multipliers = carry
        worst = jnp.argmax(faults(sides, multipliers)).astype(jnp.int32)
        drops, unused = is_faulty(carry), jnp.zeros_like(program.slope)
        slot = take(slots, worst)
        active = active_set.exchanged(active, drops, jnp.bool_(False), slot, worst, unused, unused)
        sides = jnp.where(drops & (index == worst), 0, sides)
        return active, sides, multipliers_for(active, sides)

    def is_faulty(carry: tuple[ActiveSet, Array, Array]) -> Array:
        return wanted & (faults(*carry[1:]).max() > 0)

    sides = jnp.where(take(active.rows, slots) == index, guess, 0)
    # An equality's band is so narrow that its other edge changes no multiplier by much.
    is_band = narrow & (index < len(guess) - len(active.rows))
    sides = jnp.where(is_band & (sides * multipliers_for(active, sides) < 0), -sides, sides)
    first = active, sides, multipliers_for(active, sides)
    active, sides, multipliers = while_any(is_faulty, without_the_worst, first)
    values = matvec(program.normals, _nearest(program, active, sides, program.slope))
    return _Iterate(active, values, multipliers, sides, slots, jnp.int32(0), wanted)
