"""The variables that a search space is made of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cmpsowv_jax.jax_support.pytree import assign, is_traced, register

MAX_VARIABLES = 2**23  # The smallest swarm of these is as large as a swarm can be.


class Limits(NamedTuple):
    """The bounds on numbers, and whether those are whole or on a log scale; each broadcasts.

    Checkpoints hold a digest of these four, so a further field must stay out of that.
    """

    lower: Any
    upper: Any
    discrete: Any = False
    log: Any = False


class Variable:
    """A scalar or array-valued leaf of a search space."""

    shape: tuple[int, ...]

    def limits(self) -> Limits:
        raise NotImplementedError

    def value(self, numbers: jax.Array) -> Any:
        """What the user's function gets for the floats `numbers`, of shape `self.shape`."""
        return numbers

    def numbers(self, value: Any) -> Any:
        """The inverse of `value`; NaN for what is no value of this variable."""
        return as_floats(value, "the value")


def as_floats(value: Any, name: str) -> Any:
    """A float64 NumPy array, or a JAX array if traced. NumPy starts no backend, rounds nothing."""
    if is_traced(value):
        return jnp.asarray(value, dtype=float)
    try:
        if np.iscomplexobj(value):
            raise TypeError
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must be a real number or an array of them: {value!r}") from None


def _refuse(kind: str, bad: Any, lower: Any, upper: Any, why: str) -> None:
    if np.any(bad):
        at = tuple(int(i) for i in np.argwhere(bad)[0])
        which = f" variable {list(at)}" if at else ""
        raise ValueError(f"{kind}{which} has bounds ({lower[at]:g}, {upper[at]:g}): {why}")


def _bounds(kind: str, lower: Any, upper: Any, shape: int | Sequence[int] | None) -> list[Any]:
    """Both bounds at their common shape, checked unless they are traced."""
    bounds = [as_floats(lower, f"{kind}: lower"), as_floats(upper, f"{kind}: upper")]
    shapes = [bound.shape for bound in bounds if bound.ndim]
    if shape is not None:
        shapes.append(_shape(shape))
    try:
        common = np.broadcast_shapes(*shapes)
        # A list of one beside a longer list is a slip far more often than it is a broadcast.
        if len({s for s in shapes if len(s) == 1}) > 1:
            raise ValueError
    except ValueError:
        asked = "" if shape is None else f", and shape is {shape}"
        raise ValueError(
            f"{kind}: lower has shape {bounds[0].shape} but upper has shape {bounds[1].shape}"
            f"{asked}; give one bound per variable, or a scalar for all"
        ) from None
    _check_size(kind, math.prod(common))
    if is_traced(bounds):
        return [jnp.broadcast_to(bound, common) for bound in bounds]
    low, high = (np.broadcast_to(bound, common) for bound in bounds)
    finite = np.isfinite(low) & np.isfinite(high)
    _refuse(kind, ~finite, low, high, "a global search needs finite bounds")
    _refuse(kind, low > high, low, high, "lower is above upper")
    with np.errstate(over="ignore"):
        _refuse(kind, np.isinf(high - low), low, high, "the width overflows; narrow them")
    return [low, high]


def _shape(shape: int | Sequence[int]) -> tuple[int, ...]:
    sizes = np.atleast_1d(shape)
    if sizes.size and (sizes.dtype.kind not in "iu" or sizes.min() < 0):
        raise ValueError(f"shape must be a count or a tuple of counts, not {shape!r}")
    return tuple(int(size) for size in sizes)


def _check_size(name: str, size: int) -> None:
    if size > MAX_VARIABLES:
        raise ValueError(f"{name} has {size:,} variables, past the limit of {MAX_VARIABLES:,}")


@register("log", "shape")
@dataclass(frozen=True, eq=False, init=False)
class Real(Variable):
    """Real variables in `[lower, upper]`. Equal bounds fix a variable.

    Args:
        lower, upper: finite scalars or arrays; they may be traced.
        log: search on a logarithmic scale. Both bounds must be positive.
        shape: repeat scalar bounds to this shape.

    >>> Real(-5, 5, shape=3).shape
    (3,)
    """

    lower: Any
    upper: Any
    log: bool
    shape: tuple[int, ...]

    def __init__(
        self, lower: Any, upper: Any, log: bool = False, *, shape: int | Sequence[int] | None = None
    ) -> None:
        if not isinstance(log, bool | np.bool_):
            raise TypeError(f"Real: log must be True or False, not {log!r}; give a size as shape=")
        lower, upper = _bounds("Real", lower, upper, shape)
        if log and not is_traced(lower, upper):
            _refuse("Real", lower <= 0, lower, upper, "log=True needs positive bounds")
        assign(self, lower=lower, upper=upper, log=bool(log), shape=lower.shape)

    def limits(self) -> Limits:
        return Limits(self.lower, self.upper, log=self.log)


@register("shape")
@dataclass(frozen=True, eq=False, init=False)
class Integer(Variable):
    """The integers in `[lower, upper]`, both ends included, all equally likely at the start.

    >>> float(Integer(0.2, 1.5).lower)
    1.0
    """

    lower: Any
    upper: Any
    shape: tuple[int, ...]

    def __init__(self, lower: Any, upper: Any, *, shape: int | Sequence[int] | None = None) -> None:
        lower, upper = _bounds("Integer", lower, upper, shape)
        if is_traced(lower, upper):
            first, last = jnp.ceil(lower), jnp.floor(upper)
        else:
            first, last = np.ceil(lower), np.floor(upper)
            _refuse("Integer", first > last, lower, upper, "no integer lies between them")
        assign(self, lower=first, upper=last, shape=lower.shape)

    def limits(self) -> Limits:
        return Limits(self.lower, self.upper, discrete=True)

    def value(self, numbers: jax.Array) -> Any:
        return numbers.astype(int)


@register("options")
@dataclass(frozen=True, eq=False)
class Chosen:
    """The value of a `Choice` among things that JAX cannot trace, such as names or functions.

    Call it to call the chosen function, compare it with an option (`x["kind"] == "adam"`), or
    use `index`. Outside `jit`, `value` is the option itself.
    """

    index: Any
    options: tuple[Any, ...]

    @property
    def value(self) -> Any:
        """The chosen option; nested lists of options if `index` is an array."""
        table = np.fromiter(self.options, dtype=object, count=len(self.options))
        index = np.asarray(self.index)
        return table[index].tolist() if index.ndim else table[index]

    def __call__(self, *operands: Any) -> Any:
        if is_traced(self.index):
            # JAX would reuse its trace of a function that it has seen, with the data of that time.
            afresh = [lambda *operands, f=option: f(*operands) for option in self.options]
            return jax.lax.switch(self.index, afresh, *operands)
        return self.value(*operands)

    def __eq__(self, other: object) -> Any:
        if isinstance(other, Chosen):
            return (self.options == other.options) & (self.index == other.index)
        if other not in self.options:
            raise ValueError(f"{other!r} is not one of the options {self.options}")
        return self.index == self.options.index(other)

    def __ne__(self, other: object) -> Any:
        return (self == other) ^ True

    def __repr__(self) -> str:
        known = isinstance(self.index, np.ndarray | np.integer | jax.Array)
        # Tracing and differentiating put placeholders, and float0 zeros, in the index's place.
        if not known or is_traced(self.index) or self.index.dtype.kind not in "iu":
            return f"Chosen({self.index!r})"
        names = tuple(getattr(option, "__name__", option) for option in self.options)
        return repr(Chosen(self.index, names).value)


@register("options", "shape")
@dataclass(frozen=True, eq=False, init=False)
class Choice(Variable):
    """One of `values`, all equally likely at the start.

    Numbers, or arrays of one shape, reach the function as themselves; anything else as a `Chosen`.
    The search treats neighbours in the list as similar, so list ordered values in order.

    Args:
        values: the options.
        shape: make an array of independent choices.
    """

    values: Any
    options: tuple[Any, ...] | None
    shape: tuple[int, ...]

    def __init__(self, values: Any, *, shape: int | Sequence[int] = ()) -> None:
        if isinstance(values, str | set | dict) or not np.iterable(values):
            raise TypeError(f"Choice: values must be a list of options, not {values!r}")
        if not hasattr(values, "shape"):
            values = list(values)
        if len(values) == 0:
            raise ValueError("Choice: values is empty")
        table = _numeric_table(values)
        options = tuple(values) if table is None else None
        assign(self, values=table, options=options, shape=_shape(shape))

    def limits(self) -> Limits:
        return Limits(0.0, len(self.options or self.values) - 1.0, discrete=True)

    def value(self, numbers: jax.Array) -> Any:
        index = numbers.astype(int)
        return Chosen(index, self.options) if self.options else jnp.asarray(self.values)[index]

    def numbers(self, value: Any) -> Any:
        if isinstance(value, Chosen):
            return as_floats(value.index, "the value")
        if options := self.options:
            if isinstance(value, np.ndarray):
                value = value.tolist()
            if value in options:
                return np.float64(options.index(value))
            if isinstance(value, list):
                return np.array([self.numbers(item) for item in value])
            return np.float64(np.nan)
        xp = jnp if is_traced(value, self.values) else np
        value, item = as_floats(value, "the value"), self.values.shape[1:]
        batch = value.shape[: value.ndim - len(item)]
        table = self.values.reshape((1,) * len(batch) + (len(self.values), -1))
        gap = xp.abs(value.reshape((*batch, 1, -1)) - table)
        # A float32 copy of an option still names it.
        matches = (gap <= 1e-6 * xp.abs(table)).all(-1)
        return xp.where(matches.any(-1), gap.sum(-1).argmin(-1), xp.nan)


def _numeric_table(values: Any) -> Any:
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


def is_variable(node: Any) -> bool:
    return isinstance(node, Variable)


def named_variables(space: Any) -> list[tuple[str, Any]]:
    """The leaves of a space in flat order, each with its name, such as `x['lr']`.

    That order has the keys of dicts sorted, whatever order the user sees. Stored files rely on it.
    """
    leaves = jax.tree_util.tree_leaves_with_path(space, is_leaf=is_variable)
    return [("x" + jax.tree_util.keystr(path), leaf) for path, leaf in leaves]


def as_space(space: Any) -> Any:
    """A pytree of variables. `(low, high)` pairs, or a (D, 2) array, become a vector of reals."""
    variables = named_variables(space)
    if not any(is_variable(leaf) for _, leaf in variables) and not isinstance(space, dict):
        try:
            pairs = as_floats(space, "space")
        except (TypeError, ValueError):
            pairs = np.empty(0)
        if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
            raise ValueError(
                "space must be Real, Integer or Choice, a dict or list of them, or a list of "
                f"(low, high) pairs of finite bounds, one per variable: {space!r}"
            )
        return Real(pairs[:, 0], pairs[:, 1])
    for name, leaf in variables:
        if not is_variable(leaf):
            raise TypeError(f"space: {name} is {leaf!r}; wrap bounds in Real, Integer or Choice")
    if not dimension(space):
        raise ValueError("space holds no variable")
    _check_size("space", dimension(space))
    return space


def dimension(space: Any) -> int:
    """D: the number of scalar variables."""
    return sum(math.prod(variable.shape) for _, variable in named_variables(space))
