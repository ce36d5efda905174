"""Refinement on the interpolants: their own optimum, or a repair of the proposed point."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.jax_support.draws import Draws
from cmpsowv_jax.jax_support.pytree import is_traced, take
from cmpsowv_jax.operators.compare.debs_rule import best_index
from cmpsowv_jax.operators.compare.violation import excess
from cmpsowv_jax.operators.models import interpolant as rbf
from cmpsowv_jax.operators.models.geometry import distances

from .archive import Known, Stream, SurrogateMemory, is_taken
from .candidates import Context
from .model_search import ModelProblem, Plan, searched
from .neighbourhood import Neighbourhood, neighbourhood
from .posterior import models_each_constraint, seems_smooth, violations
from .unit_box import cells, snapped, unordered

# The parallel starts. The first two seek the nearest feasible point, from the proposal and from a
# point near the centre. The others seek an optimum. With integers, further ones round at random.
_REPAIR, _PROBE, _FROM_THE_PROPOSAL, _FROM_ANY_POINT, _LONG, _SHORT = range(6)
_ROUNDINGS = 4
# An interpolant is trusted if its errors nearby are below this, in its units.
_TRUSTED = 0.05
# After a point that was no better, this share of refinements probes instead, to improve the model.
_PROBES = 0.3
# Of the points of a smooth function, this share are refinements at first, and all by the end.
_FIRST_SHARE = 0.55


class _Turn(NamedTuple):
    """Which uses of the interpolants are due for this point."""

    refines: Array
    repairs: Array
    probes: Array


def applies(run: RunConstants) -> bool:
    """Only the interpolants can meet equalities, so with those they serve for any goal."""
    return not unordered(run).all() and (_seeks_their_optimum(run) or run.signature.n_eq > 0)


def _seeks_their_optimum(run: RunConstants) -> bool:
    return not run.config.noisy and run.signature.n_objectives == 1


def is_due(known: Known, run: RunConstants) -> Array:
    """Without equalities, the interpolants wait until their errors can be told."""
    return _are_enough(known, run) | (run.signature.n_eq > 0)


def _are_enough(known: Known, run: RunConstants) -> Array:
    return known.worked.sum() > run.dim + 5


def refined(
    proposal: Array, now: Context, memory: SurrogateMemory, known: Known, run: RunConstants
) -> Array:
    """The point (D,) to evaluate, given the `proposal` of the Gaussian processes."""
    draws = run.draws(now.key, Stream.REFINEMENT, now.turn)
    u = draws.uniform(4)
    near = neighbourhood(known, run, u[0])
    enough = _are_enough(known, run)
    smooth = enough & ((near.errors[0] < _TRUSTED) | seems_smooth(memory))
    refines = smooth & (u[1] < _FIRST_SHARE + now.progress / 2) & _seeks_their_optimum(run)
    trusted = (near.errors[1:].max(initial=0) < _TRUSTED) | (not models_each_constraint(run))
    repairs = (run.signature.n_eq > 0) | (enough & trusted & (run.n_constraints > 0))
    turn = _Turn(refines, repairs, refines & ~now.improved & (u[2] < _PROBES))

    plans = _plans(proposal, near, known, run, draws, turn)
    offsets = searched(_model_problem(near, known, run, 4 ** (u[3] - 0.5)), plans, unordered(run))
    ends = snapped(near.centre[None] + offsets, run)
    ranks = _ranks(ends, near, memory, known, run, turn)
    ranks = jnp.where(plans.wanted, ranks, jnp.inf)
    return jnp.where(jnp.isfinite(ranks).any(), take(ends, jnp.argmin(ranks)), proposal)


def _plans(
    proposal: Array, near: Neighbourhood, known: Known, run: RunConstants, draws: Draws, turn: _Turn
) -> Plan:
    discrete = run.box.discrete
    extra = _ROUNDINGS * bool(is_traced(discrete) or np.any(discrete & ~unordered(run)))
    index, u = np.arange(_SHORT + 1 + extra), draws.uniform(5)
    direction, anywhere = draws.uniform(2, run.dim)
    step = jnp.where(unordered(run), 0, (2 * direction - 1) * near.reach * 10 ** (u[0] - 1))
    probe, anywhere = snapped(jnp.stack([near.centre + step, anywhere]), run)
    other = take(known.points, (u[1] * known.worked.sum(dtype=u.dtype)).astype(jnp.int32))
    starts = [proposal, probe, proposal, jnp.where(u[2] < 0.5, other, anywhere)]
    starts += [near.centre] * (len(index) - len(starts))
    short, long = near.reach * 4 ** u[3] / 2, 2 * near.reach * 30 ** u[4]
    radius = jnp.select([index < _LONG, index == _SHORT], [jnp.ones(()), short], long)
    wanted = jnp.where(index == _REPAIR, turn.repairs, turn.refines)
    wanted |= (index == _PROBE) & (run.signature.n_eq > 0)
    at_random = 1.4 * draws.uniform(len(index), run.dim) - 0.2
    rounding = jnp.where((index > _SHORT)[:, None], at_random, 0.5)
    offsets = jnp.stack(starts) - near.centre[None]
    return Plan(wanted, offsets, radius, jnp.asarray(index > _PROBE), rounding)


def _model_problem(
    near: Neighbourhood, known: Known, run: RunConstants, caution: Array
) -> ModelProblem:
    box, cell = run.box, cells(run)
    bounds = cell / 2 - near.centre, 1 - cell / 2 - near.centre
    eq_tol = run.config.eq_tol / near.units[1 + run.signature.n_ineq :]
    free, floor = ~unordered(run) & (box.width > 0), jnp.full((), _rounding(run))
    return ModelProblem(near.model, known.failed, *bounds, cell, free, eq_tol, caution, floor)


def _rounding(run: RunConstants) -> float:
    """The smallest difference that the interpolants resolve, in their units."""
    return max(1e-10, 8 * run.signature.noise)


def _ranks(
    ends: Array,
    near: Neighbourhood,
    memory: SurrogateMemory,
    known: Known,
    run: RunConstants,
    turn: _Turn,
) -> Array:
    """Rank the searches' results, lowest first, with inf for useless ones. The order is: a probe if
    due; an optimum that promises a gain, less its likely error; the repaired proposal; any other
    new optimum; a probe."""
    categorical, index, n_ineq = unordered(run), np.arange(len(ends)), run.signature.n_ineq
    predicted, error = (
        jax.vmap(each, in_axes=(None, 0, None))(near.model, ends - near.centre[None], categorical)
        for each in (rbf.value, rbf.likely_error)
    )
    each = excess(predicted[:, 1:] * near.units[None, 1:], n_ineq, run.config.eq_tol)
    missed = (each / near.units[None, 1:]).sum(axis=1)
    violation = violations(known, run)
    best = best_index(known.values[:, 0], violation)
    least, fun = take((violation, known.values[:, 0]), best)
    gain = (fun - near.level) / near.units[0] - predicted[:, 0]
    shows = gain > jnp.maximum(100 * run.signature.noise * abs(fun) / near.units[0], 1e-6)
    feasible = missed <= _rounding(run)
    promising = (index > _PROBE) & jnp.where(least > 0, missed < least, feasible & shows)
    step = distances(ends, near.centre[None], categorical)[:, 0]
    # Far from the data, errors grow faster than the likely one says.
    pessimistic = predicted[:, 0] + error[:, 0] * (1 + step / near.reach)
    order = jnp.argsort(jnp.lexsort((pessimistic, jnp.where(feasible, 0, missed)))) / len(index)

    pairwise = distances(ends, known.points, categorical)
    gap, to_pending = (
        jnp.where(mask[None], pairwise, 1).min(axis=1) for mask in (known.taken, known.out)
    )
    is_new = (
        jnp.isfinite(predicted).all(axis=1)
        & (gap > _rounding(run) / 100)
        & (to_pending > 0.3 * step)
    )
    is_new &= ~(is_taken(ends, memory, run) & (gap > 1e-6))  # The models may not hold it.
    is_informative = is_new & (gap > 0.05 * step)
    cases = {
        0: is_new & (index == _PROBE) & turn.probes,
        1: is_new & promising,
        2: is_informative & (index == _REPAIR),
        3: is_informative & (index > _PROBE) & feasible & turn.repairs,
        4: is_new & (index == _PROBE) & turn.repairs,
    }
    return jnp.select(list(cases.values()), list(cases), jnp.inf) + order
