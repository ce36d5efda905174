"""The default solver: the paper's two swarm phases with learnt moves, and a periodic review."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import Outcome, Phase, Piece, Preset, Proposal, Update
from cmpsowv_jax.core.run_constants import Plan
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.draws import Draws
from cmpsowv_jax.jax_support.pytree import take, where
from cmpsowv_jax.operators.compare.constraint_weights import constraint_weights
from cmpsowv_jax.operators.compare.epsilon_level import level_at_rank
from cmpsowv_jax.operators.local import sqp
from cmpsowv_jax.operators.moves import adaptation, differential_moves
from cmpsowv_jax.operators.moves.adaptation import Rates
from cmpsowv_jax.operators.moves.bounds import pull_inside

from . import sqp_search
from .memory import Memory, Review, Search, better, judged, remember, spent, weighted
from .review import review


def generation(plan: Plan) -> list[Piece]:
    return [
        Update(set_level),
        review(plan),
        Phase(evolve_current_swarm, select_current),
        Phase(evolve_memory_swarm, select_memory),
    ]


def blank_memory(plan: Plan) -> Memory:
    zero = jnp.int32(0)
    search = None
    if sqp_search.applies(plan):
        search = Search(sqp.idle(plan.dim, plan.n_constraints), zero, zero)
    return Memory(
        current_rates=adaptation.first_rates(),
        memory_rates=adaptation.first_rates(),
        weights=jnp.ones(plan.n_constraints),
        born_at=zero,
        level=jnp.zeros(()),
        relaxed=(plan.signature.n_eq > 0) & (plan.config.relaxed_share > 0),
        restart=jnp.bool_(False),
        review=Review(zero, jnp.zeros(2), zero),
        search=search,
    )


def adopt(state: State, plan: Plan, outcome: Outcome) -> State:
    state = remember(state, weights=constraint_weights(outcome.constraints, outcome.evaluated))
    return state._replace(personal_best=weighted(state, plan, outcome.trials, outcome.constraints))


def set_level(state: State, plan: Plan) -> State:
    """With equalities, ε is the violation at rank N (1 - t)² / 2, as t goes from 0 to 1."""
    if not plan.signature.n_eq:
        return state
    memory = state.memory
    left = 1 - spent(state, plan, memory.born_at) / plan.config.epsilon_share
    rank = jnp.where(left > 0, plan.population * left**2 / 2, 0).astype(jnp.int32)
    level = level_at_rank(state.personal_best.violation, rank)
    level = jnp.where(memory.relaxed, jnp.finfo(level.dtype).max, level)
    return remember(state, level=jnp.where(state.done, memory.level, level))


def _sampled(means: Rates, plan: Plan, draws: Draws) -> Rates:
    uniforms = (draws.uniform(plan.population) for _ in range(3))
    return adaptation.sample(means, plan.config.min_step, *uniforms)


def _crossed(moved: Array, state: State, plan: Plan, rates: Rates, u: Array, draws: Draws) -> Array:
    parent, rate = state.personal_best.position, jnp.where(rates.whole, 1, rates.crossover)
    trial = differential_moves.cross(moved, parent, rate, u, draws.index(plan.dim, plan.population))
    return pull_inside(trial, parent, plan.box.lower, plan.box.upper, plan.config.bound_pull)


def evolve_current_swarm(state: State, plan: Plan) -> Proposal:
    """X = P + F (L - P) + F (Pa - Pb), L the best of any sub-swarm; or, to restart, a new swarm."""
    swarm, n = judged(state, state.personal_best), plan.population
    draws = plan.draws(state.key, 2)
    leaders = differential_moves.leaders(*swarm, draws.index(n, plan.subswarms), plan.box.unit)
    guide = take(leaders, draws.index(plan.subswarms, n))
    a, b = draws.others(np.arange(n, dtype=np.int32), n, 2)
    rates = _sampled(state.memory.current_rates, plan, draws)
    moved = differential_moves.move(swarm.position, guide, rates.step, a, b, rates.step)
    u = draws.uniform(n, plan.dim)
    trial = _crossed(moved, state, plan, rates, u, draws)
    return Proposal(jnp.where(state.memory.restart, plan.box.at(u), trial), note=rates)


def evolve_memory_swarm(state: State, plan: Plan) -> Proposal:
    """Eq. 12 where the rival is better, else Eq. 11 from the rival, with F for ψ and rc."""
    swarm, n = judged(state, state.personal_best), plan.population
    draws = plan.draws(state.key, 3)
    e, a, b = draws.others(np.arange(n, dtype=np.int32), n, 3)
    rates = _sampled(state.memory.memory_rates, plan, draws)
    pull = jnp.where(better(take(swarm, e), swarm), draws.uniform(n), 1)
    moved = differential_moves.move(swarm.position, e, pull, a, b, rates.step)
    u = draws.uniform(n, plan.dim, dtype=jnp.float32)
    return Proposal(_crossed(moved, state, plan, rates, u, draws), note=rates)


def _select(state: State, plan: Plan, outcome: Outcome, means: Rates) -> tuple[State, Rates]:
    """A tie goes to the trial, so that the swarm drifts over a plateau."""
    trials = weighted(state, plan, outcome.trials, outcome.constraints)
    new, old = judged(state, trials), judged(state, state.personal_best)
    taken = outcome.evaluated & (state.memory.restart | ~better(old, new))
    means = adaptation.learn(means, outcome.note, better(new, old), plan.config.learning_rate)
    return state._replace(personal_best=where(taken, trials, state.personal_best)), means


def select_current(state: State, plan: Plan, outcome: Outcome) -> State:
    state, rates = _select(state, plan, outcome, state.memory.current_rates)
    memory, restart = state.memory, state.memory.restart
    return remember(
        state,
        current_rates=where(restart, adaptation.first_rates(), rates),
        memory_rates=where(restart, adaptation.first_rates(), memory.memory_rates),
        born_at=jnp.where(restart, state.n_evals, memory.born_at),
        level=jnp.where(restart, 0, memory.level),
        relaxed=memory.relaxed & ~restart,
        restart=jnp.bool_(False),
    )


def select_memory(state: State, plan: Plan, outcome: Outcome) -> State:
    state, rates = _select(state, plan, outcome, state.memory.memory_rates)
    return remember(state, memory_rates=rates)


ADAPTIVE = Preset(blank_memory, adopt, generation)
