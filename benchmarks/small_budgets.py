"""Budgets of 300 and 1,000 evaluations: the default solver, random search and Optuna's TPE.

    python benchmarks/small_budgets.py            # about five minutes on two cores
    python benchmarks/small_budgets.py --full     # TPE to 1,000 on all seeds: twice as long
    python benchmarks/small_budgets.py --quick    # a smoke test

Prints a Markdown table. Each core has a process of its own, so a wall time is that of one run on
one core. Needs the `bench` extra.
"""

import argparse
import multiprocessing
import os
import runpy
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optuna
from tqdm.auto import tqdm

import cmpsowv_jax as cm
import cmpsowv_problems as problems
from cmpsowv_jax.space.box import flat_limits, make_box
from cmpsowv_jax.space.points import structured
from cmpsowv_jax.space.variables import named_variables
from cmpsowv_jax.system.cores import usable_core_ids

NETWORK = "digits network"
BATCH_SIZE = 10  # Of trainings, as in the example.


class Run(NamedTuple):
    """`fun` is inf if no point was feasible. `seconds` leaves out compiling."""

    budget: int
    fun: float
    seconds: float
    compiling: float = 0.0


@cache
def get_problem(name: str) -> cm.Problem:
    if name != NETWORK:
        return problems.get(name)
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "tune_network.py"))
    return cm.Problem.from_function(
        example["trial"], example["SPACE"], jax.device_put(example["load_data"]())
    )


@jax.jit
def score(problem: cm.Problem, numbers: jax.Array) -> jax.Array:
    """The objective and the violation at one point. None of these problems has an equality."""
    fun, ineq, _ = problem.evaluate(structured(problem.space, numbers))
    return jnp.stack([fun, jnp.maximum(ineq, 0).sum()])


def best_feasible(scores: Any) -> float:
    fun, violation = np.asarray(scores).T
    return float(fun[(violation <= 0) & np.isfinite(fun)].min(initial=np.inf))


def compiled_runs(
    search: Callable[[jax.Array], Any], budget: int, seeds: Sequence[int]
) -> Iterator[Run]:
    """Time `search(key)`, which returns rows of objective and violation."""
    start = time.perf_counter()
    program = jax.jit(search).lower(jax.random.key(0)).compile()
    compiling = time.perf_counter() - start
    for key in map(jax.random.key, seeds):
        start = time.perf_counter()
        fun = best_feasible(program(key))
        yield Run(budget, fun, time.perf_counter() - start, compiling)


def ours(name: str, budget: int, seeds: Sequence[int], budgets: Sequence[int]) -> list[Run]:
    problem = get_problem(name)
    config = cm.Config(max_evals=budget, batch_size=BATCH_SIZE if name == NETWORK else None)

    def search(key: jax.Array) -> jax.Array:
        result = cm.solve(key, problem, config)
        return jnp.stack([result.fun, result.violation])[None]

    return list(compiled_runs(search, budget, seeds))


def random_search(
    name: str, budget: int, seeds: Sequence[int], budgets: Sequence[int]
) -> list[Run]:
    problem = get_problem(name)

    def search(key: jax.Array) -> jax.Array:
        box = make_box(problem.space)
        points = box.numbers(box.at(jax.random.uniform(key, (budget, problem.dim))))
        return jax.lax.map(lambda point: score(problem, point), points, batch_size=BATCH_SIZE)

    return list(compiled_runs(search, budget, seeds))


def distributions(space: Any) -> dict[str, optuna.distributions.BaseDistribution]:
    """Choices among numbers are ordered, so TPE gets their index as an integer."""
    kinds = optuna.distributions
    variables = [v for _, v in named_variables(space) for _ in np.ndindex(v.shape)]
    each = []
    for variable, low, high, discrete, log in zip(variables, *flat_limits(space)[:4], strict=True):
        if getattr(variable, "options", None):
            each.append(kinds.CategoricalDistribution(range(int(high) + 1)))
        elif discrete:
            each.append(kinds.IntDistribution(int(low), int(high)))
        else:
            each.append(kinds.FloatDistribution(float(low), float(high), log=bool(log)))
    return {f"x{i}": distribution for i, distribution in enumerate(each)}


def tpe(name: str, budget: int, seeds: Sequence[int], budgets: Sequence[int]) -> list[Run]:
    """TPE does not plan for its budget, so one study also gives the smaller `budgets`."""
    problem, runs = get_problem(name), []
    space = distributions(problem.space)
    start = time.perf_counter()
    score(problem, np.array(flat_limits(problem.space)[0], float)).block_until_ready()
    compiling = time.perf_counter() - start
    for seed in seeds:
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
        scores, start = [], time.perf_counter()
        for count in range(1, budget + 1):
            trial = study.ask(space)
            point = np.array([trial.params[key] for key in space], float)
            scores.append(np.asarray(score(problem, point)))
            # TPE ignores failed trials, and would try them again; it learns from an infinite one.
            fun, violation = np.nan_to_num(scores[-1], nan=np.inf, posinf=np.inf)
            # TPE sums the violations itself, and is faster when handed the sum.
            trial.set_constraint("violation", violation if np.isfinite(fun) else np.inf)
            study.tell(trial, float(fun))
            if count in budgets:
                runs.append(
                    Run(count, best_feasible(scores), time.perf_counter() - start, compiling)
                )
    return runs


METHODS = {"cmpsowv-jax": ours, "random search": random_search, "Optuna TPE": tpe}


def start_worker(cores: Any) -> None:
    core = cores.get()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {core})
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    optuna.logging.set_verbosity(optuna.logging.ERROR)


def measure(
    names: Sequence[str], budgets: Sequence[int], seeds: int, long_tpe_seeds: int
) -> dict[tuple[str, int, str], list[Run]]:
    """The runs by problem, budget and method."""
    jobs = [
        (name, method, budget, range(seeds))
        for name in names
        for method in ("cmpsowv-jax", "random search")
        for budget in budgets
    ]
    jobs += [
        (name, "Optuna TPE", max(budgets) if seed < long_tpe_seeds else min(budgets), [seed])
        for seed in range(seeds)
        for name in names
    ]
    available = usable_core_ids()
    context = multiprocessing.get_context("spawn")
    cores = context.Queue()
    for core in available:
        cores.put(core)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    results = defaultdict(list)
    with ProcessPoolExecutor(len(available), context, start_worker, (cores,)) as pool:
        futures = [pool.submit(METHODS[job[1]], job[0], *job[2:], budgets) for job in jobs]
        for (name, method, *_), future in zip(jobs, tqdm(futures, disable=None), strict=True):
            for run in future.result():
                results[name, run.budget, method].append(run)
    return results


def cell(runs: Sequence[Run]) -> str:
    """The median, in which an infeasible run ranks last, and how many runs were feasible."""
    funs = np.array([run.fun for run in runs])
    median = np.median(funs)
    text = f"{median:.6g}" if np.isfinite(median) else "infeasible"
    return f"{text} ({np.isfinite(funs).sum()}/{len(funs)})"


def table(results: dict[tuple[str, int, str], list[Run]]) -> str:
    rows = [["problem (best known)", "evaluations", *METHODS, "seconds a run", "seconds compiling"]]
    rows.append(["---"] * len(rows[0]))
    for name, budget in dict.fromkeys(key[:2] for key in results):
        each = [results[name, budget, method] for method in METHODS]
        label = name if name == NETWORK else f"{name} ({problems.best_known(name):.6g})"
        seconds = (np.median([run.seconds for run in runs]) for runs in each)
        compiling = (max(run.compiling for run in runs) for runs in each)
        rows.append(
            [
                label,
                f"{budget:,}",
                *map(cell, each),
                " / ".join(f"{value:.2g}" for value in seconds),
                " / ".join(f"{value:.1f}" for value in compiling),
            ]
        )
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--quick", action="store_true", help="two problems, two seeds, 60 evaluations"
    )
    size.add_argument("--full", action="store_true", help="run TPE to 1,000 on 10 seeds, not 3")
    options = parser.parse_args()
    if options.quick:
        print(table(measure([NETWORK, "pressure-vessel"], [60], 2, 2)))
    else:
        everything = [NETWORK, *problems.suite("engineering")]
        print(table(measure(everything, [300, 1000], 10, 10 if options.full else 3)))
