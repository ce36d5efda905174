"""The counts for one batch of runs."""

import math
from argparse import Namespace
from typing import Any

import jax

import cmpsowv_jax as cm
import cmpsowv_problems as problems

from ..batches import entry_points
from ..speed.markdown import figure
from . import t4, trips

HEADER = ["problem", "successes", "trips", "launches"]
KINDS_OF_RUN = ["front", "optima", "periods", "surrogate", "mixed", "large"]


def row(options: Namespace, max_evals: int | None, name: str) -> list[Any]:
    problem, config = problems.get(name), cm.Config(max_evals=max_evals)
    keys = jax.random.split(jax.random.key(options.seed), options.runs)

    @jax.vmap
    def solve(key: Any) -> Any:
        result = cm.solve(key, problem, config)
        return result.fun, result.feasible

    (fun, feasible), made = trips.count(solve, keys)
    best = problems.best_known(name)
    near = best is not None and fun <= best + max(1e-4, 2e-5 * abs(best))
    successes = (feasible & near).sum()
    cells = [name, int(successes), made.total()]
    if not t4.can_compile():
        return [*cells, math.nan]
    work = t4.work_by_loop(t4.compiled(solve, keys).as_text())
    made[""] = 1
    return [*cells, sum(made[loop] * each["launches"] for loop, each in work.items())]


def compiles(name: str) -> list[object]:
    """Compile a batch of another kind of run for a T4, and give the memory that it takes."""
    run, keys = getattr(entry_points, name), jax.random.split(jax.random.key(0), 64)
    program = t4.compiled(jax.vmap(lambda key: run(key).fun), keys)
    return [name, figure(program.memory_analysis().temp_size_in_bytes / 2**20)]
