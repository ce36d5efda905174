"""Instances of one problem: a `Problem` in which some leaves have a batch axis."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from cmpsowv_jax.jax_support.draws import is_key
from cmpsowv_jax.jax_support.pytree import assign
from cmpsowv_jax.space.stacks import is_stacked
from cmpsowv_jax.space.variables import Integer, Real, as_floats, is_variable, named_variables

from .definition import Problem, checked_args, restated


class Instances(NamedTuple):
    """`count` instances. A leaf of `stacked` is batched if it has more axes than in `example`."""

    example: Problem
    stacked: Problem
    count: int  # type: ignore[assignment]  # It hides tuple.count, which nothing needs.


def instances_of(problem: Problem, args: Any, lower: Any, upper: Any) -> Instances | None:
    """The instances in a stack, or in the arguments of `solve_many`. None for a single problem."""
    is_stack = problem._copies is not None or is_stacked(problem.space)
    given = {"args": args, "lower": lower, "upper": upper}
    if not (names := [name for name, value in given.items() if value is not None]):
        return _of_a_stack(problem) if is_stack else None
    if is_stack:
        raise ValueError(f"a stack has its own args and bounds; leave {names[0]}= out")
    args = jax.tree.map(_on_host, checked_args(args))
    space, bounds = _with_bounds(problem.space, lower, upper)
    count = common_length([*named_leaves("args", args), *bounds], "instance")
    first = jax.tree.map(lambda leaf: leaf[0], args)
    example, stacked = (
        restated(problem, *pair)
        for pair in (
            (problem.space, _filled(first, problem.args)),
            (space, _filled(args, problem.args)),
        )
    )
    return Instances(example, stacked, count)


def _of_a_stack(problem: Problem) -> Instances:
    named = [*named_leaves("x", problem.space), *named_leaves("args", problem.args)]
    count = common_length(named, "instance") if named else problem._copies
    stacked = jax.tree.map(_on_host, problem)
    return Instances(jax.tree.map(lambda leaf: leaf[0], stacked), stacked, count or 1)


def _on_host(leaf: Any) -> Any:
    return leaf if is_key(leaf) else np.asarray(leaf)


def _filled(given: Any, shared: Any) -> Any:
    """Fill each None and each missing dict key of `given` from `shared`."""
    if isinstance(given, dict) and isinstance(shared, dict):
        return {name: _filled(given.get(name), shared.get(name)) for name in shared | given}
    if (
        isinstance(given, list | tuple)
        and type(shared) is type(given)
        and len(shared) == len(given)
    ):
        return getattr(type(given), "_make", type(given))(map(_filled, given, shared))
    return shared if given is None else given


def _with_bounds(space: Any, lower: Any, upper: Any) -> tuple[Any, list[tuple[str, Any]]]:
    """Copy `space` with these bounds, and list them by name. Invalid ones set a run's status."""
    space, named = jax.tree.map(lambda leaf: leaf, space), []
    structure: Any = jax.tree.structure(space, is_leaf=is_variable)
    nothing = jax.tree.unflatten(structure, [None] * structure.num_leaves)
    variables = named_variables(space)
    for side, given, inwards in (("lower", lower, np.ceil), ("upper", upper, np.floor)):
        try:
            parts = structure.flatten_up_to(_filled(given, nothing))
        except (TypeError, ValueError):
            listed = ", ".join(name for name, _ in variables)
            raise ValueError(f"{side} must have the structure of the space: {listed}") from None
        for (name, variable), part in zip(variables, parts, strict=True):
            if part is not None:
                rows = _checked_rows(part, variable, label := side + name[1:])
                assign(variable, **{side: inwards(rows) if type(variable) is Integer else rows})
                named.append((label, rows))
    return space, named


def _checked_rows(bounds: Any, variable: Any, name: str) -> np.ndarray:
    if not isinstance(variable, Real | Integer):
        raise TypeError(f"{name} is given, but a {type(variable).__name__} has no bounds")
    rows = as_floats(bounds, name)
    if not rows.ndim or rows.shape[1:] != variable.shape:
        raise ValueError(
            f"{name} has shape {rows.shape}, but needs a leading axis of instances before the "
            f"variable's shape {variable.shape}; bounds that all share belong in the problem"
        )
    return rows


def named_leaves(name: str, tree: Any) -> list[tuple[str, Any]]:
    return [(name + jax.tree_util.keystr(at), a) for at, a in jax.tree.leaves_with_path(tree)]


def common_length(named: Iterable[tuple[str, Any]], unit: str) -> int:
    """The length of the leading axis that all these arrays must share: one entry per `unit`."""
    by_length: dict[int, list[str]] = {}
    for name, leaf in named:
        by_length.setdefault(np.shape(leaf)[0] if np.ndim(leaf) else 0, []).append(name)
    if len(by_length) != 1 or 0 in by_length:
        found = (
            f"{name} has {n or 'none'}" for n, names in by_length.items() for name in names[:3]
        )
        raise ValueError(
            f"the arrays must have leading axes with an entry for each {unit}, but "
            f"{', '.join(found) or 'args is empty'}; stack a list of {unit}s with np.array or "
            "jax.tree.map"
        )
    return next(iter(by_length))
