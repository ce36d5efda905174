"""Between the user's `x`, which has the structure of the space, and its flat numbers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.jax_support.pytree import is_traced

from .box import flat_limits
from .variables import is_variable, named_variables


def structured(space: Any, numbers: Array) -> Any:
    """The user's `x` for one vector of numbers."""
    variables, structure = jax.tree.flatten(space, is_leaf=is_variable)
    values, start = [], 0
    for variable in variables:
        stop = start + int(np.prod(variable.shape))
        values.append(variable.value(numbers[start:stop].reshape(variable.shape)))
        start = stop
    return jax.tree.unflatten(structure, values)


def flat_points(space: Any, x: Any, label: str) -> Any:
    """The numbers (M, D) of one point `x`, or of several along a leading axis."""
    variables = named_variables(space)
    structure: Any = jax.tree.structure(space, is_leaf=is_variable)
    try:
        values = structure.flatten_up_to(_like(space, x))
    except (ValueError, TypeError, IndexError):
        listed = isinstance(x, list | tuple) or getattr(x, "ndim", 0) == 2
        if not listed or not len(x) or not np.iterable(x[0]):
            names = ", ".join(name for name, _ in variables)
            raise ValueError(f"{label} must have the structure of the space: {names}") from None
        rows = [flat_points(space, point, label) for point in x]
        return (jnp if is_traced(rows) else np).concatenate(rows)
    columns = []
    for (name, variable), value in zip(variables, values, strict=True):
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
    if len({len(column) for column in columns}) > 1:
        raise ValueError(f"the parts of {label} hold different numbers of points")
    return (jnp if is_traced(columns) else np).concatenate(columns, axis=1)


def _like(space: Any, x: Any) -> Any:
    """A list of variables takes any sequence; the rows of a nested one are points."""
    if not isinstance(space, list | tuple) or hasattr(space, "_fields") or isinstance(x, dict):
        return x
    scalars = all(is_variable(v) and v.shape == () for v in space)
    if scalars and (getattr(x, "ndim", 1) > 1 or isinstance(x[0], list | tuple)):
        raise ValueError
    return type(space)(x)


def starting_points(space: Any, x0: Any) -> Any:
    """The numbers of `x0`, refused if they are known to lie outside the space."""
    points = flat_points(space, x0, "x0")
    first, last, discrete, _ = limits = flat_limits(space)
    if is_traced(points, limits):
        return points
    # A float32 copy of a bound may lie a rounding outside it.
    eps = np.finfo(np.float32).eps
    near = (points >= first - eps * np.abs(first)) & (points <= last + eps * np.abs(last))
    bad = np.argwhere(~near | (discrete & (points != np.round(points))))
    if len(bad):
        row, column = bad[0]
        names = [
            (name[1:] + (str(list(at)) if at else ""), variable)
            for name, variable in named_variables(space)
            for at in np.ndindex(variable.shape)
        ]
        name, variable = names[column]
        if hasattr(variable, "options"):
            raise ValueError(f"x0{name} is outside the space: it is none of the Choice's values")
        kind = "an integer " if discrete[column] else ""
        raise ValueError(
            f"x0{name} = {points[row, column]:g} is outside the space: "
            f"it must be {kind}in [{first[column]:g}, {last[column]:g}]"
        )
    return np.clip(points, first, last)
