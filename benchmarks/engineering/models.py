"""Trusses, trajectories, worst cases and fits. Those in `HELD_OUT` were never used for tuning."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import linprog

import cmpsowv_jax as cm

_NONE = np.zeros(0)


class Model(NamedTuple):
    """`values(x)` is f, g and h. One with kinks has its `least` value from a linear program."""

    values: Callable[[Array], tuple[Any, Any, Any]]
    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray
    least: float | None = None

    def problem(self) -> cm.Problem:
        return cm.Problem.from_function(self.values, cm.Real(self.lower, self.upper))


def truss(bays: int, loads: list[dict[tuple[int, int, int], float]], sag: float) -> Model:
    """A steel cantilever of square bays with five bars each, under several cases of load.

    A load is given by its node's column and row, and its axis. The tip may move by `sag`.
    """
    nodes = list(product(range(1, bays + 1), (0, 1)))
    ends = [
        ((0, 0), (1, 0)),
        ((0, 1), (1, 1)),
        ((1, 0), (1, 1)),
        ((0, 0), (1, 1)),
        ((0, 1), (1, 0)),
    ]
    bars = np.array([np.add(pair, (bay, 0)) for bay in range(bays) for pair in ends])
    spans = bars[:, 1] - bars[:, 0]
    lengths = np.linalg.norm(spans, axis=1)
    signs = (bars[:, :, None] == np.array(nodes)).all(axis=3).transpose(0, 2, 1) @ [-1, 1]
    strains = (signs[:, :, None] * (spans / lengths[:, None] ** 2)[:, None]).reshape(len(bars), -1)
    forces = np.array(
        [[case.get((*node, axis), 0) for case in loads] for node in nodes for axis in (0, 1)]
    )

    def values(areas: Array) -> Any:
        moves = jnp.linalg.solve(2.1e11 * (strains.T * areas * lengths) @ strains, forces)
        stresses = 2.1e11 * (strains @ moves).ravel()
        used = [stresses / 2.5e8, -stresses / 1.5e8, abs(moves[-3]) / sag]
        return 7850 * lengths @ areas, jnp.concatenate(used) - 1, _NONE

    return Model(values, *(np.full(len(bars), area) for area in (1e-5, 1e-2, 5e-3)))


_LOADS = [
    {(10, 0, 1): -5e4},
    {(column, 0, 1): -1e4 for column in range(1, 11)},
    {(10, 1, 0): 2e5, (5, 1, 1): 4e4},
    {(10, 1, 1): 4e4},
    {(6, 0, 1): -9e4},
]


def _collocation(rates: Any, knots: int, time: float, end: Any, limits: Any) -> Model:
    """From rest at 0 to `end` with the least squared effort, by the trapezoidal rule."""
    size, step = len(end), time / (knots - 1)

    def values(z: Array) -> Any:
        states, efforts = z[:-knots].reshape(knots, size), z[-knots:]
        change = step * jax.vmap(rates)(states, efforts)
        defects = states[1:] - states[:-1] - (change[1:] + change[:-1]) / 2
        joined = jnp.concatenate([defects.ravel(), states[0], states[-1] - jnp.array(end)])
        return step * (efforts[1:] ** 2 + efforts[:-1] ** 2).sum() / 2, _NONE, joined

    upper = np.concatenate([np.tile(limits[:-1], knots), np.full(knots, limits[-1])]).astype(float)
    return Model(
        values, -upper, upper, np.append(np.linspace(0, 1, knots)[:, None] * end, np.zeros(knots))
    )


def swing_up(knots: int) -> Model:
    """The cart and pole of Kelly (2017)."""
    cart, bob, rod, gravity = 1.0, 0.3, 0.5, 9.81

    def rates(state: Array, force: Array) -> Array:
        _, angle, speed, spin = state
        sin, cos = jnp.sin(angle), jnp.cos(angle)
        push = (force + bob * sin * (rod * spin**2 + gravity * cos)) / (cart + bob * sin**2)
        return jnp.stack([speed, spin, push, -(push * cos + gravity * sin) / rod])

    return _collocation(rates, knots, 2, [1, np.pi, 0, 0], [2, 2 * np.pi, 10, 20, 20])


def oscillator(knots: int) -> Model:
    """Van der Pol's, steered to a point with a limited force."""

    def rates(state: Array, force: Array) -> Array:
        return jnp.stack([state[1], (1 - state[0] ** 2) * state[1] - state[0] + force])

    return _collocation(rates, knots, 5, [2.2, 0.5], [4, 4, 0.8])


def minimax(rows: int) -> Model:
    """The quintic nearest to a curve in the largest error, which is the seventh variable."""
    s = np.linspace(-1, 1, rows // 2)
    powers, curve = s[:, None] ** np.arange(5, -1, -1), np.exp(s) * np.sin(2 * s)

    def values(x: Array) -> Any:
        errors = powers @ x[:6] - curve
        return x[6], jnp.concatenate([errors, -errors]) - x[6], _NONE

    return Model(values, np.full(7, -5.0), np.full(7, 5.0), np.ones(7))


def portfolio(scenarios: int, assets: int, tail: int, seed: int) -> Model:
    """The least mean loss in the `tail` worst scenarios, written with `max` or with a sort."""
    random = np.random.default_rng(seed)
    own = random.normal(size=(scenarios, assets)) * np.linspace(0.03, 0.3, assets)
    losses = -np.linspace(0.02, 0.12, assets) - own - 0.04 * random.normal(size=(scenarios, 1))

    def values(weights: Array) -> Any:
        lost = losses @ weights
        worst = lost.max() if tail == 1 else jnp.sort(lost)[-tail:].mean()
        return worst, _NONE, weights.sum(keepdims=True) - 1

    cost = np.concatenate([np.zeros(assets), [1], np.full(scenarios, 1 / tail)])
    rows = np.hstack([losses, -np.ones((scenarios, 1)), -np.eye(scenarios)])
    bounds = [(0, 1)] * assets + [(None, None)] + [(0, None)] * scenarios
    least = linprog(cost, rows, np.zeros(scenarios), [cost == 0], [1], bounds).fun
    return Model(values, np.zeros(assets), np.ones(assets), np.full(assets, 1 / assets), least)


def deviations() -> Model:
    """A regression in 30 variables by the least absolute deviations, written with `abs`."""
    random = np.random.default_rng(7)
    features = random.normal(size=(150, 30))
    y = features @ random.uniform(-2, 2, 30) + random.standard_cauchy(150)
    least = -linprog(-y, A_eq=features.T, b_eq=np.zeros(30), bounds=(-1, 1)).fun
    box = np.full(30, -10.0), np.full(30, 10.0)
    return Model(lambda x: (abs(features @ x - y).sum(), _NONE, _NONE), *box, np.zeros(30), least)


TUNED_ON = {
    "truss, 505 limits": partial(truss, 10, _LOADS, 0.12),
    "truss, 606 limits": partial(truss, 10, [*_LOADS, {(10, 0, 1): -5e3}], 0.12),
    "swing-up, 125": partial(swing_up, 25),
    "swing-up, 300": partial(swing_up, 60),
    "minimax fit": partial(minimax, 580),
    "worst of 200": partial(portfolio, 200, 20, 1, 0),
}
HELD_OUT = {
    "long truss": partial(
        truss, 16, [{(16, 0, 1): -2e4}, {(9, 1, 1): 6e4, (16, 1, 0): -1e5}], 0.15
    ),
    "oscillator": partial(oscillator, 60),
    "CVaR by a sort": partial(portfolio, 400, 30, 20, 3),
    "absolute deviations": deviations,
}
MODELS = TUNED_ON | HELD_OUT
