"""Conversions between the user's `x`, which has the structure of the space, and flat numbers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.jax_support.key_order import ordered_like
from cmpsowv_jax.jax_support.pytree import is_traced

from .box import flat_limits
from .choice import Choice
from .conditions import canonical, conditions_of
from .labelled_points import MISSING, table_rows, without_labels
from .permutation import are_permuted, permutations_in
from .resource import Resource
from .tables import in_order, is_table
from .variables import is_variable, named_variables


def structured(space: Any, numbers: Array) -> Any:
    """Unflatten one vector of numbers to the user's `x`."""
    variables, structure = jax.tree.flatten(space, is_leaf=is_variable)
    values, start = [], 0
    for variable in variables:
        stop = start + int(np.prod(variable.shape))
        values.append(variable.value(numbers[start:stop].reshape(variable.shape)))
        start = stop
    return ordered_like(space, jax.tree.unflatten(structure, values))


def replaced(space: Any, x: Any, values: dict[int, Any]) -> Any:
    """`x` with other `values` for some variables, by their places in flat order."""
    structure: Any = jax.tree.structure(space, is_leaf=is_variable)
    parts = [values.get(place, part) for place, part in enumerate(structure.flatten_up_to(x))]
    return ordered_like(space, jax.tree.unflatten(structure, parts))


def flat_points(space: Any, x: Any, label: str) -> Any:
    """Flatten one point `x`, or several in a list, a table or an array, to numbers (M, D)."""
    if is_table(x) and not is_variable(space):
        points = table_rows(space, x, label)
    else:
        points = without_labels(space, x, label)
        values = _by_variable(space, points)
        if values is not None:
            return _joined(space, values, label)
        if not _is_batch(points):
            names = ", ".join(name for name, _ in named_variables(space))
            raise ValueError(f"{label} must have the structure of the space: {names}")
    rows = [flat_points(space, point, label) for point in points]
    return (jnp if is_traced(rows) else np).concatenate(rows)


def _is_batch(x: Any) -> bool:
    """Whether `x` is a sequence whose items may be points."""
    listed = isinstance(x, list | tuple) or getattr(x, "ndim", 0) == 2
    return listed and len(x) > 0 and np.iterable(x[0])


def _by_variable(space: Any, x: Any) -> list[Any] | None:
    """The part of `x` for each variable, or None if it lacks the structure of the space."""
    structure: Any = jax.tree.structure(space, is_leaf=is_variable)
    try:
        if _is_plain_sequence(space) and not isinstance(x, dict):
            # A list of variables takes any sequence. For scalars, a nested one is a batch.
            scalars = all(is_variable(v) and v.shape == () for v in space)
            nested = getattr(x, "ndim", 1) > 1 or isinstance(x[0], list | tuple)
            if scalars and nested and not _is_option(space[0], x[0]):
                return None
            x = type(space)(x)
        return structure.flatten_up_to(x)
    except (ValueError, TypeError, IndexError):
        return None


def _is_option(variable: Any, value: Any) -> bool:
    if not isinstance(variable, Choice):
        return False
    number = variable.numbers(value)
    return not number.shape and (is_traced(number) or not np.isnan(number))


def _is_plain_sequence(node: Any) -> bool:
    return isinstance(node, list | tuple) and not hasattr(node, "_fields")


def _joined(space: Any, values: list[Any], label: str) -> Any:
    """The numbers (M, D) of each variable's `values`, which may have a leading axis."""
    columns: list[Any] = []
    left_out = {}
    for (name, variable), value in zip(named_variables(space), values, strict=True):
        if value is MISSING:
            unknown = variable.most if isinstance(variable, Resource) else np.nan
            left_out[len(columns)] = np.full((1, int(np.prod(variable.shape))), unknown)
            columns.append(None)
            continue
        value = in_order(value, variable._names, label + name[1:])
        try:
            numbers = variable.numbers(value)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{label}{name[1:]}: {error}") from None
        if variable.shape not in (numbers.shape, numbers.shape[1:]) or not numbers.size:
            raise ValueError(
                f"{label}{name[1:]} has shape {numbers.shape}; the space needs {variable.shape}, "
                "with one more leading axis for several points"
            )
        columns.append(numbers.reshape(-1, int(np.prod(variable.shape))))
    if len(counts := {len(column) for column in columns if column is not None}) > 1:
        raise ValueError(f"the parts of {label} hold different numbers of points")
    for place, row in left_out.items():
        columns[place] = row.repeat(max(counts, default=1), axis=0)
    points = (jnp if is_traced(columns) else np).concatenate(columns, axis=1)
    conditions = conditions_of(space)
    return canonical(conditions, flat_limits(space), points) if conditions else points


def starting_points(space: Any, x0: Any, label: str = "x0") -> Any:
    """Flatten `x0` to numbers, and raise if they are concrete and outside the space."""
    return checked_points(space, flat_points(space, x0, label), label)


def checked_points(space: Any, points: Any, label: str) -> Any:
    """Return `points` (M, D), and raise if they are concrete and outside the space."""
    first, last, discrete, *_ = limits = flat_limits(space)
    if is_traced(points, limits):
        return points
    # A float32 copy of a bound may lie outside it by a rounding error.
    eps = np.finfo(np.float32).eps
    near = (points >= first - eps * np.abs(first)) & (points <= last + eps * np.abs(last))
    bad = np.argwhere(~near | np.isinf(points) | (discrete & (points != np.round(points))))
    if len(bad):
        row, column = bad[0]
        names = [
            (name[1:] + (str(list(at)) if at else ""), variable)
            for name, variable in named_variables(space)
            for at in np.ndindex(variable.shape)
        ]
        name, variable = names[column]
        if variable._when and np.isnan(points[row, column]):
            raise ValueError(f"{label}{name} is active at this point, and needs one of its values")
        if hasattr(variable, "options"):
            raise ValueError(
                f"{label}{name} is outside the space: it is none of the Choice's values"
            )
        kind = "an integer " if discrete[column] else ""
        raise ValueError(
            f"{label}{name} = {points[row, column]:g} is outside the space: "
            f"it must be {kind}in [{first[column]:g}, {last[column]:g}]"
        )
    for block in permutations_in(limits):
        if not (permuted := are_permuted(points, block)).all():
            raise ValueError(
                f"{label} is outside the space: {points[~permuted][0, block].astype(int)} must "
                f"hold each of 0 to {block.stop - block.start - 1} once"
            )
    return np.clip(points, first, last)
