"""Evaluation of a SciPy-style objective and its constraints at the points of a phase."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, compress, takewhile
from typing import Any

import numpy as np

from cmpsowv_jax.host.values import Values, failed, joined, reals, table

from .constraints import Constraint, Sides
from .workers import Call, Map, at_points, can_pickle, column

# Told for the objective where `keep_feasible` forbids the call. NaN would hide the violation,
# which is what leads the swarm to the feasible region.
_NOT_CALLED = 1e100
_ALSO_INFEASIBLE = (
    "minimize also calls fun where the constraints fail, unlike differential_evolution. "
    "If fun needs a constraint to hold, give that one keep_feasible=True."
)


@dataclass(frozen=True)
class _Excused:
    """An objective whose exceptions are ignored at points that violate the constraints."""

    function: Callable[..., Any]
    constraints: list[Constraint]

    def __call__(self, x: np.ndarray, *args: Any) -> Any:
        point = x.copy()
        try:
            return self.function(x, *args)
        except Exception:
            for each in self.constraints:
                values = reals(each.function(point.copy(), *each.args), each.name).array.ravel()
                if not np.all((each.lower <= values) & (values <= each.upper)):
                    return _NOT_CALLED
            raise

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out constraints that cannot be pickled: a worker needs only the function."""
        calls = (Call(c.function, c.args, c.name, reals) for c in self.constraints)
        return _Excused, (self.function, list(compress(self.constraints, map(can_pickle, calls))))


def excused(function: Callable[..., Any], constraints: list[Constraint]) -> Callable[..., Any]:
    """`function`, with its exceptions ignored where an inequality is violated."""
    inequalities = [each for each in constraints if np.all(each.lower < each.upper)]
    return _Excused(function, inequalities) if inequalities else function


class Evaluator:
    """Calls each function once for each point, and learns the constraints' widths as it goes."""

    def __init__(
        self, fun: Call, constraints: list[Constraint], spread: Map | None, vectorized: bool
    ) -> None:
        self.is_time_up: Callable[[], bool] | None = None
        self.skipped = 0  # The points that were told NaN, as the time was up.
        self._constraints, self._spread, self._vectorized = constraints, spread, vectorized
        self._guarded = any(constraint.keep_feasible.any() for constraint in constraints)
        self._may_skip = self._guarded or isinstance(fun.function, _Excused)
        unguarded = constraints and not self._may_skip
        self._fun = fun._replace(note=_ALSO_INFEASIBLE) if unguarded else fun
        self._calls = [Call(c.function, c.args, c.name, reals) for c in constraints]
        self._sides = [Sides(constraint, constraint.lower.size) for constraint in constraints]
        self._measured: set[int] = set()  # Constraints of known width; a lone NaN does not show it.
        # SciPy sends only the objective to workers, so a lambda must do as a constraint.
        self._before = [
            index
            for index, call in enumerate(self._calls)
            if self._guarded or constraints[index].linear or (spread and not can_pickle(call))
        ]
        self._beside = [index for index in range(len(constraints)) if index not in self._before]

    def __call__(self, points: np.ndarray) -> tuple[Values, Values, Values]:
        """The objective (M, 1), g (M, G) and h (M, H) at `points` (M, D)."""
        parts, allowed = {}, np.ones(len(points), dtype=bool)
        for index in self._before:
            # One point at a time, A @ x rounds as it will in the user's own check of the answer.
            at_once = self._vectorized and not self._constraints[index].linear
            (rows,) = _rows([self._calls[index]], points, None, at_once)
            ineq, _ = parts[index] = self._split(index, rows)
            allowed &= (ineq.array[:, self._sides[index].kept] <= 0).all(axis=1)
        fun = Values(np.full((len(points), 1), _NOT_CALLED))
        if allowed.any():
            calls = [self._fun, *(self._calls[index] for index in self._beside)]
            own, *others = self._in_time(calls, points[allowed])
            parts |= {i: self._split(i, rows) for i, rows in zip(self._beside, others, strict=True)}
            called = table(own, "fun", 1)
            fun.array[allowed] = called.array
            fun = fun._replace(noise=called.noise)
        ineqs, eqs = ([parts[index][kind] for index in sorted(parts)] for kind in (0, 1))
        return fun, joined(ineqs, len(points)), joined(eqs, len(points))

    def _in_time(self, calls: list[Call], points: np.ndarray) -> list[list[Values] | Values]:
        """`_rows`. One at a time, no point after the first is begun once the time is up."""
        if (is_time_up := self.is_time_up) is None or self._spread or self._vectorized:
            return _rows(calls, points, self._spread, self._vectorized)
        timely = chain(points[:1], takewhile(lambda _: not is_time_up(), points[1:]))
        held = at_points(calls, timely, None)
        self.skipped += len(points) - len(held)
        held += [[np.nan] * len(calls)] * (len(points) - len(held))
        return [column(each) for each in zip(*held, strict=True)]

    def objective(self, x: np.ndarray) -> float:
        """The objective at one point, whatever the constraints."""
        return float(table(column([self._fun.held(x)]), "fun", 1).array[0, 0])

    def reported(self, fun: np.ndarray) -> np.ndarray:
        """Values of the objective as the user sees them: inf where it was not called."""
        return np.where(self._may_skip & (fun == _NOT_CALLED), np.inf, fun)

    def violations(self, constraints: np.ndarray) -> list[np.ndarray]:
        """SciPy's `constr`, from g then h at one point: each constraint's distances outside."""
        sides = self._sides
        sizes = [len(side.ineq) for side in sides] + [len(side.eq) for side in sides]
        parts = np.split(constraints, np.cumsum(sizes, dtype=int))
        return [side.violation(parts[i], parts[len(sides) + i]) for i, side in enumerate(sides)]

    def _split(self, index: int, rows: list[Values] | Values) -> tuple[Values, Values]:
        """One constraint's g and h."""
        constraint = self._constraints[index]
        if index not in self._measured:
            listed = map(Values, rows.array) if isinstance(rows, Values) else rows
            if shown := [row.array.size for row in listed if not failed(row)]:
                self._sides[index] = Sides(constraint, shown[0])
                self._measured.add(index)
        values = table(rows, constraint.name, self._sides[index].width)
        ineq, eq = self._sides[index].split(values.array)
        return Values(ineq, values.noise), Values(eq, values.noise)


def _rows(
    calls: list[Call], points: np.ndarray, spread: Map | None, at_once: bool
) -> list[list[Values] | Values]:
    """For each call, its values at each point."""
    if at_once:
        return [call.at_once(points) for call in calls]
    return [column(held) for held in zip(*at_points(calls, points, spread), strict=True)]
