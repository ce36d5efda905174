"""One local search: Newton repair onto the constraints, and SQP along them.

A `Walker` is a state machine that asks in turn for derivatives and for single trial points, and
so fits phases of fixed size. Its steps are in the unit box. It goes through three legs:

1. Opening repair: least-norm Newton steps towards feasibility.
2. SQP: damped BFGS, an exact penalty as merit, and a second-order correction.
3. Closing repair, since SQP nears a curved constraint from outside.

Where a jump or a NaN blocks the way, as at a price break, SQP goes on with each coordinate held
in turn, and so slides along a wall that lies across one axis.

A repair step is an SQP step with no objective and H = I, so one piece of code makes both.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.jax_support.pytree import where

from . import bfgs
from .linear import matvec, norm
from .quadratic_program import solve_qp
from .terrain import DERIVING, IDLE, TRYING, Terrain

OPENING, OPTIMISING, CLOSING = 0, 1, 2
_CLOSING_STEPS = 5
_TRIES = 8
_RESETS = 2


class Line(NamedTuple):
    """A line search along `length` `step` + `length`² `bend`.

    The merit is the objective (not in a repair) plus `penalty` times each constraint's distance
    from [`lower`, `upper`]. `slope` is its predicted change over a full step.
    """

    step: Array
    bend: Array
    length: Array
    tries: Array
    merit: Array
    slope: Array
    penalty: Array
    lower: Array
    upper: Array
    active: Array
    correction: Array


class Model(NamedTuple):
    """The quasi-Newton model, with what its next update needs. `age` counts its updates."""

    inverse_hessian: Array
    age: Array
    multipliers: Array
    lagrangian: Array
    force: Array


class Walker(NamedTuple):
    """The point reached, and what to do next. `radius` is the length of a first step, and
    `held` the coordinate that is kept still, or -1. Carried for the caller are `reach` (D,), the
    longest sides of the unit box in this walk, and `forced`."""

    position: Array
    fun: Array
    constraints: Array
    feasible: Array
    task: Array
    leg: Array
    steps: Array
    resets: Array
    held: Array
    radius: Array
    line: Line
    model: Model
    reach: Array
    forced: Array | None = None


def idle(dim: int, m: int) -> Walker:
    """A walker with nothing to do, for D variables and m constraints."""
    point, rows, real, count = jnp.zeros(dim), jnp.zeros(m), jnp.zeros(()), jnp.int32(0)
    line = Line(point, point, real, count, real, real, rows, rows, rows, rows, jnp.zeros((dim, m)))
    model = Model(jnp.zeros((dim, dim)), count, rows, point, point)
    counts = count, count, count, count, count - 1
    return Walker(point, real, rows, jnp.bool_(False), *counts, real, line, model, point)


def launched(wanted: Array, position: Array, radius: Array, reach: Array, m: int) -> Walker:
    """Begin at `position`: the first trial is the point itself, and any finite value passes."""
    walker = idle(len(position), m)
    return walker._replace(
        position=position,
        task=jnp.where(wanted, jnp.int32(TRYING), IDLE),
        steps=jnp.int32(-1),
        radius=radius,
        reach=reach,
        line=walker.line._replace(tries=jnp.int32(_TRIES)),
    )


def _outside(constraints: Array, lower: Array, upper: Array) -> Array:
    return jnp.where(constraints > upper, constraints - upper, 0) + jnp.where(
        constraints < lower, lower - constraints, 0
    )


def _limits(walker: Walker, terrain: Terrain, rows: Array) -> tuple[Array, Array]:
    """The range to aim each constraint at: what is feasible, less a margin for rounding.

    An equality gets its whole tolerance band, at whose edge the best point usually lies.
    """
    extent = jnp.abs(walker.position) / jnp.where(terrain.width > 0, terrain.width, 1) + 1e-3
    caution = jnp.where(walker.leg == CLOSING, 8.0 ** walker.steps.astype(extent.dtype), 1)
    margin = terrain.caution * terrain.noise * caution * matvec(jnp.abs(rows), extent)
    is_eq = np.arange(len(rows)) >= terrain.n_ineq
    # A repair aims well inside the band, so that it ends as soon as it is near.
    band = jnp.where(walker.leg == OPENING, 0.5, 1) * terrain.eq_tol
    band = jnp.maximum(band - margin, 0)
    return jnp.where(is_eq, -band, -jnp.inf), jnp.where(is_eq, band, -margin)


def _inverse_hessian(walker: Walker, terrain: Terrain, gradient: Array, rows: Array) -> Array:
    model, line = walker.model, walker.line
    identity = jnp.diag((terrain.width > 0).astype(gradient.dtype))
    step = line.length * (line.step + line.length * line.bend)
    change = gradient + matvec(rows.T, model.multipliers) - model.lagrangian
    # The first step shows the scale of the curvature (Shanno and Phua, 1978).
    seen = (step * change).sum() / norm(change) / norm(change)
    assumed = model.inverse_hessian.max()
    gain = jnp.where((model.age == 1) & (seen > 0), jnp.clip(seen / assumed, 1e-6, 5), 1)
    updated = bfgs.update(
        gain * model.inverse_hessian, step, change, line.length * model.force / gain
    )
    steepness = norm(gradient)
    fresh = identity * jnp.where(steepness > 0, walker.radius / steepness, 1)
    return jnp.where((model.age == 0) | (walker.leg != OPTIMISING), fresh, updated)


def with_derivatives(walker: Walker, terrain: Terrain, slopes: Array, wanted: Array) -> Walker:
    """Plan the next line from the Jacobian (1 + m, D) of f, g and h in the unit box."""
    optimising = walker.leg == OPTIMISING
    held = jnp.arange(len(terrain.width), dtype=jnp.int32) == walker.held
    terrain = terrain._replace(width=jnp.where(held, 0, terrain.width))
    slopes = jnp.where(jnp.isfinite(slopes) & (terrain.width > 0)[None], slopes, 0)
    gradient, rows = jnp.where(optimising, slopes[0], 0), slopes[1:]
    inverse_hessian = _inverse_hessian(walker, terrain, gradient, rows)
    lower, upper = _limits(walker, terrain, rows)
    lengths = norm(rows)
    shrink = jnp.where(lengths > 0, 1 / jnp.where(lengths > 0, lengths, 1), 0)
    width = jnp.where(terrain.width > 0, terrain.width, 1)

    def room(limit: Array, bound: Array) -> Array:
        return jnp.concatenate(
            [(limit - walker.constraints) * shrink, (bound - walker.position) / width]
        )

    qp = solve_qp(
        inverse_hessian,
        gradient,
        rows * shrink[:, None],
        room(lower, terrain.lower),
        room(upper, terrain.upper),
        1e4 * jnp.maximum(norm(gradient), 1 / inverse_hessian.max()),
        wanted,
        terrain.pivots_a_test,
    )
    multipliers = qp.multipliers * shrink
    # Powell's rule: never below the multiplier, and slow to fall.
    price = 1.2 * jnp.abs(multipliers)
    before = jnp.where(walker.model.age == 0, 0, walker.line.penalty)
    penalty = jnp.where(optimising, jnp.maximum(price, (price + before) / 2), shrink)
    now = (penalty * _outside(walker.constraints, lower, upper)).sum()
    then = (penalty * _outside(walker.constraints + matvec(rows, qp.step), lower, upper)).sum()
    line = Line(
        step=qp.step,
        bend=jnp.zeros_like(qp.step),
        length=jnp.ones(()),
        tries=jnp.int32(0),
        merit=jnp.where(optimising, walker.fun, 0) + now,
        slope=(gradient * qp.step).sum() + then - now,
        penalty=penalty,
        lower=lower,
        upper=upper,
        active=qp.active,
        correction=qp.correction * shrink[None],
    )
    model = Model(
        inverse_hessian,
        jnp.where(optimising, walker.model.age + 1, 0),
        multipliers,
        gradient + matvec(rows.T, multipliers),
        qp.force,
    )
    task = jnp.where(wanted & jnp.isfinite(qp.step).all(), jnp.int32(TRYING), IDLE)
    return walker._replace(task=task, line=line, model=model)


def trial(walker: Walker, terrain: Terrain) -> Array:
    """The position (D,) to evaluate next."""
    line = walker.line
    move = line.length * (line.step + line.length * line.bend) * terrain.width
    moved = walker.position + move
    # What rounding leaves of a step onto a bound would violate a row such as x <= M y at y = 0.
    rounding = 8 * terrain.noise * (line.length * abs(line.step).max() + 1e-3) * terrain.width
    moved = jnp.where(moved < terrain.lower + rounding, terrain.lower, moved)
    moved = jnp.where(moved > terrain.upper - rounding, terrain.upper, moved)
    return jnp.where(line.length > 0, moved, walker.position)


def hit_wall(line: Line, gain: Array, noise: float) -> Array:
    """Whether the shortest step gave a NaN, or lost more than the full step was to win."""
    return ~(gain <= jnp.maximum(-line.slope, noise**0.5 * jnp.abs(line.merit)))


def with_trial(
    walker: Walker, terrain: Terrain, position: Array, fun: Array, violation: Array, values: Array
) -> Walker:
    """Take the trial or shorten the step; then decide what the walker does next."""
    line, optimising = walker.line, walker.leg == OPTIMISING
    outside = (line.penalty * _outside(values, line.lower, line.upper)).sum()
    gain = jnp.where(optimising, fun, 0) + outside - line.merit
    enough = (line.length == 0) | (gain <= 1e-4 * line.length * jnp.minimum(line.slope, 0))
    taken = jnp.isfinite(violation) & (enough | (~optimising & (violation <= 0)))
    flat = -line.slope <= 8 * terrain.noise * jnp.abs(line.merit)
    if terrain.least_gain:
        flat |= optimising & (-line.slope <= terrain.least_gain)
    converged = (line.length > 0) & (flat | (position == walker.position).all())
    failed = ~taken & (line.tries >= _TRIES)

    # A full step that curved constraints spoil is bent back onto them before it is shortened.
    missed = jnp.where(line.active > 0, line.upper, line.lower) - values
    bend = matvec(line.correction, jnp.where(line.active != 0, missed, 0))
    size = jnp.abs(bend).max() / jnp.abs(line.step).max()
    bends = (line.tries == 0) & (size > 1e-8) & (size < 1)
    parabola = -0.5 * line.slope * line.length / (gain - line.slope * line.length)
    shorter = jnp.where(parabola > 0.1, jnp.minimum(parabola, 0.5), 0.1)
    retry = line._replace(
        bend=jnp.where(bends, bend, line.bend),
        length=jnp.where(bends, 1, shorter) * line.length,
        tries=line.tries + 1,
    )

    feasible = jnp.where(taken, violation <= 0, walker.feasible)
    steps = walker.steps + (taken | failed).astype(jnp.int32)
    resets = optimising & failed & (walker.model.age > 1) & (walker.resets < _RESETS)
    limit = jnp.where(walker.leg == OPENING, terrain.repair_steps, _CLOSING_STEPS)
    limit = jnp.where(optimising, terrain.steps, limit)
    stuck = converged | (failed & ~resets)
    holds_next = (failed & hit_wall(line, gain, terrain.noise)) | (stuck & (walker.held >= 0))
    holds_next &= optimising & (walker.held < len(position) - 1)
    done = (steps.astype(limit.dtype) >= limit) | (~optimising & feasible)
    leg_ends = (stuck & ~holds_next) | (done & (taken | optimising))
    stops = (leg_ends & ((walker.leg == CLOSING) | (optimising & feasible))) | (
        failed & (line.length == 0)
    )
    task = jnp.where(taken | failed | converged | leg_ends, jnp.int32(DERIVING), TRYING)
    reached = where(taken, (position, fun, values), walker[:3])
    return Walker(
        *reached,
        feasible=feasible,
        task=jnp.where(stops, IDLE, task),
        leg=walker.leg + leg_ends.astype(jnp.int32),
        steps=jnp.where(leg_ends, 0, steps),
        resets=walker.resets + resets.astype(jnp.int32),
        held=jnp.where(leg_ends, -1, walker.held + holds_next.astype(jnp.int32)),
        radius=walker.radius,
        line=where(taken, line, retry),
        model=walker.model._replace(age=jnp.where(failed | holds_next, 0, walker.model.age)),
        reach=walker.reach,
        forced=walker.forced,
    )
