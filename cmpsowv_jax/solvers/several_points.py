"""Multi-objective and multimodal optimization: one run that returns several points."""

import dataclasses
from collections.abc import Callable
from typing import Any

from cmpsowv_jax.core.front import Front
from cmpsowv_jax.core.optima import Optima
from cmpsowv_jax.drivers.watch import Watch
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.presets.config import DEFAULT, Config, check_config
from cmpsowv_jax.problem.definition import Problem

from .single_run import one_run


def solve_front(
    key: Any,
    problem: Problem,
    config: Config = DEFAULT,
    size: int | None = None,
    *,
    x0: Any = None,
    progress: bool | None = None,
    max_time: float | None = None,
    callback: Callable[[Any], Any] | None = None,
) -> Front:
    """Approximate the Pareto front of several objectives. Works under `jit` and `vmap`.

    Args:
        key, x0, progress, max_time, callback: as for `solve`.
        problem: one whose objective returns several numbers; or pymoo's.
        config: `Config()` with the budget, and any settings that do not assume one best value.
            For up to a few hundred costly evaluations, `Config.surrogate()`.
        size: the most points to return: 100, or as `Config.front()` says.

    Returns:
        `size` rows, of which `valid` marks the feasible, non-dominated ones.

    >>> problem = Problem(lambda x: [x[0], 1 - x[0] + x[1]], [(0, 1), (0, 1)])
    >>> solve_front(0, problem, Config(max_evals=2000), size=5).fun.sum(axis=1).round(3).tolist()
    [1.0, 1.0, 1.0, 1.0, 1.0]
    """
    check_config(config)
    usual = config if preset_of(config).for_several_objectives else Config.front()
    return one_run(
        key,
        problem,
        _as_preset(config, usual, size=size),
        x0,
        "several",
        Watch(progress, max_time, callback),
    )


def solve_optima(
    key: Any,
    problem: Problem,
    config: Config = DEFAULT,
    size: int | None = None,
    *,
    separation: Any = None,
    window: Any = None,
    x0: Any = None,
    progress: bool | None = None,
    max_time: float | None = None,
    callback: Callable[[Any], Any] | None = None,
) -> Optima:
    """Find the best distinct local optima, each once. Works under `jit` and `vmap`.

    Args:
        key, problem, x0, progress, max_time, callback: as for `solve`.
        config: `Config()` with the budget, and any settings that do not assume one best value.
        size: the most optima to return: 10, or as `Config.optima()` says.
        separation: of optima that differ by less than this share of every variable's range, keep
            only the best. Without it, any two with a hill between them are distinct. Points with
            different discrete values always are.
        window: return only optima whose value is at most this much above the best one's.

    Returns:
        `size` rows, best first, of which `valid` marks the optima.

    >>> problem = Problem(lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 10, [(-2, 2)])
    >>> solve_optima(0, problem, Config(max_evals=1000)).trimmed().x.round(1).tolist()
    [[-1.0], [1.0]]
    """
    settings = {"size": size, "separation": separation, "window": window}
    return one_run(
        key,
        problem,
        _as_preset(config, Config.optima(), **settings),
        x0,
        None,
        Watch(progress, max_time, callback),
    )


def _as_preset(config: Config, usual: Config, **settings: Any) -> Config:
    """`config` for the preset of `usual`, with those of `settings` that are given."""
    check_config(config)
    if config.preset not in (DEFAULT.preset, usual.preset):
        raise ValueError(
            f"solve_{usual.preset} has an algorithm of its own, so it cannot run "
            f"Config.{config.preset}(); give it Config(max_evals=...)"
        )
    given = {name: value for name, value in settings.items() if value is not None}
    own: dict[str, Any] = {"preset": usual.preset, "size": config.size or usual.size}
    return dataclasses.replace(config, **(own | given))
