"""One run of each method. All return at most `SIZE` feasible, non-dominated points."""

import time
import warnings
from functools import cache
from typing import Any

import jax
import moocore
import numpy as np
from pymoo.algorithms.moo.ctaea import CTAEA
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.optimize import minimize
from pymoo.util.ref_dirs import get_reference_directions

import cmpsowv_jax as cm
import cmpsowv_problems as problems

from . import tasks

SIZE = 100
OURS, PEERS = "solve_front", ["NSGA-II", "NSGA-III", "C-TAEA"]
# Larger and longer runs, which only add to the reference fronts.
DENSE = "solve_front, dense"


@cache
def _directions(n_objectives: int) -> np.ndarray:
    if n_objectives == 2:
        return get_reference_directions("das-dennis", 2, n_partitions=SIZE - 1)
    return get_reference_directions("energy", n_objectives, SIZE, seed=1)


def by_pymoo(method: str, problem: Any, budget: int, seed: int) -> np.ndarray:
    """With its defaults. All of the last population counts, not only one for each direction."""
    whole = {"repair": RoundingRepair()} if problem.vtype is int else {}
    if method == "NSGA-II":
        algorithm = NSGA2(SIZE, **whole)
    else:
        algorithm = (NSGA3 if method == "NSGA-III" else CTAEA)(_directions(problem.n_obj), **whole)
    population = minimize(problem, algorithm, ("n_eval", budget), seed=seed).pop
    points = population.get("F")[population.get("feas")]
    return moocore.filter_dominated(points) if len(points) else points


def run(method: str, name: str, budget: int, seed: int) -> list[list[float]]:
    """Both sides evaluate pymoo's own code, so our derivatives are differences."""
    problem = _problem(name)
    with warnings.catch_warnings(action="ignore"):
        if method in PEERS:
            return by_pymoo(method, problem, budget, seed).tolist()
        size = 10 * SIZE if method == DENSE else SIZE
        front = cm.solve_front(seed, problem, cm.Config(max_evals=budget), size=size)
        return front.trimmed().fun.tolist()


_problem = cache(tasks.problem_of)


def our_seconds(name: str, budget: int, runs: int) -> list[float]:
    """For a first call, and for another."""
    jax.config.update("jax_enable_x64", True)
    seconds = []
    for seed in range(2):
        began = time.perf_counter()
        cm.solve_many(seed, problems.get(name), cm.Config.front(max_evals=budget), runs)
        seconds.append(time.perf_counter() - began)
    return seconds


def their_seconds(budget: int, name: str, seed: int) -> float:
    began = time.perf_counter()
    run(PEERS[0], name, budget, seed)
    return time.perf_counter() - began
