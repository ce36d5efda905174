"""The rule that stops a run, beside SciPy's: `differential_evolution` of both, with one call.

python -m benchmarks.stopping [--seeds 10] [--first-seed 1000] [--tol 0.01]
"""

import argparse
import multiprocessing
import statistics
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.optimize
from scipy.optimize import NonlinearConstraint

import cmpsowv_jax as cm
import cmpsowv_problems as collection

from .speed.markdown import table

_EQ_TOL = 1e-4


class Case(NamedTuple):
    """`values(x)` is f, g and h. A run is right if feasible and within 1e-4 of `best`, relative
    to its size where that is over 1."""

    values: Callable[[np.ndarray], Any]
    bounds: Any
    best: float


def _hartmann(x: np.ndarray) -> Any:
    widths = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    wells = np.exp(-(widths * (x - np.array(centres) / 1e4) ** 2).sum(axis=1))
    return -wells @ [1, 1.2, 3, 3.2], [x.sum() - 2], []


def _shekel(x: np.ndarray) -> Any:
    centres = np.array([[4] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7]])
    return -(1 / (((x - centres) ** 2).sum(axis=1) + np.array([1, 2, 2, 4, 4]) / 10)).sum(), [], []


def _eggholder(x: np.ndarray) -> Any:
    a, b = x[0], x[1] + 47
    return -b * np.sin(abs(a / 2 + b) ** 0.5) - a * np.sin(abs(a - b) ** 0.5), [], []


def _rastrigin(x: np.ndarray) -> Any:
    return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(), [x.sum() - 4], []


_OWN = {
    "nearest point of a ball": Case(
        lambda x: (((x - [1, 2, 2]) ** 2).sum(), [x @ x - 1], []), [(-3, 3)] * 3, 4
    ),
    "Rosenbrock in a ball": Case(
        lambda x: (scipy.optimize.rosen(x), [x @ x - 4], []), [(-2, 2)] * 3, 0
    ),
    "largest box in a ball": Case(lambda x: (-x.prod(), [x @ x - 3], []), [(-2, 2)] * 3, -1),
    "Hartmann, cut": Case(_hartmann, [(0, 1)] * 3, -3.86278),
    "Styblinski-Tang, cut": Case(
        lambda x: ((x**4 - 16 * x**2 + 5 * x).sum() / 2, [x @ x - 40], []),
        [(-5, 5)] * 3,
        -117.498497,
    ),
    "Rastrigin, cut": Case(_rastrigin, [(-5.12, 5.12)] * 3, 0),
    "Eggholder": Case(_eggholder, [(-512, 512)] * 2, -959.6407),
    "Shekel": Case(_shekel, [(0, 10)] * 4, -10.1532),
}
_FROM_THE_COLLECTION = ("g04", "g06", "g08", "g09", "g11", "g12")


@cache
def _case(name: str) -> Case:
    if name in _OWN:
        return _OWN[name]
    jax.config.update("jax_enable_x64", True)
    problem = collection.get(name)
    compiled = jax.jit(problem.evaluate)
    bounds = np.column_stack([problem.space.lower, problem.space.upper])
    return Case(lambda x: [*map(np.asarray, compiled(x))], bounds, collection.best_known(name))


def _run(ours: bool, name: str, seed: int, tol: float) -> tuple[bool, int]:
    """Whether it is right, and at how many points either function was called."""
    case, seen = _case(name), {}

    def values(x: np.ndarray) -> tuple[float, np.ndarray]:
        if (key := np.asarray(x, float).tobytes()) not in seen:
            fun, ineq, eq = case.values(x)
            seen[key] = float(fun), np.concatenate([ineq, np.abs(eq) - _EQ_TOL])
        return seen[key]

    def limited(x: np.ndarray) -> np.ndarray:
        return np.concatenate(case.values(x)[1:]) if n_eq else values(x)[1]

    n_ineq, n_eq = map(len, case.values(np.mean(case.bounds, axis=1))[1:])
    lower, upper = (np.repeat(s, [n_ineq, n_eq]) for s in ([-np.inf, -_EQ_TOL], [0, _EQ_TOL]))
    rules = NonlinearConstraint(lambda x: values(x) and limited(x), lower, upper)
    solve = cm.differential_evolution if ours else scipy.optimize.differential_evolution
    with warnings.catch_warnings(action="ignore"):
        result = solve(
            lambda x: values(x)[0],
            case.bounds,
            tol=tol,
            rng=seed,
            constraints=[rules][: len(lower)],
        )
    calls = len(seen)
    fun, excess = values(result.x)
    near = fun - case.best <= 1e-4 * max(abs(case.best), 1)
    return bool(near and (excess <= 1e-8).all()), calls


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--tol", type=float, default=0.01)
    parser.add_argument("--problems", nargs="+", default=[*_OWN, *_FROM_THE_COLLECTION])
    parser.add_argument("--ours-only", action="store_true")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)

    def row(name: str) -> list[object]:
        cells: list[object] = [name, len(_case(name).bounds)]
        for ours in (True, False)[: 2 - options.ours_only]:
            runs = pool.starmap(_run, [(ours, name, seed, options.tol) for seed in seeds])
            right, calls = zip(*runs, strict=True)
            cells += [sum(right), f"{statistics.median_low(calls):,}", f"{max(calls):,}"]
        return cells

    with multiprocessing.get_context("spawn").Pool() as pool:
        columns = ["right", "median points", "most"]
        heads = [
            "problem",
            "D",
            *columns,
            *(f"SciPy: {c}" for c in columns * (not options.ours_only)),
        ]
        table(f"tol={options.tol:g}, {options.seeds} seeds", heads, map(row, options.problems))


if __name__ == "__main__":
    main()
