"""Algorithm 4: memory swarm evolution (Eqs. 11 and 12)."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.jax_support.pytree import take


def evolve(
    personal_best: Array,
    e: Array,
    e_is_better: Array,
    others: Sequence[Array],
    crossed: Array,
    psi: Array,
    rb: Array,
    rc: Array,
) -> Array:
    """New Pbests (N, D), for each particle's rival `e` (N,) and three distinct `others` (N,).

    Eq. 12 where the rival is better: P + rb (P_e - P) + rc (P_l - P_m).
    Eq. 11 otherwise, a tie included: P_f + ψ (P_g - P_h) on the `crossed` (N, D) coordinates.
    A particle uses one equation, so (l, m) and (g, h) are the same draw. ψ, rb, rc are (N, 1).
    """
    f, g, h = others
    learns = e_is_better[:, None]
    anchor = take(personal_best, jnp.where(e_is_better, e, f))
    base = jnp.where(learns, personal_best + rb * (anchor - personal_best), anchor)
    moved = base + jnp.where(learns, rc, psi) * (take(personal_best, g) - take(personal_best, h))
    return jnp.where(learns | crossed, moved, personal_best)
