"""Points and their values as named columns, for CSV files and for pandas."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from cmpsowv_jax.jax_support.key_order import places_in_order

if TYPE_CHECKING:
    from pandas import DataFrame

# A heading, and the cells as Python values.
Column = tuple[str, list[Any]]


def dotted(path: Any) -> str:
    """A variable's name in a table: "net.width", or "x[0]" in a space that has no names."""
    parts = [f"[{key.idx}]" if hasattr(key, "idx") else f".{_text(key)}" for key in path]
    name = "".join(parts)
    return name[1:] if name.startswith(".") else "x" + name


def _text(key: Any) -> str:
    return jax.tree_util.keystr((key,), simple=True)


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


def frame(groups: dict[str, Sequence[Column]]) -> "DataFrame":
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
