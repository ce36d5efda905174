"""`solve_optima` and `track`, beside what one would do without them.

    python -m benchmarks.optima   # all parts

Prints Markdown. Needs the `bench` extra.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy.optimize import shgo

import cmpsowv_jax as cm
from benchmarks import pool
from benchmarks.speed.markdown import figure, table

from . import constrained, moving, niching
from .constrained import Task

_BUDGET = 60_000
_SPLITS = (20, 60, 200)


def _niching(options: argparse.Namespace) -> None:
    """The suite asks for the global optima, so the window is its loosest accuracy."""
    means = []

    def rows() -> Iterator[list[object]]:
        for number, budget in niching.BUDGETS.items():
            config = cm.Config.optima(250, max_evals=budget, window=0.1)
            found = cm.solve_many(0, niching.problem_of(number), config, options.seeds)
            means.append(np.mean([niching.peak_ratios(number, run.trimmed().x) for run in found]))
            count = niching.official(number).n_optima
            yield [f"F{number}", niching.DIMS[number], count, f"{means[-1]:.3f}"]
        yield ["all", "", "", f"{np.mean(means):.3f}"]

    table("CEC 2013 niching", ["problem", "D", "optima", "peak ratio"], rows())


def _points(x: list[Any]) -> np.ndarray:
    return np.stack(x, axis=-1).astype(float)


def _by_many_solves(task: Task, seeds: int) -> float:
    """The mean count of optima, for whichever split of the budget into runs finds most."""
    problem, means = task.problem, []
    for runs in _SPLITS:
        config = cm.Config(max_evals=_BUDGET // runs, population=20)
        results = [cm.solve_many(seed, problem, config, runs) for seed in range(seeds)]
        means.append(
            np.mean([constrained.tally(task, _points(r.x)[r.feasible])[0] for r in results])
        )
    return max(means)


class _Spent(Exception):
    """The budget."""


def _by_shgo(task: Task) -> object:
    """The most optima of any of its samplings and sizes that keeps the budget. The objective and
    the constraints at one point count as one evaluation."""
    if task.n_whole:
        return "-"
    evaluate, most = jax.jit(cm.Problem.from_function(task.function, task.bounds).evaluate), 0
    seen: dict[bytes, Any] = {}

    def part(number: int, x: np.ndarray) -> Any:
        if x.tobytes() not in seen:
            if len(seen) == _BUDGET:
                raise _Spent
            seen[x.tobytes()] = [np.array(value) for value in evaluate(x)]
        return seen[x.tobytes()][number]

    _, ineq, eq = evaluate(task.optima[0])
    limits = [{"type": "ineq", "fun": lambda x: -part(1, x)}] * bool(ineq.size)
    limits += [{"type": "eq", "fun": partial(part, 2)}] * bool(eq.size)
    # Past these, its triangulation takes minutes.
    sizes = [n for n in (64, 512, 4096) if n ** (len(task.bounds) / 2) < 1e9]
    for sampling, size in [("simplicial", 100), *(("sobol", n) for n in sizes)]:
        seen.clear()
        try:
            with warnings.catch_warnings(action="ignore"):
                result = shgo(
                    partial(part, 0), task.bounds, (), limits, size, sampling_method=sampling
                )
        except _Spent:
            continue
        points = np.reshape(result.get("xl", []), (-1, len(task.bounds)))
        most = max(most, constrained.tally(task, points)[0])
    return most


def _constrained(options: argparse.Namespace) -> None:
    def row(name: str, task: Task) -> list[object]:
        config = cm.Config.optima(20, max_evals=_BUDGET)
        found = cm.solve_many(0, task.problem, config, 5 * options.seeds)
        counts = np.array([constrained.tally(task, _points(run.trimmed().x)) for run in found])
        peers = (
            [] if options.alone else [figure(_by_many_solves(task, options.seeds)), _by_shgo(task)]
        )
        return [name, len(task.optima), figure(counts[:, 0].mean()), *counts[:, 1:].sum(0), *peers]

    header = ["problem", "optima", "found", "twice", "false", "many solves", "shgo"]
    rows = (row(*item) for item in constrained.TASKS.items())
    table(f"Optima found in {_BUDGET:,} evaluations", header[: 5 if options.alone else 7], rows)


def _errors(method: Any, problem: Any, args: Any, least: Any, budget: int, seed: int) -> np.ndarray:
    results = method(jax.random.key(seed), problem, args, cm.Config(max_evals=budget))
    return np.where(results.feasible, results.fun - least, np.inf)


def _tracking(options: argparse.Namespace) -> None:
    methods = {
        "track": cm.track,
        "x0 = the last answer": jax.jit(partial(moving.without_tracking, warm=True)),
        "cold solve": jax.jit(partial(moving.without_tracking, warm=False)),
    }
    seeds, smooth = range(options.first, options.first + 4 * options.seeds), moving.smooth()
    cases = [("smooth", 400), ("six basins", 400), ("six basins", 2000)]

    def rows() -> Iterator[list[object]]:
        for case, budget in cases:
            for name, method in list(methods.items())[: 1 if options.alone else 3]:
                tasks = (smooth if case == "smooth" else moving.basins(seed) for seed in seeds)
                errors = np.array(
                    [_errors(method, *t, budget, s) for t, s in zip(tasks, seeds, strict=True)]
                )
                shares = (f"{(errors < limit).mean():.1%}" for limit in (np.inf, 1e-4))
                yield [case, budget, name, *shares, figure(errors[errors < np.inf].mean())]

    header = ["problem", "evaluations", "method", "feasible", "within 1e-4", "mean error"]
    table(f"At the end of each of {moving.PERIODS} periods", header, rows())


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    parser = argparse.ArgumentParser(
        "python -m benchmarks.optima", description=__doc__.splitlines()[0]
    )
    add = parser.add_argument
    add("--seeds", type=int, default=6, help="runs of each; more of the cheap ones (%(default)s)")
    add("--first", type=int, default=0, help="the first seed of tracking; tune from 100 on")
    add("--alone", action="store_true", help="leave out the other methods")
    pool.run_parts(
        parser, {"niching": _niching, "constrained": _constrained, "tracking": _tracking}
    )
