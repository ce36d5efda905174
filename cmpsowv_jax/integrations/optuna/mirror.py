"""A run of the surrogate that is kept up to date with a study's trials."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from cmpsowv_jax.core.settings import MAX_EVALS
from cmpsowv_jax.host.tuning.estimates import Estimates, final_values
from cmpsowv_jax.host.tuning.open_run import OpenRun
from cmpsowv_jax.host.values import Values
from cmpsowv_jax.jax_support.precision import x64
from cmpsowv_jax.presets.config import Config
from cmpsowv_jax.space.conditions import Conditions, active, canonical

from .space import Space, as_number, as_param, as_vector, number_in

# Others see a trial's parameters only as its objective asks for each, so they are stored here too.
PROPOSED = "cmpsowv:proposed"
# Past `max_evals`, a study is taken to have spent this share of its budget.
_FAR_ALONG = 0.8


class Form(NamedTuple):
    """What a run's shapes and values depend on. An objective that is maximised has the sign -1."""

    space: Space
    conditions: Conditions
    ineq: Sequence[str]
    eq: Sequence[str]
    signs: Sequence[int]


def number_of(trial: FrozenTrial, name: str, distribution: Any) -> float | None:
    """As `number_in`, but also of a parameter that was proposed and is not yet asked for."""
    proposed = trial.system_attrs.get(PROPOSED, {})
    if name in proposed and name not in trial.params:
        return as_number(distribution, proposed[name])
    return number_in(trial, name, distribution)


def _last_value(trial: FrozenTrial) -> float:
    return math.nan if trial.last_step is None else trial.intermediate_values[trial.last_step]


class Mirror:
    """The run for studies of one `form`."""

    def __init__(self, form: Form, config: Config, seed: int) -> None:
        self.form, self._planned = form, config.max_evals or 1
        self._told: dict[int, FrozenTrial] = {}
        self._points: dict[int, np.ndarray] = {}
        self._space = as_vector(form.space, form.conditions)
        # So that its models never grow.
        changes: Any = {"max_evals": MAX_EVALS, "noisy": config.noisy and len(form.signs) == 1}
        with x64(True):
            self._run = OpenRun.start(
                seed, self._space, dataclasses.replace(config, **changes), None
            )

    def is_of(self, trials: list[FrozenTrial]) -> bool:
        """Whether every trial told belongs to this study, since names of studies may repeat."""
        ended = {each.number: (each.datetime_complete, each.params) for each in trials}
        return all(ended.get(n) == (t.datetime_complete, t.params) for n, t in self._told.items())

    def next_params(self, trials: list[FrozenTrial]) -> dict[str, Any] | None:
        """The active parameters of the next point; None if the space is exhausted."""
        self._points |= {t.number: self._numbers(t) for t in trials if t.number not in self._told}
        trials = [each for each in trials if not np.isnan(self._points[each.number]).any()]
        unseen = [t for t in trials if t.state.is_finished() and t.number not in self._told]
        running = [t for t in trials if t.state == TrialState.RUNNING]
        if ended := [each for each in unseen if not self._has_a_last_value(each)]:
            values = self._values(ended, self._when_unset(trials))
            widths = np.cumsum([len(self.form.signs), len(self.form.ineq)])
            fun, ineq, eq = map(Values, np.split(values, widths, axis=1))
            self._run.take(self._table(ended), fun, ineq, eq)
        self._told |= {each.number: each for each in unseen}
        begun = len(self._told) + len(running) + 1
        budget = self._planned if begun <= self._planned else math.ceil(begun / _FAR_ALONG)
        self._run.expect(self._table(running), self._estimates(trials), len(self._told), budget)
        if not len(point := self._run.hand_out(1)):
            return None
        parts = self.form.space.items(), point[0], active(self.form.conditions, point)[0]
        return {
            name: as_param(d, number) for (name, d), number, on in zip(*parts, strict=True) if on
        }

    def _table(self, trials: list[FrozenTrial]) -> np.ndarray:
        return np.reshape(
            [self._points[each.number] for each in trials], (-1, len(self.form.space))
        )

    def _numbers(self, trial: FrozenTrial) -> np.ndarray:
        """The trial's point, with NaN where it is not in the space."""
        numbers = np.array([[number_of(trial, *item) for item in self.form.space.items()]], float)
        return canonical(self.form.conditions, self._space.limits(), numbers)[0]

    def _when_unset(self, trials: list[FrozenTrial]) -> dict[str, float]:
        """The values to impute for constraints that a trial does not set, which to Optuna are met.

        An inequality gets its largest slack in any trial, or else minus its least violation.
        """
        seen = [each.constraints for each in trials]
        least = {n: min((c[n] for c in seen if n in c), default=0) for n in self.form.ineq}
        return {n: -abs(v) for n, v in least.items()} | dict.fromkeys(self.form.eq, 0.0)

    def _values(self, trials: list[FrozenTrial], unset: dict[str, float]) -> np.ndarray:
        """Rows of the objectives, g and h. The objectives are NaN unless the trial is complete."""
        signs, rows = np.array(self.form.signs), []
        for trial in trials:
            fun = signs * (trial.values if trial.state == TrialState.COMPLETE else np.nan)
            rows.append([*fun, *(trial.constraints.get(name, v) for name, v in unset.items())])
        return np.array(rows)

    def _has_a_last_value(self, trial: FrozenTrial) -> bool:
        """Whether it was pruned after a finite report. Any other pruned trial counts as failed."""
        is_pruned = trial.state == TrialState.PRUNED and len(self.form.signs) == 1
        return is_pruned and math.isfinite(_last_value(trial))

    def _estimates(self, trials: list[FrozenTrial]) -> Estimates:
        """For the pruned trials. A constraint that is not set is as at the nearest full one."""
        pruned = [trial for trial in trials if self._has_a_last_value(trial)]
        full = [t for t in trials if t.state == TrialState.COMPLETE and np.isfinite(t.values).all()]
        if not (pruned and full):
            return Estimates(self._table([]), self._table([]))
        known, points = self._values(full, unset := self._when_unset(trials)), self._table(pruned)
        ranks = self._table([*pruned, *full])
        ranks = (ranks[:, None] > ranks[None]).mean(axis=1)
        nearest = abs(ranks[: len(pruned), None] - ranks[None, len(pruned) :]).sum(2).argmin(axis=1)
        values = self._values(pruned, dict.fromkeys(unset, np.nan))
        values = np.where(np.isnan(values), known[nearest], values)
        last = self.form.signs[0] * np.array([[_last_value(trial)] for trial in pruned])
        values[:, :1] = final_values(last, known[:, :1])
        return Estimates(points, values)
