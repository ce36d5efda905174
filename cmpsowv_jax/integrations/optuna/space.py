"""A study's search space as its trials show it, and Optuna's distributions as flat numbers."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial

from cmpsowv_jax.space.conditions import Condition, Conditions, in_order
from cmpsowv_jax.space.variables import Limits
from cmpsowv_jax.space.vector import Vector

Space = dict[str, Any]
# The parents of a parameter, each with the numbers at which it is active.
Parents = dict[str, tuple[float, ...]]

# This many of the latest trials show whether a range was changed once or keeps changing.
_LATEST = 10
# An integer with more values is not taken for a parent: it would fit by chance.
_MOST_FOR_A_PARENT = 16


def space_of(trials: Sequence[FrozenTrial]) -> Space:
    """The parameters with a settled range, if all `trials` have them or a condition says which."""
    names = sorted({name for trial in trials for name in trial.params})
    seen = {n: [t.distributions[n] for t in trials if n in t.params][-_LATEST:] for n in names}
    settled = {name: each[-1] for name, each in seen.items() if _is_settled(each)}
    return {name: settled[name] for name in sorted(_explained(trials, settled))}


def _is_settled(distributions: list[Any]) -> bool:
    """Whether the last range is stable, unlike one that depends on another parameter.

    It must be the only one or have held twice in a row, and no earlier range may have come back.
    """
    runs = [list(run) for _, run in itertools.groupby(distributions)]
    stays = len(runs) == len(set(distributions)) and (len(runs) == 1 or len(runs[-1]) > 1)
    return stays and not distributions[-1].single()


def conditions_in(trials: Sequence[FrozenTrial], space: Space) -> Conditions:
    column = {name: at for at, name in enumerate(space)}
    return in_order(
        [
            Condition(range(column[name], column[name] + 1), column[parent], values)
            for name, parents in _explained(trials, space).items()
            for parent, values in parents.items()
        ]
    )


def _explained(trials: Sequence[FrozenTrial], space: Space) -> dict[str, Parents]:
    """The parameters whose absence from any trial follows from others, each with those others."""
    counts = Counter(name for trial in trials for name in trial.params if name in space)
    found: dict[str, Parents] = {}
    for name, _ in counts.most_common():  # A parent is at least as common, and is asked for first.
        candidates = {other: space[other] for other in reversed(found) if values_of(space[other])}
        if (parents := _parents(name, trials, candidates)) is not None:
            found[name] = parents
    return found


def _parents(name: str, trials: Sequence[FrozenTrial], candidates: Space) -> Parents | None:
    """Greedily, the candidates that rule out the trials without `name`; None if they cannot.

    A value that no trial has had counts as one that makes it active.
    """
    having, lacking = ([t for t in trials if (name in t.params) == has] for has in (True, False))
    parents: Parents = {}

    def numbers(other: str, some: Sequence[FrozenTrial]) -> list[float | None]:
        return [number_in(trial, other, candidates[other]) for trial in some]

    seen = {other: set(numbers(other, having)) for other in candidates} if lacking else {}
    seen = {other: values for other, values in seen.items() if None not in values}
    while lacking:
        left = {other: [n in seen[other] for n in numbers(other, lacking)] for other in seen}
        rank = {other: (sum(left[other]), len(values_of(candidates[other]))) for other in seen}
        best = min(rank, key=rank.__getitem__, default=None)
        if best is None or all(left[best]):
            return None
        barred: Any = set(numbers(best, lacking)) - seen[best] - {None}
        values, active = values_of(candidates[best]), [n for n in seen[best] if n is not None]
        if isinstance(candidates[best], IntDistribution) and max(barred, default=np.inf) < min(
            active
        ):
            barred = {value for value in values if value <= max(barred)}  # As for a layer's width.
        parents[best] = tuple(value for value in values if value not in barred)
        lacking = list(itertools.compress(lacking, left[best]))
    return parents


def values_of(distribution: Any) -> list[float]:
    """Its numbers if it can be a parent, and else none."""
    first, last, discrete, *_, unordered, _ = _limits(distribution)
    is_few = unordered or (discrete and last - first < _MOST_FOR_A_PARENT)
    return np.arange(first, last + 1).tolist() if is_few else []


def as_vector(space: Space, conditions: Conditions) -> Vector:
    limits: Any = map(np.array, zip(*map(_limits, space.values()), strict=True))
    return Vector.of(*limits, conditions=conditions)  # type: ignore[misc]


def _counts_steps(distribution: Any) -> bool:
    return getattr(distribution, "step", None) is not None and not distribution.log


def _limits(distribution: Any) -> Limits:
    if isinstance(distribution, CategoricalDistribution):
        return Limits(0.0, len(distribution.choices) - 1.0, discrete=True, unordered=True)
    low, high = float(distribution.low), float(distribution.high)
    if _counts_steps(distribution):
        return Limits(0.0, float(round((high - low) / distribution.step)), discrete=True)
    if isinstance(distribution, IntDistribution):
        return Limits(low, high, discrete=True, log_integer=True)
    return Limits(low, high, log=distribution.log)


def number_in(trial: FrozenTrial, name: str, distribution: Any) -> float | None:
    """The trial's value of a parameter as a number; None if it has none in this `distribution`."""
    if name not in trial.params:
        return None
    return as_number(distribution, trial.distributions[name].to_internal_repr(trial.params[name]))


def as_number(distribution: Any, inner: float) -> float | None:
    """For Optuna's internal form of a value.

    An enqueued trial, or one from an earlier range, may lie outside or between steps.
    """
    if _counts_steps(distribution):
        steps = (inner - distribution.low) / distribution.step
        inner = round(steps) if abs(steps - round(steps)) < 1e-6 else np.nan
    first, last, *_ = _limits(distribution)
    return float(inner) if first <= inner <= last else None


def as_param(distribution: Any, number: float) -> Any:
    if _counts_steps(distribution):
        number = min(distribution.low + number * distribution.step, distribution.high)
    if isinstance(distribution, IntDistribution):
        number = round(number)
    return distribution.to_external_repr(float(number))
