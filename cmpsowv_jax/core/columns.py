"""Points and their values as named columns, for CSV files and for pandas."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from cmpsowv_jax.jax_support.key_order import places_in_order
from cmpsowv_jax.problem.labels import Labels, dotted

if TYPE_CHECKING:
    from pandas import DataFrame

# A heading, and the cells as Python values.
Column = tuple[str, list[Any]]


def variable_columns(x: Any, name: Callable[[Any], str] = dotted) -> list[Column]:
    """A column for each number of `x`, whose leaves have an axis of rows; in the user's order."""
    variables = jax.tree.leaves_with_path(x, is_leaf=_is_chosen)
    ordered = (variables[place] for place in places_in_order(x, _is_chosen))
    return [column for path, values in ordered for column in scalars(name(path), values)]


def _is_chosen(node: Any) -> bool:
    return hasattr(node, "options")


def scalars(name: str, values: Any) -> list[Column]:
    """A column for each number of an array, or of a `Chosen`, whose rows are `values`."""
    array = np.asarray(values.index if _is_chosen(values) else values)
    columns = []
    for at in np.ndindex(array.shape[1:]):
        cells = array[(slice(None), *at)].tolist()
        if _is_chosen(values):
            cells = [getattr(values.options[i], "__name__", values.options[i]) for i in cells]
        columns.append((name + (str(list(at)) if at else ""), cells))
    return columns


def constraint_columns(
    labels: Labels, ineq: Any, eq: Any, defaults: Sequence[str] = ("ineq", "eq")
) -> list[Column]:
    """A column for each of the constraints (rows, G) and (rows, H), under its name."""
    return [
        (name, cells)
        for kind, values, default in zip(("ineq", "eq"), (ineq, eq), defaults, strict=True)
        for name, cells in zip(
            labels.names(kind, values.shape[1], default), values.T.tolist(), strict=True
        )
    ]


def frame_of(points: Any, own: Sequence[Column], index: dict[str, Any]) -> "DataFrame":
    """The table of a result whose fields have one axis of rows, with its `own` further columns."""
    renamed = {
        f"{group.name}[{at}]": group.name_at(group.start + at)
        for group in points.labels.ranges
        for at in range(len(group.entries or ()))
        if len(group.shape) == 1
    }
    variables = [(renamed.get(name, name), cells) for name, cells in variable_columns(points.x)]
    groups = {"x": variables, "": [*scalars("fun", points.fun), *own]}
    table = frame(
        groups | {"constraint": constraint_columns(points.labels, points.ineq, points.eq)}
    )
    levels = [np.asarray(level) for level in index.values()]
    return table.set_index(levels).rename_axis(list(index)) if index else table


def frame(groups: Mapping[str, Sequence[Column]]) -> "DataFrame":
    """The columns of all `groups`. Where headings clash, each gets its group's name before it."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame needs pandas: pip install pandas") from error

    counts = Counter(heading for columns in groups.values() for heading, _ in columns)
    return pandas.DataFrame(
        {
            f"{group}.{heading}" if group and counts[heading] > 1 else heading: cells
            for group, columns in groups.items()
            for heading, cells in columns
        }
    )
