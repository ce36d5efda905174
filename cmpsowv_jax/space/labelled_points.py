"""Reading points from a table, with a row for each, or from a series."""

from typing import Any

from .resource import Resource
from .tables import as_dict, columns, is_series, is_table, places, unlabelled
from .variables import is_variable

# The value of a variable that a point leaves out.
MISSING = object()


def table_rows(space: Any, table: Any, what: str) -> list[Any]:
    """Convert each row to a point of `space`, matching columns by name if the space has names."""
    if not len(table):
        raise ValueError(f"{what} is a table without rows")
    if _keys(space) is None:
        return [list(row) for row in zip(*columns(table), strict=True)]
    named = as_dict(table, what)
    rows = zip(*named.values(), strict=True)
    return [_named(space, dict(zip(named, row, strict=True)), what) for row in rows]


def without_labels(space: Any, x: Any, what: str) -> Any:
    """Convert the series and tables in `x` to the structure of `space`, by name if it has names.

    The value of a single variable is left for that variable to convert.
    """
    if is_variable(space):
        return x
    if is_table(x) or is_series(x):
        if _keys(space) is not None:
            return _named(space, as_dict(x, what), what)
        return columns(x) if is_table(x) else list(unlabelled(x))
    if isinstance(space, dict) and isinstance(x, dict):
        nested = [key for key in space if key in x and not is_variable(space[key])]
        x = _left_out(space) | x
        return x | {key: without_labels(space[key], x[key], f"{what}[{key!r}]") for key in nested}
    if _is_square(space, x):
        raise ValueError(
            f"{what} holds {len(x)} Series of {len(x)} values, which may be points or variables: "
            "give a table with a row for each point"
        )
    return x


def _left_out(space: dict[Any, Any]) -> dict[Any, Any]:
    """The variables that a point need not name: the conditional ones, and a resource."""
    variables = ((key, part) for key, part in space.items() if is_variable(part))
    return {key: MISSING for key, part in variables if part._when or isinstance(part, Resource)}


def _keys(space: Any) -> list[Any] | None:
    keys = space if isinstance(space, dict) else getattr(space, "_fields", None)
    return None if keys is None else list(keys)


def _is_square(space: Any, x: Any) -> bool:
    """Whether `x` has a series for each scalar of a list, and as many values in each."""
    return (
        type(space) in (list, tuple)
        and isinstance(x, list | tuple)
        and len(x) == len(space) > 1
        and all(is_series(part) and len(part) == len(x) for part in x)
        and all(is_variable(variable) and not variable.shape for variable in space)
    )


def _named(space: Any, items: dict[Any, Any], what: str) -> Any:
    """Build a dict or named tuple from `items`. Nested labels may be "a.b" or ("a", "b")."""
    parts = space if isinstance(space, dict) else space._asdict()
    given = _left_out(parts)
    nested: dict[Any, dict[Any, Any]] = {}
    for label, item in items.items():
        key, rest = (label, None) if label in parts else _split(label)
        if rest is not None and key not in items and _keys(parts.get(key)) is not None:
            nested.setdefault(key, {})[rest] = item
        else:
            given[key if rest is None else label] = item
    given |= {key: _named(parts[key], part, f"{what}[{key!r}]") for key, part in nested.items()}
    places(list(given), list(parts), what)
    values = [without_labels(parts[key], given[key], f"{what}[{key!r}]") for key in parts]
    if not isinstance(space, dict):
        return type(space)(*values)
    point = space.copy()
    point.update(zip(parts, values, strict=True))
    return point


def _split(label: Any) -> tuple[Any, Any]:
    """The first level of a label, and the rest or None. pandas pads short labels with ""."""
    if isinstance(label, str) and "." in label:
        return label.partition(".")[::2]
    if not isinstance(label, tuple):
        return label, None
    return label[0], tuple(level for level in label[1:] if level != "") or None
