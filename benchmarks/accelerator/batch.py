"""The counts for one batch of runs."""

from argparse import Namespace
from importlib.util import find_spec
from typing import Any

import jax

import cmpsowv_jax as cm
import cmpsowv_problems as problems

from . import t4, trips

HEADER = ["problem", "D", "successes", "trips", *t4.KINDS]


def row(options: Namespace, name: str) -> list[object]:
    problem, config = problems.get(name), cm.Config(max_evals=options.max_evals)
    keys = jax.random.split(jax.random.key(options.seed), options.runs)

    @jax.vmap
    def solve(key: Any) -> Any:
        result = cm.solve(key, problem, config)
        return result.fun, result.feasible

    (fun, feasible), made = trips.count(solve, keys)
    best = problems.best_known(name)
    near = best is not None and fun <= best + max(1e-4, 1e-6 * abs(best))
    successes = (feasible & near).sum()
    cells = [name, problem.dim, successes, f"{made.total():,}"]
    if not find_spec("jax_cuda12_plugin"):
        return [*cells, "-", "-"]
    work = t4.work_by_loop(t4.compiled(solve, keys).as_text())
    made[""] = 1
    totals = (sum(made[loop] * each[kind] for loop, each in work.items()) for kind in t4.KINDS)
    return [*cells, *(f"{total:,}" for total in totals)]
