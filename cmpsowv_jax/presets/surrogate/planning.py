"""Choosing a batch by kriging believer: earlier points count as having their predicted values.

Refining a point is a piece of its own, so that a run can begin while that is still compiling.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import Piece, Repeat, Update
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.pytree import take, where
from cmpsowv_jax.presets.preset import remember

from . import refinement
from .archive import known, with_one_pending
from .candidates import Context, is_designing, most_promising
from .posterior import posteriors
from .unit_box import in_unit_box, numbers_at


def planning(run: RunConstants) -> list[Piece]:
    """The pieces that fill `planned`."""
    refining = [Repeat(_is_refining, [Update(_refine)], may_wait=True)] * refinement.applies(run)
    return [Repeat(_lacks_points, [Update(_acquire), *refining, Update(_accept)]), Update(_close)]


def _lacks_points(state: State, run: RunConstants) -> Array:
    return (state.memory.n_planned < run.config.parallel) & ~state.done


def _is_refining(state: State, run: RunConstants) -> Array:
    return state.memory.refining


def _context(state: State, run: RunConstants) -> Context:
    progress = (state.n_evals + state.memory.n_out).astype(float) / run.budget.astype(float)
    improved = state.global_best.found_at >= state.n_evals
    return Context(state.key, state.memory.n_planned, jnp.minimum(progress, 1), improved)


def _latest(state: State, run: RunConstants) -> Array:
    return take(state.memory.planned, jnp.minimum(state.memory.n_planned, run.config.parallel - 1))


def _with_latest(state: State, run: RunConstants, wanted: Array, point: Array) -> State:
    is_next = wanted & (np.arange(run.config.parallel, dtype=np.int32) == state.memory.n_planned)
    planned = jnp.where(is_next[:, None], numbers_at(point[None], run), state.memory.planned)
    return remember(state, planned=planned)


def _acquire(state: State, run: RunConstants) -> State:
    memory, wanted = state.memory, _lacks_points(state, run)
    rows = known(memory, state.global_best.numbers, run)
    point = most_promising(_context(state, run), memory, rows, posteriors(memory, rows, run), run)
    state = _with_latest(state, run, wanted, point)
    if not refinement.applies(run):
        return state
    is_due = wanted & ~is_designing(rows, run) & refinement.is_due(rows, run)
    return remember(state, refining=is_due)


def _refine(state: State, run: RunConstants) -> State:
    memory, point = state.memory, in_unit_box(_latest(state, run)[None], run)[0]
    rows = known(memory, state.global_best.numbers, run)
    point = refinement.refined(point, _context(state, run), memory, rows, run)
    return remember(_with_latest(state, run, memory.refining, point), refining=jnp.bool_(False))


def _accept(state: State, run: RunConstants) -> State:
    memory = with_one_pending(state.memory, _latest(state, run))
    memory = memory._replace(n_planned=memory.n_planned + 1)
    return state._replace(memory=where(_lacks_points(state, run), memory, state.memory))


def _close(state: State, run: RunConstants) -> State:
    memory, best = state.memory, state.global_best.numbers[None]
    planned = jnp.where(memory.confirming & ~state.done, best, memory.planned)
    n_out = memory.n_out - memory.n_planned
    return remember(state, planned=planned, n_out=n_out, n_planned=jnp.int32(0))
