"""The quadratic program of one SQP step, by a dual active-set method on a tableau.

Goldfarb and Idnani's (1983) method, with a cap on each multiplier so that contradictory rows
give way instead of failing. A pivot is one rank-one update: no factorisation, so it batches.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.jax_support.batching import repeated, while_any
from cmpsowv_jax.jax_support.pytree import take

from .linear import matmul, matvec


class Solution(NamedTuple):
    """The step (D,) and the rows' multipliers (m,), positive at an upper limit.

    `active` (m,) is +1 or -1 for a row held at its upper or lower limit. `correction` (D, m) maps
    a change asked of those rows to the least step that makes it. `force` (D,) is B `step`.
    """

    step: Array
    multipliers: Array
    active: Array
    correction: Array
    force: Array


class _Tableau(NamedTuple):
    matrix: Array
    values: Array
    multipliers: Array
    side: Array
    pivots: Array
    unfinished: Array


def solve_qp(
    inverse_hessian: Array,
    gradient: Array,
    rows: Array,
    lower: Array,
    upper: Array,
    cap: Array,
    wanted: Array,
    pivots_a_test: int = 1,
) -> Solution:
    """Minimise g·d + d·B d / 2 subject to `lower` <= [rows d; d] <= `upper`, given H = B⁻¹.

    `rows` is (m, D), and the limits are (m + D,). No multiplier of `rows` exceeds `cap`.
    """
    m, size = len(rows), len(lower)
    eps = float(jnp.finfo(gradient.dtype).eps)
    along = matmul(rows, inverse_hessian)
    reach = jnp.concatenate([along, inverse_hessian])
    matrix = jnp.concatenate([matmul(reach, rows.T), reach], axis=1)
    # A unit diagonal makes the test for dependent rows relative.
    diagonal = jnp.concatenate([(along * rows).sum(axis=1), jnp.diagonal(inverse_hessian)])
    movable = diagonal > 0
    scale = jnp.where(movable, 1 / jnp.sqrt(jnp.where(movable, diagonal, 1)), 0)
    reach = reach * scale[:, None]
    lower = jnp.where(movable, lower * scale, -jnp.inf)
    upper = jnp.where(movable, upper * scale, jnp.inf)
    index = jnp.arange(size, dtype=jnp.int32)
    caps = jnp.where(index < m, cap, 1e4 * cap) / jnp.where(movable, scale, 1)
    unconstrained = -matvec(reach, gradient)
    rounding = 4 * eps * jnp.abs(unconstrained).max()

    def pivot(t: _Tableau) -> _Tableau:
        multipliers, free = t.multipliers, t.side == 0
        held = jnp.where(multipliers > 0, upper, lower)
        gap = t.values - jnp.where(multipliers == 0, jnp.clip(t.values, lower, upper), held)
        capped = jnp.sign(gap) * multipliers >= caps
        urgency = jnp.where(free & ~capped & (jnp.abs(gap) > rounding), jnp.abs(gap), 0)
        # A row that has begun to enter goes first, or the method may zigzag.
        urgency = jnp.where(multipliers != 0, urgency / eps, urgency)
        p = jnp.argmax(urgency).astype(jnp.int32)
        urgency, gap, own = take((urgency, gap, multipliers), p)
        going = t.unfinished & (urgency > 0) & (t.pivots < 3 * size)
        sign, entering, column = jnp.sign(gap), index == p, take(t.matrix, p)

        # Raise the multiplier of p until its row is met or some multiplier meets 0 or its cap.
        rate = jnp.where(entering, sign, jnp.where(free, 0, -sign * column))
        side = jnp.where(entering, jnp.where(own == 0, sign, jnp.sign(own)), t.side)
        end = jnp.where(side * rate < 0, 0, side * caps)
        room = jnp.where(
            jnp.abs(rate) > eps**0.75, jnp.maximum((end - multipliers) / rate, 0), jnp.inf
        )
        blocker = jnp.argmin(room).astype(jnp.int32)
        curvature, room = take(column, p), take(room, blocker)
        needed = jnp.where(curvature > eps**0.75, jnp.abs(gap) / curvature, jnp.inf)
        enters = needed <= room
        length = jnp.where(going, jnp.minimum(needed, room), 0)
        k = jnp.where(enters, p, blocker)
        at_k = going & (index == k)
        multipliers = jnp.where(at_k & ~enters, end, multipliers + length * rate)
        values = t.values - jnp.where(free, length * sign * column, 0)
        values = jnp.where(at_k & enters, jnp.where(side > 0, upper, lower), values)

        # Goodnight's (1979) sweep, forwards or in reverse, as one rank-one update.
        sweeps = going & (enters | (k != p))
        row = take(t.matrix, k)
        inverse = jnp.where(sweeps, 1 / take(row, k), 0)
        swept = at_k & sweeps
        row = jnp.where(swept, jnp.where(enters, -1, 1), row)
        kept = jnp.where(swept[:, None] | swept[None], 0, t.matrix)
        matrix = kept - (inverse * row)[:, None] * row[None]
        side = jnp.where(swept, jnp.where(enters, side, 0), t.side)
        return _Tableau(matrix, values, multipliers, side, t.pivots + 1, going)

    zeros = jnp.zeros_like(lower)
    matrix = matrix * scale[:, None] * scale[None]
    start = _Tableau(matrix, unconstrained, zeros, zeros, jnp.int32(0), wanted)
    pivots = repeated(pivot, pivots_a_test)
    end = while_any(lambda t: t.unfinished, pivots, pivots(start) if pivots_a_test > 1 else start)

    active = end.side != 0
    inverse = jnp.where(active[:, None] & active[None], -end.matrix, 0)
    correction = matmul(reach.T, inverse) * scale[None]
    step = -matvec(inverse_hessian, gradient) - matvec(reach.T, end.multipliers)
    # The tableau squares the condition number; refinement wins the digits back.
    limits = jnp.where(active, jnp.where(end.side > 0, upper, lower) / scale, 0)
    for _ in range(2):
        reached = jnp.concatenate([matvec(rows, step), step])
        step = step + matvec(correction, limits - reached)
    multipliers = end.multipliers * scale
    force = -(gradient + matvec(rows.T, multipliers[:m]) + multipliers[m:])
    return Solution(step, multipliers[:m], end.side[:m], correction[:, :m], force)
