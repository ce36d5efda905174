"""Asynchronous successive halving (ASHA; Li et al., 2020): which trials go on, and how far.

It differs in three ways. A synchronous run promotes in batches of fixed sizes, so that few programs
are compiled. Few trials are kept waiting at a rung, since each holds its training's state. And no
step is begun unless the budget lets it be followed to a full trial, so that a run ends with one.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import moocore
import numpy as np

from cmpsowv_jax.space.resource import REDUCTION

from .log import Trial, violations

# Gives the indices of some rows of values, best first.
Ranking = Callable[[np.ndarray], np.ndarray]


def ranking(widths: Sequence[int], eq_tol: float) -> Ranking:
    """By Deb's rule; with several objectives, by non-dominated sorting."""

    def best_first(values: np.ndarray) -> np.ndarray:
        fun = values[:, 0] if widths[0] == 1 else moocore.pareto_rank(values[:, : widths[0]])
        return np.lexsort((fun, violations(values, widths, eq_tol)))

    return best_first


class Halving(NamedTuple):
    """The `rungs`, and the `batch` of trials that a synchronous run begins at a time."""

    rungs: tuple[int, ...]
    resumable: bool
    batch: int

    def above(self, trained: int) -> int:
        return next(rung for rung in self.rungs if rung > trained)

    def cost(self, trained: int, asked: int) -> int:
        return asked - trained * self.resumable

    def to_finish(self, trained: int) -> int:
        """What it costs to take a trial from here through all the rungs above."""
        steps = [trained, *(rung for rung in self.rungs if rung > trained)]
        return sum(map(self.cost, steps, steps[1:]))

    def promised(self, log: Sequence[Trial]) -> int:
        """What the pending trials will cost."""
        return sum(self.cost(trial.trained, trial.asked) for trial in log if trial.asked)

    def affordable(self, log: Sequence[Trial], trained: int, left: int) -> int:
        """How many trials may take the step from `trained`, with so much of the budget `left`."""
        asked = self.above(trained)
        reserve = self.to_finish(min([asked, *(trial.asked for trial in log if trial.asked)]))
        return max((left - self.promised(log) - reserve) // self.cost(trained, asked), 0)

    def promoted(
        self,
        log: Sequence[Trial],
        rank: Ranking,
        left: int,
        in_batches: bool,
        among: int = REDUCTION,
    ) -> list[int]:
        """The trials that are next to go on, all from one rung: the highest that has any.

        They are the best one `among` so many there.
        """
        for level, rung in reversed(list(enumerate(self.rungs[:-1]))):
            order, seen = self._in_order(log, rank, rung)
            ready = [i for i in order[: seen // among] if log[i].paused and log[i].trained == rung]
            size = max(self.batch // REDUCTION ** (level + 1), 1) if in_batches else 1
            if min(len(ready), self.affordable(log, rung, left)) >= size:
                return ready[:size]
        return []

    def at_the_end(self, log: Sequence[Trial], rank: Ranking, left: int) -> list[int]:
        """A trial to spend the rest of the budget on, if there is one."""
        return self.promoted(log, rank, left, False) or self.promoted(log, rank, left, False, 1)

    def given_up(self, log: Sequence[Trial], rank: Ranking) -> list[int]:
        """The paused trials that have a whole batch of better ones waiting at their rung."""
        hopeless = []
        for rung in self.rungs[:-1]:
            order = self._in_order(log, rank, rung)[0]
            hopeless += [i for i in order if log[i].paused and log[i].trained == rung][self.batch :]
        return hopeless

    def _in_order(self, log: Sequence[Trial], rank: Ranking, rung: int) -> tuple[list[int], int]:
        """The trials that have values at `rung`, best first; and their count with the failures."""
        seen = {i: r.values for i, t in enumerate(log) for r in t.reports if r.resource == rung}
        worked = [at for at, values in seen.items() if values]
        order: Any = rank(np.array([seen[at] for at in worked])) if worked else []
        return [worked[at] for at in order], len(seen)
