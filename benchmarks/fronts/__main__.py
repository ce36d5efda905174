"""`solve_front` beside pymoo's NSGA-II, NSGA-III and C-TAEA, at 20,000 evaluations.

    python -m benchmarks.fronts                      # all parts
    python -m benchmarks.fronts quality --tuned-on   # the problems that it was tuned on

Prints Markdown. Needs the `bench` extra.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import gmean, mannwhitneyu

import cmpsowv_jax as cm
import cmpsowv_problems as problems
from benchmarks import pool
from benchmarks.speed.markdown import figure, note, table
from cmpsowv_jax.system.cores import usable_cores

from . import methods, tasks
from .methods import DENSE, OURS, PEERS

_BUDGET, _RUNS = 20_000, 25
_TIMED = {"two-bar-truss": "truss2d", "welded-beam-front": "welded_beam", "car-side": "carside"}
_TIMED["mw3"] = "mw3"
# Those of CEC 2006 with equalities, but for four that served in tuning and two that nobody solves.
_WITH_EQUALITIES = ["g03", "g11", "g14", "g21", "g23"]


def _quality(options: argparse.Namespace) -> None:
    names = tasks.TUNED_ON if options.tuned_on else tasks.DESIGNS + tasks.SYNTHETIC
    every = [OURS, *PEERS]
    seeds = dict.fromkeys(product(every, names, [_BUDGET]), options.seeds)
    seeds |= {(DENSE, name, 5 * _BUDGET): 1 for name in names if name not in tasks.COMPUTED}
    runs = pool.measured(methods.run, seeds, options.keep)
    rows, ratios, verdicts = [], {}, []
    for name in names:
        found = [
            np.array(points) for job in runs if job[1] == name for points in runs[job] if points
        ]
        front = tasks.reference(name, found)
        scores = [
            [tasks.igd_plus(np.array(points), front) for points in runs[method, name, _BUDGET]]
            for method in every
        ]
        ours, *theirs = medians = np.median(scores, axis=1)
        clear = mannwhitneyu(scores[0], scores[1 + np.argmin(theirs)]).pvalue < 0.05
        verdict = ("win" if ours < min(theirs) else "loss") + "?" * (not clear)
        verdicts.append("tie" if ours == min(theirs) else verdict)
        # No feasible point counts as an IGD+ of 1, the front's whole span.
        first, second = (median if median < np.inf else 1 for median in medians[:2])
        ratios[name] = first / second if second else np.nan
        rows.append(
            [name, *(figure(1000 * m) for m in medians), figure(ratios[name]), verdicts[-1]]
        )
    table("Median IGD+ × 1,000", ["problem", *every, "÷ NSGA-II", "against the best"], rows)
    mean = gmean([ratio for name, ratio in ratios.items() if name not in tasks.DESIGNS])
    note(f"Geometric mean against NSGA-II, but for the designs: {mean:.2f}.")
    counts = ", ".join(f"{verdicts.count(v)} {v}" for v in ("win", "win?", "tie", "loss?", "loss"))
    note(f"{counts}; a ? marks p >= 0.05 in the Mann-Whitney test.")


def _with_a_second_objective(name: str) -> cm.Problem:
    """The squared distance, in the unit box, from a point with coordinates 0.2 to 0.9."""
    single = problems.get(name)
    lower, upper = single.space.lower, single.space.upper
    goal = np.linspace(0.2, 0.9, single.dim)

    def function(x: jax.Array) -> tuple:
        fun, ineq, eq = single.evaluate(x)
        return [fun, jnp.sum(((x - lower) / (upper - lower) - goal) ** 2)], ineq, eq

    return cm.Problem.from_function(function, single.space)


def _equalities(options: argparse.Namespace) -> None:
    jax.config.update("jax_enable_x64", True)

    def row(name: str) -> list[object]:
        config = cm.Config.front(max_evals=_BUDGET)
        counts = cm.solve_many(0, _with_a_second_objective(name), config, _RUNS).count
        return [name, f"{(counts > 0).sum()} of {_RUNS}", int(np.median(counts)), counts.min()]

    header = ["problem", "feasible runs", "points, median", "fewest"]
    table("With equalities", header, map(row, _WITH_EQUALITIES))


def _speed(options: argparse.Namespace) -> None:
    """Each side starts in new processes, and has all cores. Imports are not timed."""
    context, cores = multiprocessing.get_context("spawn"), usable_cores()

    def row(name: str) -> list[object]:
        with ProcessPoolExecutor(1, context) as process:
            first, again = process.submit(methods.our_seconds, name, _BUDGET, _RUNS).result()
        with ProcessPoolExecutor(cores, context) as processes:
            theirs = (
                sum(
                    processes.map(
                        partial(methods.their_seconds, _BUDGET),
                        [_TIMED[name]] * _RUNS,
                        range(_RUNS),
                    )
                )
                / cores
            )
        return [name, *map(figure, (theirs, first, again, theirs / first, theirs / again))]

    header = ["problem", "NSGA-II", "with compiling", "without", "times shorter", "without"]
    table(f"Seconds for {_RUNS} runs on {cores} cores", header, map(row, _TIMED))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        "python -m benchmarks.fronts", description=__doc__.splitlines()[0]
    )
    parser.add_argument("--seeds", type=int, default=5, help="runs of each method (%(default)s)")
    parser.add_argument("--tuned-on", action="store_true", help="the problems not held out")
    pool.run_parts(parser, {"quality": _quality, "equalities": _equalities, "speed": _speed})
