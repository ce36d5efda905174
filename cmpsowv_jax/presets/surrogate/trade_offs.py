"""With several objectives: the archive's non-dominated results, and the `Front` made of them."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.front import Front
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.pytree import take
from cmpsowv_jax.operators.compare.dominance import unbeaten
from cmpsowv_jax.operators.compare.violation import excess, total
from cmpsowv_jax.operators.models.geometry import thinned
from cmpsowv_jax.presets.shared.point_sets import Rows, point_set

from .archive import CAPACITY, Archive


def _size(run: RunConstants) -> int:
    return min(run.config.size or 100, CAPACITY)


def blank_front(run: RunConstants) -> Array | None:
    return jnp.full(_size(run), -1, jnp.int32) if run.signature.n_objectives > 1 else None


def front_rows(archive: Archive, run: RunConstants) -> Array:
    """`SurrogateMemory.front`. Too many points are thinned evenly, but for the extreme ones."""
    count, size = run.signature.n_objectives, _size(run)
    objectives, constraints = jnp.split(archive.values, [count], axis=1)
    violation = total(excess(constraints, run.signature.n_ineq, run.config.eq_tol))
    on_front = unbeaten(objectives, (violation <= 0) & ~jnp.isnan(objectives[:, 0]))[:, None]
    least = jnp.where(on_front, objectives, jnp.inf).min(axis=0, keepdims=True)
    rises = jnp.where(on_front, objectives - least, 0)
    scaled = rises / jnp.maximum(rises.max(axis=0, keepdims=True), 1e-30)
    is_end = on_front & (rises == 0)
    is_end = (is_end & (jnp.cumsum(is_end, axis=0) == 1)).any(axis=1)
    kept = thinned(scaled, on_front[:, 0], is_end, None, np.zeros(count, bool), size)
    rows = jnp.argsort(jnp.where(kept, objectives[:, 0], jnp.inf))[:size].astype(jnp.int32)
    return jnp.where(take(kept, rows), rows, -1)


def front_of(state: State, space: Any, n_ineq: int) -> Front:
    (numbers, values, *_), best, rows = state.memory.archive, state.global_best, state.memory.front
    assert best.objectives is not None
    numbers, values = take((numbers, values), jnp.maximum(rows, 0))
    held = Rows(numbers, *jnp.split(values, [len(best.objectives)], axis=1))
    own = Rows(best.numbers, best.objectives, best.constraints)
    return point_set(Front, state, space, n_ineq, held, (rows >= 0).sum(dtype=jnp.int32), own)
