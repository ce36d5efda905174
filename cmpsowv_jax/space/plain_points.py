"""Points as plain Python functions get them: NumPy arrays, Python numbers, the options given."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from cmpsowv_jax.jax_support.key_order import ordered_like

from .choice import Choice
from .conditions import active, conditions_of
from .variables import is_variable, spans

_INACTIVE = object()


def plain_points(space: Any, numbers: np.ndarray) -> Any:
    """The points for `numbers` (M, D), as copies. Inactive variables are left out of a dict, and
    are None elsewhere."""
    columns = (variable._plain(part) for variable, part in _parts(space, numbers))
    return _assembled(space, _if_active(space, numbers, columns), len(numbers))


def best_point(space: Any, numbers: np.ndarray) -> Any:
    """`Result.x` for `numbers` (D,). Its leaves must be numbers, so other options stay `Chosen`."""

    def value(variable: Any, part: np.ndarray) -> Any:
        if isinstance(variable, Choice) and not variable.options:
            return variable._plain(part)[0]
        return jax.tree.map(np.array, variable.value(part[0]))

    columns = ([value(*pair)] for pair in _parts(space, numbers[None]))
    return _assembled(space, _if_active(space, numbers[None], columns), 1)[0]


def in_arrays(space: Any, numbers: np.ndarray) -> Any:
    """The `x` that a JAX function gets for `numbers` (..., D), in NumPy, which rounds no option."""

    def value(variable: Any, at: range) -> Any:
        own = numbers[..., at.start : at.stop].reshape(numbers.shape[:-1] + variable.shape)
        if isinstance(variable, Choice) and not variable.options:
            return np.asarray(variable.values)[own.astype(int)]
        return variable.value(own)

    variables, structure = jax.tree.flatten(space, is_leaf=is_variable)
    return ordered_like(space, jax.tree.unflatten(structure, map(value, variables, spans(space))))


def _parts(space: Any, numbers: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
    """Each variable with its numbers (M, *shape)."""
    for variable, at in zip(jax.tree.leaves(space, is_leaf=is_variable), spans(space), strict=True):
        yield variable, numbers[:, at.start : at.stop].reshape(len(numbers), *variable.shape)


def _if_active(space: Any, numbers: np.ndarray, columns: Iterator[Any]) -> Iterator[Any]:
    if not (conditions := conditions_of(space)):
        return columns
    mask = active(conditions, numbers)
    return (
        [value if on else _INACTIVE for value, on in zip(column, mask[:, at].all(1), strict=True)]
        for column, at in zip(columns, spans(space), strict=True)
    )


def _assembled(space: Any, columns: Iterator[Sequence[Any]], count: int) -> Any:
    """`count` points from a column for each variable.

    They are built a level at a time, as JAX would look into options that are dicts or lists.
    """
    if is_variable(space):
        return next(columns)
    root = iter([False])
    children, level = jax.tree.flatten(space, is_leaf=lambda node: next(root, True))
    parts = [_assembled(child, columns, count) for child in children]
    rows = [[part[row] for part in parts] for row in range(count)]
    if type(space) not in (dict, defaultdict):
        return [jax.tree.unflatten(level, [None if v is _INACTIVE else v for v in r]) for r in rows]
    points = [jax.tree.unflatten(level, row) for row in rows]
    for point in points:
        items = [(key, point.pop(key)) for key in space]
        point.update((key, value) for key, value in items if value is not _INACTIVE)
    return points
