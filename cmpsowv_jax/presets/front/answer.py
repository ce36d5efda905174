"""From the archive to the `Front` that the user gets."""

from typing import Any

import jax.numpy as jnp

from cmpsowv_jax.core.front import Front
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.pytree import take
from cmpsowv_jax.operators.compare.dominance import unbeaten
from cmpsowv_jax.operators.compare.ranks import in_order
from cmpsowv_jax.operators.compare.subset import representatives
from cmpsowv_jax.presets.point_sets import Rows, point_set

from .archive import joined, scale_of, size_for


def front_of(state: State, space: Any, n_ineq: int) -> Front:
    """The best point of a walk that is under way counts too."""
    memory, best = state.memory, state.global_best
    size = size_for(len(memory.archive.violation))
    pool = memory.archive if memory.aim is None else joined(memory.archive, memory.aim.best)
    on_front = unbeaten(pool.objectives, pool.violation <= 0)
    scale = scale_of(pool.objectives, on_front, on_front, memory.scale)
    kept = representatives(jnp.clip(scale.of(pool.objectives), 0, 1), on_front, size)
    order = in_order(jnp.where(kept, pool.objectives[:, 0], jnp.inf), size)
    rows = take(Rows(pool.numbers, pool.objectives, pool.constraints), order)
    fun = best.fun[None] if best.objectives is None else best.objectives
    return point_set(Front, state, space, n_ineq, rows, kept.sum(dtype=jnp.int32), fun)
