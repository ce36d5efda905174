"""The adaptive preset's periodic review: restart a spent swarm, and launch a local search.

Reviews fall on fixed generations, so that the runs of a batch make their walks together.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.config import MAX_EVALS
from cmpsowv_jax.core.pieces import Piece, Repeat, Update
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.draws import Draws
from cmpsowv_jax.jax_support.pytree import take
from cmpsowv_jax.operators.compare.debs_rule import best_index

from .local_search import LocalSearch
from .memory import Search, Stream, at_epsilon_level, horizon, remember
from .restart import assess, spread

_REVIEWS = 64
# Walks take these starts in turn.
_FROM_THE_BEST, _FROM_ANY_PARTICLE, _FROM_AFAR = _STARTS = range(3)
# In the unit box. A swarm narrower than the shortest first step offers no start but its best.
_SHORTEST_FIRST_STEP, _LONGEST_FIRST_STEP = 1e-3, 0.2
_POLISHING_STEP = 1e-3
# In units of D²: a walk takes some multiple of D steps, and a step costs D evaluations.
_POLISHING_WORK = 10


def review(run: RunConstants, search: LocalSearch | None) -> Piece:
    if search is None:
        return Repeat(_is_due, [Update(_assess)])
    launch, finish = partial(_assess_and_launch, search), partial(_finish_search, search)
    return Repeat(_is_due, [Update(launch), *search.walk(run), Update(finish)])


def _period(run: RunConstants) -> Array:
    """The generations between two reviews."""
    return jnp.maximum(horizon(run) // (2 * run.population) // _REVIEWS, 1)


def _evaluations_in_a_period(run: RunConstants) -> Array:
    return 2 * run.population * _period(run)


def _is_due(state: State, run: RunConstants) -> Array:
    """Generations 1, 2, 4, ... come first, since many problems need nothing but one walk."""
    n, period = state.n_steps, _period(run)
    early = (n < period) & (n & (n - 1) == 0)
    return (state.memory.review.step < n) & (early | (n % period == 0)) & ~state.done


def _assess(state: State, run: RunConstants) -> State:
    return assess(state, run, _is_due(state, run), _evaluations_in_a_period(run))


def _assess_and_launch(search: LocalSearch, state: State, run: RunConstants) -> State:
    """A swarm's last walk, and a run's, are made whatever they cost and start from its best.

    So are those that polish Gbest, which go first.
    """
    due, state = _is_due(state, run), _assess(state, run)
    before = state.memory.search
    last = state.memory.restart | (run.budget - state.n_evals <= 2 * _evaluations_in_a_period(run))
    share = _local_share(run)
    affordable = before.n_evals.astype(float) <= share * state.n_evals.astype(float)
    polish = due & _needs_polish(state, run)
    wanted = due & (share > 0) & (affordable | last | polish)
    kind = jnp.where(last, _FROM_THE_BEST, before.launches % len(_STARTS))
    best = state.global_best
    start, radius = _choose_start(state, run, kind)
    start, radius = (
        jnp.where(polish, best.position, start),
        jnp.where(polish, _POLISHING_STEP, radius),
    )
    walker = search.launch(run, wanted, start, radius)
    launches = before.launches + wanted.astype(jnp.int32)
    polished = jnp.where(polish, best.fun, before.polished)
    return remember(
        state, search=Search(walker, launches, before.n_evals - state.n_evals, polished)
    )


def _needs_polish(state: State, run: RunConstants) -> Array:
    """Near the end, Gbest gets careful walks of its own until one gains nothing.

    Other walks begin with a long step, which can take them so far out of the feasible region that
    they never return. The answer would then be a point of the swarm, and no local minimum.
    """
    best, polished = state.global_best, state.memory.search.polished
    one_walk = jnp.minimum(min(_POLISHING_WORK * run.dim**2, MAX_EVALS), run.budget // 10)
    near_end = run.budget - state.n_evals <= jnp.maximum(
        one_walk, 3 * _evaluations_in_a_period(run)
    )
    gained = best.fun + run.signature.noise**0.5 * jnp.abs(best.fun) < polished
    return near_end & gained & (best.violation <= 0) & ~_seems_rough(run)


def _seems_rough(run: RunConstants) -> Array:
    """Few evaluations and no derivatives point to a rough function, where the swarm does better."""
    return (run.budget < 100 * run.dim) & (not run.signature.autodiff)


def _local_share(run: RunConstants) -> Array:
    return jnp.where(_seems_rough(run), run.config.local_share / 3, run.config.local_share)


def _choose_start(state: State, run: RunConstants, kind: Array) -> tuple[Array, Array]:
    """A position (D,) to start from, and the length of the first step."""
    swarm, box = at_epsilon_level(state, state.personal_best), run.box
    draws = run.draws(state.key, Stream.LAUNCH)
    particle, other = draws.index(run.population, 2)
    best = best_index(swarm.fun, swarm.violation)
    start = take(swarm.position, jnp.where(kind == _FROM_THE_BEST, best, particle))
    radius = jnp.abs((start - take(swarm.position, other)) * box.unit).max()
    # SQP cannot move a discrete variable, so there a mutant of Gbest is worth more than a particle.
    mutate = (kind == _FROM_ANY_PARTICLE) & box.discrete.any()
    narrow = (kind == _FROM_ANY_PARTICLE) & (spread(state, run) < _SHORTEST_FIRST_STEP)
    afar = (kind == _FROM_AFAR) | mutate | narrow
    return (
        jnp.where(afar, _distant_start(state, run, draws, mutate), start),
        jnp.clip(jnp.where(afar, 1, radius), _SHORTEST_FIRST_STEP, _LONGEST_FIRST_STEP),
    )


def _distant_start(state: State, run: RunConstants, draws: Draws, mutate: Array) -> Array:
    """Anywhere; or, after Eq. 13, Gbest with about two coordinates drawn anew, of which a
    discrete one moves to a neighbouring value."""
    box, best, u = run.box, state.global_best.position, draws.uniform(run.dim)
    anywhere = box.at(u[None])[0]
    neighbour = jnp.clip(jnp.round(best) + jnp.sign(u - 0.5), box.limits.lower, box.limits.upper)
    changed = draws.uniform(run.dim) < 2 / run.dim
    mutant = jnp.where(changed, jnp.where(box.discrete, neighbour, anywhere), best)
    return jnp.where(mutate | (draws.uniform() < 0.5), mutant, anywhere)


def _finish_search(search: LocalSearch, state: State, run: RunConstants) -> State:
    """A walk's end goes to Gbest alone: in the swarm it would draw all to one local optimum."""
    walked = state.memory.search
    finished = walked._replace(walker=search.idle(run), n_evals=walked.n_evals + state.n_evals)
    return remember(state, search=finished)
