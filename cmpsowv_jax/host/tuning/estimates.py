"""What the models are told of trials that were not trained in full."""

from typing import NamedTuple

import numpy as np


class Estimates(NamedTuple):
    """The points (K, D) of such trials, and the values that stand for their final ones."""

    numbers: np.ndarray
    values: np.ndarray


def final_values(last: np.ndarray, full: np.ndarray) -> np.ndarray:
    """Their `last` objectives (Salinas et al., 2023), but no better than the median `full` trial's.

    Extrapolating the learning curves did worse: it draws the search to trials that get stopped.

    >>> final_values(np.array([[1.0], [7.0]]), np.array([[2.0], [3.0], [9.0]])).tolist()
    [[3.0], [7.0]]
    """
    return np.maximum(last, np.median(full, axis=0, keepdims=True)) if len(full) else last
