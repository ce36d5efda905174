"""What the presets that answer with several points share."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.point_set import PointSet
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.key_order import ordered_like
from cmpsowv_jax.jax_support.pytree import where
from cmpsowv_jax.space.points import structured

S = TypeVar("S", bound=PointSet)


class Rows(NamedTuple):
    numbers: Array
    fun: Array
    constraints: Array


def point_set(
    kind: type[S], state: State, space: Any, n_ineq: int, rows: Rows, count: Array, fun: Array
) -> S:
    """The first `count` of `rows`. With none, the first row is Gbest, whose objective is `fun`.

    The padding repeats the first point, since an integer cannot be NaN, but it has no values.
    """
    best, index = state.global_best, jnp.arange(len(rows.numbers), dtype=jnp.int32)
    own = Rows(best.numbers, jnp.where(jnp.isfinite(best.fun), fun, jnp.nan), best.constraints)
    first = where(count > 0, jax.tree.map(lambda leaf: leaf[0], rows), own)
    padding = Rows(first.numbers[None], *(jnp.where(index.reshape(-1, *[1] * leaf.ndim) == 0, leaf[None], jnp.nan) for leaf in first[1:]))
    valid = index < count
    numbers, values, constraints = where(valid, rows, padding)
    return kind(
        x=ordered_like(space, jax.vmap(lambda row: structured(space, row))(numbers)),
        fun=values,
        valid=valid,
        violation=jnp.where(valid, 0, jnp.where(index == 0, best.violation, jnp.inf)),
        ineq=constraints[:, :n_ineq],
        eq=constraints[:, n_ineq:],
        n_evals=state.n_evals,
        n_steps=state.n_steps,
        status=state.status,
    )
