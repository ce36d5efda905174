"""The default solver: the paper's two swarm phases, a Gaussian sub-swarm and local search."""

from collections.abc import Sequence
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import ByPlatform, Outcome, Phase, Piece, Proposal, Update
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.draws import Draws
from cmpsowv_jax.jax_support.pytree import take, where
from cmpsowv_jax.operators.compare.constraint_weights import constraint_weights
from cmpsowv_jax.operators.compare.epsilon_level import level_at_rank
from cmpsowv_jax.operators.moves import adaptation, differential_moves
from cmpsowv_jax.operators.moves.adaptation import Rates
from cmpsowv_jax.presets.preset import FOR_ONE_POINT, Preset, remember
from cmpsowv_jax.presets.shared import local_search
from cmpsowv_jax.presets.shared.local_search import (
    LocalSearch,
    blank_search,
    first_that_applies,
    with_search,
)
from cmpsowv_jax.presets.shared.pacing import horizon, spent
from cmpsowv_jax.presets.shared.scatter import first_swarm, reinitialised
from cmpsowv_jax.presets.shared.streams import Stream
from cmpsowv_jax.presets.shared.trials import fitted
from cmpsowv_jax.presets.shared.unbounded import has_run_away
from cmpsowv_jax.presets.shared.weighting import better, weighted
from cmpsowv_jax.presets.shared.wide_ranges import misscaled, on_their_scales

from . import gaussian_swarm, parallel_starts, resampling
from .annealer import blank_annealer
from .cardinality import blank_counts
from .convergence import blank_evidence, first_evidence, has_converged
from .memory import Memory, RestartCheck, at_epsilon_level
from .multistart import in_turn
from .resampling import blank_resampling

# Over the life of a swarm, each particle yields to about a quarter of so many better rivals.
_TAKEOVERS = 150
_OPTIONS = (
    *FOR_ONE_POINT,
    *local_search.OPTIONS,
    *("noisy", "subswarms", "bound_pull", "min_step", "learning_rate"),
    *("relaxed_share", "epsilon_share", "restart_tol"),
)


def adaptive(searches: Sequence[LocalSearch], in_periods: bool = False) -> Preset:
    """The preset, with the first of `searches` that applies to a run as its local search.

    A run `in_periods` revisits its basins in turn, so it has no parallel starts. Nor has it a
    Gaussian sub-swarm, which needs more evaluations than a period has.
    """
    return Preset(
        blank_memory=lambda run: blank_memory(run, first_that_applies(searches, run), in_periods),
        adopt=adopt,
        generation=lambda run: generation(run, first_that_applies(searches, run), in_periods),
        revision=4,
        options=_OPTIONS,
        calls_lapack=local_search.calls_lapack,
        takes_any_space=True,
        scatter=first_swarm,
        has_converged=has_converged,
        has_run_away=has_run_away,
        stops_by_itself=True,
        footprint=partial(parallel_starts.footprint, searches),
    )


def generation(run: RunConstants, search: LocalSearch, in_periods: bool) -> list[Piece]:
    return [
        Update(set_level),
        *(resampling.pieces() if run.config.noisy else []),
        in_turn(run, search) if in_periods else _local_searches(run, search),
        Phase(evolve_current_swarm, select_current),
        Phase(evolve_memory_swarm, select_memory),
        *(gaussian_swarm.pieces(run) if gaussian_swarm.applies(run) and not in_periods else []),
    ]


def _local_searches(run: RunConstants, search: LocalSearch) -> Piece:
    serial, n_starts = in_turn(run, search), parallel_starts.n_parallel(search, run)
    if n_starts < 2:
        return serial
    return ByPlatform(cpu=[serial], accelerator=parallel_starts.pieces(run, search, n_starts))


def blank_memory(run: RunConstants, search: LocalSearch, in_periods: bool) -> Memory:
    zero, annealer = jnp.int32(0), blank_annealer(run, with_subproblems=search.solves_subproblems)
    memory = blank_search(search.idle(run), annealer, blank_counts(run))
    has_gaussian = gaussian_swarm.applies(run) and not in_periods
    return Memory(
        success=adaptation.first_success(),
        step=jnp.full((), adaptation.FIRST_STEP, float),
        weights=jnp.ones(run.n_constraints),
        born_at=zero,
        level=jnp.zeros(()),
        relaxed=(run.signature.n_eq > 0) & (run.config.relaxed_share > 0),
        restart=jnp.bool_(False),
        last_check=RestartCheck(zero, jnp.zeros(2), zero),
        search=None if run.config.noisy else memory,
        evidence=blank_evidence(run),
        resampling=blank_resampling(run),
        gaussian=gaussian_swarm.blank_swarm(run) if has_gaussian else None,
    )


def adopt(state: State, run: RunConstants, outcome: Outcome) -> State:
    weights = constraint_weights(outcome.constraints, outcome.evaluated)
    evidence = first_evidence(state, run, outcome.trials.fun)
    state = remember(state, weights=weights, evidence=evidence, resampling=blank_resampling(run))
    if state.memory.gaussian is not None:
        state = gaussian_swarm.adopted(state, run)
    if state.memory.search is not None:  # Its records may date from before the problem changed.
        new = blank_search(None)
        state = with_search(state, polished=new.polished, tried=new.tried, ran_away=new.ran_away)
    return state._replace(personal_best=weighted(state, run, outcome.trials, outcome.constraints))


def set_level(state: State, run: RunConstants) -> State:
    """With equalities, ε is the violation at rank N (1 - t)² / 2, as t goes from 0 to 1."""
    if not run.signature.n_eq:
        return state
    memory = state.memory
    left = 1 - spent(state, run, memory.born_at) / run.config.epsilon_share
    rank = jnp.where(left > 0, run.population * left**2 / 2, 0).astype(jnp.int32)
    level = level_at_rank(state.personal_best.violation, rank)
    level = jnp.where(memory.relaxed, jnp.finfo(level.dtype).max, level)
    return remember(state, level=jnp.where(state.done, memory.level, level))


def _sampled(state: State, run: RunConstants, draws: Draws) -> Rates:
    uniforms = (draws.uniform(run.population) for _ in range(3))
    return adaptation.sample(
        state.memory.success, state.memory.step, run.config.min_step, *uniforms
    )


def _crossed(
    moved: Array,
    parents: Array,
    guides: Array,
    run: RunConstants,
    rates: Rates,
    u: Array,
    draws: Draws,
) -> Array:
    rate = jnp.where(rates.whole, 1, rates.crossover)
    trial = differential_moves.cross(moved, parents, rate, u, draws.index(run.dim, run.population))
    return fitted(trial, parents, guides, run, draws)


def evolve_current_swarm(state: State, run: RunConstants) -> Proposal:
    """X = P + F (L - P) + F (Pa - Pb), L the best of any sub-swarm; or, to restart, a new swarm."""
    swarm, n = at_epsilon_level(state, state.personal_best), run.population
    draws = run.draws(state.key, Stream.CURRENT_SWARM)
    unit = run.box.unit(state.global_best.position)
    leaders = differential_moves.leaders(*swarm, draws.index(n, run.subswarms), unit)
    guide = take(leaders, draws.index(run.subswarms, n))
    a, b = draws.others(np.arange(n, dtype=np.int32), n, 2)
    rates = _sampled(state, run, draws)
    moved = on_their_scales(
        lambda at: differential_moves.move(at, guide, rates.step, a, b, rates.step), state, run.box
    )
    u = draws.uniform(n, run.dim)
    trial = _crossed(moved, swarm.position, take(swarm.position, guide), run, rates, u, draws)
    return Proposal(reinitialised(trial, state, run, u, draws), note=rates)


def takeover_chance(state: State, run: RunConstants) -> Array:
    """The chance that a particle yields to a better rival. It grows with the swarm's age, so that
    the swarm converges in its time. That shrinks the population in effect, with no idle rows.

    A run that stops when it is done has no deadline, and would take the early end for evidence.
    """
    if run.stops_when_done:
        return jnp.zeros(())
    born_at = state.memory.born_at
    generations = horizon(run, born_at).astype(float) / (2 * run.population)
    return spent(state, run, born_at) * jnp.minimum(_TAKEOVERS / generations, 1)


def evolve_memory_swarm(state: State, run: RunConstants) -> Proposal:
    """Eq. 12 where the rival is better, else Eq. 11 from the rival, with F for ψ and rc. A particle
    that yields to its rival starts from there."""
    swarm, n = at_epsilon_level(state, state.personal_best), run.population
    draws, own = run.draws(state.key, Stream.MEMORY_SWARM), np.arange(n, dtype=np.int32)
    e, a, b = draws.others(own, n, 3)
    rates, learns = _sampled(state, run, draws), better(take(swarm, e), swarm)
    yields = learns & (draws.uniform(n) < takeover_chance(state, run))
    pull = jnp.where(learns & ~yields, draws.uniform(n), 1)
    moved = on_their_scales(
        lambda at: differential_moves.move(at, e, pull, a, b, rates.step), state, run.box
    )
    u = draws.uniform(n, run.dim, dtype=jnp.float32)
    parents, guides = (take(swarm.position, jnp.where(mask, e, own)) for mask in (yields, learns))
    return Proposal(_crossed(moved, parents, guides, run, rates, u, draws), note=rates)


def _select(state: State, run: RunConstants, outcome: Outcome, forced: Array) -> State:
    """One-to-one selection. A tie goes to the trial, so that the swarm drifts over a plateau."""
    trials, memory = weighted(state, run, outcome.trials, outcome.constraints), state.memory
    new, old = at_epsilon_level(state, trials), at_epsilon_level(state, state.personal_best)
    taken = outcome.evaluated & (forced | ~better(old, new))
    rate = jnp.where(outcome.evaluated[0], run.config.learning_rate, 0)
    won, rates = better(new, old), outcome.note
    success = adaptation.learnt(memory.success, rates.whole, won, rate)
    step = adaptation.learnt_step(memory.step, rates.step, won, rate)
    state = remember(state, success=success, step=step)
    return state._replace(personal_best=where(taken, trials, state.personal_best))


def select_current(state: State, run: RunConstants, outcome: Outcome) -> State:
    memory, restart = state.memory, state.memory.restart
    state = _select(state, run, outcome, restart | misscaled(state, run.box))
    return remember(
        state,
        success=jnp.where(restart, adaptation.first_success(), state.memory.success),
        step=jnp.where(restart, adaptation.FIRST_STEP, state.memory.step),
        born_at=jnp.where(restart, state.n_evals, memory.born_at),
        level=jnp.where(restart, 0, memory.level),
        relaxed=memory.relaxed & ~restart,
        restart=jnp.bool_(False),
    )


def select_memory(state: State, run: RunConstants, outcome: Outcome) -> State:
    return _select(state, run, outcome, jnp.bool_(False))
