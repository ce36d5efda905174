"""Comparing two methods by all pairs of their runs."""

import numpy as np


def share_won(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Of all pairs of one run each, those in which ours is lower. A tie counts half."""
    return float(((ours[:, None] < theirs) + (ours[:, None] == theirs) / 2).mean())
