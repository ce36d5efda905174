"""`Config.surrogate()` beside Optuna's samplers and SACOBRA, at 60 to 500 evaluations.

    python -m benchmarks.costly                  # all parts
    python -m benchmarks.costly pairs --tuned-on # the tasks that the preset was tuned on

Prints Markdown. Each core has a process of its own, so a time is that of one core. Needs the
`bench` extra.
"""

import argparse
from collections.abc import Sequence
from itertools import product

import numpy as np

import cmpsowv_problems as problems
from benchmarks import pool
from benchmarks.speed.markdown import figure, table

from . import methods, tasks
from .methods import Run
from .pairs import share_won

_PEERS = ["TPESampler", "GPSampler"]
_SUCCESS = 1e-4
# The medians of f - f* in the stored runs of WolfgangKonen/SACOBRA_Py: 500 evaluations, 10 seeds.
_SACOBRA = [8e-12, 0.24, 3e-12, 2e-10, -3e-4, 4e-7, -3e-10, 5e-12, 0.14, -1e-6, -2e-13, 2e-14, 7e-9]
_BUMP = "g02, D = 5"
_BUMP_BEST = -0.634449


def measured(jobs: Sequence[pool.Job], options: argparse.Namespace) -> dict[pool.Job, list[Run]]:
    seeds = {job: options.gp_seeds if job[0] == "GPSampler" else options.seeds for job in jobs}
    made = pool.measured(methods.run, seeds, options.keep)
    return {job: [Run(*run) for run in runs] for job, runs in made.items()}


def _bests(runs: Sequence[Run], budget: int) -> np.ndarray:
    return np.array([run.best(budget) for run in runs])


def _median(values: np.ndarray) -> str:
    return f"{median:.6g}" if np.isfinite(median := np.median(values)) else "infeasible"


def _pairs(options: argparse.Namespace) -> None:
    names, budget = tasks.TUNED_ON if options.tuned_on else tasks.HELD_OUT, options.budget
    others = [*_PEERS, *options.also]
    every = ["surrogate", *others]
    runs = measured([(method, name, budget) for method, name in product(every, names)], options)
    best = {job[:2]: _bests(each, budget) for job, each in runs.items()}
    won = np.array([[share_won(best["surrogate", n], best[m, n]) for m in others] for n in names])
    rows = [
        [name, *(_median(best[m, name]) for m in every), *(f"{share:.0%}" for share in shares)]
        for name, shares in zip(names, won, strict=True)
    ]
    rows.append(["all", *[""] * len(every), *(f"{share:.0%}" for share in won.mean(axis=0))])
    header = ["task", *every, *(f"won against {method}" for method in others)]
    table(f"The median best value, and the pairs won, at {budget} evaluations", header, rows)
    late = [[np.median(r.seconds[-10:]) for n in names for r in runs[m, n, budget]] for m in every]
    table("Seconds for a late tell and ask", every, [[figure(np.median(each)) for each in late]])


def _longer(options: argparse.Namespace) -> None:
    """Optuna does not plan for its budget, so one study gives both."""
    names, budgets = ["digits-network", "pressure-vessel"], (100, 300)
    ours = ["surrogate", "default"]
    jobs = [("TPESampler", name, max(budgets)) for name in names]
    runs = measured([*jobs, *product(ours, names, budgets)], options)

    def of(method: str, name: str, budget: int) -> list[Run]:
        return runs[method, name, budget if method in ours else max(budgets)]

    every = [*ours, "TPESampler"]
    rows = [
        [name, budget, *(_median(_bests(of(method, name, budget), budget)) for method in every)]
        for name, budget in product(names, budgets)
    ]
    table("The median best value", ["task", "evaluations", *every], rows)


def _sacobra(options: argparse.Namespace) -> None:
    names = [_BUMP if number == 2 else f"g{number:02}" for number in range(1, 14)]
    runs, rows = measured([("surrogate", name, 500) for name in names], options), []
    for (_, name, _), theirs in zip(runs, _SACOBRA, strict=True):
        least = _BUMP_BEST if name == _BUMP else problems.best_known(name)
        errors = _bests(runs["surrogate", name, 500], 500) - least
        solved = f"{(errors <= _SUCCESS).sum()} of {len(errors)}"
        rows.append([name.upper(), f"{np.median(errors):.1g}", solved, f"{theirs:.2g}"])
    header = ["problem", "median error", f"within {_SUCCESS:g}", "SACOBRA's median error"]
    table("500 evaluations", header, rows)


_PARTS = {"pairs": _pairs, "longer": _longer, "sacobra": _sacobra}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        "python -m benchmarks.costly", description=__doc__.splitlines()[0]
    )
    add = parser.add_argument
    add("--seeds", type=int, default=10, help="runs of each method (%(default)s)")
    add("--gp-seeds", type=int, default=5, help="runs of GPSampler, which is slow (%(default)s)")
    add("--budget", type=int, default=60, help="for pairs (%(default)s)")
    add("--also", nargs="+", default=[], choices=methods.METHODS, help="further methods for pairs")
    add("--tuned-on", action="store_true", help="for pairs: the tasks that were not held out")
    pool.run_parts(parser, _PARTS)
