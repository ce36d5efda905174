"""A hunt: perhaps a descent, then a walk, then walks that check its end.

An end counts as an optimum once two walks, from a hair away on opposite sides, find nothing better.
So a saddle, a ledge or a walk that ran out of steps gives none. All walks are one set of pieces.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.pieces import Outcome, Phase, Piece, Repeat, Update, mapped
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.pytree import take, where
from cmpsowv_jax.presets.adaptive.local_search import LocalSearch, with_walker
from cmpsowv_jax.presets.adaptive.memory import Stream, with_search
from cmpsowv_jax.presets.preset import remember

from . import descents, filing
from .memory import (
    AT_REST,
    CHECKING,
    GIVEN_UP,
    PARTING,
    SEEKING,
    Hunt,
    OptimaMemory,
    best_of,
    no_spots,
    rounding,
    with_hunt,
    with_outcome,
)

_NUDGE = 1e-3  # In the unit box.
_MOST_CHECKS = 10


def at_rest(run: RunConstants) -> Hunt:
    none, zero = no_spots(run, 1), jnp.int32(0)
    return Hunt(zero + AT_REST, none.position[0], jnp.zeros(()), none, none, zero, zero)


def pieces(search: LocalSearch, run: RunConstants, memory: OptimaMemory) -> Piece:
    legs: list[Piece] = [] if memory.descent is None else [descents.pieces()]
    legs += [Update(partial(_launch, search)), *mapped(search.walk(run, memory.search), _watched)]
    return Repeat(_goes_on, [Update(_begin), *legs, Update(_judge), filing.PHASE])


def _has_a_start(state: State) -> Array:
    return (state.memory.left > 0) & (state.memory.promise.max() > 0) & ~state.done


def _goes_on(state: State, run: RunConstants) -> Array:
    return (state.memory.hunt.stage != AT_REST) | _has_a_start(state)


def _begin(state: State, run: RunConstants) -> State:
    """A descent takes a sample's best start, and costs so much that the next gets a new one."""
    memory = state.memory
    begins, row = (memory.hunt.stage == AT_REST) & _has_a_start(state), jnp.argmax(memory.promise)
    spot, link = take(memory.sample, row[None]), take(memory.link, row)
    radius = jnp.clip(link / 10, _NUDGE, 0.1)
    zero, due = jnp.int32(0), descents.is_due(state, run)
    hunt = Hunt(zero + SEEKING, spot.position[0], radius, spot, spot, zero, zero)
    promise = jnp.where(jnp.arange(run.population, dtype=row.dtype) == row, 0, memory.promise)
    new = {"hunt": hunt, "promise": promise, "left": jnp.where(due, 0, memory.left - 1)}
    state = remember(state, **where(begins, new, {name: getattr(memory, name) for name in new}))
    u = run.draws(state.key, Stream.LAUNCH, memory.left).uniform()
    return descents.begun(state, run, begins & due, link, u)


def _launch(search: LocalSearch, state: State, run: RunConstants) -> State:
    hunt, box = state.memory.hunt, run.box
    checks, point = hunt.stage == CHECKING, hunt.candidate.position[0]
    # The second of a pair of checks has the draws of the first.
    turn = 2 * _MOST_CHECKS * state.memory.left + hunt.checks - hunt.passed
    u = run.draws(state.key, Stream.NEIGHBOURS, turn).uniform(run.dim) - 0.5
    size = max(_NUDGE, run.signature.noise ** (1 / 3))  # Or rounding hides the way off a maximum.
    nudge = jnp.where(hunt.passed == 0, size, -size) * (u + 0.5 * jnp.sign(u))
    nudged = point + jnp.where(box.discrete, 0, nudge * box.extent(point))
    start = jnp.where(checks, jnp.clip(nudged, box.lower, box.upper), hunt.best.position[0])
    moved = (hunt.best.position[0] != hunt.start).any()
    radius = jnp.where(checks, size, jnp.where(moved, _NUDGE, hunt.radius))
    wanted = (checks | (hunt.stage == SEEKING)) & ~state.done
    walker = search.launch(state, run, wanted, start, radius)
    state = with_search(state, launches=state.memory.search.launches + wanted.astype(jnp.int32))
    return with_walker(state, where(wanted, walker, state.memory.search.walker))


def _watched(piece: Piece) -> Piece:
    if not isinstance(piece, Phase):
        return piece

    def select(state: State, run: RunConstants, outcome: Outcome) -> State:
        return piece.select(with_outcome(state, run, outcome), run, outcome)

    return piece._replace(select=select)


def _judge(state: State, run: RunConstants) -> State:
    """A walk that the budget may have cut short shows nothing."""
    hunt = state.memory.hunt
    old, found = hunt.candidate, best_of(hunt.candidate, hunt.best)
    checked = hunt.stage == CHECKING
    holds = checked & (found.fun >= old.fun - rounding(state, run, old.fun))[0]
    passed, checks = jnp.where(holds, hunt.passed + 1, 0), hunt.checks + checked.astype(jnp.int32)
    is_active = (hunt.stage != AT_REST) & ~state.done
    cut_short = run.budget - state.n_evals <= run.dim
    judged = with_hunt(state, candidate=found, best=found, passed=passed, checks=checks)
    judged, is_new, matters = filing.compared(judged, run, is_active)
    sure = (passed == 2) | ~matters
    stage = jnp.where(sure, jnp.int32(PARTING), CHECKING)
    ends = ~is_new | (hunt.stage == GIVEN_UP) | cut_short | (~sure & (checks >= _MOST_CHECKS))
    new = judged.memory.hunt._replace(stage=jnp.where(ends, AT_REST, stage))
    return remember(judged, hunt=where(is_active, new, hunt))
