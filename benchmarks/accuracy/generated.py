"""Orderings and large convex problems, drawn at random, with their optima from exact methods."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import optimize
from scipy.sparse.csgraph import connected_components

import cmpsowv_jax as cm


class Instance(NamedTuple):
    problem: cm.Problem
    best: float


def _total_cost(job: Any, cost: Any) -> Any:
    return cost[jnp.arange(len(job)), job].sum()


def assignment(rng: np.random.Generator, n: int) -> Instance:
    cost = rng.integers(1, 100, (n, n)).astype(float)
    best = cost[optimize.linear_sum_assignment(cost)].sum()
    return Instance(cm.Problem(_total_cost, cm.Permutation(n), args=cost), best)


def _length(tour: Any, distance: Any) -> Any:
    return distance[tour, jnp.roll(tour, 1)].sum()


def tour(rng: np.random.Generator, n: int) -> Instance:
    """The optimum is by integer programming, with a row added against each subtour that shows."""
    cities = rng.random((n, 2))
    distance = np.linalg.norm(cities[:, None] - cities[None], axis=2)
    a, b = np.triu_indices(n, 1)
    rows = [optimize.LinearConstraint([(a == k) | (b == k) for k in range(n)], 2, 2)]
    while True:
        found = optimize.milp(
            distance[a, b],
            constraints=rows,
            integrality=1,
            bounds=(0, 1),
            options={"mip_rel_gap": 0},
        )
        edges = np.zeros((n, n))
        edges[a, b] = found.x.round()
        count, part = connected_components(edges, directed=False)
        if count == 1:
            return Instance(
                cm.Problem(_length, cm.Permutation(n), args=distance), (edges * distance).sum()
            )
        for inside in part[None] == np.arange(count)[:, None]:
            rows.append(optimize.LinearConstraint(inside[a] & inside[b], ub=inside.sum() - 1))


def _misfit(x: Any, y: Any) -> Any:
    return jnp.square(x - y).sum()


def simplex(rng: np.random.Generator, n: int) -> Instance:
    y = rng.normal(size=n) / 20
    falling = np.sort(y)[::-1]
    levels = (falling.cumsum() - 1) / np.arange(1, n + 1)
    best = np.square(np.maximum(y - levels[falling > levels][-1], 0) - y).sum()
    problem = cm.Problem(_misfit, cm.Real(0, 1, shape=n), eq=lambda x, y: x.sum() - 1, args=y)
    return Instance(problem, best)


def rising(rng: np.random.Generator, n: int) -> Instance:
    y = np.linspace(0, 1, n) + rng.normal(size=n) * 10 ** rng.uniform(-1.5, 0)
    space = cm.Real(None, None, shape=n)
    problem = cm.Problem(_misfit, space, ineq=lambda x, y: -jnp.diff(x), args=y)
    return Instance(problem, np.square(optimize.isotonic_regression(y).x - y).sum())


class Family(NamedTuple):
    """A success is within `tolerance` of the optimum, relative to it."""

    title: str
    draw: Callable[[np.random.Generator, int], Instance]
    dim: int
    max_evals: int
    tolerance: float
    instances: int


FAMILIES = {
    "assignment": Family("an assignment, by `Permutation`", assignment, 15, 200_000, 1e-9, 25),
    "tour": Family("a shortest tour, by `Permutation`", tour, 30, 200_000, 1e-9, 25),
    "simplex": Family("the nearest point of a simplex", simplex, 1000, 1_000_000, 1e-4, 10),
    "rising": Family("the nearest rising sequence", rising, 1000, 1_000_000, 1e-4, 10),
    "vast simplex": Family("the nearest point of a simplex", simplex, 10_000, 1_000_000, 1e-4, 3),
}


def runs(family: Family, seed: int, count: int) -> Any:
    """A run on each of `count` instances: its objective over the optimum, violation and cost."""
    found = []
    for number, rng in enumerate(np.random.default_rng(seed).spawn(count)):
        problem, best = family.draw(rng, family.dim)
        config = cm.Config(max_evals=family.max_evals, target=best * (1 + family.tolerance))
        result = cm.solve(seed + number, problem, config)
        found.append([result.fun / best, result.violation, result.n_evals])
    return np.transpose(found)
