"""Decide which of two results is better, and by how much."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

# Absorbs the rounding of a mean, so that no algorithm wins by its last bits.
_ROUNDING = 1e-14


class Score(NamedTuple):
    """An algorithm's result on a problem. `mean` is of the feasible runs, NaN without any."""

    mean: float
    feasibility_rate: float = 1.0
    violation: float = 0.0


class Lead(NamedTuple):
    """`size` is positive for a win and 0 for a tie. It is a rate's if `in_feasibility`."""

    in_feasibility: bool
    size: float


def lead(first: Score, second: Score, tolerance: float) -> Lead:
    """The lead of `first`: in feasibility rate, or else in mean, or else in violation."""
    if first.feasibility_rate != second.feasibility_rate:
        return Lead(True, first.feasibility_rate - second.feasibility_rate)
    if first.feasibility_rate > 0 and not _tied(first.mean, second.mean, tolerance):
        return Lead(False, second.mean - first.mean)
    if first.feasibility_rate < 1 and not _tied(first.violation, second.violation, tolerance):
        return Lead(False, second.violation - first.violation)
    return Lead(False, 0.0)


def rank(scores: Sequence[Score], tolerance: float) -> NDArray[np.float64]:
    """Ranks from 1 for the best; tied scores share the mean of their ranks."""
    rates = [score.feasibility_rate for score in scores]
    keys = [(-rate, 0, 0) for rate in rates]
    for rate in set(rates):
        peers = [i for i, other in enumerate(rates) if other == rate]
        means = _levels({i: scores[i].mean if rate > 0 else 0.0 for i in peers}, tolerance)
        for level in set(means.values()):
            tied = {i: scores[i].violation if rate < 1 else 0.0 for i in peers if means[i] == level}
            for i, violation in _levels(tied, tolerance).items():
                keys[i] = (-rate, level, violation)
    return _rank_keys(keys)


def signed_ranks(leads: Sequence[Lead]) -> NDArray[np.float64]:
    """Rank leads by size, those in feasibility above all others, and give each its sign.

    Ties take up the lowest ranks and come back as 0. Of an odd number of ties one is dropped, so
    that R+ and R- can share them equally: the rank sums in the paper's tables follow this rule.
    """
    decided = [item for item in leads if item.size != 0]
    ties = (len(leads) - len(decided)) // 2 * 2
    # Rounded, so that 0.3 - 0.1 and 0.4 - 0.2 are the same size.
    sizes = [(item.in_feasibility, float(f"{abs(item.size):.8e}")) for item in decided]
    signs = np.sign([item.size for item in decided])
    return np.concatenate([np.zeros(ties), signs * (ties + _rank_keys(sizes))])


def _tied(first: float, second: float, tolerance: float) -> bool:
    return math.isclose(first, second, rel_tol=_ROUNDING, abs_tol=tolerance)


def _levels(values: dict[int, float], tolerance: float) -> dict[int, int]:
    """Number the groups of tied values.

    A value ties with the lowest of its group, not with its neighbour, or a chain of small steps
    would tie values that are far apart.
    """
    levels, level, lowest = {}, 0, min(values.values())
    for index in sorted(values, key=values.__getitem__):
        if not _tied(lowest, values[index], tolerance):
            level, lowest = level + 1, values[index]
        levels[index] = level
    return levels


def _rank_keys(keys: Sequence[tuple[float, ...]]) -> NDArray[np.float64]:
    places = {key: place for place, key in enumerate(sorted(set(keys)))}
    return np.asarray(stats.rankdata([places[key] for key in keys]) if keys else [], np.float64)
