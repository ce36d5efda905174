"""The peers that make one run at a time, in one process per core.

pygmo evaluates its own C++ problems. The others call the collection's functions compiled for the
CPU: the very problems that this library solves, and for a swarm faster than NumPy.
"""

import contextlib
import multiprocessing
import time
from collections.abc import Callable
from functools import cache
from multiprocessing.pool import Pool
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import cmpsowv_problems as problems
from cmpsowv_jax.system.cores import usable_cores
from tests import oracle

from .trial import EQ_TOL, POPULATION, Solver, Task, Timing, total

CORES = usable_cores()
# With a target, a peer gives up once its objectives lie this close, which makes failures cheaper.
_COLLAPSED = 1e-8
# pygmo has no stop at a target, so it is checked this often: about each half millisecond.
_PYGMO_CHECK_EVALS = 1000


class PygmoSettings(NamedTuple):
    """`penalty` weighs each constraint's violation in the one objective that `de` sees."""

    variant: str
    step: float
    population: int
    penalty: float

    def __str__(self) -> str:
        return f"{self.variant}, F {self.step}, N {self.population}, weight {self.penalty:g}"


_PYGMO_VARIANTS = {
    "rand/1/exp": 2,
    "best/1/bin": 6,
    "rand-to-best/1/bin": 8,
}


class _Reached(Exception):
    """Stops a peer from inside its objective, which is cheaper than its callback."""


def start_pool() -> Pool:
    return multiprocessing.get_context("spawn").Pool(CORES, _configure_worker)


def _configure_worker() -> None:
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)


def on_all_cores(pool: Pool, run: Callable[[Task, int], Timing]) -> Solver:
    """Each run times itself, so the peer pays nothing for set-up, messages or an idle core."""

    def solver(task: Task, runs: int) -> Timing:
        timing = total(pool.starmap(run, [(task, seed) for seed in range(runs)], chunksize=1))
        return timing._replace(seconds=timing.seconds / CORES)

    return solver


def pygmo_de(settings: PygmoSettings, task: Task, seed: int) -> Timing:
    import pygmo

    constrained = pygmo.problem(pygmo.cec2006(int(task.problem[1:])))
    constrained.c_tol = [EQ_TOL] * constrained.get_nec() + [0.0] * constrained.get_nic()
    weights = [settings.penalty] * constrained.get_nc()
    problem = pygmo.problem(pygmo.unconstrain(constrained, "weighted", weights))
    size, stops = settings.population, task.target is not None
    generations = (_PYGMO_CHECK_EVALS if stops else task.max_evals - size) // size
    variant, ftol = _PYGMO_VARIANTS[settings.variant], _COLLAPSED if stops else 0.0
    algorithm = pygmo.algorithm(pygmo.de(generations, settings.step, 0.9, variant, ftol, 0.0, seed))

    start = time.perf_counter()
    population, evals, reached = pygmo.population(problem, size, seed=seed), size, False
    while not reached and evals + size <= task.max_evals:
        population = algorithm.evolve(population)
        expected, evals = evals + generations * size, population.problem.get_fevals()
        if stops and population.champion_f[0] <= task.target:
            reached = constrained.feasibility_x(population.champion_x)
        if evals < expected:
            break
    return Timing(time.perf_counter() - start, evals, successes=int(reached))


def scipy_de(task: Task, seed: int) -> Timing:
    from scipy import optimize

    evaluate, (lower, upper) = _swarm_function(task.problem), _bounds(task.problem)
    generations = 0

    def objective(x: np.ndarray) -> np.ndarray:
        # SciPy asks once a generation, for the feasible points only.
        nonlocal generations
        generations += 1
        fun = evaluate(x.T)[:, 0] if x.size else np.empty(0)
        if task.target is not None and np.any(fun <= task.target):
            raise _Reached
        return fun

    def constraints(x: np.ndarray) -> np.ndarray:
        return evaluate(np.atleast_2d(x.T))[:, 1:].T.reshape(-1, *x.shape[1:])

    start, reached = time.perf_counter(), False
    try:
        result = optimize.differential_evolution(
            objective,
            optimize.Bounds(lower, upper),
            constraints=optimize.NonlinearConstraint(constraints, -np.inf, 0),
            init=np.random.default_rng(seed).uniform(lower, upper, (POPULATION, len(lower))),
            maxiter=task.max_evals // POPULATION - 1,
            recombination=0.9,
            tol=0,
            atol=-1 if task.target is None else _COLLAPSED,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=seed,
        )
        generations = result.nit + 1
    except _Reached:
        reached = True
    return Timing(time.perf_counter() - start, generations * POPULATION, successes=int(reached))


def pymoo_de(task: Task, seed: int) -> Timing:
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    evaluate, (lower, upper) = _swarm_function(task.problem), _bounds(task.problem)
    about, evals = problems.describe(task.problem), 0

    class Posed(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
            nonlocal evals
            values, evals = evaluate(x), evals + len(x)
            out["F"], out["G"] = values[:, 0], values[:, 1:]
            if task.target is not None and np.any(
                (out["F"] <= task.target) & np.all(out["G"] <= 0, axis=1)
            ):
                raise _Reached

    problem = Posed(n_var=about.dim, n_ieq_constr=about.n_ineq + about.n_eq, xl=lower, xu=upper)
    algorithm = DE(pop_size=POPULATION, variant="DE/rand/1/bin", F=0.7, CR=0.9)
    start, reached = time.perf_counter(), True
    with contextlib.suppress(_Reached):
        minimize(problem, algorithm, ("n_eval", task.max_evals), seed=seed, copy_algorithm=False)
        reached = False
    return Timing(time.perf_counter() - start, evals, successes=int(reached))


def numpy_oracle(task: Task, seed: int) -> Timing:
    """Only for throughput: the paper's algorithm has no stop at a target."""
    _point_function(task.problem)
    start = time.perf_counter()
    oracle_point(task.problem, seed, task.max_evals)
    return Timing(time.perf_counter() - start, task.max_evals)


def oracle_point(name: str, seed: int, max_evals: int, at_once: bool = False) -> oracle.Point:
    settings = {"seed": seed, "max_evals": max_evals, "at_once": at_once}
    return oracle.Oracle(_point_function(name), *_bounds(name), **settings).run()


def _bounds(name: str) -> tuple[np.ndarray, np.ndarray]:
    space = problems.get(name).space
    return np.asarray(space.lower), np.asarray(space.upper)


@cache
def _swarm_function(name: str) -> Callable[[np.ndarray], np.ndarray]:
    """For up to a population of points, rows of f, then g, then |h| - eq_tol. Compiled here."""
    problem = problems.get(name)

    def values(x: jax.Array) -> jax.Array:
        f, g, h = problem.evaluate(x)
        return jnp.concatenate([f[None], g, jnp.abs(h) - EQ_TOL])

    compiled, rows = jax.jit(jax.vmap(values)), np.ones((POPULATION, problem.dim))
    compiled(rows)

    def evaluate(x: np.ndarray) -> np.ndarray:
        # Into rows of a fixed number, or each count of points would compile again.
        rows[: len(x)] = x
        return np.array(compiled(rows))[: len(x)]

    return evaluate


@cache
def _point_function(name: str) -> Callable[[np.ndarray], tuple[float, list[float], list[float]]]:
    problem, n_ineq = problems.get(name), problems.describe(name).n_ineq
    compiled = jax.jit(lambda x: jnp.hstack(problem.evaluate(x)))
    compiled(np.ones(problem.dim))

    def evaluate(x: np.ndarray) -> tuple[float, list[float], list[float]]:
        f, *constraints = np.asarray(compiled(x)).tolist()
        return f, constraints[:n_ineq], constraints[n_ineq:]

    return evaluate
