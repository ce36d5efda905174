"""One run of each method on a task, by ask and tell."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import optuna

import cmpsowv_jax as cm
from cmpsowv_jax.space.box import flat_limits
from cmpsowv_jax.space.plain_points import plain_points

from .tasks import Task, Values, task

_EQ_TOL = 1e-4


class Run(NamedTuple):
    """For each evaluation: the objective, inf unless it is feasible; and the method's time."""

    feasible: list[float]
    seconds: list[float]

    def best(self, budget: int) -> float:
        return min(self.feasible[:budget])


def _ours(
    config: Callable[..., cm.Config], job: Task, budget: int, seed: int, **settings: Any
) -> Iterator[Any]:
    optimizer = cm.AskTell(seed, job.space, config(max_evals=budget, **settings))
    while not optimizer.done:
        told = []
        for point in optimizer.ask():
            told.append((yield point))
        fun, ineq, eq = zip(*told, strict=True)
        optimizer.tell(fun, ineq=ineq, eq=eq)


def _distributions(space: Any) -> dict[str, Any]:
    """Choices among numbers are ordered, so Optuna gets their index as an integer."""
    kinds, each = optuna.distributions, []
    for low, high, discrete, log, _, unordered, _ in zip(*flat_limits(space), strict=True):
        if unordered:
            each.append(kinds.CategoricalDistribution(range(int(high) + 1)))
        elif discrete:
            each.append(kinds.IntDistribution(int(low), int(high)))
        else:
            each.append(kinds.FloatDistribution(float(low), float(high), log=bool(log)))
    return {f"x{i}": distribution for i, distribution in enumerate(each)}


def _optuna(sampler: str, job: Task, budget: int, seed: int) -> Iterator[Any]:
    """It ignores a failed trial and would try it again, so that is told as infinite."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=getattr(optuna.samplers, sampler)(seed=seed))
    space = _distributions(job.space)
    for _ in range(budget):
        with warnings.catch_warnings(action="ignore"):
            trial = study.ask(space)
        numbers = np.array([[trial.params[name] for name in space]], float)
        fun, ineq, eq = yield plain_points(job.space, numbers)[0]
        values = np.hstack([fun, ineq, np.abs(eq) - _EQ_TOL])
        values = values if np.isfinite(values).all() else np.full_like(values, np.inf)
        for number, value in enumerate(values[1:]):
            trial.set_constraint(str(number), float(value))
        study.tell(trial, float(values[0]))


METHODS = {
    "surrogate": partial(_ours, cm.Config.surrogate),
    "surrogate, 8 at a time": partial(_ours, partial(cm.Config.surrogate, parallel=8)),
    "default": partial(_ours, cm.Config),
    "TPESampler": partial(_optuna, "TPESampler"),
    "GPSampler": partial(_optuna, "GPSampler"),
    "random": partial(_optuna, "RandomSampler"),
}


def _if_feasible(values: Values) -> float:
    fun, ineq, eq = (np.asarray(part, float) for part in values)
    holds = np.isfinite(fun) and (ineq <= 0).all() and (abs(eq) <= _EQ_TOL).all()
    return float(fun) if holds else np.inf


def run(method: str, name: str, budget: int, seed: int, **settings: Any) -> Run:
    job, made, values = task(name), Run([], []), None
    points = METHODS[method](job, budget, seed, **settings)
    while True:
        start = time.perf_counter()
        try:
            point = points.send(values)
        except StopIteration:
            return made
        made.seconds.append(time.perf_counter() - start)
        values = job.function(point)
        made.feasible.append(_if_feasible(values))
