"""An evaluation cache for finite spaces, so that no point is handed out twice.

The solver does not know of it, and counts repeats like other points. So its budget and its history
marks are raised by the number of repeats, which is subtracted again in what the user sees.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cmpsowv_jax.core.result import Status
from cmpsowv_jax.core.settings import MAX_EVALS
from cmpsowv_jax.drivers.paused.run import PausedRun
from cmpsowv_jax.space.box import flat_limits
from cmpsowv_jax.space.conditions import conditions_of, count_points
from cmpsowv_jax.space.permutation import permutations_in

# Repeats beyond this many for each evaluation of the budget are charged, so that a run must end.
_FREE_REPEATS = 4
_LEAST_FREE_REPEATS = 20_000


class Seen(NamedTuple):
    """The cache as a checkpoint holds it.

    It has the `points` (K, D) told, their `values` (K, 1 + G + H), the number of `repeats`, and the
    history's `marks` as the user sees them, or None.
    """

    points: Any
    values: Any
    repeats: int
    marks: Any


def size_of(space: Any) -> float:
    """How many points a space has; inf unless all its variables are discrete or fixed."""
    limits = flat_limits(space)
    lower, upper = (np.asarray(bound, float) for bound in limits[:2])
    if np.any(~limits.discrete & (lower < upper)):
        return math.inf
    counts = upper - lower + 1
    for block in permutations_in(limits):
        counts[block] = 1 + np.arange(len(counts[block]))
    return count_points(conditions_of(space), limits, counts)


def keys_of(points: np.ndarray) -> list[bytes]:
    return [point.tobytes() for point in points + 0.0]  # That turns -0.0 into 0.0.


class Repeats:
    """The cache of the values told so far, for a space of `size` points."""

    def __init__(self, size: float, budget: int, marks: Any) -> None:
        self._size, self._budget, self._marks = size, budget, marks
        self._told: dict[bytes, np.ndarray] = {}

    @classmethod
    def restored(cls, size: float, budget: int, seen: Seen) -> "Repeats":
        repeats = cls(size, budget, seen.marks)
        repeats.remember(repeats.paired(np.asarray(seen.points), np.asarray(seen.values)))
        return repeats

    def stored(self, like: np.ndarray, width: int, repeats: int) -> Seen:
        """The cache for a checkpoint. `like` is any array of points, for its width and dtype."""
        points = np.frombuffer(b"".join(self._told), like.dtype).reshape(-1, like.shape[1])
        values = self.values(points, {}, width).astype(like.dtype)
        return Seen(points, values, repeats, self._marks)

    @staticmethod
    def paired(points: np.ndarray, values: np.ndarray) -> dict[bytes, np.ndarray]:
        return dict(zip(keys_of(points), values, strict=True))

    def remember(self, latest: dict[bytes, np.ndarray]) -> None:
        self._told |= latest

    def unseen(self, points: np.ndarray, latest: dict[bytes, np.ndarray]) -> np.ndarray:
        """The distinct `points` that are in neither the cache nor `latest`, in order."""
        first: dict[bytes, int] = {}
        for row, key in enumerate(keys_of(points)):
            if key not in self._told and key not in latest:
                first.setdefault(key, row)
        return points[list(first.values())]

    def values(self, points: np.ndarray, latest: dict[bytes, np.ndarray], width: int) -> np.ndarray:
        """The cached rows. One of another width precedes any success, so is a failure: NaN."""
        table = np.full((len(points), width), np.nan)
        for row, key in zip(table, keys_of(points), strict=True):
            if len(known := latest[key] if key in latest else self._told[key]) == width:
                row[:] = known
        return table

    def with_room(self, run: PausedRun, before: int, repeats: int, n_new: int) -> PausedRun:
        """`run` with its budget and history marks raised to allow for repeats.

        Its pending points take their count from `before` to `repeats`. `n_new` points are told but
        not yet cached.
        """
        distinct = len(self._told) + n_new
        free = max(_FREE_REPEATS * self._budget, _LEAST_FREE_REPEATS)
        budget = distinct + repeats if distinct >= self._size else self._budget + min(repeats, free)
        if (marks := run.history_marks) is not None:
            run = run.with_history_marks(marks + (marks > run.n_evals) * (repeats - before))
        return run.with_budget(min(budget, MAX_EVALS))

    def as_the_user_sees(self, state: Any, repeats: int) -> Any:
        used_up = len(self._told) >= self._size and state.status == Status.MAX_EVALS
        return state._replace(
            n_evals=np.asarray(state.n_evals - repeats, np.int32),
            status=np.asarray(Status.EXHAUSTED, np.int32) if used_up else state.status,
            history=state.history and state.history._replace(n_evals=np.array(self._marks)),
        )
