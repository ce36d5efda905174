"""The runs of one call of `minimize`: the first, and a noisy one if re-evaluation shows noise."""

import dataclasses
from typing import Any

import numpy as np

from cmpsowv_jax.host.flat_run import Run
from cmpsowv_jax.jax_support.precision import x64
from cmpsowv_jax.presets.config import Config, uses
from cmpsowv_jax.space.points import starting_points
from cmpsowv_jax.space.vector import Vector

from .evaluator import Evaluator

# The best point is re-evaluated whenever the evaluation count has grown by this factor.
_CHECK_FACTOR = 8
# A relative difference below this is taken for rounding, not noise.
_ROUNDING = 1e-6


class Search:
    """The current `run` of `minimize`, and the evaluations `spent` before it.

    With `maxiter`, an iteration is `iteration` evaluations, as in SciPy, and else a generation.
    """

    def __init__(
        self,
        seed: Any,
        space: Vector,
        config: Config,
        starts: Any,
        evaluate: Evaluator,
        iteration: int | None = None,
    ) -> None:
        self._seed, self.space, self.config, self.evaluate = seed, space, config, evaluate
        self.run, self.spent = self._started(starts), 0
        self._iteration, self._generations = iteration, 0
        self.budget = int(self.run.resolved.budget)
        self._next_check, self._spread = 1, 0.0

    def _started(self, starts: Any) -> Run:
        with x64(True):
            starts = None if starts is None else starting_points(self.space, starts)
            return Run.start(self._seed, self.space, self.config, starts)

    @property
    def n_evals(self) -> int:
        return self.spent + self.run.n_evals - self.evaluate.skipped

    @property
    def iterations(self) -> int:
        if self._iteration:
            return max(self.n_evals // self._iteration - 1, 0)
        return self._generations + self.run.generations

    def advance(self) -> None:
        """Evaluate the pending points, and check for noise when that is due."""
        self.run.tell(*self.evaluate(self.run.points))
        is_due = self.run.done or self.n_evals >= self._next_check
        if (
            is_due
            and not self.evaluate.skipped
            and not self.config.noisy
            and uses(self.config.preset, "noisy")
        ):
            self._check_for_noise()

    def _check_for_noise(self) -> None:
        run, state = self.run, self.run.state
        best, left = state.global_best, self.budget - self.n_evals - 1
        self._next_check = _CHECK_FACTOR * self.n_evals
        if left < max(len(run.points), 1) or np.isinf(best.violation):
            return
        parts = self.evaluate(np.array(best.numbers)[None])
        run.charge(1)
        first = np.append(best.fun, best.constraints)
        again = np.concatenate([part.array[0] for part in parts])
        funs = state.personal_best.fun[np.isfinite(state.personal_best.fun)]
        self._spread = self._spread or float(np.median(abs(funs - best.fun)) if len(funs) else 0)
        # An offset hides no noise in the objective, and a constraint near 0 has lost its digits.
        sizes = np.append(min(abs(best.fun), self._spread), np.maximum(abs(first[1:]), 1))
        eps = max(np.finfo(float).eps, *(part.noise for part in parts))
        with np.errstate(invalid="ignore"):
            differs = abs(again - first) > _ROUNDING * sizes + 100 * eps * abs(first)
        if (differs & np.isfinite(again)).any():
            self.spent, self._generations = self.n_evals, run.generations
            size = run.resolved.config.population
            changes: dict[str, Any] = {"noisy": True, "max_evals": left, "population": size}
            self.config = dataclasses.replace(self.config, **changes)
            self.run = self._started(np.array(best.numbers))
