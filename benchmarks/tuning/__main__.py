"""`Config.surrogate()` beside Optuna and SMAC3: pruning, epochs, conditions and two objectives.

    python -m benchmarks.tuning                     # all parts
    python -m benchmarks.tuning fronts --tuned-on   # the tasks that served for design choices

Prints Markdown. Needs the `bench` extra.
"""

import argparse
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import moocore
import numpy as np

from benchmarks import pool
from benchmarks.costly.pairs import share_won
from benchmarks.speed.markdown import table

from . import methods, tasks

_TRIALS = 60
_SLOW = ("GPSampler", "SMAC3")


def _names(group: str, options: argparse.Namespace) -> list[str]:
    return list((tasks.TUNED_ON if options.tuned_on else tasks.HELD_OUT)[group])


def _measured(run: Callable[..., Any], jobs: Sequence[Any], options: argparse.Namespace) -> Any:
    seeds = {job: options.slow_seeds if job[0] in _SLOW else options.seeds for job in jobs}
    runs = pool.measured(run, {job: count for job, count in seeds.items() if count}, options.keep)
    return {job[:2]: [np.array(rows) for rows in each] for job, each in runs.items()}


def _pairs(
    title: str, costs: dict[Any, Any], matches: list[tuple[str, str]], sign: int = 1
) -> None:
    """`costs` has those of each run, for each method and task."""
    every, names = (list(dict.fromkeys(each)) for each in zip(*costs, strict=True))
    matches = [match for match in matches if match[1] in every]
    won = np.array([[share_won(costs[a, n], costs[b, n]) for a, b in matches] for n in names])
    rows = [
        [
            name,
            *(f"{sign * np.median(costs[m, name]):.4g}" for m in every),
            *map("{:.0%}".format, row),
        ]
        for name, row in zip(names, won, strict=True)
    ]
    rows.append(["all", *[""] * len(every), *map("{:.0%}".format, won.mean(axis=0))])
    table(title, ["task", *every, *(f"{a} against {b}" for a, b in matches)], rows)


def _least(runs: dict[Any, Any]) -> dict[Any, Any]:
    return {job: np.array([rows[:, -1].min() for rows in each]) for job, each in runs.items()}


def _pruning(options: argparse.Namespace) -> None:
    pair = "SurrogateSampler", "TPESampler"
    jobs = list(product(pair, _names("epochs", options), [_TRIALS]))
    _pairs("Under the median pruner", _least(_measured(methods.pruned, jobs, options)), [pair])


def _conditional(options: argparse.Namespace) -> None:
    every = ["surrogate", "SurrogateSampler", "TPESampler", "SMAC3"]
    jobs = list(product(every, _names("conditional", options), [_TRIALS], [1]))
    matches = [(every[0], every[2]), (every[1], every[2]), (every[0], every[3])]
    _pairs("Conditional spaces", _least(_measured(methods.whole, jobs, options)), matches)


def _fronts(options: argparse.Namespace) -> None:
    """The reference point has the median loss and the largest size of random search."""
    every, names = (
        ["surrogate", "TPESampler", "GPSampler", "RandomSampler"],
        _names("fronts", options),
    )
    runs, costs = _measured(methods.whole, list(product(every, names, [_TRIALS], [2])), options), {}
    for (method, name), each in runs.items():
        sample = np.concatenate(runs["RandomSampler", name])
        sample = sample[np.isfinite(sample[:, 0])]
        reference = np.array([np.median(sample[:, 0]), sample[:, 1].max()])
        scaled = [(rows - reference) / (reference - sample.min(axis=0)) for rows in each]
        inside = [rows[(rows < 0).all(axis=1)] for rows in scaled]
        volumes = [moocore.hypervolume(rows, ref=[0, 0]) if len(rows) else 0 for rows in inside]
        costs[method, name] = -np.array(volumes)
    _pairs("The hypervolume", costs, [(every[0], peer) for peer in every[1:3]], sign=-1)


def _epochs(options: argparse.Namespace) -> None:
    names, budget = _names("epochs", options), _TRIALS * tasks.EPOCHS
    searches, every = ["surrogate", "TPESampler"], ["Resource", "Hyperband"]
    full = _least(_measured(methods.whole, list(product(searches, names, [_TRIALS], [1])), options))
    goals = {job: float(np.median(losses)) for job, losses in full.items()}
    jobs = [(m, n, budget, min(goals[s, n] for s in searches)) for m, n in product(every, names)]
    runs, rows = _measured(methods.halved, jobs, options), []

    def share(method: str, name: str, goal: float) -> str:
        needed = [run[run[:, 1] <= goal, 0].min(initial=np.inf) for run in runs[method, name]]
        median = np.quantile(needed, 0.5, method="higher") / budget
        return f"{median:.0%}" if median <= 1 else "more"

    header = ["task"]
    for search in searches:
        header += [f"loss of {search}", *every]
    for name in names:
        rows.append([name])
        for goal in (goals[search, name] for search in searches):
            rows[-1] += [f"{goal:.4g}", *(share(method, name, goal) for method in every)]
    table(f"The share of the epochs of {_TRIALS} full trials that reaches their loss", header, rows)


_PARTS = {"pruning": _pruning, "epochs": _epochs, "conditional": _conditional, "fronts": _fronts}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        "python -m benchmarks.tuning", description=__doc__.splitlines()[0]
    )
    add = parser.add_argument
    add("--seeds", type=int, default=15, help="runs of each method (%(default)s)")
    add("--slow-seeds", type=int, default=4, help="runs of GPSampler and SMAC3 (%(default)s)")
    add("--tuned-on", action="store_true", help="the tasks that were not held out")
    pool.run_parts(parser, _PARTS)
