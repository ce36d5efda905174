"""Decide which of two results is better, and by how much."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

# Absorbs the rounding of a mean, so that no algorithm wins by its last bits.
_ROUNDING = 1e-14


class Score(NamedTuple):
    """An algorithm's result on a problem, or one run's.

    `mean` and `sd` are of the feasible runs, and NaN where there are too few or none is given.
    """

    mean: float
    feasibility_rate: float = 1.0
    violation: float = 0.0
    sd: float = math.nan

    def negated(self) -> "Score":
        """For a result to maximise, the one to minimise."""
        return Score(-self.mean, *self[1:])


# By problem, then by algorithm. A missing result has no entry.
Scores = Mapping[str, Mapping[str, Score]]
RunScores = Mapping[str, Mapping[str, Sequence[Score]]]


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
    return np.array(ranks_of(tiers(scores, tolerance)), np.float64)


def tiers(scores: Sequence[Score], tolerance: float) -> list[list[int]]:
    """The places of the scores in groups that are tied, the best group first."""
    means = [(score.mean, i) for i, score in enumerate(scores) if score.feasibility_rate == 1]
    if len(means) == len(scores):
        return _levels(means, tolerance)
    by_rate: dict[float, list[int]] = {}
    for index, score in enumerate(scores):
        by_rate.setdefault(score.feasibility_rate, []).append(index)
    found = []
    for rate, peers in sorted(by_rate.items(), reverse=True):
        groups = _levels([(scores[i].mean, i) for i in peers], tolerance) if rate > 0 else [peers]
        for tied in groups:
            if rate < 1:
                found += _levels([(scores[i].violation, i) for i in tied], tolerance)
            else:
                found.append(tied)
    return found


def ranks_of(groups: Sequence[Sequence[int]]) -> list[float]:
    """The rank of each place, given the `tiers`."""
    ranks, ahead = [0.0] * sum(map(len, groups)), 0
    for group in groups:
        for index in group:
            ranks[index] = ahead + (len(group) + 1) / 2
        ahead += len(group)
    return ranks


def best_of(row: Mapping[str, Score], tolerance: float) -> set[str]:
    """The algorithms that are best, or tied for best, on one problem."""
    names = list(row)
    return {names[index] for index in tiers(list(row.values()), tolerance)[0]}


def signed_ranks(leads: Sequence[Lead]) -> NDArray[np.float64]:
    """Rank leads by size, those in feasibility above all others, and give each its sign.

    Ties take up the lowest ranks and come back as 0. Of an odd number of ties one is dropped, so
    that R+ and R- can share them equally: the rank sums in the paper's tables follow this rule.
    """
    decided = [item for item in leads if item.size != 0]
    ties = (len(leads) - len(decided)) // 2 * 2
    # Rounded, so that 0.3 - 0.1 and 0.4 - 0.2 are the same size.
    sizes = np.array([float(f"{item.size:.8e}") for item in decided])
    above = np.array([item.in_feasibility for item in decided], bool)
    ranks = np.zeros(len(decided))
    for part, below in ((~above, ties), (above, ties + np.sum(~above))):
        if part.any():
            ranks[part] = below + stats.rankdata(np.abs(sizes[part]))
    return np.concatenate([np.zeros(ties), np.sign(sizes) * ranks])


def _tied(first: float, second: float, tolerance: float) -> bool:
    return math.isclose(first, second, rel_tol=_ROUNDING, abs_tol=tolerance)


def _levels(values: list[tuple[float, int]], tolerance: float) -> list[list[int]]:
    """Group the places of tied values, lowest first.

    A value ties with the lowest of its group, not with its neighbour, or a chain of small steps
    would tie values that are far apart.
    """
    groups: list[list[int]] = []
    lowest = math.nan
    for value, index in sorted(values):
        if _tied(lowest, value, tolerance):
            groups[-1].append(index)
        else:
            groups.append([index])
            lowest = value
    return groups
