"""An evolution strategy, which opens some niche searches to find the bottom of a rugged funnel."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.pieces import Outcome, Phase, Piece, Proposal, Repeat
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.pytree import where
from cmpsowv_jax.operators.compare.ranks import ranks_by
from cmpsowv_jax.operators.local import evolution
from cmpsowv_jax.operators.moves.bounds import mirrored
from cmpsowv_jax.presets.preset import remember
from cmpsowv_jax.presets.shared.local_search import smooth
from cmpsowv_jax.presets.shared.pacing import spent, with_higher_odds
from cmpsowv_jax.presets.shared.streams import Stream

from .memory import (
    GIVEN_UP,
    distances,
    is_best,
    is_clearly_better,
    taboo_distances,
    value_tolerance,
    with_niche,
    with_outcome,
)

_MOST_VARIABLES = 100
# The first step size lies between these shares of the start's nearest-better distance. Its growth
# is capped, or every run would end in the widest funnel.
_FIRST_STEPS, _GROWTH = (0.1, 0.5), 1.5
# A run may yet gain so many times what its points' values differ by.
_POSSIBLE_GAIN = 50
# It has met an archived optimum once this near along each axis, or this far into its taboo region.
_NEAR, _INSIDE = 0.02, 0.8


class EvolutionRun(NamedTuple):
    """One run of the `strategy`, about the niche search's start, in the unit box with these `sides`
    (D,). Its reach is at most `widest`.

    `idle` counts its generations since it last improved. `n_evals` is the total of all runs.
    """

    strategy: evolution.Strategy
    sides: Array
    widest: Array
    active: Array
    idle: Array
    n_evals: Array


def applies(run: RunConstants) -> bool:
    """Not with equalities, which its points would hardly ever meet."""
    return not run.signature.n_eq and len(smooth(run)) > 0 and run.dim <= _MOST_VARIABLES


def blank_run(run: RunConstants) -> EvolutionRun | None:
    if not applies(run):
        return None
    point, real, zero = jnp.zeros(run.dim), jnp.zeros(()), jnp.int32(0)
    return EvolutionRun(evolution.begun(point, real), point, real, jnp.bool_(False), zero, zero)


def is_due(state: State, run: RunConstants) -> Array:
    """Whether the next niche search opens with an evolution strategy.

    Plain local searches get a share of the budget first, and then the same share of the rest. It is
    larger with discrete variables, which the strategy leaves alone.
    """
    if (es := state.memory.es) is None:
        return jnp.bool_(False)
    share = run.config.local_share
    part = jnp.where(run.box.discrete.any(), with_higher_odds(share), share / 4)
    share = (1 - part) * (spent(state, run) - part)
    return es.n_evals.astype(float) < share * run.budget.astype(float)


def begun(state: State, run: RunConstants, wanted: Array, link: Array, u: Array) -> State:
    if (old := state.memory.es) is None:
        return state
    least, most = _FIRST_STEPS
    step = link / len(smooth(run)) ** 0.5 * least * (most / least) ** u
    sides = jnp.where(run.box.discrete, 0, run.box.extent(state.memory.niche.start))
    strategy = evolution.begun(0 * sides, step)
    new = EvolutionRun(strategy, sides, _GROWTH * strategy.reach, wanted, 0 * old.idle, old.n_evals)
    return remember(state, es=where(wanted, new, old))


def pieces() -> Piece:
    return Repeat(lambda state, run: state.memory.es.active, [Phase(_propose, _select)])


def _propose(state: State, run: RunConstants) -> Proposal:
    es, start = state.memory.es, state.memory.niche.start
    size = min(4 * max(4, round(2 * len(smooth(run)) ** 0.5)), run.population)
    draws = run.draws(state.key, Stream.LOCAL_SEARCH, state.n_evals)
    z = draws.normal(size, run.dim)
    positions = start[None] + evolution.points(es.strategy, z) * es.sides[None]
    return Proposal(mirrored(positions, run.box.lower, run.box.upper), es.active, note=z)


def _select(state: State, run: RunConstants, outcome: Outcome) -> State:
    old, before, made = state.memory.es, state.memory.niche.best, outcome.evaluated[0]
    state, (_, fun, violation) = with_outcome(state, run, outcome), outcome.trials
    best, ranks = state.memory.niche.best, ranks_by(violation, fun)
    slope = evolution.gradient(outcome.note, ranks)
    strategy = evolution.adapted(old.strategy, slope, evolution.effective_parents(len(ranks)))
    strategy = strategy._replace(step=strategy.step * jnp.minimum(old.widest / strategy.reach, 1))

    gained = (best.violation < before.violation) | (best.fun < before.fun)
    idle, least = jnp.where(gained[0], 0, old.idle + 1), best.fun[0]
    scatter = abs(jnp.where(ranks == len(fun) // 2, fun, 0).sum() - least)
    known = made & _ends_in_the_archive(state, run, strategy.reach)
    over = (
        known
        | (scatter <= value_tolerance(state, run, least))
        | ~(strategy.reach > 4 * run.signature.noise)
        | (best.violation[0] <= 0)
        & (least - state.memory.archive.fun.min() > _POSSIBLE_GAIN * scatter)
        | (idle > 20 + 2 * len(smooth(run)))
        # The local searches that follow need some of the budget too.
        | (run.budget - state.n_evals < jnp.minimum(run.budget // 10, 10 * (run.dim + 5) ** 2))
    )
    n_evals = old.n_evals + outcome.evaluated.sum(dtype=jnp.int32)
    new = old._replace(strategy=strategy, active=~over, idle=idle, n_evals=n_evals)
    state = with_niche(state, stage=jnp.where(known, GIVEN_UP, state.memory.niche.stage))
    return remember(state, es=where(made, new, old))


def _ends_in_the_archive(state: State, run: RunConstants, reach: Array) -> Array:
    """Whether the run is converging to an archived optimum. Only the best count, as a funnel's
    bottom lies among lesser optima; and a point as good as they are, but elsewhere, is new."""
    best, near = state.memory.niche.best, _NEAR * len(smooth(run)) ** 0.5
    within = jnp.maximum(
        _INSIDE * taboo_distances(state, state.n_steps), jnp.where(reach < near, near, 0)
    )
    better = is_best(state, run) & is_clearly_better(state, run, best.fun)
    return (better & (distances(state, run, best) < within)).any()
