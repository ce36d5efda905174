"""Derivatives of a solution by the implicit function theorem, and its Lagrange multipliers."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from cmpsowv_jax.core.result import Result
from cmpsowv_jax.jax_support.key_order import ordered_like
from cmpsowv_jax.jax_support.pytree import is_traced
from cmpsowv_jax.problem.capture import CapturedProblem, capture
from cmpsowv_jax.problem.definition import Problem
from cmpsowv_jax.problem.evaluation import at_point
from cmpsowv_jax.problem.sharding import on_any_mesh
from cmpsowv_jax.problem.signature import signature_of
from cmpsowv_jax.space.box import flat_limits, make_box
from cmpsowv_jax.space.points import flat_points, structured

from . import optimality
from .multipliers_by_name import Multipliers


def multipliers(result: Result, problem: Problem) -> Multipliers:
    """The Lagrange multipliers: how fast `fun` falls as each right-hand side rises from 0.

    They are λ and ν in ∇f + λ·∇g + ν·∇h = 0, which holds for the continuous variables that are not
    at a bound. λ is 0 for an inequality with slack. Of redundant constraints, one gets the whole
    multiplier. All are NaN unless the result is feasible and at an isolated local minimum. Finding
    them takes second derivatives of the problem's functions, outside the budget.

    Args:
        result: the result of a run, or of a batch of runs, on `problem`.
        problem: the problem that was solved.

    Returns:
        A named tuple `(ineq, eq)`, shaped like `result.ineq` and `result.eq`. A constraint's name
        indexes it too, and `to_dict()` has them all. Where f is maximised, λ is at most 0.

    >>> from cmpsowv_jax import Config, solve
    >>> problem = Problem(lambda x: x @ x, [(-2, 2), (-2, 2)], ineq=lambda x: 3 - x[0] - x[1])
    >>> result = solve(0, problem, Config(max_evals=2000))
    >>> round(float(multipliers(result, problem).ineq[0]), 3)
    3.0
    """
    if not isinstance(result, Result) or not isinstance(problem, Problem):
        given = f"{type(result).__name__} and {type(problem).__name__}"
        raise TypeError(f"multipliers takes a Result and a Problem, not {given}")
    captured = capture(problem).to_derive()
    signature = signature_of(captured)
    if signature.n_objectives > 1:
        raise ValueError("multipliers needs a problem with one objective")
    counts = (result.ineq.shape[-1], result.eq.shape[-1])
    if counts != (signature.n_ineq, signature.n_eq):
        raise ValueError(
            f"result has {counts[0]} inequalities and {counts[1]} equalities, but problem has "
            f"{signature.n_ineq} and {signature.n_eq}: it is the result of another problem"
        )
    compute = _multipliers
    for _ in np.shape(result.fun):
        compute = jax.vmap(compute, in_axes=(0, None, 0))
    return compute(jax.lax.stop_gradient(result.x), captured, result.feasible)


@jax.jit
@on_any_mesh
@jax.default_matmul_precision("highest")
def _multipliers(x: Any, problem: CapturedProblem, feasible: Array) -> Multipliers:
    numbers = flat_points(problem.space, x, "result.x")[0]
    kkt = _KktPoint(problem, numbers, feasible)
    duals = jnp.where(kkt.found, kkt.face.unscaled_multipliers, jnp.nan)
    duals = jnp.where(kkt.limits.is_eq, duals, jnp.maximum(duals, 0))
    return _attached(_read_multipliers, kkt.split(duals), problem, numbers, feasible)


def differentiable(result: Result, numbers: Array, problem: CapturedProblem) -> Result:
    """Attach derivatives to `result`, whose `x` has `numbers` (D,). Unused, they cost nothing."""
    if not is_traced(problem):
        return result
    fields = {name: getattr(result, name) for name in ("x", "fun", "violation", "ineq", "eq")}
    fields = _attached(_read_fields, fields, problem, numbers, result.feasible)
    return dataclasses.replace(result, **fields | {"x": ordered_like(result.x, fields["x"])})


class _KktPoint:
    """The exact local minimum next to an answer. Its rows are g, h, the lower and upper bounds.

    An equality is held at its value at the answer. With a nonzero multiplier that is the edge of
    its tolerance, so the derivatives are those of the relaxed problem that was really solved.
    """

    def __init__(self, problem: CapturedProblem, numbers: Array, feasible: Array) -> None:
        problem, numbers = jax.lax.stop_gradient((problem, numbers))
        box, dim = make_box(problem.space), len(numbers)
        signature = signature_of(problem)
        self.n_ineq, self.n_eq, self.labels = signature.n_ineq, signature.n_eq, problem.labels
        self.levels = at_point(problem, numbers)[2]
        self.fixed = ~box.discrete & (box.width == 0)
        self.free = ~box.discrete & (box.width > 0)
        extent = box.extent(numbers)  # Where it depends on the position, that equals the number.
        self.unit = jnp.where(self.free, extent * box.derivatives(numbers[None])[0], 0)
        offset = jnp.where(self.free, jnp.abs(numbers) / self.unit, 0).max()
        is_eq = np.repeat([False, True, False], [self.n_ineq, self.n_eq, 2 * dim])
        self.limits = optimality.Limits(
            self.free, is_eq, signature.noise ** (1 / 4), signature.noise * jnp.maximum(offset, 1)
        )
        bounds = box.limits.lower, box.limits.upper
        at_bounds = [self.free & (numbers == bound) for bound in bounds]
        self.point, self.face, self.found = optimality.nearest_minimum(
            partial(self.local, problem),
            lambda point, move: jnp.clip(point + self.unit * move, *bounds),
            numbers,
            jnp.concatenate([jnp.zeros(self.n_ineq + self.n_eq, bool), *at_bounds]),
            feasible,
            self.limits,
        )

    def values(self, problem: CapturedProblem, numbers: Array) -> Array:
        fun, ineq, eq = at_point(problem, numbers)
        first, last, *_ = flat_limits(problem.space)
        gaps = first - numbers, numbers - last
        bounds = [jnp.where(self.free & jnp.isfinite(gap), gap, -1) for gap in gaps]
        return jnp.concatenate([fun[None], ineq, eq - self.levels, *bounds], dtype=float)

    def local(self, problem: CapturedProblem, point: Array) -> optimality.Local:
        return lambda move: self.values(problem, point + self.unit * move)

    def split(self, duals: Array) -> Multipliers:
        duals = self.labels.signed(duals[: self.n_ineq + self.n_eq])
        return Multipliers.of(self.labels, duals[: self.n_ineq], duals[self.n_ineq :])

    def tracking_bounds(self, problem: CapturedProblem) -> Array:
        """`point`, with each variable that equal bounds fix following its active bound."""
        weights = jnp.concatenate([jnp.ones(1), self.face.unscaled_multipliers])
        constant = jax.lax.stop_gradient(problem)
        gradient = jax.grad(lambda numbers: weights @ self.values(constant, numbers))(self.point)
        first, last, *_ = flat_limits(problem.space)
        return jnp.where(self.fixed, jnp.where(gradient >= 0, first, last), self.point)


def _read_fields(kkt: _KktPoint, problem: CapturedProblem, numbers: Array, duals: Array) -> Any:
    fun, ineq, eq = (value.astype(float) for value in at_point(problem, numbers))
    x = structured(problem.space, numbers)
    return {
        "x": x,
        "fun": problem.labels.signed(fun),
        "violation": jnp.zeros(()),
        "ineq": ineq,
        "eq": eq,
    }


def _read_multipliers(
    kkt: _KktPoint, problem: CapturedProblem, numbers: Array, duals: Array
) -> Any:
    return kkt.split(duals)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _attached(
    read: Any, values: Any, problem: CapturedProblem, numbers: Array, feasible: Array
) -> Any:
    """Return `values`, with the derivatives of `read` at the minimum next to `numbers`."""
    return values


@jax.default_matmul_precision("highest")
def _attached_jvp(read: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    _, problem, numbers, feasible = primals
    leaves, structure = jax.tree.flatten(problem)
    perturbations = {
        index: jnp.asarray(tangent)
        for index, tangent in enumerate(jax.tree.leaves(tangents[1]))
        if not isinstance(tangent, SymbolicZero) and jax.typeof(tangent).dtype != jax.dtypes.float0
    }
    parameters = {index: jnp.asarray(leaves[index]) for index in perturbations}

    def problem_for(parameters: dict[int, Array]) -> CapturedProblem:
        merged = [parameters.get(index, leaf) for index, leaf in enumerate(leaves)]
        return jax.tree.unflatten(structure, merged)

    def local_for(parameters: dict[int, Array]) -> optimality.Local:
        changed = problem_for(parameters)
        return kkt.local(changed, kkt.tracking_bounds(changed))

    kkt = _KktPoint(problem, numbers, feasible)
    regular = kkt.found & optimality.is_strictly_complementary(kkt.face, kkt.limits)
    kinks = optimality.has_kink(local_for, parameters, kkt.face, kkt.limits)

    def outputs(parameters: dict[int, Array]) -> Any:
        changed = problem_for(parameters)
        move, duals = optimality.implicit_solution(local_for(parameters), kkt.face, kkt.limits)
        one = 1 + sum(_nan_derivative(parameters[i], ~regular | kinks[i]) for i in parameters)
        return jax.tree.map(
            lambda leaf: leaf * jnp.asarray(one, leaf.dtype) if leaf.dtype.kind == "f" else leaf,
            read(kkt, changed, kkt.tracking_bounds(changed) + kkt.unit * move, duals),
        )

    return _attached(read, *primals), jax.jvp(outputs, (parameters,), (perturbations,))[1]


_attached.defjvp(_attached_jvp, symbolic_zeros=True)


@jax.custom_jvp
def _nan_derivative(parameter: Array, undefined: Array) -> Array:
    """Zero, with a NaN derivative with respect to the `undefined` entries of `parameter`.

    It reaches the outputs by a path of its own, since a `where` on the way could drop a NaN.
    """
    return jnp.zeros(())


@_nan_derivative.defjvp
def _nan_derivative_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    derivatives = jnp.where(primals[1], jnp.nan, 0)
    return _nan_derivative(*primals), (derivatives * tangents[0].real).sum().astype(float)
