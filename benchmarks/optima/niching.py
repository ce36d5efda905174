"""The CEC 2013 niching suite (Li, Engelbrecht and Epitropakis), to be minimised.

The runs use these JAX functions, with the data files of the `ioh` package. Their points are then
scored by `ioh`'s own functions.
"""

from functools import partial
from pathlib import Path
from typing import Any

import ioh
import jax
import jax.numpy as jnp
import numpy as np

import cmpsowv_jax as cm

BUDGETS = dict(enumerate([50_000] * 5 + [200_000] * 2 + [400_000] * 2 + [200_000] * 4, 1))
BUDGETS |= dict.fromkeys(range(14, 21), 400_000)
DIMS = dict(enumerate([1, 1, 1, 2, 2, 2, 2, 3, 3, 2, 2, 2, 2, 3, 3, 5, 5, 10, 10, 20], 1))
ACCURACIES = 10.0 ** -np.arange(1, 6)
_DATA = Path(ioh.__file__).parent / "static" / "cec_transformations" / "2013"


def _trap(x: jax.Array) -> jax.Array:
    corners = np.array([0, 2.5, 5, 7.5, 12.5, 17.5, 22.5, 27.5, 30])
    heights = np.array([200, 0, 160, 0, 140, 0, 160, 0, 200.0])
    piece = (x[0] >= corners[1:-1]).sum()
    start, height, slope = jnp.array(
        [corners[:-1], heights[:-1], np.diff(heights) / np.diff(corners)]
    )[:, piece]
    return -(height + slope * (x[0] - start))


def _uneven(x: jax.Array) -> jax.Array:
    envelope = jnp.exp(-2 * np.log(2) * ((x[0] - 0.08) / 0.854) ** 2)
    return -envelope * jnp.sin(5 * np.pi * (x[0] ** 0.75 - 0.05)) ** 6


def _camel(x: jax.Array) -> jax.Array:
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def _shubert(x: jax.Array) -> jax.Array:
    return sum(j * jnp.cos((j + 1) * x + j) for j in range(1, 6)).prod()


def _vincent(x: jax.Array) -> jax.Array:
    return -jnp.sin(10 * jnp.log(x)).mean()


def _sphere(z: jax.Array) -> jax.Array:
    return (z**2).sum()


def _rastrigin(z: jax.Array) -> jax.Array:
    return (z**2 + 20 * jnp.sin(np.pi * z) ** 2).sum()


def _griewank(z: jax.Array) -> jax.Array:
    return (z**2).sum() / 4000 - jnp.cos(z / np.sqrt(1 + np.arange(len(z)))).prod() + 1


def _weierstrass(z: jax.Array) -> jax.Array:
    """Its terms are sin²(3ᵏ π z) / 2ᵏ⁻¹, and each sine is a cubic of the one before."""

    def term(k: jax.Array, carry: Any) -> Any:
        sine, total, weight = carry
        return sine * (3 - 4 * sine**2), total + weight * sine**2, weight / 2

    return jax.lax.fori_loop(0, 21, term, (jnp.sin(np.pi * z), 0 * z, 2.0))[1].sum()


def _griewank_of_rosenbrock(z: jax.Array) -> jax.Array:
    valley = 100 * ((z + 1) ** 2 - jnp.roll(z + 1, -1)) ** 2 + z**2
    return (1 + valley**2 / 4000 - jnp.cos(valley)).sum()


# Each basic function serves twice; then their widths σ, their stretches λ, and the rotations' file.
_COMPOSED = {
    1: ([_griewank, _weierstrass, _sphere], [1] * 6, [1, 1, 8, 8, 1 / 5, 1 / 5]),
    2: (
        [_rastrigin, _weierstrass, _griewank, _sphere],
        [1] * 8,
        [1, 1, 10, 10, 0.1, 0.1, 1 / 7, 1 / 7],
    ),
    3: (
        [_griewank_of_rosenbrock, _weierstrass, _griewank],
        [1, 1, 2, 2, 2, 2],
        [0.25, 0.1, 2, 1, 2, 5],
    ),
    4: (
        [_rastrigin, _griewank_of_rosenbrock, _weierstrass, _griewank],
        [1, 1, 1, 1, 1, 2, 2, 2],
        [4, 1, 4, 1, 0.1, 0.2, 0.1, 1 / 40],
    ),
}


def _composition(number: int, x: jax.Array) -> jax.Array:
    (basics, widths, stretches), dim = _COMPOSED[number], len(x)
    count = len(widths)
    turns = np.tile(np.eye(dim), (count, 1, 1))
    if number > 2:
        turns = np.loadtxt(_DATA / f"CF{number}_M_D{dim}.dat").reshape(-1, dim, dim)[:count]
    turns = turns / np.array(stretches)[:, None, None]

    def values(offsets: jax.Array) -> jax.Array:
        pairs = (offsets[:, :, None] * turns).sum(axis=1).reshape(-1, 2, dim)
        return jnp.concatenate([jax.vmap(f)(z) for f, z in zip(basics, pairs, strict=True)])

    offsets = x[None] - np.loadtxt(_DATA / "optima.dat")[:count, :dim]
    weights = jnp.exp(-(offsets**2).sum(axis=1) / (2 * dim * np.square(widths)))
    weights = jnp.where(weights == weights.max(), weights, weights * (1 - weights.max() ** 10))
    with jax.ensure_compile_time_eval():
        heights = np.asarray(values(jnp.full((count, dim), 5.0)))
    return 2000 * (weights * values(offsets) / heights).sum() / weights.sum()


FUNCTIONS = {
    1: _trap,
    2: lambda x: -(jnp.sin(5 * np.pi * x[0]) ** 6),
    3: _uneven,
    4: lambda x: (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2 - 200,
    5: _camel,
    6: _shubert,
    7: _vincent,
    8: _shubert,
    9: _vincent,
    10: lambda x: (10 + 9 * jnp.cos(2 * np.pi * np.array([3, 4]) * x)).sum(),
    **{n: partial(_composition, k) for n, k in enumerate([1, 2, 3, 3, 4, 3, 4, 3, 4, 4], 11)},
}


def official(number: int) -> Any:
    return ioh.get_problem(1100 + number, 1, DIMS[number], ioh.ProblemClass.CEC2013)


def problem_of(number: int) -> cm.Problem:
    bounds = official(number).bounds
    return cm.Problem(FUNCTIONS[number], cm.Real(bounds.lb, bounds.ub))


def peak_ratios(number: int, points: np.ndarray) -> np.ndarray:
    """At each accuracy, by the organisers' rule: of points within ρ, only the best counts."""
    judge, seeds = official(number), []
    values = np.array([judge(point) for point in points])
    for row in np.argsort(-values):
        if all(np.linalg.norm(points[row] - points[seed]) > judge.rho for seed in seeds):
            seeds.append(row)
    errors = abs(values[seeds] - judge.optimum.y)
    return np.minimum((errors[:, None] <= ACCURACIES).sum(axis=0) / judge.n_optima, 1)
