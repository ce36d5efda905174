"""The adaptive preset's periodic review: restart a spent swarm, and launch a local search."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.config import MAX_EVALS
from cmpsowv_jax.core.pieces import Piece, Repeat, Update
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State

from . import chain, hops, starts, timetable
from .local_search import LocalSearch
from .memory import Search, with_search
from .restart import assess
from .timetable import evaluations_in_a_period, is_due

_POLISHING_STEP = 1e-3
# In units of D²: a walk takes some multiple of D steps, and a step costs D evaluations.
_POLISHING_WORK = 10


def review(run: RunConstants, search: LocalSearch, stored: Search | None) -> Piece:
    """For a state whose memory of local search has the structure of `stored`."""
    if stored is None:
        return Repeat(is_due, [Update(_assess)])
    walk = list(search.walk(run, stored))
    if stored.chain is not None and stored.chain.judge is None:
        walk.append(hops.unjudged(run))
    launch, finish = partial(_assess_and_launch, search), partial(_finish_search, search)
    return Repeat(is_due, [Update(launch), *walk, Update(finish)])


def _assess(state: State, run: RunConstants) -> State:
    return assess(state, run, is_due(state, run), evaluations_in_a_period(state, run))


def _assess_and_launch(search: LocalSearch, state: State, run: RunConstants) -> State:
    """A swarm's last walk, and a run's, are made whatever they cost and start from its best.

    So are those that polish Gbest, which go first. Beside a chain, the others begin its epochs.
    """
    due, state = is_due(state, run), _assess(state, run)
    before, best = state.memory.search, state.global_best
    state = with_search(state, n_evals=before.n_evals - state.n_evals)
    near_end = run.budget - state.n_evals <= 2 * evaluations_in_a_period(state, run)
    last, share = state.memory.restart | near_end, timetable.local_share(state, run)
    affordable = before.n_evals.astype(float) <= share * state.n_evals.astype(float)
    if before.chain is not None:
        hopping = due & timetable.may_hop(state, run)
        begins = hopping & chain.is_over(state)
        affordable = jnp.where(timetable.chain_pays(state, run), begins, affordable)
    polish = due & _needs_polish(state, run)
    wanted = due & (share > 0) & (affordable | last | polish)
    kind = jnp.where(last, starts.FROM_THE_BEST, before.launches % len(starts.KINDS))
    start, radius = starts.choose(state, run, kind)
    start = jnp.where(polish, best.position, start)
    if before.chain is not None:
        state = chain.with_epoch(state, begins, start, timetable.shortest_epoch(state, run))
        state = chain.with_chain(state, due, hopping=hopping)
    return with_search(
        state,
        walker=search.launch(state, run, wanted, start, jnp.where(polish, _POLISHING_STEP, radius)),
        launches=before.launches + wanted.astype(jnp.int32),
        polished=jnp.where(polish, best.fun, before.polished),
    )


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
    return with_search(chain.at_rest(state), walker=search.idle(run), n_evals=n_evals)
