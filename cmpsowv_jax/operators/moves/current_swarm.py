"""Algorithm 3: current swarm evolution (Eqs. 8 and 9), and Eq. 7 that it extends."""

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.jax_support.pytree import take
from cmpsowv_jax.operators.compare.debs_rule import best_index

from .subswarms import Layout


def without_velocity(personal_best: Array, global_best: Array, w1: Array, w2: Array) -> Array:
    """Eq. 7: X = c1 r1 Pbest + c2 r2 Gbest, for Pbests (N, D) and weights w = c r (N, 1)."""
    return w1 * personal_best + w2 * global_best[None]


def difference(
    personal_best: Array, fun: Array, violation: Array, places: Layout, a: Array, b: Array
) -> Array:
    """The third term of Eqs. 8 and 9 before its weight, for a swarm in sub-swarm order.

    `a` and `b` (N,) count within each particle's own sub-swarm. The first sub-swarm takes
    Pbest_a - Pbest_b. The others take the best of the sub-swarm before, less Pbest_b (the
    paper's Pbest_c).
    """
    within = best_index(fun[places.members], violation[places.members])
    leaders = jnp.minimum(places.members[:, 0] + within, places.members[:, -1])
    head = jnp.where(places.group == 0, places.start + a, leaders[places.group - 1])
    return take(personal_best, head) - take(personal_best, places.start + b)
