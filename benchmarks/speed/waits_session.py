"""What `waits.py` times in a new process. It uses only what every release has."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import NonlinearConstraint

import cmpsowv_jax as cm

_BOUNDS = [(-3, 3)] * 6


def _objective(x: Any, xp: Any = jnp) -> Any:
    return ((x - xp.arange(6) / 3) ** 2).sum() + xp.sin(3 * x[0]) * x[1]


def _limits(x: Any) -> list[Any]:
    return [x @ x - 4, x[0] - x[3]]


def _seconds(call: Callable[..., Any], *args: Any, **options: Any) -> float:
    start = time.perf_counter()
    np.asarray(call(*args, **options).fun)
    return time.perf_counter() - start


def solve() -> Iterator[tuple[str, float]]:
    yield "first", _seconds(cm.solve, 0, cm.Problem(_objective, _BOUNDS, _limits))
    edited = cm.Problem(lambda x: _objective(x) + jnp.cos(x[2]), _BOUNDS, _limits)
    yield "edited", _seconds(cm.solve, 0, edited)
    yield "again", _seconds(cm.solve, 1, edited)


def minimize() -> Iterator[tuple[str, float]]:
    options = {"constraints": NonlinearConstraint(_limits, -np.inf, 0), "max_evals": 10_000}
    yield "first", _seconds(cm.minimize, _objective, _BOUNDS, (np,), rng=0, **options)


def surrogate() -> Iterator[tuple[str, float]]:
    start, times = time.perf_counter(), []
    optimizer = cm.AskTell(0, _BOUNDS, cm.Config.surrogate(30))
    while not optimizer.done:
        points = optimizer.ask()
        times.append(time.perf_counter() - start)
        optimizer.tell([_objective(x, np) for x in points], ineq=list(map(_limits, points)))
    yield from {"first": times[1], "all": times[-1]}.items()


def solve_many() -> Iterator[tuple[str, float]]:
    problem = cm.Problem(_objective, _BOUNDS, _limits)
    yield "first", _seconds(cm.solve_many, 0, problem, cm.Config(target=-1e30), 25)
    easy = cm.Config(target=1e30)  # x0 reaches it, so each run is its first swarm.
    for runs in (1, 25):
        calls = [_seconds(cm.solve_many, 0, problem, easy, runs, x0=np.zeros(6)) for _ in range(51)]
        yield f"{runs} at once", float(np.median(calls))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(json.dumps(dict(globals()[sys.argv[1]]())))
