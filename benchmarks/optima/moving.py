"""Problems that change, with each period's least value worked out apart from the library."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import cmpsowv_jax as cm

PERIODS, _BASINS = 40, 6


def _valley(x: Any, args: Any) -> Any:
    fun = (10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()
    return fun, ((x - args["centre"]) ** 2).sum() - args["radius"] ** 2, None


def smooth() -> tuple[cm.Problem, Any, np.ndarray]:
    """A curved valley of four variables, within a ball that moves and breathes."""
    t = np.arange(PERIODS)
    args = {
        "centre": 0.2 + 0.3 * np.sin(t[:, None] / 5 + np.arange(4)),
        "radius": 0.8 + 0.2 * np.cos(t / 3),
    }

    def least(period: int) -> float:
        now = {name: values[period] for name, values in args.items()}
        inside = {"type": "ineq", "fun": lambda x: -_valley(x, now)[1]}
        starts = now["centre"] + np.random.default_rng(0).uniform(-0.4, 0.4, (8, 4))
        ends = [
            minimize(lambda x: _valley(x, now)[0], x, constraints=inside, tol=1e-12) for x in starts
        ]
        return min(end.fun for end in ends if _valley(end.x, now)[1] < 1e-8)

    problem = cm.Problem.from_function(_valley, cm.Real(-2, 2, shape=4))
    return problem, args, np.array([least(period) for period in t])


def _bowls(x: Any, args: Any) -> Any:
    apart = ((x[None] - args["centres"]) ** 2).sum(axis=1)
    return (args["depths"] + args["widths"] * apart).min(), x @ args["normal"] - args["limit"], None


def basins(instance: int) -> tuple[cm.Problem, Any, np.ndarray]:
    """The least of six bowls in five variables, behind a wall that turns. The bowls drift, and
    their depths swing, so the best changes every few periods."""
    random, t = np.random.default_rng(instance), np.arange(PERIODS)[:, None]
    drift = random.normal(0, 0.08, (PERIODS, _BASINS, 5)).cumsum(axis=0)
    normal = random.normal(size=5) + random.normal(0, 0.1, (PERIODS, 5)).cumsum(axis=0)
    args = {
        "centres": np.clip(random.uniform(-3, 3, (_BASINS, 5)) + drift, -4, 4),
        "depths": 5 * np.sin(t / random.uniform(2, 5, _BASINS) + random.uniform(0, 7, _BASINS)),
        "widths": np.tile(np.exp(random.uniform(0, 2, _BASINS)), (PERIODS, 1)),
        "normal": normal / np.linalg.norm(normal, axis=1, keepdims=True),
        "limit": 0.5 * np.sin(t[:, 0] / 4),
    }
    past = np.einsum("tkd,td->tk", args["centres"], args["normal"]) - args["limit"][:, None]
    least = (args["depths"] + args["widths"] * np.maximum(past, 0) ** 2).min(axis=1)
    return cm.Problem.from_function(_bowls, cm.Real(-8, 8, shape=5)), args, least


def without_tracking(
    key: Any, problem: cm.Problem, args: Any, config: cm.Config, warm: bool
) -> Any:
    """`solve` for each period; if `warm`, with the last answer as x0."""

    def period(x0: Any, now: Any) -> tuple[Any, cm.Result]:
        current = cm.Problem.from_function(problem.function, problem.space, now[1])
        result = cm.solve(now[0], current, config, x0=x0 if warm else None)
        return result.x, result

    return jax.lax.scan(period, jnp.zeros(problem.dim), (jax.random.split(key, PERIODS), args))[1]
