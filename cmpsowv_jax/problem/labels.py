"""What a result keeps of how its problem was stated: the names, and the objectives' signs."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cmpsowv_jax.jax_support.key_order import places_in_order
from cmpsowv_jax.space.tables import Names
from cmpsowv_jax.space.variables import Integer, Real, is_variable, spans


class Group(NamedTuple):
    """An array of constraints or of variables. Its `name` is empty if the user gave none.

    It begins at `start` among all of its kind. `entries` are the names along a vector, if any.
    """

    name: str
    shape: tuple[int, ...]
    start: int
    entries: Names | None = None

    @property
    def columns(self) -> range:
        return range(self.start, self.start + math.prod(self.shape))

    def name_at(self, column: int) -> str:
        at = [int(i) for i in np.unravel_index(column - self.start, self.shape)]
        if self.entries and len(at) == 1:
            return ("" if self.name == "x" else f"{self.name}.") + self.entries[at[0]]
        return self.name + (str(at) if at else "")


@jax.tree_util.register_static
@dataclass(frozen=True)
class Labels:
    """The named constraints, the variables that have bounds, and the objectives to `maximize`.

    Each is empty if there are none.
    """

    ineq: tuple[Group, ...] = ()
    eq: tuple[Group, ...] = ()
    ranges: tuple[Group, ...] = ()
    maximize: tuple[bool, ...] = ()

    def names(self, kind: str, count: int, default: str | None = None) -> list[str]:
        """The name of each of `count` constraints of the `kind` "ineq" or "eq"."""
        names = [f"{default or kind}[{index}]" for index in range(count)]
        for group in getattr(self, kind):
            for column in group.columns:
                names[column] = group.name_at(column)
        return names

    def by_name(self, ineq: Any, eq: Any) -> dict[str, Any]:
        """Values (..., G) and (..., H) as the arrays that were named, and the rest one by one."""
        found = {}
        for kind, values in (("ineq", ineq), ("eq", eq)):
            groups, column = {group.start: group for group in getattr(self, kind)}, 0
            while column < values.shape[-1]:
                group = groups.get(column, Group(f"{kind}[{column}]", (), column))
                column = group.columns.stop
                part = values[..., group.start : column]
                found[group.name] = part.reshape(values.shape[:-1] + group.shape)
        return found

    def signed(self, fun: Any) -> Any:
        """Objectives in the user's sign from those that are minimised, or the other way round."""
        if not self.maximize:
            return fun
        if all(self.maximize):
            return 0 - fun  # Unlike -fun, it gives no negative zero.
        xp = np if isinstance(fun, np.ndarray) else jnp
        return xp.where(np.broadcast_to(self.maximize, fun.shape), 0 - fun, fun)


def dotted(path: Any) -> str:
    """A variable's name in a table: "net.width", or "x[0]" in a space that has no names."""
    parts = [f"[{key.idx}]" if hasattr(key, "idx") else f".{_text(key)}" for key in path]
    name = "".join(parts)
    return name[1:] if name.startswith(".") else "x" + name


def _text(key: Any) -> str:
    return jax.tree_util.keystr((key,), simple=True)


def ranges_in(space: Any) -> tuple[Group, ...]:
    """The real and integer variables, in the user's order."""
    variables, columns = jax.tree.leaves_with_path(space, is_leaf=is_variable), spans(space)
    ordered = ((*variables[at], columns[at].start) for at in places_in_order(space, is_variable))
    return tuple(
        Group(dotted(path), variable.shape, start, variable._names)
        for path, variable, start in ordered
        if isinstance(variable, Real | Integer)
    )


def named_constraints(ineq: Any, eq: Any) -> tuple[tuple[Group, ...], ...]:
    """The groups that have a name, in what the functions returned. A repeated name is numbered."""
    seen: Counter[str] = Counter()

    def groups(values: Any) -> Iterator[Group]:
        parts = list(_parts("", values))
        sizes = [math.prod(shape) for _, shape in parts]
        starts = itertools.accumulate(sizes, initial=0)
        for (name, shape), start in zip(parts, starts, strict=False):
            if name and 0 not in shape:
                seen[name] += 1
                yield Group(name + f" ({seen[name]})" * (seen[name] > 1), shape, start)

    return tuple(groups(ineq)), tuple(groups(eq))


def _parts(name: str, values: Any) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The name and the shape of each array, in the order of the dicts' own keys."""
    values = values._asdict() if hasattr(values, "_asdict") else values
    if isinstance(values, Mapping):
        for key, part in values.items():
            yield from _parts(f"{name}.{key}" if name else str(key), part)
    elif isinstance(values, list | tuple):
        inner = [list(_parts(name and f"{name}[{at}]", part)) for at, part in enumerate(values)]
        if name and inner == [[(f"{name}[{at}]", ())] for at in range(len(values))]:
            inner = [[(name, (len(values),))]]
        yield from itertools.chain(*inner)
    elif leaves := jax.tree.leaves(values):
        yield name, np.shape(leaves[0]) if len(leaves) == 1 else (sum(map(np.size, leaves)),)
