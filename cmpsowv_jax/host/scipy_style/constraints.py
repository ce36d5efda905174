"""SciPy's ways to state bounds and constraints, as a space and as g <= 0, h = 0.

`scipy.optimize` is imported on use: it is slow to load, and only `minimize` needs it.
"""

import operator
import reprlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cmpsowv_jax.space.variables import Integer, Real, as_floats
from cmpsowv_jax.space.vector import Vector


def as_vector(bounds: Any, integrality: Any, x0: Any) -> Vector:
    """The space of `(min, max)` pairs or of a `Bounds`, whose scalars take the length of `x0`."""
    from scipy.optimize import Bounds

    if isinstance(bounds, Bounds):
        bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1)
        if len(bounds) == 1 and np.ndim(x0):
            bounds = bounds.repeat(np.shape(x0)[-1], axis=0)
    try:
        pairs = as_floats(list(bounds), "bounds")
    except TypeError:
        pairs = np.empty(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise ValueError(
            "bounds must be a Bounds, or a (min, max) pair for each variable, not "
            f"{reprlib.repr(bounds)}. For named, log-scaled or categorical variables, use AskTell"
        )
    try:
        flags = np.asarray(False if integrality is None else integrality, dtype=float)
        whole = np.broadcast_to(flags != 0, len(pairs))
    except (TypeError, ValueError):
        raise ValueError(
            f"integrality must be one boolean, or one for each of the {len(pairs)} variables, "
            f"not {integrality!r}"
        ) from None
    try:
        real, integer = Real(*pairs.T), Integer(*np.where(whole, pairs.T, 0))
    except ValueError as error:
        raise ValueError(f"bounds: {error}") from None
    first = np.where(whole, integer.lower, real.lower)
    return Vector.of(first, np.where(whole, integer.upper, real.upper), whole)


class Constraint(NamedTuple):
    """`lower <= function(x, *args) <= upper`. The limits and `keep_feasible` have one shape."""

    name: str
    function: Callable[..., Any]
    args: tuple[Any, ...]
    lower: np.ndarray
    upper: np.ndarray
    keep_feasible: np.ndarray
    linear: bool


class Sides:
    """A constraint of known `width`: each finite side is an inequality, equal sides an equality."""

    def __init__(self, constraint: Constraint, width: int) -> None:
        if constraint.lower.size not in (1, width):
            raise ValueError(
                f"{constraint.name} has {constraint.lower.size} limits, but gave {width} numbers"
            )
        lower, upper, keep = (
            np.broadcast_to(part, width)
            for part in (constraint.lower, constraint.upper, constraint.keep_feasible)
        )
        below, above = (np.flatnonzero(np.isfinite(s) & (lower < upper)) for s in (lower, upper))
        self.width = width
        self.ineq, self.eq = np.concatenate([below, above]), np.flatnonzero(lower == upper)
        self.kept = keep[self.ineq]
        self._signs = np.repeat([[-1.0, 1.0]], [len(below), len(above)], axis=1)
        self._limits = np.concatenate([lower[below], upper[above]])
        self._targets = lower[self.eq]

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g and h for the function's values (M, `width`)."""
        ineq = self._signs * (values[:, self.ineq] - self._limits)
        return ineq, values[:, self.eq] - self._targets

    def violation(self, ineq: np.ndarray, eq: np.ndarray) -> np.ndarray:
        """How far each component lies outside its limits, from g and h at one point."""
        violation = np.zeros(self.width)
        np.add.at(violation, self.ineq, np.maximum(ineq, 0))
        violation[self.eq] = np.abs(eq)
        return violation


def as_args(args: Any) -> tuple[Any, ...]:
    """`differential_evolution` unpacks a list, and `scipy.optimize.minimize` wraps a lone value."""
    if args is None:
        return ()
    return tuple(args) if isinstance(args, tuple | list) else (args,)


def as_constraints(constraints: Any, dim: int) -> list[Constraint]:
    """One of SciPy's constraints, or a sequence of them."""
    if constraints is None:
        return []
    if isinstance(constraints, dict | str) or not np.iterable(constraints):
        return [_constraint(constraints, "constraints", dim)]
    return [_constraint(item, f"constraints[{i}]", dim) for i, item in enumerate(constraints)]


def _constraint(given: Any, name: str, dim: int) -> Constraint:
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

    args: tuple[Any, ...] = ()
    if isinstance(given, dict):
        args, given = as_args(given.get("args")), NonlinearConstraint(*_from_dict(given, name))
    if isinstance(given, NonlinearConstraint):
        function = given.fun
        if not callable(function):
            raise TypeError(f"{name}: fun must be a function, not {function!r}")
    elif isinstance(given, LinearConstraint):
        function = partial(operator.matmul, _matrix(given.A, name, dim))
    elif isinstance(given, Bounds):
        function = np.asarray
        if np.size(given.lb) not in (1, dim):
            raise ValueError(f"{name} has {np.size(given.lb)} limits for {dim} variables")
    else:
        raise TypeError(
            f"{name} must be a NonlinearConstraint, a LinearConstraint, a Bounds, or a dict such "
            f'as {{"type": "ineq", "fun": g}} for g(x) >= 0, not {given!r}'
        )
    lower, upper, keep = _limits(given, name)
    linear = not isinstance(given, NonlinearConstraint)
    return Constraint(name, function, args, lower, upper, keep, linear)


def _from_dict(given: dict[str, Any], name: str) -> tuple[Any, float, float]:
    if unknown := set(given) - {"type", "fun", "args", "jac"}:
        raise ValueError(f"{name} has the key {unknown.pop()!r}; it takes type, fun, args and jac")
    kind = str(given.get("type")).lower()
    if kind not in ("ineq", "eq"):
        raise ValueError(f"{name}: type must be 'ineq' or 'eq', not {given.get('type')!r}")
    return given.get("fun"), 0.0, np.inf if kind == "ineq" else 0.0


def _matrix(matrix: Any, name: str, dim: int) -> Any:
    """As an array, since the product of a matrix class with a vector has two axes."""
    from scipy.sparse import csr_array, issparse

    matrix = csr_array(matrix) if issparse(matrix) else np.asarray(matrix)
    if matrix.shape[1] != dim:
        raise ValueError(f"{name}: A has {matrix.shape[1]} columns, but there are {dim} variables")
    if not np.isfinite(matrix.data if issparse(matrix) else matrix).all():
        raise ValueError(f"{name}: A must be finite")
    return matrix


def _limits(given: Any, name: str) -> tuple[np.ndarray, ...]:
    parts = as_floats(given.lb, f"{name}: lb"), as_floats(given.ub, f"{name}: ub")
    try:
        common = np.broadcast_arrays(*parts, np.asarray(given.keep_feasible, dtype=bool))
    except ValueError:
        raise ValueError(f"{name}: lb, ub and keep_feasible differ in length") from None
    lower, upper, keep = (part.ravel() for part in common)
    for index in np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)):
        raise ValueError(
            f"{name} has the limits ({lower[index]:g}, {upper[index]:g}), which no number meets; "
            "an open side is -np.inf or np.inf"
        )
    return lower, upper, keep
