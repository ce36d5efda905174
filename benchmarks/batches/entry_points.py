"""A small job for each entry point, with its right answer.

python -m benchmarks.batches.entry_points NAME
"""

import contextlib
import io
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import cmpsowv_jax as cm
from cmpsowv_jax.cli import main

_LEVELS, _SHORT = np.array([1.0, 2.0, 3.0]), cm.Config(max_evals=3000)
_SQUARE = [(-3, 3)] * 2


def half_plane(level: Any = 1.0) -> cm.Problem:
    """Its least value is level² / 2."""
    return cm.Problem(lambda x, a: x @ x, _SQUARE, ineq=lambda x, a: a - x.sum(), args=level)


def front(key: Any = 0) -> cm.Front:
    problem = cm.Problem(lambda x: [x[0], 1 - x[0] + x[1] ** 2], [(0, 1), (-1, 1)])
    return cm.solve_front(key, problem, _SHORT, size=8)


def optima(key: Any = 0) -> cm.Optima:
    problem = cm.Problem(lambda x: (abs(x) ** 4 - 2 * x**2).sum(), _SQUARE)
    return cm.solve_optima(key, problem, cm.Config(max_evals=9000))


def periods(key: Any = 0) -> cm.Result:
    return cm.track(key, half_plane(), _LEVELS, cm.Config(max_evals=400))


def surrogate(key: Any = 0) -> cm.Result:
    return cm.solve(key, half_plane(), cm.Config.surrogate(40))


def mixed(key: Any = 0) -> cm.Result:
    space = [cm.Integer(0, 9), cm.Real(0, None)]
    return cm.solve(key, cm.Problem(lambda x: (x[0] - 2.4) ** 2 + (x[1] - x[0]) ** 2, space))


def large(key: Any = 0) -> cm.Result:
    """700 variables near 0, of which any two neighbours sum to at least 1."""
    problem = cm.Problem(lambda x: x @ x, cm.Real(-1, 1, shape=700), lambda x: 1 - x[1:] - x[:-1])
    return cm.solve(key, problem, cm.Config(max_evals=20_000))


def _in_float64() -> Any:
    jax.config.update("jax_enable_x64", jax.default_backend() != "tpu")
    return cm.solve(0, half_plane()).fun


def _resumed() -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path, problem = Path(folder) / "run.ckpt", half_plane()
        cm.save(path, cm.step(cm.init(0, problem), problem))
        return cm.result_of(cm.resume(cm.load(path), problem), problem).fun


def _asked_and_told() -> Any:
    optimizer = cm.AskTell(0, [(1, 4)] * 2, cm.Config(max_evals=500))
    while not optimizer.done:
        optimizer.tell(jnp.square(jnp.asarray(optimizer.ask())).sum(axis=1))
    return optimizer.result().fun


def _command() -> Any:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(["solve", "pressure-vessel", "--runs", "25"])
    return "6059.7" in output.getvalue()


def _least(level: Any) -> Any:
    return cm.solve(0, half_plane(level)).fun


_MANY = np.linspace(1, 3, 5000)  # More than an accelerator has slots for.
CASES: dict[str, tuple[Callable[[], Any], Any]] = {
    "vmap": (lambda: jax.vmap(_least)(_MANY), _MANY**2 / 2),
    "solve_many": (lambda: cm.solve_many(0, half_plane(), args=_MANY).fun, _MANY**2 / 2),
    "integers": (lambda: mixed().fun, 0.16),
    "surrogate": (lambda: surrogate().fun, 0.5),
    "float64": (_in_float64, 0.5),
    "paper": (lambda: cm.solve(0, half_plane(), cm.Config.paper(max_evals=50_000)).fun, 0.5),
    "grad": (lambda: jax.vmap(jax.grad(_least))(_LEVELS), _LEVELS),
    "large": (lambda: large().fun, 700 / 4),
    "solve_front": (lambda: front().fun.sum(axis=1), 1),
    "solve_optima": (lambda: optima().valid.sum(), 4),
    "track": (lambda: periods().fun, _LEVELS**2 / 2),
    "checkpoint": (_resumed, 0.5),
    "AskTell": (_asked_and_told, 2),
    "minimize": (lambda: cm.minimize(lambda x: x @ x, [(1, 4)] * 2, rng=0).fun, 2),
    "command": (_command, True),
}

if __name__ == "__main__":
    job, right = CASES[sys.argv[1]]
    np.testing.assert_allclose(job(), right, rtol=2e-2 if sys.argv[1] == "surrogate" else 2e-3)
