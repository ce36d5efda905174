"""The adaptive preset's periodic review: restart a spent swarm, and launch a local search.

Reviews fall on fixed generations, so that the runs of a batch make their walks together.
"""

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.pieces import Piece, Repeat, Update
from cmpsowv_jax.core.run_constants import Plan
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.draws import Draws
from cmpsowv_jax.jax_support.pytree import take, where
from cmpsowv_jax.operators.compare.debs_rule import best_index
from cmpsowv_jax.operators.local import sqp

from . import sqp_search
from .memory import Review, Search, horizon, judged, remember, spent

_REVIEWS = 64
_IDLE_REVIEWS = 3
_LONGEST_FIRST_STEP = 0.2


def review(plan: Plan) -> Piece:
    if not sqp_search.applies(plan):
        return Repeat(_is_due, [Update(_assess)])
    return Repeat(_is_due, [Update(_assess_and_launch), sqp_search.walk(plan), Update(_put_away)])


def _period(plan: Plan) -> Array:
    return jnp.maximum(horizon(plan) // (2 * plan.population) // _REVIEWS, 1)


def _is_due(state: State, plan: Plan) -> Array:
    """Generations 1, 2, 4, ... come first, since many problems need nothing but one walk."""
    n, period = state.n_steps, _period(plan)
    early = (n < period) & (n & (n - 1) == 0)
    return (state.memory.review.step < n) & (early | (n % period == 0)) & ~state.done


def _spread(state: State, plan: Plan) -> Array:
    """The longest side of the swarm's bounding box, as a share of the space's."""
    position = state.personal_best.position
    points = jnp.where(plan.box.discrete[None], jnp.round(position), position)
    return ((points.max(axis=0) - points.min(axis=0)) * plan.box.unit).max()


def _assess(state: State, plan: Plan) -> State:
    """Ask for a restart if the swarm has shrunk to a point, lies on a plateau or has stalled."""
    memory, config, rounding = state.memory, plan.config, 8 * plan.signature.noise
    swarm = judged(state, state.personal_best)
    values = jnp.stack([swarm.fun, swarm.violation])
    low, high, means = values.min(axis=1), values.max(axis=1), values.mean(axis=1)
    flat = high - low <= jnp.maximum(1e-4 * config.restart_tol, rounding) * jnp.abs(low)
    same = (jnp.abs(means - memory.review.means) <= 1e-6 * jnp.abs(means)).all()
    improving = state.n_evals - state.global_best.found_at < 2 * plan.population * _period(plan)
    idle = jnp.where(same & ~improving, memory.review.idle + 1, 0)
    collapsed = (
        (_spread(state, plan) <= jnp.maximum(config.restart_tol, rounding))
        | (flat[1] & (flat[0] | (low[1] > 0)))
        | (idle >= _IDLE_REVIEWS)
    )
    used_up = memory.relaxed & (spent(state, plan) >= config.relaxed_share)
    due = _is_due(state, plan)
    restart = due & ((collapsed & (config.restart_tol > 0)) | used_up)
    # If the constraints seem to contradict, late swarms seek the least violation as reported.
    hopeless = restart & (state.global_best.violation > 0) & (spent(state, plan) > 0.5)
    return remember(
        state,
        restart=restart,
        weights=jnp.where(hopeless, 1, memory.weights),
        review=where(due, Review(state.n_steps, means, idle), memory.review),
    )


def _assess_and_launch(state: State, plan: Plan) -> State:
    """Walks start in turn from the swarm's best, from any particle, and from afar.

    A swarm's last walk, and a run's, are made whatever they cost and start from its best.
    """
    due, state = _is_due(state, plan), _assess(state, plan)
    search, share, box = state.memory.search, plan.config.local_share, plan.box
    if not plan.signature.autodiff:
        # Few evaluations and no derivatives point to a rough function, where the swarm does better.
        share = jnp.where(plan.budget < 100 * plan.dim, share / 3, share)
    last = state.memory.restart | (
        plan.budget - state.n_evals <= 4 * _period(plan) * plan.population
    )
    affordable = search.n_evals.astype(float) <= share * state.n_evals.astype(float)
    wanted = due & (share > 0) & (affordable | last)

    swarm, draws = judged(state, state.personal_best), plan.draws(state.key, 1)
    turn = jnp.where(last, 0, search.launches % 3)
    particle, other = draws.index(plan.population, 2)
    start = take(swarm.position, jnp.where(turn == 0, best_index(*swarm[1:]), particle))
    radius = jnp.abs((start - take(swarm.position, other)) * box.unit).max()
    # SQP cannot move a discrete variable, so there a mutant of Gbest is worth more than a particle.
    mixed = (turn == 1) & box.discrete.any()
    afar = (turn == 2) | mixed | ((turn == 1) & (_spread(state, plan) < 1e-3))
    walker = sqp.launched(
        wanted,
        jnp.where(afar, _distant_start(state, plan, draws, mixed), start),
        jnp.clip(jnp.where(afar, 1, radius), 1e-3, _LONGEST_FIRST_STEP),
        plan.n_constraints,
    )
    launches = search.launches + wanted.astype(jnp.int32)
    # `_put_away` adds the count at the end of the walk.
    return remember(state, search=Search(walker, launches, search.n_evals - state.n_evals))


def _distant_start(state: State, plan: Plan, draws: Draws, mutate: Array) -> Array:
    """Anywhere; or, after Eq. 13, Gbest with about two coordinates drawn anew, of which a
    discrete one moves to a neighbouring value."""
    box, best, u = plan.box, state.global_best.position, draws.uniform(plan.dim)
    anywhere = box.at(u[None])[0]
    neighbour = jnp.clip(jnp.round(best) + jnp.sign(u - 0.5), box.first, box.last)
    changed = draws.uniform(plan.dim) < 2 / plan.dim
    mutant = jnp.where(changed, jnp.where(box.discrete, neighbour, anywhere), best)
    return jnp.where(mutate | (draws.uniform() < 0.5), mutant, anywhere)


def _put_away(state: State, plan: Plan) -> State:
    """A walk's end goes to Gbest alone: in the swarm it would draw all to one local optimum."""
    search = state.memory.search
    idle = sqp.idle(plan.dim, plan.n_constraints)
    return remember(state, search=Search(idle, search.launches, search.n_evals + state.n_evals))
