"""Categorical variables, which take one of a list of options."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from cmpsowv_jax.jax_support.pytree import assign, is_traced, register

from .options import Finder, Options
from .tables import Names, columns, is_table, names_of, unlabelled
from .variables import ActiveIf, Limits, Variable, When, as_floats, as_shape, as_when


@register("options")
@dataclass(frozen=True, eq=False)
class Chosen:
    """The value of a `Choice` among things that JAX cannot trace, such as names or functions.

    Call it to call the chosen function, compare it with an option (`x["kind"] == "adam"`), or
    use `index`. Outside `jit`, `value` is the option itself.

    Args:
        index: the index of the chosen option; an array for a `Choice` with a shape, or a batch.
        options: all the options of the `Choice`.

    >>> kind = Chosen(1, ("sgd", "adam"))
    >>> kind.value, kind == "sgd"
    ('adam', False)
    """

    index: Any
    options: tuple[Any, ...]

    def __post_init__(self) -> None:
        if not isinstance(self.options, Options):
            assign(self, options=Options(self.options))

    @property
    def value(self) -> Any:
        """The chosen option; nested lists of options if `index` is an array."""
        table = np.fromiter(self.options, dtype=object, count=len(self.options))
        index = np.asarray(self.index)
        return table[index].tolist() if index.ndim else table[index]

    def __call__(self, *operands: Any) -> Any:
        if is_traced(self.index):
            return jax.lax.switch(self.index, self.options, *operands)
        return self.value(*operands)

    def __eq__(self, other: object) -> Any:
        if isinstance(other, Chosen):
            return Options(self.options).looks_like(Options(other.options)) & (
                self.index == other.index
            )
        if (index := Finder(self.options)(other)) is None:
            raise ValueError(f"{other!r} is not one of the options {self.options}")
        return self.index == index

    def __ne__(self, other: object) -> Any:
        return (self == other) ^ True

    def __repr__(self) -> str:
        known = isinstance(self.index, np.ndarray | np.integer | jax.Array)
        # Tracing and differentiating put placeholders, and float0 zeros, in the index's place.
        if not known or is_traced(self.index) or self.index.dtype.kind not in "iu":
            return f"Chosen({self.index!r})"
        names = tuple(getattr(option, "__name__", option) for option in self.options)
        return repr(Chosen(self.index, names).value)


@register("options", "shape", "_axes", "_names", "_when", "_active_if")
@dataclass(frozen=True, eq=False, init=False)
class Choice(Variable):
    """One of `values`, all equally likely at the start.

    Under `solve`, numbers, or arrays of one shape, reach the function as JAX arrays, and anything
    else as a `Chosen`. `AskTell` hands out the options themselves. The search treats neighbours in
    the list as similar, so list ordered values in order. `Config.surrogate()` does so only for
    numbers and arrays.

    Args:
        values: the options: a list, an array, a Series, or the rows of a table.
        shape: make an array of independent choices.
        when: as for `Real`.

    >>> Choice([16, 32, 64]).values.tolist()
    [16, 32, 64]
    >>> Choice(["sgd", "adam"], shape=3).options
    ('sgd', 'adam')
    """

    values: Any
    options: tuple[Any, ...] | None
    shape: tuple[int, ...]
    # The rank of `values` as given, which tells a stack of tables from a table of arrays.
    _axes: int = field(repr=False)
    _names: Names | None = field(default=None, repr=False)
    _when: When = field(default=(), repr=False)
    _active_if: ActiveIf = field(default=(), repr=False)

    # Not fields, so JAX drops them when it rebuilds the tree, and new numbers compile nothing.
    _given: ClassVar[tuple[Any, ...] | None] = None
    _copies: ClassVar[int | None] = None

    def __init__(
        self, values: Any, *, shape: int | Sequence[int] = (), when: Mapping[str, Any] | None = None
    ) -> None:
        assign(self, _when=as_when("Choice", when))
        if is_table(values):
            assign(self, _names=names_of(values))
            values = _rows(values)
        if isinstance(values, str | set | dict) or not np.iterable(values):
            raise TypeError(f"Choice: values must be a list of options, not {values!r}")
        if not hasattr(values, "shape"):
            values = list(values)
        if len(values) == 0:
            raise ValueError("Choice: values is empty")
        table = _numeric_table(values)
        options = Options(values) if table is None else None
        assign(self, values=table, options=options, shape=as_shape(shape), _axes=np.ndim(table))
        if isinstance(values, list) and isinstance(table, np.ndarray):
            assign(self, _given=tuple(values))

    def limits(self) -> Limits:
        return Limits(
            0.0, len(self.options or self.values) - 1.0, discrete=True, unordered=bool(self.options)
        )

    def _stacked(self) -> tuple[int, ...]:
        """The shape of its batch axes in a stack of problems."""
        if self.options:
            return (self._copies,) if self._copies else ()
        return np.shape(self.values)[: -self._axes]

    def value(self, numbers: jax.Array) -> Any:
        index = numbers.astype(int)
        return Chosen(index, self.options) if self.options else jnp.asarray(self.values)[index]

    def _plain(self, numbers: np.ndarray) -> Any:
        index, given = numbers.astype(int), self.options or self._given
        if given is None or (self.shape and not self.options and _fit_an_array(given, self.values)):
            values = np.asarray(self.values)[index]
            return values.tolist() if values.ndim == 1 else values
        return Chosen(index, given).value

    def numbers(self, value: Any) -> Any:
        if isinstance(value, Chosen) and (is_traced(value) or not self.options):
            return as_floats(value.index, "the value")
        if not self.options and is_traced(value, self.values):
            return _nearest(self.values, as_floats(value, "the value"), jnp)
        find = self._finder()
        one = _indices(find, value, len(self.shape))
        if one is not None and not np.isnan(one).any():
            return one
        several = _indices(find, value, len(self.shape) + 1)
        if several is not None and (one is None or not np.isnan(several).all()):
            return several
        if one is None:
            raise ValueError(f"it must hold options in the shape {self.shape}, not be {value!r}")
        return one

    def _finder(self) -> Callable[[Any], float]:
        """A function from a value to the index of its option, or to NaN if there is none."""
        exactly = Finder(self.options or self._given or np.asarray(self.values).tolist())

        def find(value: Any) -> float:
            if (index := exactly(value)) is not None:
                return index
            try:
                array = np.asarray(value)
            except ValueError:
                return np.nan
            # Only a float can be a rounded copy.
            if self.options or array.dtype.kind != "f" or array.shape != self.values.shape[1:]:
                return np.nan
            return float(_nearest(np.asarray(self.values), array.astype(float), np))

        return find


def _rows(table: Any) -> Any:
    """A table's rows: an array, or tuples if the columns differ in type or are not numeric."""
    cells = unlabelled(table)
    if cells.dtype.kind in "biuf":
        return cells
    return list(zip(*(column.tolist() for column in columns(table)), strict=True))


def _numeric_table(values: Any) -> Any:
    if isinstance(values, list) and any(isinstance(value, dict) for value in values):
        return None  # JAX would sort their keys, which may not be possible.
    if is_traced(values):
        return jnp.asarray(values)
    try:
        table = np.array(values)
    except ValueError:
        return None
    if table.dtype.kind not in "biuf":
        return None
    if not np.isfinite(table).all():
        raise ValueError(f"Choice: values must be finite: {values!r}")
    return table


def _fit_an_array(options: Sequence[Any], table: np.ndarray) -> bool:
    """Whether `options` are numbers or arrays of one dtype, so `table` holds them unchanged."""
    plain = bool | int | float | np.generic | np.ndarray
    return all(isinstance(o, plain) and np.asarray(o).dtype == table.dtype for o in options)


def _indices(find: Callable[[Any], float], value: Any, depth: int) -> np.ndarray | None:
    """Apply `find` to the items `depth` levels down in `value`; None if not a regular array."""
    if isinstance(value, Chosen):
        if np.ndim(value.index) != depth:
            return None
        value = value.value
    value = unlabelled(value)
    if not depth:
        return np.array(find(value), float)
    if isinstance(value, jax.Array):
        value = np.asarray(value)
    if not (isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0):
        return None
    rows: list[Any] = [_indices(find, item, depth - 1) for item in value]
    regular = all(row is not None and row.shape == rows[0].shape for row in rows)
    return np.array(rows) if regular else None


def _nearest(table: Any, value: Any, xp: Any) -> Any:
    """The index of the nearest row of `table` for each item of `value`, or NaN if none is near."""
    batch = value.shape[: value.ndim - (table.ndim - 1)]
    table = table.reshape((1,) * len(batch) + (len(table), -1))
    gap = xp.abs(value.reshape((*batch, 1, -1)) - table)
    # A float32 copy of an option must still match.
    matches = (gap <= 1e-6 * xp.abs(table)).all(-1)
    return xp.where(matches.any(-1), xp.where(matches, gap.sum(-1), xp.inf).argmin(-1), xp.nan)
