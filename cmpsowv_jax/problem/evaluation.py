"""Evaluating the user's JAX function and its derivatives on the points of a phase."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.jax_support.batching import any_run, while_any
from cmpsowv_jax.jax_support.draws import is_key
from cmpsowv_jax.operators.local.banded import Banded, from_products
from cmpsowv_jax.operators.local.linear import gram

from .capture import CapturedProblem

T = TypeVar("T")


@jax.jit
def at_point(problem: CapturedProblem, numbers: Array) -> tuple[Array, Array, Array]:
    """f, g and h at `numbers` (D,). Jitted, so that all phases share one copy of the function."""
    fun, ineq, eq = problem.program(problem.data, problem.space, problem.args, numbers)
    return fun, ineq, eq


def values_at(problem: CapturedProblem, numbers: Array) -> tuple[Array, Array]:
    """The first objective, and all other values: any further objectives, then g, then h."""
    fun, ineq, eq = (value.astype(numbers.dtype) for value in at_point(problem, numbers))
    if fun.ndim:
        return fun[0], jnp.concatenate([fun[1:], ineq, eq])
    return fun, jnp.concatenate([ineq, eq])


def map_rows(function: Any, rows: Any, batch_size: int | None) -> Any:
    if batch_size is None or batch_size >= len(jax.tree.leaves(rows)[0]):
        return jax.vmap(function)(rows)
    return jax.lax.map(function, rows, batch_size=batch_size)


def _if_any(wanted: Array | None, compute: Callable[[], T], otherwise: Callable[[], T]) -> T:
    return compute() if wanted is None else jax.lax.cond(any_run(wanted), compute, otherwise)


def evaluate(
    problem: CapturedProblem,
    numbers: Array,
    count: Array | None,
    whole: bool,
    batch_size: int | None,
    tickets: Array | None = None,
) -> tuple[Array, Array]:
    """Evaluate `values_at` on the first `count` rows of `numbers` (M, D).

    A single run calls the function on no other row. In a batch, a run that needs fewer rows than
    another computes the rest alongside, and its caller discards them. A `count` of None means
    all rows. Each row's `tickets` (M, 2) are folded into the random keys of `args`.
    """
    return _if_any(
        None if count is None else count == len(numbers),
        lambda: map_rows(lambda row: _at(problem, *row), (numbers, tickets), batch_size),
        lambda: _blank(problem, numbers) if whole else row_by_row(problem, numbers, count, tickets),
    )


def row_by_row(
    problem: CapturedProblem, numbers: Array, count: Any, tickets: Array | None
) -> tuple[Array, Array]:
    """As `evaluate`, a point at a time."""

    def next_row(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        row, values = carry
        at_row = partial(jax.lax.dynamic_index_in_dim, index=row, keepdims=False)
        new = _at(problem, *jax.tree.map(at_row, (numbers, tickets)))
        put = jax.lax.dynamic_update_index_in_dim
        return row + 1, jax.tree.map(lambda rows, value: put(rows, value, row, 0), values, new)

    start = jnp.int32(0), _blank(problem, numbers)
    return while_any(lambda carry: carry[0] < count, next_row, start)[1]


def _at(problem: CapturedProblem, point: Array, ticket: Array | None) -> tuple[Array, Array]:
    if ticket is not None:
        problem = replace(problem, args=with_ticket(problem.args, ticket))
    return jax.lax.stop_gradient(values_at(problem, point))


def with_ticket(args: T, ticket: Array) -> T:
    """`args` with the `ticket` (2,) folded into each random key."""

    def fold(key: Array) -> Array:
        return jax.random.fold_in(jax.random.fold_in(key, ticket[0]), ticket[1])

    return jax.tree.map(
        lambda a: jax.vmap(fold)(a.ravel()).reshape(a.shape) if is_key(a) else a, args
    )


def _blank(problem: CapturedProblem, numbers: Array) -> tuple[Array, Array]:
    others = sum(part.size for part in problem.program.shapes) - 1
    shapes = (len(numbers),), (len(numbers), others)
    return jnp.zeros(shapes[0], numbers.dtype), jnp.zeros(shapes[1], numbers.dtype)


def _stacked(problem: CapturedProblem, numbers: Array) -> Array:
    fun, constraints = values_at(problem, numbers)
    return jnp.concatenate([fun[None], constraints])


def gradient(
    problem: CapturedProblem, numbers: Array, weights: Array, wanted: Array | None
) -> Array:
    """The gradient (D,) of the `weights`-weighted sum of f, g and h; zero unless `wanted`."""

    def derived() -> Array:
        return jax.vjp(partial(_stacked, problem), numbers)[1](weights)[0]

    blank = partial(jnp.zeros_like, numbers)
    return jax.lax.stop_gradient(_if_any(wanted, derived, blank))


def gradient_and_band(
    problem: CapturedProblem, numbers: Array, weights: Array, stiffness: Array
) -> tuple[Array, Banded]:
    """The `gradient` of the weighted sum, and a banded Hessian.

    The Hessian is of that sum plus `stiffness` times half the square of each constraint's change.
    """
    assert problem.program.band is not None

    def weighted_gradient(point: Array) -> Array:
        values, backwards = jax.vjp(partial(_stacked, problem), point)
        return backwards(weights + stiffness * (values - jax.lax.stop_gradient(values)))[0]

    at_numbers, hessian_product = jax.linearize(weighted_gradient, numbers)
    hessian = from_products(jax.vmap(hessian_product), *problem.program.band)
    return jax.lax.stop_gradient((at_numbers, hessian))


def jacobian(
    problem: CapturedProblem,
    numbers: Array,
    wanted: Array | None,
    mode: str | None,
    is_fit: bool,
    batch_size: int | None,
) -> Array:
    """The Jacobian at `numbers` (D,), with a row for each objective and then each constraint.

    With `is_fit`, the objective's Gauss-Newton matrix (D, D) is appended. If `wanted` is false for
    all runs of the batch, the result is zero and the function is not called. None means always.
    """
    stacked = partial(_with_residuals if is_fit else _stacked, problem)
    count, dim = sum(part.size for part in problem.program.shapes), len(numbers)

    def column(direction: Array) -> Array:
        return jax.jvp(stacked, (numbers,), (direction,))[1]

    def derived() -> Array:
        if mode == "reverse":
            return jax.jacrev(stacked)(numbers)
        columns = map_rows(column, jnp.eye(dim, dtype=numbers.dtype), batch_size)
        if not is_fit:
            return columns.T
        residuals = jnp.where(jnp.isfinite(columns[:, count:]), columns[:, count:], 0)
        return jnp.concatenate([columns[:, :count].T, 2 * gram(residuals)])

    blank = partial(jnp.zeros, (count + is_fit * dim, dim), numbers.dtype)
    return jax.lax.stop_gradient(_if_any(wanted, derived, blank))


def _with_residuals(problem: CapturedProblem, numbers: Array) -> Array:
    assert problem.program.with_residuals is not None
    parts = problem.program.with_residuals(problem.data, problem.space, problem.args, numbers)
    return jnp.concatenate([part.ravel().astype(numbers.dtype) for part in parts])
