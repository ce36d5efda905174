"""Where a local search starts."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.draws import Draws
from cmpsowv_jax.jax_support.pytree import take
from cmpsowv_jax.operators.compare.debs_rule import best_index

from .memory import Stream, at_epsilon_level
from .restart import spread
from .scatter import scattered

# Walks take these in turn.
FROM_THE_BEST, FROM_ANY_PARTICLE, FROM_AFAR = KINDS = range(3)
# In the unit box. A swarm narrower than the shortest first step offers no start but its best.
SHORTEST_FIRST_STEP, _LONGEST_FIRST_STEP = 1e-3, 0.2


def choose(state: State, run: RunConstants, kind: Array) -> tuple[Array, Array]:
    """A position (D,) to start from, and the length of the first step."""
    swarm, box = at_epsilon_level(state, state.personal_best), run.box
    draws = run.draws(state.key, Stream.LAUNCH)
    particle, other = draws.index(run.population, 2)
    best = best_index(swarm.fun, swarm.violation)
    start = take(swarm.position, jnp.where(kind == FROM_THE_BEST, best, particle))
    radius = jnp.abs((start - take(swarm.position, other)) * box.unit(start)).max()
    # With discrete variables, a mutant of Gbest is worth more than a particle.
    mutate = (kind == FROM_ANY_PARTICLE) & box.discrete.any()
    narrow = (kind == FROM_ANY_PARTICLE) & (spread(state, run) < SHORTEST_FIRST_STEP)
    afar = (kind == FROM_AFAR) | mutate | narrow
    return (
        jnp.where(afar, _distant(state, run, draws, mutate), start),
        jnp.clip(jnp.where(afar, 1, radius), SHORTEST_FIRST_STEP, _LONGEST_FIRST_STEP),
    )


def _distant(state: State, run: RunConstants, draws: Draws, mutate: Array) -> Array:
    """Anywhere; or, after Eq. 13, Gbest with about two coordinates drawn anew, of which a
    discrete one moves to a neighbouring value. Its permutations stay."""
    box, best, u = run.box, state.global_best.position, draws.uniform(run.dim)
    changed = (draws.uniform(run.dim) < 2 / run.dim) & (np.asarray(box.limits.place) == 0)
    mutates = mutate | (draws.uniform() < 0.5)
    anywhere = scattered(run, u[None], draws, best[None])[0]
    neighbour = jnp.clip(jnp.round(best) + jnp.sign(u - 0.5), box.limits.lower, box.limits.upper)
    mutant = jnp.where(changed, jnp.where(box.discrete, neighbour, anywhere), best)
    return jnp.where(mutates, mutant, anywhere)
