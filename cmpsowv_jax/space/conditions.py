"""Conditional spaces: a variable is active only where its parents have certain values.

An inactive variable has one fixed number, in the middle of its range. So two points that differ
only in what is inactive are the same point.
"""

import copy
import graphlib
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cmpsowv_jax.jax_support.key_order import ordered_like
from cmpsowv_jax.jax_support.pytree import assign, is_traced

from .choice import Choice
from .variables import Integer, Limits, is_variable, spans

_MOST_BRANCHES = 100_000


class Condition(NamedTuple):
    """The numbers at `columns` are active only if that at `parent` is, and is one of `values`."""

    columns: range
    parent: int
    values: tuple[float, ...]


Conditions = tuple[Condition, ...]


def with_conditions_resolved(space: Any) -> Any:
    """A copy of `space` whose variables hold their `when` as numbers, which `jit` leaves known."""
    pairs, structure = jax.tree.flatten_with_path(space, is_leaf=is_variable)
    if not any(variable._when for _, variable in pairs):
        return space
    names = [jax.tree_util.keystr(path, simple=True, separator=".") for path, _ in pairs]
    variables, columns = [copy.copy(variable) for _, variable in pairs], spans(space)
    parents: dict[str, list[str]] = {}
    for name, variable in zip(names, variables, strict=True):
        parents[name] = [_full_name(parent, name, names) for parent, _ in variable._when]
        places = [names.index(parent) for parent in parents[name]]
        if variable._active_if and is_traced([variables[at] for at in places]):
            continue
        wanted = zip(places, variable._when, strict=True)
        resolved = [
            (columns[at].start, _numbers(variables[at], values, f"{name} depends on {names[at]}"))
            for at, (_, values) in wanted
        ]
        assign(variable, _active_if=tuple(resolved))
    try:
        graphlib.TopologicalSorter(parents).prepare()
    except graphlib.CycleError as error:
        chain = " depends on ".join(reversed(error.args[1]))
        raise ValueError(f"space: the conditions are circular: {chain}") from None
    return ordered_like(space, jax.tree.unflatten(structure, variables))


def _full_name(parent: str, child: str, names: Sequence[str]) -> str:
    """A parent is looked for beside its child, and then in each level further out."""
    levels = child.split(".")
    for depth in reversed(range(len(levels))):
        if (name := ".".join([*levels[:depth], parent])) in names:
            return name
    raise ValueError(
        f"space: {child} depends on {parent!r}, which is no variable; they are {', '.join(names)}"
    )


def _numbers(parent: Any, values: Sequence[Any], what: str) -> tuple[float, ...]:
    if not isinstance(parent, Choice | Integer) or parent.shape:
        raise ValueError(f"space: {what}, which must be one Choice or one Integer")
    if is_traced(parent):
        raise TypeError(f"space: {what}, whose values must not be traced")
    lower, upper, *_ = parent.limits()

    def numbers(value: Any) -> list[float]:
        try:
            found = np.ravel(parent.numbers(value))  # Several, for a tuple that is no option.
        except (TypeError, ValueError):
            found = np.array([np.nan])
        if not np.all((lower <= found) & (found <= upper) & (found % 1 == 0)):
            raise ValueError(f"space: {what} being {value!r}, which it cannot be")
        return found.tolist()

    return tuple(sorted({number for value in values for number in numbers(value)}))


def conditions_of(space: Any) -> Conditions:
    """The conditions of a resolved space, those of parents before those of their children."""
    if hasattr(space, "conditions"):
        return space.conditions
    variables = zip(jax.tree.leaves(space, is_leaf=is_variable), spans(space), strict=True)
    return in_order([Condition(at, *pair) for each, at in variables for pair in each._active_if])


def in_order(conditions: Sequence[Condition]) -> Conditions:
    before = {c: [other for other in conditions if c.parent in other.columns] for c in conditions}
    return tuple(graphlib.TopologicalSorter(before).static_order())


def active(conditions: Conditions, numbers: Any) -> Any:
    """Which of `numbers` (M, D) are active. For NumPy or JAX arrays.

    >>> active((Condition(range(1, 2), 0, (1.0,)),), np.array([[0, 0.3], [1, 0.3]])).tolist()
    [[True, False], [True, True]]
    """
    mask, index = np.ones(numbers.shape, bool), np.arange(numbers.shape[1])
    for columns, parent, values in conditions:
        matches = numbers[:, parent, None] == np.array([values], numbers.dtype)
        holds = mask[:, parent] & matches.any(axis=1)
        mask = mask & (holds[:, None] | ~np.isin(index, columns)[None])
    return mask


def middles(limits: Limits) -> Any:
    """The numbers (D,) of inactive variables. Where a bound is infinite, the nearest to 1."""
    xp = jnp if is_traced(limits) else np
    log, unbounded = limits.log | limits.log_integer, ~xp.isfinite(limits.upper - limits.lower)
    lower, upper = (xp.where(unbounded, 1, bound) for bound in limits[:2])
    middle = xp.where(log, xp.sqrt(abs(lower)) * xp.sqrt(abs(upper)), lower / 2 + upper / 2)
    return xp.clip(xp.where(limits.discrete, xp.floor(middle), middle), limits.lower, limits.upper)


def canonical(conditions: Conditions, limits: Limits, numbers: Any) -> Any:
    """`numbers` (M, D), with the inactive ones at their `middles`."""
    if not conditions:
        return numbers
    xp = jnp if is_traced(numbers, limits) else np
    return xp.where(active(conditions, numbers), numbers, middles(limits)[None])


def count_points(conditions: Conditions, limits: Limits, counts: np.ndarray) -> float:
    """The number of distinct points, given each variable's `counts` (D,) of values.

    With very many combinations of parents, it counts inactive variables too.
    """
    parents = sorted({condition.parent for condition in conditions})
    if not parents or counts[parents].prod() > _MOST_BRANCHES:
        return math.prod(counts.tolist())
    ranges = [limits.lower[parent] + np.arange(counts[parent]) for parent in parents]
    branches = np.tile(middles(limits), (int(counts[parents].prod()), 1))
    branches[:, parents] = list(itertools.product(*ranges))
    mask = active(conditions, np.unique(canonical(conditions, limits, branches), axis=0))
    mask[:, parents] = False
    return float(np.where(mask, counts, 1).prod(axis=1).sum())
