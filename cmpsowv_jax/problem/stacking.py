"""Stacking several problems into one batch."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.jax_support.key_order import KeyOrder, ordered_like
from cmpsowv_jax.jax_support.pytree import assign, is_traced, register
from cmpsowv_jax.space.box import flat_limits, make_box
from cmpsowv_jax.space.conditions import conditions_of
from cmpsowv_jax.space.points import structured
from cmpsowv_jax.space.resource import resource_in
from cmpsowv_jax.space.stacks import made_alike, mark_stacked
from cmpsowv_jax.space.variables import Limits, Variable

from .capture import capture
from .definition import Problem, restated
from .signature import signature_of


def stack(problems: Iterable[Problem]) -> Problem:
    """One `Problem` with a leading axis, for `jax.vmap(solve)` or `solve_many`.

    Problems with the same functions and shapes differ only in their bounds and `args`, and cost
    nothing extra. Others are padded to the largest: `x` becomes a flat float vector that ends in
    zeros, `ineq` ends in -1s and `eq` in zeros. Under `vmap` every run then computes every
    problem's functions, so P different problems cost about P times the evaluations. Their default
    budget and population, and the charge for a Jacobian, follow the largest D. In the flat `x`, a
    `Choice` that is not among numbers is its index. They take no `x0`.

    Args:
        problems: one or more.

    >>> def bowl(x, centre):
    ...     return (x - centre) @ (x - centre)
    >>> stack(Problem(bowl, [(-2, 2)] * 2, args=centre) for centre in (0.0, 0.5, 1.0)).args.shape
    (3,)
    """
    problems = list(problems) if isinstance(problems, Iterable) else []
    if not problems or not all(isinstance(problem, Problem) for problem in problems):
        raise ValueError("stack needs a list of one or more Problems")
    if len({problem.maximize for problem in problems}) > 1:
        raise ValueError("the problems differ in maximize; negate the objectives of some")
    problems = made_alike(problems)
    problems = [_in_order_of(problems[0], problem) for problem in problems]
    forms = {
        (jax.tree.structure(problem), tuple(map(jnp.shape, jax.tree.leaves(problem))))
        for problem in problems
    }
    if len(forms) > 1:
        problems = _padded(problems)
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *problems)
    mark_stacked(stacked.space, len(problems))
    assign(stacked, _copies=len(problems))
    return stacked


def _in_order_of(first: Problem, problem: Problem) -> Problem:
    """`problem` with its dicts in the order of `first`'s, unless its functions depend on theirs."""
    own = problem.space, problem.args
    turned = ordered_like((first.space, first.args), own)
    if KeyOrder.of(turned) == KeyOrder.of(own):
        return problem
    other = restated(problem, *turned)
    return other if capture(other).program == capture(problem).program else problem


def _pad(vector: Any, size: int, fill: Any = 0) -> Array:
    return jnp.pad(vector, (0, size - len(vector)), constant_values=fill)


def _middle(space: Any) -> Any:
    """An `x` in the middle of the space."""
    box = make_box(space)
    return structured(space, box.numbers(box.centres(1))[0])


@register("shape", "size")
@dataclass(frozen=True, eq=False)
class _Padded(Variable):
    """The padded space number `which` of `spaces`. Its value is a flat `x` of length `size`."""

    bounds: tuple[Array, ...]
    which: Array
    spaces: tuple[Any, ...]
    shape: tuple[int, ...]
    size: int

    def limits(self) -> Limits:
        """The limits. A mask that is false throughout the stack is static, and costs nothing."""
        lower, upper, discrete, log = self.bounds
        members = [flat_limits(space) for space in self.spaces]

        def may_hold(name: str) -> bool:
            masks = [getattr(limits, name) for limits in members]
            return is_traced(masks) or any(mask.any() for mask in masks)

        return Limits(lower, upper, may_hold("discrete") and discrete, may_hold("log") and log)

    def value(self, numbers: Array) -> Array:
        def flat(space: Any) -> Array:
            leaves = jax.tree.leaves(structured(space, numbers))
            return _pad(jnp.concatenate([leaf.ravel().astype(float) for leaf in leaves]), self.size)

        return jax.lax.switch(self.which, [partial(flat, space) for space in self.spaces])

    def numbers(self, value: Any) -> Any:
        raise ValueError("a stack of different problems takes no starting point")


@dataclass(frozen=True)
class _Switch:
    """The function of a padded problem, whose `args` are its index and all the problems."""

    n_ineq: int
    n_eq: int

    def __call__(self, flat: Array, args: tuple[Array, tuple[Problem, ...]]) -> Any:
        which, problems = args

        def evaluate(number: int, problem: Problem) -> tuple[Array, Array, Array]:
            middle, structure = jax.tree.flatten(_middle(problem.space))
            leaves, start = [], 0
            for leaf in middle:
                given = flat[start : start + leaf.size].reshape(leaf.shape).astype(leaf.dtype)
                # Under vmap every branch runs, and must not see a point of another's space.
                leaves.append(jnp.where(which == number, given, leaf))
                start += leaf.size
            values = problem.evaluate(jax.tree.unflatten(structure, leaves))
            fun, ineq, eq = (value.astype(flat.dtype) for value in values)
            return fun, _pad(ineq, self.n_ineq, -1), _pad(eq, self.n_eq)

        return jax.lax.switch(which, [partial(evaluate, *pair) for pair in enumerate(problems)])


def _padded(problems: list[Problem]) -> list[Problem]:
    signatures = [signature_of(capture(problem)) for problem in problems]
    if len(counts := {signature.n_objectives for signature in signatures}) > 1:
        raise ValueError(f"the problems have different numbers of objectives: {sorted(counts)}")
    function = _Switch(max(s.n_ineq for s in signatures), max(s.n_eq for s in signatures))
    spaces = tuple(problem.space for problem in problems)
    dim = max(problem.dim for problem in problems)
    middles = [jax.eval_shape(_middle, space) for space in spaces]
    size = max(sum(leaf.size for leaf in jax.tree.leaves(middle)) for middle in middles)
    padded = []
    for number, space in enumerate(spaces):
        which = jnp.int32(number)
        limits = flat_limits(space)
        bounds = limits[:4]
        if limits.place.any() or conditions_of(space) or resource_in(space):
            raise ValueError(
                "problems with a Permutation, a Resource or a condition can be stacked only if "
                "they have the same space and functions; put what differs in args"
            )
        variable = _Padded(tuple(_pad(bound, dim) for bound in bounds), which, spaces, (dim,), size)
        args = which, tuple(problems)  # Each of which sets its own precision.
        padded.append(
            Problem.from_function(
                function, variable, args, full_precision=False, maximize=problems[0].maximize
            )
        )
    return padded
