"""SQP as a local search: the pieces that feed a `Walker` its trial points and derivatives."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import Derivative, Outcome, Phase, Piece, Proposal, Repeat
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.pytree import is_traced, where
from cmpsowv_jax.operators.local import sqp
from cmpsowv_jax.operators.local.differences import nudged

from .forced_bounds import numbers_at, with_forced, with_none_forced
from .local_search import LocalSearch
from .memory import remember

# A step holds and updates a square matrix with a row for each variable and each constraint.
MAX_ROWS = 600


def _smooth(run: RunConstants) -> np.ndarray:
    """The coordinates that may be continuous."""
    discrete = run.box.discrete
    return np.arange(run.dim) if is_traced(discrete) else np.flatnonzero(~discrete)


def _applies(run: RunConstants) -> bool:
    return len(_smooth(run)) > 0 and run.dim + run.n_constraints <= MAX_ROWS


def _terrain(run: RunConstants) -> sqp.Terrain:
    box, signature = run.box, run.signature
    width = jnp.where(box.discrete, 0, box.width)
    return sqp.Terrain(
        box.lower,
        box.upper,
        width,
        signature.n_ineq,
        run.config.eq_tol,
        signature.noise,
        repair_steps=run.config.repair_steps,
        sqp_steps=40 + 8 * len(_smooth(run)),
    )


def _idle(run: RunConstants) -> sqp.Walker:
    return with_none_forced(sqp.idle(run.dim, run.n_constraints), run)


def _launch(run: RunConstants, wanted: Array, start: Array, radius: Array) -> sqp.Walker:
    return with_none_forced(sqp.launched(wanted, start, radius, run.n_constraints), run)


def _walk(run: RunConstants) -> list[Piece]:
    derive: Piece = Phase(_propose_differences, _select_differences, whole=True)
    if run.signature.autodiff:
        derive = Derivative(_propose_point, _select_jacobian)
    line_search = Repeat(_is_trying, [Phase(_propose_trial, _select_trial, whole=True)])
    return [Repeat(_is_walking, [line_search, Repeat(_is_deriving, [derive])])]


def _with_walker(state: State, walker: sqp.Walker) -> State:
    return remember(state, search=state.memory.search._replace(walker=walker))


def _is_walking(state: State, run: RunConstants) -> Array:
    return state.memory.search.walker.task != sqp.IDLE


def _is_deriving(state: State, run: RunConstants) -> Array:
    return state.memory.search.walker.task == sqp.DERIVING


def _is_trying(state: State, run: RunConstants) -> Array:
    return state.memory.search.walker.task == sqp.TRYING


def _propose_trial(state: State, run: RunConstants) -> Proposal:
    walker = state.memory.search.walker
    position = sqp.trial(walker, _terrain(run))[None]
    return Proposal(position, _is_trying(state, run), numbers=numbers_at(position, walker, run))


def _select_trial(state: State, run: RunConstants, outcome: Outcome) -> State:
    walker, values = state.memory.search.walker, (*outcome.trials, outcome.constraints)
    tried = sqp.with_trial(walker, _terrain(run), *(value[0] for value in values))
    return _with_walker(state, where(outcome.evaluated[0], tried, walker))


def just_inside(position: Array, run: RunConstants) -> Array:
    """A hair inside the box: on a bound, a root or a logarithm has no finite slope."""
    margin = run.signature.noise**0.75 * run.box.width
    return jnp.clip(position, run.box.lower + margin, run.box.upper - margin)


def _propose_point(state: State, run: RunConstants) -> Proposal:
    point = just_inside(state.memory.search.walker.position, run)
    return Proposal(point[None], _is_deriving(state, run))


def _with_derivatives(state: State, run: RunConstants, slopes: Array, made: Array) -> State:
    """`slopes` are with respect to positions. A walker that could not afford them stops."""
    terrain = _terrain(run)
    walker = sqp.with_derivatives(
        state.memory.search.walker, terrain, slopes * terrain.width[None], made
    )
    return _with_walker(state, with_forced(walker, run))


def _select_jacobian(state: State, run: RunConstants, slopes: Array, made: Array) -> State:
    stretch = run.box.slopes(run.box.numbers(state.memory.search.walker.position[None]))
    return _with_derivatives(state, run, slopes * stretch, made)


def _propose_differences(state: State, run: RunConstants) -> Proposal:
    walker, wanted = state.memory.search.walker, _is_deriving(state, run)
    point = walker.position
    moved = nudged(point, run.box.lower, run.box.upper, run.signature.noise)
    one_each = _smooth(run)[:, None] == np.arange(run.dim)[None]
    positions = jnp.where(one_each, moved[None], point[None])
    return Proposal(
        positions, wanted, note=moved - point, numbers=numbers_at(positions, walker, run)
    )


def _select_differences(state: State, run: RunConstants, outcome: Outcome) -> State:
    walker = state.memory.search.walker
    rise = jnp.concatenate(
        [
            (outcome.trials.fun - walker.fun)[None],
            outcome.constraints.T - walker.constraints[:, None],
        ]
    )
    # A discrete coordinate borrows a neighbour's column, which its zero width then cancels.
    rise = rise[:, np.searchsorted(_smooth(run), np.arange(run.dim)).clip(max=rise.shape[1] - 1)]
    return _with_derivatives(state, run, rise / outcome.note[None], outcome.evaluated[0])


SQP = LocalSearch(_applies, _idle, _launch, _walk)
