"""Calling the user's JAX function on the points of a phase."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.jax_support.batching import any_run, while_any
from cmpsowv_jax.space.points import structured

from .definition import Problem

_NOT_TRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


@jax.jit
def at_point(problem: Problem, numbers: Array) -> tuple[Array, Array, Array]:
    """Jitted so that the user's function is traced once, however many phases call it."""
    try:
        return problem.evaluate(structured(problem.space, numbers))
    except Exception as error:
        if not _needs_values(error):
            raise
        raise TypeError(
            "JAX cannot trace the problem's functions: they use NumPy, math, a Python `if` or an "
            f"assignment on x ({type(error).__name__}). Write them with jax.numpy and jnp.where, "
            "or pass them as they are to cmpsowv_jax.minimize, which takes plain Python functions"
        ) from error


def _needs_values(error: BaseException) -> bool:
    """NumPy wraps JAX's error in one of its own when a tracer is stored in an array."""
    assigned = isinstance(error, TypeError) and "immutable" in str(error)
    wrapped = error.__cause__ is not None and _needs_values(error.__cause__)
    return isinstance(error, _NOT_TRACEABLE) or assigned or wrapped


def values_at(problem: Problem, numbers: Array) -> tuple[Array, Array]:
    fun, ineq, eq = (value.astype(numbers.dtype) for value in at_point(problem, numbers))
    return fun, jnp.concatenate([ineq, eq])


def _map(function: Any, rows: Array, batch_size: int | None) -> Any:
    if batch_size is None or batch_size >= len(rows):
        return jax.vmap(function)(rows)
    return jax.lax.map(function, rows, batch_size=batch_size)


def evaluate(
    problem: Problem, numbers: Array, count: Array, whole: bool, batch_size: int | None
) -> tuple[Array, Array]:
    """Objective (M,) and constraints (M, G + H) at the first `count` rows of `numbers` (M, D).

    A single run calls the function on no other row. In a batch, a run that needs fewer rows than
    another computes the rest alongside, and its caller discards them.
    """

    def at(point: Array) -> tuple[Array, Array]:
        return jax.lax.stop_gradient(values_at(problem, point))

    def blank() -> tuple[Array, Array]:
        shapes = jax.eval_shape(at, numbers[0])
        return jax.tree.map(lambda s: jnp.zeros((len(numbers), *s.shape), s.dtype), shapes)

    def next_row(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        row, values = carry
        new = at(jax.lax.dynamic_index_in_dim(numbers, row, keepdims=False))
        put = jax.lax.dynamic_update_index_in_dim
        return row + 1, jax.tree.map(lambda rows, value: put(rows, value, row, 0), values, new)

    def row_by_row() -> tuple[Array, Array]:
        return while_any(lambda carry: carry[0] < count, next_row, (jnp.int32(0), blank()))[1]

    return jax.lax.cond(
        any_run(count == len(numbers)),
        lambda: _map(at, numbers, batch_size),
        blank if whole else row_by_row,
    )


def jacobian(
    problem: Problem, numbers: Array, wanted: Array, mode: str, batch_size: int | None
) -> Array:
    """The derivatives (1 + G + H, D) of the objective and the constraints at `numbers` (D,).

    Unless some run of the batch has `wanted` them, they are zero and the function is not called.
    """

    def stacked(point: Array) -> Array:
        fun, constraints = values_at(problem, point)
        return jnp.concatenate([fun[None], constraints])

    def column(direction: Array) -> Array:
        return jax.jvp(stacked, (numbers,), (direction,))[1]

    def derived() -> Array:
        if mode == "reverse":
            return jax.jacrev(stacked)(numbers)
        return _map(column, jnp.eye(len(numbers), dtype=numbers.dtype), batch_size).T

    def blank() -> Array:
        return jnp.zeros((jax.eval_shape(stacked, numbers).size, len(numbers)), numbers.dtype)

    return jax.lax.stop_gradient(jax.lax.cond(any_run(wanted), derived, blank))
