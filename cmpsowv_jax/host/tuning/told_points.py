"""Matching told points to pending ones, allowing for rounding, as by a trip through a file."""

import numpy as np

from cmpsowv_jax.space.variables import Limits

# The relative tolerance within which numbers are the same, as after a float32 copy.
_SAME = 1e-6
# A rounded number matches only within this share of the range, or within rounding to four decimals.
# Beyond that it is more likely an earlier result.
_FURTHEST, _FOUR_DECIMALS = 0.005, 5e-5


def matches(told: np.ndarray, out: np.ndarray, limits: Limits) -> np.ndarray:
    """For each of `told` (M, D), its row among `out` (K, D), or -1. No row is given twice."""
    width = limits.upper - limits.lower
    rounding = np.minimum(_last_place(told) / 2, np.maximum(_FURTHEST * width, _FOUR_DECIMALS))
    slack = rounding + _SAME * (abs(told) + np.where(limits.log, 0, width))
    slack = np.where(limits.discrete, 0, slack)
    gaps = [abs(out - point[None]) for point in told]
    pairs = [
        ((gap[row] / np.where(width > 0, width, 1)).sum(), place, row)
        for place, gap in enumerate(gaps)
        for row in np.flatnonzero((gap <= slack[place]).all(axis=1))
    ]
    rows = np.full(len(told), -1)
    for _, place, row in sorted(pairs):
        if rows[place] < 0 and row not in rows:
            rows[place] = row
    return rows


def _last_place(numbers: np.ndarray) -> np.ndarray:
    """The place value of the last non-zero digit: 0.01 for 1.25, and 100 for 1200."""
    worth = np.zeros(numbers.shape)
    with np.errstate(all="ignore"):
        for decimals in range(30, -13, -1):
            is_round = abs(numbers.round(decimals) - numbers) <= 1e-7 * abs(numbers)
            worth = np.where(is_round, 10.0**-decimals, worth)
    return worth
