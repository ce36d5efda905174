"""CMPSOWV (Fig. 6) and CPSOWV (section 4.6), with the equations as printed."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import Outcome, Phase, Piece, Preset, Proposal, Update
from cmpsowv_jax.core.run_constants import Plan
from cmpsowv_jax.core.state import State, Swarm
from cmpsowv_jax.jax_support.pytree import take, where
from cmpsowv_jax.operators.compare.debs_rule import beats
from cmpsowv_jax.operators.moves import current_swarm, memory_swarm, mutation, subswarms
from cmpsowv_jax.operators.moves.bounds import pull_inside


def cmpsowv(plan: Plan) -> list[Piece]:
    """One generation of Fig. 6. Every phase also offers its points to Gbest."""
    return [
        Update(form_subswarms),
        Phase(evolve_current_swarm, keep_better),
        Phase(evolve_memory_swarm, keep_better),
        Phase(mutate_global_best, lambda state, plan, outcome: state, whole=True),
    ]


def cpsowv(plan: Plan) -> list[Piece]:
    return [Phase(move_without_velocity, keep_better)]


def form_subswarms(state: State, plan: Plan) -> State:
    """Put the swarm in sub-swarm order. A particle is nothing but its Pbest, so none is lost."""
    references = plan.box.at(plan.draws(state.key, 1).uniform(plan.subswarms, plan.dim))
    widest = plan.box.width.max()
    scale = 1 / jnp.where(widest > 0, widest, 1)
    order = subswarms.form(state.personal_best.position, references, scale)
    order = jnp.where(state.done, jnp.arange(plan.population, dtype=jnp.int32), order)
    return state._replace(personal_best=take(state.personal_best, order))


def _weights(state: State, plan: Plan) -> list[Array]:
    """c1 r1, c2 r2 and c3 r3, drawn once for each particle."""
    draws, config = plan.draws(state.key, 2), plan.config
    return [c * draws.uniform(plan.population, 1) for c in (config.c1, config.c2, config.c3)]


def _inside(trial: Array, parent: Array, plan: Plan) -> Array:
    return pull_inside(trial, parent, plan.box.lower, plan.box.upper, plan.config.bound_pull)


def move_without_velocity(state: State, plan: Plan) -> Proposal:
    parent, (w1, w2, _) = state.personal_best.position, _weights(state, plan)
    trial = current_swarm.without_velocity(parent, state.global_best.position, w1, w2)
    return Proposal(_inside(trial, parent, plan))


def evolve_current_swarm(state: State, plan: Plan) -> Proposal:
    swarm, (w1, w2, w3) = state.personal_best, _weights(state, plan)
    places = subswarms.layout(plan.population, plan.subswarms)
    own = np.arange(plan.population, dtype=np.int32) - places.start
    a, b = plan.draws(state.key, 3).others(own, places.size, 2)
    trial = current_swarm.without_velocity(swarm.position, state.global_best.position, w1, w2)
    trial += w3 * current_swarm.difference(*swarm, places, a, b)
    return Proposal(_inside(trial, swarm.position, plan))


def evolve_memory_swarm(state: State, plan: Plan) -> Proposal:
    swarm, draws, n = state.personal_best, plan.draws(state.key, 4), plan.population
    own = np.arange(n, dtype=np.int32)
    (e,) = draws.others(own, n, 1)
    trial = memory_swarm.evolve(
        swarm.position,
        e,
        beats(take(swarm, e), swarm),
        draws.others(own, n, 3),
        crossed=draws.uniform(n, plan.dim, dtype=jnp.float32) > 0.5,
        psi=2 * draws.uniform(n, 1) - 1,
        rb=draws.uniform(n, 1),
        rc=draws.uniform(n, 1),
    )
    return Proposal(_inside(trial, swarm.position, plan))


def mutate_global_best(state: State, plan: Plan) -> Proposal:
    """With probability 1/D, where D counts the variables that are not fixed."""
    parent, draws = state.global_best.position, plan.draws(state.key, 5)
    free = (plan.box.width > 0).sum(dtype=jnp.int32)
    trial = mutation.mutate(parent, plan.box.width, draws.index(free), 2 * draws.uniform() - 1)
    return Proposal(_inside(trial[None], parent[None], plan), wanted=draws.index(free) == 0)


def keep_better(state: State, plan: Plan, outcome: Outcome) -> State:
    swarm: Swarm = state.personal_best
    return state._replace(personal_best=where(beats(outcome.trials, swarm), outcome.trials, swarm))


def _adopt(state: State, plan: Plan, outcome: Outcome) -> State:
    return state._replace(personal_best=outcome.trials)


PAPER = Preset(lambda plan: None, _adopt, cmpsowv)
CPSOWV = Preset(lambda plan: None, _adopt, cpsowv)
