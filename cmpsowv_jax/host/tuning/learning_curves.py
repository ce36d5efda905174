"""Estimates of the final values of trials that were stopped early, from the others' curves."""

import os
from collections.abc import Mapping, Sequence

import numpy as np

MODE = os.environ.get("MODE", "shift")


def final_values(curves: Sequence[Mapping[float, float]], end: float, points=None) -> np.ndarray:
    """Each curve's value at the step `end`. A curve has a finite value for each of its steps."""
    last = np.array([max(curve) for curve in curves])
    values = np.array([curve[max(curve)] for curve in curves])
    if MODE == "last":
        return values
    steps = sorted({*last, end})
    for now, then in zip(steps, steps[1:]):
        both = [i for i, c in enumerate(curves) if now in c and then in c]
        if not both:
            continue
        a, b = np.array([(curves[i][now], curves[i][then]) for i in both]).T
        on = last <= now
        if MODE == "shift":
            values[on] += np.median(b) - np.median(a)
        elif MODE == "scale":
            floor = min(min(c.values()) for c in curves)
            ratio = np.clip(
                (np.median(b) - floor + 1e-12) / (np.median(a) - floor + 1e-12), 0.05, 1
            )
            values[on] = np.median(b) + ratio * (values[on] - np.median(a))
    if (last == end).any():
        values = np.where(last < end, np.maximum(values, values[last == end].min()), values)
    return values
