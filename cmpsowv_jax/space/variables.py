"""The variables that a search space is made of."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cmpsowv_jax.jax_support.pytree import assign, is_traced, register

from .options import Options
from .tables import Names, aligned, names_of, unlabelled

MAX_VARIABLES = 2**23  # With more, even the smallest swarm would exceed the size limit.


class Limits(NamedTuple):
    """The bounds on numbers, and the masks of discrete and log-scaled ones; each broadcasts.

    `place` counts a permutation's entries from 1, and is 0 elsewhere. `unordered` marks
    choices among things that have no order. `log_integer` marks integers that a model should see
    on a log scale; a swarm moves them on a plain one. Those three are never traced.
    Checkpoints hold a digest of the first four, so a further field must stay out of that.
    """

    lower: Any
    upper: Any
    discrete: Any = False
    log: Any = False
    place: Any = 0
    unordered: Any = False
    log_integer: Any = False


# A variable's conditions: each parent's name with its values, and its column with their numbers.
When = tuple[tuple[str, Options], ...]
ActiveIf = tuple[tuple[int, tuple[float, ...]], ...]


class Variable:
    """A scalar or array-valued leaf of a search space."""

    shape: tuple[int, ...]
    _names: Names | None = None  # The user's labels for the last axis of a value.
    _when: When = ()
    _active_if: ActiveIf = ()

    def limits(self) -> Limits:
        raise NotImplementedError

    def value(self, numbers: jax.Array) -> Any:
        """The value that the user's function gets for `numbers`, of shape `self.shape`."""
        return numbers

    def _plain(self, numbers: np.ndarray) -> Any:
        """The values that a plain Python function gets at M points, for `numbers` (M, *shape)."""
        values = np.array(self.value(numbers))  # type: ignore[arg-type]
        return values.tolist() if values.ndim == 1 else values

    def numbers(self, value: Any) -> Any:
        """The inverse of `value`; NaN for a value that this variable cannot take."""
        return as_floats(value, "the value")


def as_floats(value: Any, name: str) -> Any:
    """A float64 NumPy array, or a JAX array if traced. NumPy starts no backend, rounds nothing."""
    value = unlabelled(value)
    if is_traced(value):
        return jnp.asarray(value, dtype=float)
    try:
        if np.iscomplexobj(value):
            raise TypeError
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must be a real number or an array of them: {value!r}") from None


def none_as(bounds: Any, infinite: Any) -> Any:
    """Replace each None in `bounds` by `infinite`, which broadcasts. NumPy would make it NaN."""
    bounds = unlabelled(bounds)
    if is_traced(bounds) or getattr(bounds, "dtype", np.dtype(object)).kind != "O":
        return bounds
    try:
        items = np.array(bounds, dtype=object)
        missing = np.equal(items, None)  # type: ignore[call-overload]
        return np.where(missing, infinite, items) if missing.any() else bounds
    except ValueError:
        return bounds


def _refuse(kind: str, bad: Any, lower: Any, upper: Any, why: str) -> None:
    if np.any(bad):
        at = tuple(int(i) for i in np.argwhere(bad)[0])
        which = f" variable {list(at)}" if at else ""
        raise ValueError(f"{kind}{which} has bounds ({lower[at]:g}, {upper[at]:g}): {why}")


def _bounds(kind: str, lower: Any, upper: Any, shape: int | Sequence[int] | None) -> list[Any]:
    """Both bounds at their common shape, checked unless they are traced."""
    upper = aligned(upper, lower, f"{kind}: upper")
    lower, upper = none_as(lower, -np.inf), none_as(upper, np.inf)
    bounds = [as_floats(lower, f"{kind}: lower"), as_floats(upper, f"{kind}: upper")]
    shapes = [bound.shape for bound in bounds if bound.ndim]
    if shape is not None:
        shapes.append(as_shape(shape))
    try:
        common = np.broadcast_shapes(*shapes)
        # A list of one beside a longer list is a mistake far more often than it is a broadcast.
        if len({s for s in shapes if len(s) == 1}) > 1:
            raise ValueError
    except ValueError:
        asked = "" if shape is None else f", and shape is {shape}"
        raise ValueError(
            f"{kind}: lower has shape {bounds[0].shape} but upper has shape {bounds[1].shape}"
            f"{asked}; give one bound per variable, or a scalar for all"
        ) from None
    check_size(kind, math.prod(common))
    if is_traced(bounds):
        return [jnp.broadcast_to(bound, common) for bound in bounds]
    low, high = (np.broadcast_to(bound, common) for bound in bounds)
    _refuse(kind, np.isnan(low) | np.isnan(high), low, high, "write inf or None for no bound")
    _refuse(kind, low > high, low, high, "lower is above upper")
    _refuse(kind, np.isinf(low) & (low == high), low, high, "no finite number lies between them")
    return [low, high]


def as_when(kind: str, when: Mapping[str, Any] | None) -> When:
    """`when` as static pytree data."""
    if when is None:
        return ()
    if not isinstance(when, Mapping):
        raise TypeError(f'{kind}: when must be a dict such as {{"optimizer": "sgd"}}, not {when!r}')
    several = list | set | frozenset | range | np.ndarray
    pairs = [(str(n), Options(v if isinstance(v, several) else [v])) for n, v in when.items()]
    if empty := [name for name, values in pairs if not values]:
        raise ValueError(f"{kind}: when lists no value of {empty[0]}, so it is never active")
    return tuple(pairs)


def _checked_log(kind: str, log: Any) -> bool:
    if not isinstance(log, bool | np.bool_):
        raise TypeError(f"{kind}: log must be True or False, not {log!r}; give a size as shape=")
    return bool(log)


def as_shape(shape: int | Sequence[int]) -> tuple[int, ...]:
    sizes = np.atleast_1d(shape)
    if sizes.size and (sizes.dtype.kind not in "iu" or sizes.min() < 0):
        raise ValueError(f"shape must be a count or a tuple of counts, not {shape!r}")
    return tuple(int(size) for size in sizes)


def check_size(name: str, size: int) -> None:
    if size > MAX_VARIABLES:
        raise ValueError(f"{name} has {size:,} variables, past the limit of {MAX_VARIABLES:,}")


@register("log", "shape", "_names", "_when", "_active_if")
@dataclass(frozen=True, eq=False, init=False)
class Real(Variable):
    """Real variables in `[lower, upper]`. Equal bounds fix a variable.

    Args:
        lower: a scalar or array; it may be traced, and `-inf` or None for no bound. A Series with
            names in its index gives them to the variables, and `upper` and `x0` are then read by
            name if they have names.
        upper: likewise, and not below `lower`.
        log: search on a logarithmic scale. Both bounds must be positive.
        shape: repeat scalar bounds to this shape.
        when: make it conditional, as in `{"optimizer": "sgd"}`. Each key names a `Choice` or an
            `Integer` of the space, and gives a value or a list of them. The variable is active only
            where all hold. "net.kind" names a nested one.

    >>> Real(-5, 5, shape=3).shape
    (3,)
    """

    lower: Any
    upper: Any
    log: bool
    shape: tuple[int, ...]
    _names: Names | None = field(default=None, repr=False)
    _when: When = field(default=(), repr=False)
    _active_if: ActiveIf = field(default=(), repr=False)

    def __init__(
        self,
        lower: Any,
        upper: Any,
        log: bool = False,
        *,
        shape: int | Sequence[int] | None = None,
        when: Mapping[str, Any] | None = None,
    ) -> None:
        log = _checked_log("Real", log)
        assign(self, _names=names_of(lower) or names_of(upper), _when=as_when("Real", when))
        lower, upper = _bounds("Real", lower, upper, shape)
        if log and not is_traced(lower, upper):
            _refuse("Real", lower <= 0, lower, upper, "log=True needs positive bounds")
        assign(self, lower=lower, upper=upper, log=log, shape=lower.shape)

    def limits(self) -> Limits:
        return Limits(self.lower, self.upper, log=self.log)


@register("log", "step", "shape", "_names", "_when", "_active_if")
@dataclass(frozen=True, eq=False, init=False)
class Integer(Variable):
    """The integers in `[lower, upper]`, both ends included.

    Args:
        lower: a scalar or array, as for `Real`. A fraction is rounded up.
        upper: likewise. A fraction is rounded down.
        log: `Config.surrogate()` samples and models them on a logarithmic scale. `lower` must be
            at least `step`.
        step: take only `lower`, `lower + step` and so on.
        shape: repeat scalar bounds to this shape.
        when: as for `Real`.

    >>> float(Integer(0.2, 1.5).lower), float(Integer(16, 100, step=16).upper)
    (1.0, 96.0)
    """

    lower: Any
    upper: Any
    log: bool
    step: int
    shape: tuple[int, ...]
    _names: Names | None = field(default=None, repr=False)
    _when: When = field(default=(), repr=False)
    _active_if: ActiveIf = field(default=(), repr=False)

    def __init__(
        self,
        lower: Any,
        upper: Any,
        log: bool = False,
        *,
        step: int = 1,
        shape: int | Sequence[int] | None = None,
        when: Mapping[str, Any] | None = None,
    ) -> None:
        log = _checked_log("Integer", log)
        if not isinstance(step, int | float | np.number) or not step >= 1 or step % 1:
            raise ValueError(f"Integer: step must be a whole number of at least 1, not {step!r}")
        assign(self, _names=names_of(lower) or names_of(upper), _when=as_when("Integer", when))
        lower, upper = _bounds("Integer", lower, upper, shape)
        xp = jnp if is_traced(lower, upper) else np
        first, last = xp.ceil(lower), xp.floor(upper)
        if xp is np:
            refuse = partial(_refuse, "Integer", lower=lower, upper=upper)
            refuse(first > last, why="no integer lies between them")
            refuse(np.isinf(first) & (step > 1), why="steps need a finite lower bound")
            refuse(log & (first < step), why=f"log=True needs a lower bound of at least {step}")
        if step > 1:
            last = first + xp.floor((last - first) / step) * step
        assign(self, lower=first, upper=last, log=log, step=int(step), shape=lower.shape)

    def limits(self) -> Limits:
        first, last = map(self._in_steps, (self.lower, self.upper))
        return Limits(first, last, discrete=True, log_integer=self.log)

    def _in_steps(self, value: Any) -> Any:
        """The number of a value: how many whole steps it holds."""
        if self.step == 1:
            return value
        xp = jnp if is_traced(value, self) else np
        return xp.floor((value - self.lower % self.step + 0.5) / self.step)

    def value(self, numbers: jax.Array) -> Any:
        if self.step == 1:
            return numbers.astype(int)
        return numbers.astype(int) * self.step + self.lower.astype(int) % self.step

    def numbers(self, value: Any) -> Any:
        value = super().numbers(value)
        if self.step > 1 and not is_traced(value, self):
            outside = (value < self.lower) | (value > self.upper)
            if np.any(outside | ((value - self.lower) % self.step > 0)):
                raise ValueError(
                    f"{value} is outside the space: it must go from {self.lower} to {self.upper} "
                    f"in steps of {self.step}"
                )
        return self._in_steps(value)


def is_variable(node: Any) -> bool:
    return isinstance(node, Variable)


def named_variables(space: Any) -> list[tuple[str, Any]]:
    """The leaves of a space in flat order, each with its name, such as `x['lr']`.

    That order has the keys of dicts sorted, whatever order the user sees. Stored files rely on it.
    """
    leaves = jax.tree_util.tree_leaves_with_path(space, is_leaf=is_variable)
    return [("x" + jax.tree_util.keystr(path), leaf) for path, leaf in leaves]


def spans(space: Any) -> list[range]:
    """The columns of each variable's numbers, in flat order."""
    sizes = (math.prod(each.shape) for each in jax.tree.leaves(space, is_leaf=is_variable))
    return [range(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


def dimension(space: Any) -> int:
    """D: the number of scalar variables."""
    return sum(
        math.prod(variable.shape) for variable in jax.tree.leaves(space, is_leaf=is_variable)
    )
