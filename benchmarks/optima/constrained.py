"""Constrained problems whose local optima can all be written down."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.optimize import brentq

import cmpsowv_jax as cm


class Task(NamedTuple):
    """`function` gives (f, g, h) of a vector, whose first `n_whole` variables are integers."""

    function: Callable[[Any], Any]
    bounds: list[tuple[float, float]]
    optima: np.ndarray
    n_whole: int = 0

    @property
    def problem(self) -> cm.Problem:
        kinds = [cm.Integer] * self.n_whole + [cm.Real] * (len(self.bounds) - self.n_whole)
        space = [kind(*ends) for kind, ends in zip(kinds, self.bounds, strict=True)]
        return cm.Problem.from_function(lambda x: self.function(jnp.array(x, float)), space)


def _minima(function: Callable[[Any], Any], low: float, high: float) -> list[float]:
    """Those of a function of one variable, strictly within the range."""

    def slope(t: Any) -> Any:
        return (function(t + 1e-6) - function(t - 1e-6)) / 2e-6

    grid = np.linspace(low, high, 4001)
    rising = slope(grid) > 0
    return [brentq(slope, *grid[i : i + 2]) for i in np.flatnonzero(rising[1:] & ~rising[:-1])]


def _on_a_circle() -> Task:
    """Seven dips of a wave along an equality."""

    def wave(a: Any, b: Any) -> Any:
        return ((a + 1j * b) ** 7).real + 0.3 * a + 0.2 * b

    angles = np.array(_minima(lambda t: wave(np.cos(t), np.sin(t)), 0, 2 * np.pi))
    optima = np.c_[np.cos(angles), np.sin(angles)]
    return Task(lambda x: (wave(*x), None, x @ x - 1), [(-2, 2)] * 2, optima)


def _outside_a_gear() -> Task:
    """The nearest points outside a toothed wheel: nine, all on its curved rim."""

    def rim(t: Any, xp: Any = np) -> Any:
        return 1 + 0.15 * xp.cos(9 * t) + 0.05 * xp.sin(t)

    def function(x: Any) -> Any:
        return x @ x, rim(jnp.arctan2(x[1], x[0]), jnp) ** 2 - x @ x, None

    angles = np.array(_minima(rim, 0, 2 * np.pi))
    return Task(
        function, [(-3, 3)] * 2, rim(angles)[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    )


def _on_a_sphere() -> Task:
    """The ten poles of a sphere in five dimensions."""
    weights = 1 + np.arange(5) / 4
    optima = np.concatenate([np.eye(5), -np.eye(5)])
    return Task(lambda x: (-(weights * x**4).sum(), None, x @ x - 1), [(-2, 2)] * 5, optima)


def _corners() -> Task:
    """A concave function on a cube less one corner, in six more variables that follow the first."""
    cube = [corner for corner in product([-1, 1], repeat=3) if sum(corner) < 3]
    corners = np.array(cube)

    def function(x: Any) -> Any:
        following = ((x[3:] - jnp.tile(x[:3], 2) / 2) ** 2).sum()
        return following - (x[:3] ** 2).sum() + 0.1 * x[0], x[:3].sum() - 1.5, None

    return Task(function, [(-1, 1)] * 9, np.c_[corners, np.tile(corners, 2) / 2])


def _islands() -> Task:
    """A slope over eight small balls, which fill 0.04% of the box."""
    centres = np.random.default_rng(0).uniform(-4, 4, (8, 4))

    def function(x: Any) -> Any:
        return x.sum(), ((x[None] - centres) ** 2).sum(axis=1).min() - 0.56**2, None

    return Task(function, [(-5, 5)] * 4, centres - 0.28)


def _arm() -> Task:
    """Three links reach a point at a given tilt, with joints of over a full turn."""
    first, bend = np.arctan2(0.9, 0.8), np.arccos((0.8**2 + 0.9**2 - 2) / 2)
    poses = [(first - sign * bend / 2, sign * bend) for sign in (-1, 1)]
    turns = 2 * np.pi * np.array(list(product([-1, 0, 1], repeat=2)))
    two = np.array([pose + turn for pose in poses for turn in turns])
    optima = np.c_[two, 0.5 - two.sum(axis=1)]

    def function(x: Any) -> Any:
        wrist = jnp.exp(1j * x[0]) + jnp.exp(1j * (x[0] + x[1]))
        return x @ x, None, [wrist.real - 0.8, wrist.imag - 0.9, x.sum() - 0.5]

    return Task(function, [(-7, 7)] * 3, optima[(abs(optima) < 7).all(axis=1)])


def _wells_by_number() -> Task:
    """Two wells for each of four whole numbers, and a limit that cuts one of them short."""

    def function(x: Any) -> Any:
        return (x[1] ** 2 - x[0]) ** 2 + x[0] + (x[2] - x[1]) ** 2, x[1] - 1.9, None

    wells = [(n, min(sign * n**0.5, 1.9)) for n in range(1, 5) for sign in (-1, 1)]
    optima = np.array([(n, well, well) for n, well in wells])
    return Task(function, [(1, 4), (-3, 3), (-3, 3)], optima, n_whole=1)


TASKS = {
    "waves on a circle": _on_a_circle(),
    "outside a gear": _outside_a_gear(),
    "poles of a sphere": _on_a_sphere(),
    "corners of a cut cube": _corners(),
    "islands": _islands(),
    "poses of an arm": _arm(),
    "wells, with an integer": _wells_by_number(),
}


def tally(task: Task, points: np.ndarray) -> tuple[int, int, int]:
    """How many optima the `points` hold, how many of them repeat one, and how many are none."""
    apart = abs(points[:, None] - task.optima[None]).max(axis=2) < 0.01
    found = int(apart.any(axis=0).sum())
    return found, int(apart.sum()) - found, int((~apart.any(axis=1)).sum())
