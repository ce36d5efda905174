"""The phases that feed a `Walker` its trial points and derivatives."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import Derivative, Outcome, Phase, Piece, Proposal, Repeat
from cmpsowv_jax.core.run_constants import Plan
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.pytree import is_traced, where
from cmpsowv_jax.operators.local import sqp
from cmpsowv_jax.operators.local.differences import nudged

from .memory import remember

# A step holds and updates a square matrix with a row for each variable and each constraint.
MAX_ROWS = 600


def _smooth(plan: Plan) -> np.ndarray:
    """The coordinates that may be continuous."""
    discrete = plan.box.discrete
    return np.arange(plan.dim) if is_traced(discrete) else np.flatnonzero(~discrete)


def applies(plan: Plan) -> bool:
    return len(_smooth(plan)) > 0 and plan.dim + plan.n_constraints <= MAX_ROWS


def _terrain(plan: Plan) -> sqp.Terrain:
    box, signature = plan.box, plan.signature
    width = jnp.where(box.discrete, 0, box.width)
    return sqp.Terrain(
        box.lower,
        box.upper,
        width,
        signature.n_ineq,
        plan.config.eq_tol,
        signature.noise,
        repair_steps=plan.config.repair_steps,
        sqp_steps=40 + 8 * len(_smooth(plan)),
    )


def walk(plan: Plan) -> Piece:
    """Run the launched walker until it stops."""
    derive: Piece = Phase(_propose_differences, _select_differences, whole=True)
    if plan.signature.autodiff:
        derive = Derivative(_propose_point, _select_jacobian)
    line_search = Repeat(_is_trying, [Phase(_propose_trial, _select_trial, whole=True)])
    return Repeat(_is_walking, [line_search, Repeat(_is_deriving, [derive])])


def _with_walker(state: State, walker: sqp.Walker) -> State:
    return remember(state, search=state.memory.search._replace(walker=walker))


def _is_walking(state: State, plan: Plan) -> Array:
    return state.memory.search.walker.task != sqp.IDLE


def _is_deriving(state: State, plan: Plan) -> Array:
    return state.memory.search.walker.task == sqp.DERIVING


def _is_trying(state: State, plan: Plan) -> Array:
    return state.memory.search.walker.task == sqp.TRYING


def _propose_trial(state: State, plan: Plan) -> Proposal:
    return Proposal(
        sqp.trial(state.memory.search.walker, _terrain(plan))[None], _is_trying(state, plan)
    )


def _select_trial(state: State, plan: Plan, outcome: Outcome) -> State:
    walker, values = state.memory.search.walker, (*outcome.trials, outcome.constraints)
    tried = sqp.with_trial(walker, _terrain(plan), *(value[0] for value in values))
    return _with_walker(state, where(outcome.evaluated[0], tried, walker))


def just_inside(position: Array, plan: Plan) -> Array:
    """A hair inside the box: on a bound, a root or a logarithm has no finite slope."""
    hair = plan.signature.noise**0.75 * plan.box.width
    return jnp.clip(position, plan.box.lower + hair, plan.box.upper - hair)


def _propose_point(state: State, plan: Plan) -> Proposal:
    point = just_inside(state.memory.search.walker.position, plan)
    return Proposal(point[None], _is_deriving(state, plan))


def _with_derivatives(state: State, plan: Plan, slopes: Array, made: Array) -> State:
    """`slopes` are with respect to positions. A walker that could not afford them stops."""
    terrain = _terrain(plan)
    walker = sqp.with_derivatives(
        state.memory.search.walker, terrain, slopes * terrain.width[None], made
    )
    return _with_walker(state, walker)


def _select_jacobian(state: State, plan: Plan, slopes: Array, made: Array) -> State:
    stretch = jnp.where(plan.box.log, jnp.exp(state.memory.search.walker.position), 1)
    return _with_derivatives(state, plan, slopes * stretch[None], made)


def _propose_differences(state: State, plan: Plan) -> Proposal:
    point, wanted = state.memory.search.walker.position, _is_deriving(state, plan)
    moved = nudged(point, plan.box.lower, plan.box.upper, plan.signature.noise)
    one_each = _smooth(plan)[:, None] == np.arange(plan.dim)[None]
    return Proposal(jnp.where(one_each, moved[None], point[None]), wanted, note=moved - point)


def _select_differences(state: State, plan: Plan, outcome: Outcome) -> State:
    walker = state.memory.search.walker
    rise = jnp.concatenate(
        [
            (outcome.trials.fun - walker.fun)[None],
            outcome.constraints.T - walker.constraints[:, None],
        ]
    )
    # A discrete coordinate borrows a neighbour's column, which its zero width then cancels.
    rise = rise[:, np.searchsorted(_smooth(plan), np.arange(plan.dim)).clip(max=rise.shape[1] - 1)]
    return _with_derivatives(state, plan, rise / outcome.note[None], outcome.evaluated[0])
