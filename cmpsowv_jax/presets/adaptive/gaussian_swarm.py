"""A sub-swarm that learns a covariance: an evolution strategy, restarted with growing populations
(IPOP: Auger and Hansen, 2005).

Differential moves beat it only by changing few coordinates at a time. So it waits while those
trials are the more successful, and else takes most of the evaluations for as long as it holds
Gbest. Its phase has a fixed width, and a larger population is several such broods.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.pieces import ByPlatform, Outcome, Phase, Piece, Proposal, Repeat, Update
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State, Swarm
from cmpsowv_jax.jax_support.pytree import take, where
from cmpsowv_jax.operators.compare.ranks import ranks_by
from cmpsowv_jax.operators.local import evolution
from cmpsowv_jax.operators.moves.bounds import mirrored
from cmpsowv_jax.presets.preset import remember
from cmpsowv_jax.presets.shared.streams import Stream
from cmpsowv_jax.presets.shared.weighting import better, weighted

from . import annealer, timetable

_MOST_VARIABLES = 100
# The most points in a brood. Each costs an accelerator the same kernels, so there they are larger.
_BROOD, _WIDE_BROOD = 20, 256
_FIRST_POPULATION, _GROWTH = 40, 4
# The differential moves have so many generations to get ahead by this much in their success rates.
# Above ten variables, the lead that they need falls as 1 / D.
_HEAD_START, _SEPARABLE = 20, 0.03
# Its share of the evaluations in its first runs; later while it holds Gbest; and otherwise.
_FIRST_RUNS, _AT_FIRST, _LEADING, _TRAILING = 2, 0.9, 0.75, 0.3
# Standard deviations in the unit box; and the least of a discrete variable, in its own steps.
_FIRST_STEP, _WIDEST, _LEAST_DISCRETE = 0.2, 0.35, 0.2
# A distribution that reaches less far in the unit box is taken to lie in one basin.
_ONE_BASIN = 0.003
# For each variable: the generations that a run needs, and those that must be left at any time.
_GENERATIONS, _GENERATIONS_LEFT = 10, 8
# A run may yet gain so many times what its points' values differ by.
_POSSIBLE_GAIN = 50


class GaussianRun(NamedTuple):
    """One run of the `strategy`, about an `origin` in the unit box with these `sides` (D,).

    Its generation has `broods`, of which `ranked` are summed in `slope`. It was `planned` with that
    population, and has been `idle` for so many generations since its `best` point (no position).
    """

    strategy: evolution.Strategy
    origin: Array
    sides: Array
    slope: evolution.Gradient
    broods: Array
    ranked: Array
    planned: Array
    best: Swarm
    idle: Array
    over: Array


class GaussianSwarm(NamedTuple):
    """The `latest` of so many `runs`, and Gbest's objective when one of them last `led`.

    They have made `n_evals` of their `allowance`, which is for `others` evaluations of the rest.
    """

    latest: GaussianRun
    runs: Array
    led: Array
    n_evals: Array
    allowance: Array
    others: Array


def applies(run: RunConstants) -> bool:
    """Not with equalities, which its points would hardly ever meet; nor with constraints on
    discrete variables, where the annealer makes better use of the evaluations."""
    if run.signature.n_eq or (run.n_constraints and annealer.applies(run)):
        return False
    return 1 < run.dim <= _MOST_VARIABLES and not (run.box.permutations or run.config.noisy)


def blank_swarm(run: RunConstants) -> GaussianSwarm:
    point, zero, count = jnp.zeros(run.dim), jnp.zeros(()), jnp.int32(0)
    none = _new_run(point, point, zero + _FIRST_POPULATION / _GROWTH)._replace(over=jnp.bool_(True))
    return GaussianSwarm(none, count, zero + jnp.inf, count, zero, count)


def adopted(state: State, run: RunConstants) -> State:
    """Begin anew with a new or changed problem. Only the count of evaluations stays."""
    n_evals = state.memory.gaussian.n_evals
    counts = {"allowance": n_evals.astype(float), "others": state.n_evals - n_evals}
    return remember(state, gaussian=blank_swarm(run)._replace(n_evals=n_evals, **counts))


def _new_run(origin: Array, sides: Array, population: Array) -> GaussianRun:
    point, zero = jnp.zeros_like(origin), jnp.zeros(())
    strategy = evolution.begun(point, zero + _FIRST_STEP)
    slope = evolution.Gradient(point, jnp.zeros_like(strategy.shape))
    best = Swarm(point[:0], zero + jnp.inf, zero + jnp.inf)
    counts = zero, zero, population
    return GaussianRun(strategy, origin, sides, slope, *counts, best, zero, jnp.bool_(False))


def pieces(run: RunConstants) -> list[Piece]:
    def loop(most: int, stride: int) -> list[Piece]:
        size = run.population if run.whole_swarms else min(most, run.population)
        plan, brood = Update(partial(_planned, size)), Phase(partial(_propose, size), _select)
        return [Repeat(partial(_is_due, size), [plan, brood], stride)]

    return [Update(_with_allowance), ByPlatform(loop(_BROOD, 1), loop(_WIDE_BROOD, 4))]


def _share(state: State) -> Array:
    gaussian, best = state.memory.gaussian, state.global_best
    leads = (best.violation <= 0) & (gaussian.led - best.fun <= 1e-6 * abs(best.fun))
    later = jnp.where(leads, _LEADING, _TRAILING)
    return jnp.where(gaussian.runs <= _FIRST_RUNS, _AT_FIRST, later).astype(float)


def _with_allowance(state: State, run: RunConstants) -> State:
    old, (whole, crossed) = state.memory.gaussian, state.memory.success
    waits = (state.n_steps < _HEAD_START) | (crossed - whole > _SEPARABLE * min(1, 10 / run.dim))
    share, others = jnp.where(waits, 0, _share(state)), state.n_evals - old.n_evals
    allowance = old.allowance + share / (1 - share) * (others - old.others).astype(float)
    new = old._replace(allowance=allowance, others=others)
    return remember(state, gaussian=where(state.done, old, new))


def _affordable(state: State, run: RunConstants) -> Array:
    """The evaluations that it can expect for the rest of the run, for each variable."""
    left = run.budget - timetable.reserve(state, run) - state.n_evals
    return _share(state) * left.astype(float) / run.dim


def _is_due(size: int, state: State, run: RunConstants) -> Array:
    gaussian = state.memory.gaussian
    needed = jnp.where(gaussian.latest.over, _GENERATIONS * size, 0).astype(float)
    is_owed = gaussian.n_evals.astype(float) < gaussian.allowance
    return is_owed & (_affordable(state, run) > needed) & ~state.done


def _planned(size: int, state: State, run: RunConstants) -> State:
    """Restart from Gbest, if a run is over. The population shrinks once a run has chosen its basin,
    and as the budget runs out."""
    old, start, due = state.memory.gaussian, state.global_best.position, _is_due(size, state, run)
    restarts = due & old.latest.over
    larger = jnp.minimum(_GROWTH * old.latest.planned, run.budget.astype(float))
    latest = where(restarts, _new_run(start, run.box.extent(start), larger), old.latest)
    population = latest.planned / jnp.where(latest.strategy.reach < _ONE_BASIN, _GROWTH, 1)
    population = jnp.minimum(population, _affordable(state, run) / _GENERATIONS_LEFT)
    broods = jnp.maximum(jnp.floor(population / size), 1)
    latest = latest._replace(broods=jnp.where(due & (latest.ranked == 0), broods, latest.broods))
    runs = old.runs + restarts.astype(jnp.int32)
    return remember(state, gaussian=old._replace(latest=latest, runs=runs))


def _propose(size: int, state: State, run: RunConstants) -> Proposal:
    latest, draws = state.memory.gaussian.latest, run.draws(state.key, Stream.BROOD, state.n_evals)
    z = draws.normal(size, run.dim)
    positions = latest.origin[None] + evolution.points(latest.strategy, z) * latest.sides[None]
    return Proposal(mirrored(positions, run.box.lower, run.box.upper), _is_due(size, state, run), z)


def _select(state: State, run: RunConstants, outcome: Outcome) -> State:
    old, count = state.memory.gaussian, outcome.evaluated.sum(dtype=jnp.int32)
    trials = weighted(state, run, outcome.trials, outcome.constraints)
    ranks = ranks_by(trials.violation, trials.fun)
    first, median = (
        take(trials._replace(position=trials.position[:, :0]), jnp.argmax(ranks == rank))
        for rank in (0, len(ranks) // 2)
    )
    latest = _learnt(old.latest, run, outcome.note, ranks)
    gained = better(first, latest.best)
    idle = jnp.where(gained, 0, latest.idle + 1 / latest.broods)
    latest = latest._replace(best=where(gained, first, latest.best), idle=idle)
    latest = latest._replace(over=(latest.ranked == 0) & _has_ended(latest, state, run, median))
    best = state.global_best
    has_led = (best.found_at > state.n_evals - count) & (best.violation <= 0)
    led = jnp.where(has_led, best.fun, old.led)
    new = old._replace(latest=latest, led=led, n_evals=old.n_evals + count)
    return remember(state, gaussian=where(count > 0, new, old))


def _learnt(latest: GaussianRun, run: RunConstants, z: Array, ranks: Array) -> GaussianRun:
    """Add a brood's gradient. After the last of a generation, follow it."""
    mu_eff = latest.broods * evolution.effective_parents(len(z))
    part = evolution.gradient(z, ranks, evolution.active_weight(mu_eff, run.dim))
    slope = jax.tree.map(lambda total, each: total + each / latest.broods, latest.slope, part)
    strategy, box = evolution.adapted(latest.strategy, slope, mu_eff), run.box
    unit = jnp.where(latest.sides > 0, 1 / jnp.where(latest.sides > 0, latest.sides, 1), 0)
    mean = jnp.clip(
        strategy.mean, *((end - latest.origin) * unit for end in (box.lower, box.upper))
    )
    least = jnp.where(box.discrete, _LEAST_DISCRETE * unit, 0)
    strategy = evolution.with_deviations(strategy._replace(mean=mean), least, _WIDEST)
    summing = latest._replace(slope=slope, ranked=latest.ranked + 1)
    none = jax.tree.map(jnp.zeros_like, slope)
    followed = latest._replace(strategy=strategy, slope=none, ranked=0 * latest.ranked)
    return where(summing.ranked < latest.broods, summing, followed)


def _has_ended(latest: GaussianRun, state: State, run: RunConstants, median: Swarm) -> Array:
    """Whether the run has converged or stalled, or cannot catch up with Gbest.

    The first run need not catch up: it may be following a valley in which a local search stopped.
    """
    best, rounding = latest.best, 4 * run.signature.noise
    scatter = abs(median.fun - best.fun) + jnp.where(median.violation > 0, jnp.inf, 0)
    size = jnp.maximum(abs(best.fun), state.memory.evidence.scale)
    converged = (scatter <= rounding * size) | ~(latest.strategy.reach > rounding)
    hopeless = best.fun - state.global_best.fun > _POSSIBLE_GAIN * scatter
    hopeless &= state.memory.gaussian.runs > 1
    return converged | hopeless | (latest.idle > 20 + 3 * run.dim)
