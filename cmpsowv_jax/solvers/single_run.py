"""One run, from its first swarm to its answer."""

from typing import Any

import jax
from jax import Array

from cmpsowv_jax.core.config import DEFAULT, Config
from cmpsowv_jax.core.result import Result
from cmpsowv_jax.core.run_constants import ResolvedConfig
from cmpsowv_jax.engine import loop, schedule
from cmpsowv_jax.jax_support.draws import as_key
from cmpsowv_jax.problem.capture import CapturedProblem
from cmpsowv_jax.problem.definition import Problem
from cmpsowv_jax.problem.sharding import on_any_mesh

from .common import evaluate_first_swarm, prepare, result_with_derivatives, with_constants


def solve(key: Any, problem: Problem, config: Config = DEFAULT, *, x0: Any = None) -> Result:
    """Minimise a problem. Pure, compiled, and at home under `jit` and `vmap`.

    Args:
        key: a `jax.random` key, or an integer seed.
        problem: what to minimise.
        config: the algorithm, its budget and its stopping rules.
        x0: a point to start from, or several along a leading axis. They join the first swarm,
            and the answer is never worse than the best of them.

    Returns:
        The best feasible point, or else the least violating one: check `result.feasible`.

    >>> problem = Problem(lambda x: x @ x, [(-2, 2), (-2, 2)], ineq=lambda x: 1 - x[0] - x[1])
    >>> result = solve(0, problem, Config(max_evals=2000))
    >>> bool(result.feasible), round(float(result.fun), 4)
    (True, 0.5)
    """
    prepared = prepare(problem, config, x0)
    return solve_prepared(as_key(key), *prepared)


@jax.jit
@on_any_mesh
def solve_prepared(
    key: Array, problem: CapturedProblem, resolved: ResolvedConfig, starts: Any
) -> Result:
    """`solve` after `prepare`."""
    frozen, run = with_constants(problem, resolved)
    state = evaluate_first_swarm(key, frozen, run, starts)
    state = loop.run_pieces([schedule.until_done(run, state)], frozen, run, state)
    return result_with_derivatives(state, problem)
