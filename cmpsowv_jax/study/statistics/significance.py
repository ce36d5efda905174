"""The non-parametric tests of section 4.3 of the paper, as functions of ranks."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

# SciPy's own limit for an exact test.
_EXACT_UP_TO = 50


class Wilcoxon(NamedTuple):
    """The rank sums of wins and of losses, and the two-sided p-value."""

    r_plus: float
    r_minus: float
    p: float


class Friedman(NamedTuple):
    """The chi-square statistic and its p-value."""

    statistic: float
    p: float


class PostHoc(NamedTuple):
    """One rival against the control. `z` is positive where the control ranks better."""

    z: float
    p: float
    bonferroni_dunn: float
    holm: float
    hochberg: float


def wilcoxon(signed_ranks: NDArray[np.float64]) -> Wilcoxon:
    """The signed-rank test. Zeros stand for ties, whose ranks go half to each sum."""
    ranks = np.abs(signed_ranks[signed_ranks != 0])
    ties = signed_ranks.size - ranks.size
    shared = ties * (ties + 1) / 4
    won = float(signed_ranks[signed_ranks > 0].sum())
    lost = float(ranks.sum()) - won
    if ranks.size <= _EXACT_UP_TO:
        p = _exact_p(ranks, min(won, lost))
    else:
        p = float(stats.wilcoxon(signed_ranks, zero_method="pratt").pvalue)
    return Wilcoxon(won + shared, lost + shared, p)


def _exact_p(ranks: NDArray[np.float64], smaller_sum: float) -> float:
    """The share of all assignments of signs whose smaller rank sum is at most `smaller_sum`.

    SciPy is exact with ties only up to 13 problems, by enumeration, and benchmarks tie often.
    """
    # Shared ranks are multiples of a half, so doubled ranks can index the distribution.
    chance = np.ones(1)
    for doubled in np.rint(2 * ranks).astype(int):
        chance = (np.pad(chance, (0, doubled)) + np.pad(chance, (doubled, 0))) / 2
    return min(1.0, 2 * float(chance[: round(2 * smaller_sum) + 1].sum()))


def friedman(mean_ranks: Sequence[float], n_problems: int) -> Friedman:
    """Friedman's test without a correction for ties, which is how the paper's tables have it."""
    k = len(mean_ranks)
    spread = sum((mean - (k + 1) / 2) ** 2 for mean in mean_ranks)
    statistic = 12 * n_problems / (k * (k + 1)) * spread
    return Friedman(statistic, float(stats.chi2.sf(statistic, k - 1)))


def post_hoc(mean_ranks: Mapping[str, float], n_problems: int, control: str) -> dict[str, PostHoc]:
    """Test each rival's mean rank against the control's, smallest p-value first."""
    k = len(mean_ranks)
    error = np.sqrt(k * (k + 1) / (6 * n_problems))
    gaps = {
        name: mean - mean_ranks[control] for name, mean in mean_ranks.items() if name != control
    }
    rivals = sorted(gaps, key=lambda name: -abs(gaps[name]))
    z = np.array([gaps[name] for name in rivals]) / error
    p = 2 * stats.norm.sf(np.abs(z))
    stepwise = p * np.arange(k - 1, 0, -1)
    holm = np.maximum.accumulate(stepwise)
    hochberg = np.minimum.accumulate(stepwise[::-1])[::-1]
    rows = np.column_stack([z, p, *np.minimum([p * (k - 1), holm, hochberg], 1.0)])
    return {name: PostHoc(*row) for name, row in zip(rivals, rows.tolist(), strict=True)}
