"""The adaptive preset's periodic review: restart a spent swarm, and launch a local search."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.config import MAX_EVALS
from cmpsowv_jax.core.pieces import ByPlatform, Fork, Piece, Repeat, Update
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.pytree import take, where

from . import basins, chain, hops, queue, starts, timetable, verdict
from .local_search import LocalSearch, is_walking, walker_of, with_walker
from .memory import Memory, Search, with_search
from .restart import assess
from .timetable import evaluations_in_a_period, is_due

# In units of D²: a walk takes some multiple of D steps, and a step costs D evaluations.
_POLISHING_WORK = 10
_TURNS_A_TEST = 8


def review(
    run: RunConstants, search: LocalSearch, stored: Search | None, revisits: bool = False
) -> Piece:
    """For a state whose memory of local search has the structure of `stored`.

    One that `revisits` its basins walks from those before the first review.
    """
    if stored is None:
        return Repeat(is_due, [Update(_assess), Update(partial(verdict.after_a_review, end=None))])
    walk = list(search.walk(run, stored))
    if stored.chain is not None and stored.chain.judge is None:
        walk.append(hops.unjudged(run))
    finish = Update(partial(_finish_search, search))
    at_once = [Update(partial(_assess_and_launch, search)), *walk, finish]
    if revisits:
        return Repeat(lambda *now: is_due(*now) | basins.are_waiting(*now), at_once)
    if stored.queue is None or search.turn is None or not queue.suits(run):
        return Repeat(is_due, at_once)
    walks = [Repeat(is_walking, search.turn(run), _TURNS_A_TEST)]
    lanes = Fork(len(stored.queue.radii), queue.n_leaving, partial(_enter, search), walks, _leave)
    queued: list[Piece] = [Update(_assess_and_queue), lanes, finish]
    return Repeat(is_due, [ByPlatform(cpu=at_once, accelerator=queued)])


def _assess(state: State, run: RunConstants) -> State:
    return assess(state, run, is_due(state, run), evaluations_in_a_period(state, run))


class _Plan(NamedTuple):
    """The walk that a review asks for: whether any, from where, and whether it polishes Gbest."""

    wanted: Array
    start: Array
    radius: Array
    polishes: Array


def _assess_and_plan(state: State, run: RunConstants, owed: Any = 0) -> tuple[State, _Plan]:
    """A swarm's last walk, and a run's, are made whatever they cost and start from its best.

    So are those that polish Gbest, which go first. Beside a chain, the others begin its epochs.
    `owed` evaluations count as spent on local search already.
    """
    due, state = is_due(state, run), _assess(state, run)
    before, best = state.memory.search, state.global_best
    state = with_search(state, n_evals=before.n_evals - state.n_evals)
    near_end = run.budget - state.n_evals <= 2 * evaluations_in_a_period(state, run)
    last, share = state.memory.restart | near_end, timetable.local_share(state, run)
    affordable = before.n_evals.astype(float) + owed <= share * (state.n_evals.astype(float) + owed)
    if before.chain is not None:
        hopping = due & timetable.may_hop(state, run)
        begins = hopping & chain.is_over(state)
        affordable = jnp.where(timetable.chain_pays(state, run), begins, affordable)
    polish = due & _needs_polish(state, run)
    wanted = due & (share > 0) & (affordable | last | polish)
    kind = before.launches % len(starts.KINDS)
    if run.stops_when_done:  # A walk from the best is no evidence.
        kind = jnp.where(before.launches % 6 == 3, starts.FROM_AFAR, kind)
    kind = jnp.where(last, starts.FROM_THE_BEST, kind)
    start, radius = starts.choose(state, run, kind)
    start = jnp.where(polish, best.position, start)
    if before.chain is not None:
        state = chain.with_epoch(state, begins, start, timetable.shortest_epoch(state, run))
        state = chain.with_chain(state, due, hopping=hopping)
    launches = before.launches + wanted.astype(jnp.int32)
    state = with_search(
        state, launches=launches, polished=jnp.where(polish, best.fun, before.polished)
    )
    return state, _Plan(
        wanted, start, jnp.where(polish, starts.SHORTEST_FIRST_STEP, radius), polish
    )


def _assess_and_launch(search: LocalSearch, state: State, run: RunConstants) -> State:
    state, plan = _assess_and_plan(state, run)
    if state.memory.basins is not None:
        state, wanted, start = basins.with_next(state, run)
        revisit = _Plan(wanted, start, jnp.full_like(plan.radius, basins.FIRST_STEP), plan.polishes)
        plan = where(wanted, revisit, plan)
    state = verdict.at_a_launch(state, run, plan.wanted, plan.start)
    return with_walker(state, search.launch(state, run, plan.wanted, plan.start, plan.radius))


def _assess_and_queue(state: State, run: RunConstants) -> State:
    due, called = is_due(state, run), queue.is_called(state, run)
    state, plan = _assess_and_plan(state, run, queue.expected_cost(state))
    state = queue.joined(state, plan.wanted, plan.start, plan.radius)
    return queue.with_leaving(state, due & (called | plan.polishes))


def _enter(search: LocalSearch, state: State, run: RunConstants, lane: Array) -> State:
    waiting = state.memory.search.queue
    start, radius = take((waiting.starts, waiting.radii), lane)
    wanted = lane < queue.n_leaving(state, run)
    return with_walker(state, search.launch(state, run, wanted, start, radius))


def _leave(state: State, run: RunConstants, lanes: Memory) -> State:
    """What any lane has learnt of a count is kept."""
    tally = state.memory.search.tally
    if tally is not None and lanes.search is not None:
        state = with_search(state, tally=tally._replace(unit=lanes.search.tally.unit.max()))
    return queue.emptied(state, run)


def _needs_polish(state: State, run: RunConstants) -> Array:
    """Near the end, Gbest gets careful walks of its own until one gains nothing.

    Other walks begin with a long step, which can take them so far out of the feasible region that
    they never return. The answer would then be a point of the swarm, and no local minimum.
    """
    best, polished = state.global_best, state.memory.search.polished
    one_walk = jnp.minimum(min(_POLISHING_WORK * run.dim**2, MAX_EVALS), run.budget // 10)
    last_periods = timetable.LAST_PERIODS * evaluations_in_a_period(state, run)
    near_end = run.budget - state.n_evals <= jnp.maximum(one_walk, last_periods)
    gained = best.fun + run.signature.noise**0.5 * jnp.abs(best.fun) < polished
    return near_end & gained & (best.violation <= 0) & ~timetable.seems_rough(run)


def _finish_search(search: LocalSearch, state: State, run: RunConstants) -> State:
    """A walk's end goes to Gbest alone: in the swarm it would draw all to one local optimum."""
    n_evals = state.memory.search.n_evals + state.n_evals
    if state.memory.basins is not None and search.end:
        n_evals = jnp.where(state.memory.basins.revisited >= 0, 0, n_evals)
        state = basins.with_end(state, run, *search.end(walker_of(state)))
    ends = run.stops_when_done and state.memory.search.chain is None and search.end
    state = verdict.after_a_review(state, run, ends(walker_of(state)) if ends else None)
    return with_search(chain.at_rest(state), walker=search.idle(run), n_evals=n_evals)
