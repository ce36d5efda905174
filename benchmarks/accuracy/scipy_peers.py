"""SciPy's solvers on a `Model`, under the rules of ours: one budget, and the best point counts.

Both draw their points within 10,000 of the origin, since they need finite bounds for that.
"""

import contextlib
import warnings

import numpy as np
from scipy import optimize

from .models import Model

_EQ_TOL, _REACH = 1e-4, 1e4


class _Finished(Exception):
    """The budget is spent, or the target reached."""


class _Referee:
    """Counts the points evaluated, and keeps the best whose integers are whole."""

    def __init__(self, model: Model, budget: int) -> None:
        self.model, self.budget, self._function = model, budget, model.function(np)
        self.n_evals, self.best = 0, (np.inf, np.inf)
        self.n_ineq = len(model.ineq)
        self.lower = np.maximum(model.lower, np.minimum(model.upper, 0) - _REACH)
        self.upper = np.minimum(model.upper, np.maximum(model.lower, 0) + _REACH)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """f, g and h (1 + G + H, S) at `points` (D, S)."""
        if self.n_evals + points.shape[1] > self.budget or self.best <= (0, self.model.target):
            raise _Finished
        self.n_evals += points.shape[1]
        fun, ineq, eq = self._function(points[:, 0] if points.shape[1] == 1 else points)
        values = np.empty((1 + len(ineq) + len(eq), points.shape[1]))
        for row, value in enumerate([fun, *ineq, *eq]):
            values[row] = value
        values = np.where(np.isfinite(values), values, 1e30)
        excess = np.vstack([values[1:][: self.n_ineq], abs(values[1:][self.n_ineq :]) - _EQ_TOL])
        whole = points[self.model.integer]
        violation = np.where((whole == whole.round()).all(0), excess.clip(0).sum(0), np.inf)
        first = np.lexsort((values[0], violation))[0]
        self.best = min(self.best, (violation[first], values[0, first]))
        return values


def _slsqp(referee: _Referee, start: np.ndarray, free: np.ndarray) -> np.ndarray:
    """From `start`, moving the `free` variables. Inequalities get a margin, to end inside them."""
    model, n_ineq, seen = referee.model, referee.n_ineq, {}

    def full(y: np.ndarray) -> np.ndarray:
        point = start.copy()
        point[free] = y
        return point.clip(model.lower, model.upper)

    def values(y: np.ndarray) -> np.ndarray:
        if ("values", y.tobytes()) not in seen:
            seen["values", y.tobytes()] = referee(full(y)[:, None])[:, 0]
        return seen["values", y.tobytes()]

    def slopes(y: np.ndarray) -> np.ndarray:
        if ("slopes", y.tobytes()) not in seen:
            step = 1.5e-8 * np.maximum(abs(y), 1)
            step = np.where(y + step > model.upper[free], -step, step)
            moved = full(y)[:, None] + np.eye(len(start))[:, free] * step
            seen["slopes", y.tobytes()] = (referee(moved) - values(y)[:, None]) / step
        return seen["slopes", y.tobytes()]

    values(start[free])
    if not free.any():
        return start
    # SLSQP gives up on an equality that no free variable enters.
    rows = 1 + np.flatnonzero(slopes(start[free])[1:].any(axis=1))
    g, h = rows[rows <= n_ineq], rows[rows > n_ineq]
    constraints = [
        {"type": "ineq", "fun": lambda y: -values(y)[g] - 1e-9, "jac": lambda y: -slopes(y)[g]},
        {"type": "eq", "fun": lambda y: values(y)[h], "jac": lambda y: slopes(y)[h]},
    ]
    found = optimize.minimize(
        lambda y: values(y)[0],
        start[free],
        jac=lambda y: slopes(y)[0].copy(),
        method="SLSQP",
        bounds=optimize.Bounds(model.lower[free], model.upper[free]),
        constraints=[c for c, at in zip(constraints, (g, h), strict=True) if len(at)],
        options={"maxiter": 200, "ftol": 1e-10},
    )
    return full(np.nan_to_num(found.x))


def _multistart(referee: _Referee, rng: np.random.Generator) -> None:
    """With integers: solve the relaxation, round, and solve for the reals again."""
    model = referee.model
    free = model.lower < model.upper
    while True:
        # Starts of every magnitude serve it far better than uniform ones.
        centre, reach = np.clip(0, model.lower, model.upper), 10 ** rng.uniform(0, 4)
        wide = referee.upper - referee.lower >= _REACH
        lower = np.where(wide, np.maximum(referee.lower, centre - reach), referee.lower)
        upper = np.where(wide, np.minimum(referee.upper, centre + reach), referee.upper)
        point = _slsqp(referee, rng.uniform(lower, upper), free)
        if model.integer.any():
            _slsqp(referee, np.where(model.integer, point.round(), point), free & ~model.integer)


def _evolution(referee: _Referee, rng: np.random.Generator) -> None:
    """Nine tenths of the budget go to evolution, and the rest to polishing by SLSQP."""
    model, known = referee.model, {}
    size = 15 * len(model.lower)

    def values(points: np.ndarray) -> np.ndarray:
        """SciPy asks for the constraints and for the objective apart; a point is charged once."""
        rows = np.ascontiguousarray(points.reshape(len(points), -1).T)
        keys = [row.tobytes() for row in rows]
        if not all(key in known for key in keys):
            known.clear()
            known.update(zip(keys, referee(rows.T).T, strict=True))
        found = np.array([known[key] for key in keys]).reshape(len(keys), 1 + len(limits)).T
        return found if points.ndim == 2 else found[:, 0]

    limits = np.repeat([(-np.inf, 0), (-_EQ_TOL, _EQ_TOL)], [len(model.ineq), len(model.eq)], 0)
    constraint = optimize.NonlinearConstraint(lambda x: values(x)[1:], *limits.T)
    found = optimize.differential_evolution(
        lambda x: values(x)[0],
        optimize.Bounds(referee.lower, referee.upper),
        constraints=constraint if len(limits) else (),
        integrality=model.integer,
        maxiter=int(0.9 * referee.budget) // size - 1,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    )
    _slsqp(referee, found.x, (model.lower < model.upper) & ~model.integer)


PEERS = {"differential_evolution": _evolution, "multistart SLSQP": _multistart}


def run(peer: str, model: Model, budget: int, rng: np.random.Generator) -> tuple[float, float, int]:
    """The objective and violation of the best point, and the evaluations spent."""
    referee = _Referee(model, budget)
    with contextlib.suppress(_Finished), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        PEERS[peer](referee, rng)
    violation, fun = referee.best
    return fun, violation, referee.n_evals
