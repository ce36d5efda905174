"""`Config.surrogate()` as a sampler for Optuna."""

import dataclasses
import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cmpsowv_jax.core.config import MAX_EVALS, Config, checked_count
from cmpsowv_jax.host.open_run import OpenRun
from cmpsowv_jax.host.values import Values
from cmpsowv_jax.jax_support.precision import x64
from cmpsowv_jax.space.vector import Vector

try:
    from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
    from optuna.samplers import BaseSampler, TPESampler
    from optuna.search_space import intersection_search_space
    from optuna.study import Study, StudyDirection
    from optuna.trial import FrozenTrial, TrialState
except ImportError as error:
    raise ImportError('the sampler needs Optuna: pip install "cmpsowv-jax[optuna]"') from error

__all__ = ["SurrogateSampler"]

# Past its plan, a study is taken to be this much of the way through.
_FAR_ALONG = 0.8
_PROPOSED = "cmpsowv:proposed"


class SurrogateSampler(BaseSampler):
    """Pass it as `sampler=` to `optuna.create_study` or `optuna.load_study`.

    It learns from the study's own trials, whoever made them, and stores nothing that it needs. It
    reads the constraints of `trial.set_constraint`, keeps clear of trials that are running, and
    learns to avoid where they fail or are pruned. It takes one objective.

    Args:
        max_evals: about how many trials the study will have in all. Early ones explore more.
        seed: by default a random one.
        noisy: whether a trial would give another value if it were run again.
        eq: the names of the constraints that are to be 0 within `eq_tol`, not <= 0. Optuna itself
            calls a trial feasible only if they are <= 0 too.
        eq_tol: as in `Config`.
        independent_sampler: for the first trial, and for parameters that only some trials have. By
            default Optuna's `TPESampler`.

    >>> import optuna
    >>> study = optuna.create_study(sampler=SurrogateSampler(max_evals=30, seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 1) ** 2, n_trials=1)
    """

    def __init__(
        self,
        max_evals: int = 60,
        *,
        seed: int | None = None,
        noisy: bool = False,
        eq: Sequence[str] = (),
        eq_tol: float = 1e-4,
        independent_sampler: BaseSampler | None = None,
    ) -> None:
        self._config = Config.surrogate(max_evals, noisy=noisy, eq_tol=eq_tol)
        self._eq = (eq,) if isinstance(eq, str) else tuple(eq)
        self._seed = _any_seed() if seed is None else checked_count("seed", seed, 0, 2**32 - 1)
        self._independent = independent_sampler or TPESampler(seed=self._seed)
        self._mirror: _Mirror | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_mirror": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        """Optuna calls this for each trial of a thread. Those differ as it is."""
        self._independent.reseed_rng()

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """The parameters that all complete trials share.

        Args:
            study, trial: from Optuna.
        """
        self._raise_error_if_multi_objective(study)
        shared = intersection_search_space(study.get_trials(deepcopy=False))
        return {name: each for name, each in shared.items() if not each.single()}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        """A value from the `independent_sampler`.

        Args:
            study, trial, name, distribution: from Optuna.
        """
        return self._independent.sample_independent(study, trial, name, distribution)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """The next point.

        Args:
            study, trial, search_space: from Optuna.
        """
        if not search_space:
            return {}
        with self._lock:
            trials = study.get_trials(deepcopy=False)
            mirror = self._mirror_for(study, trials, search_space, trial.number)
            params = mirror.next_params([each for each in trials if each.number != trial.number])
            # Others see a trial's parameters only as its objective asks for each.
            told = {name: search_space[name].to_internal_repr(v) for name, v in params.items()}
            study._storage.set_trial_system_attr(trial._trial_id, _PROPOSED, told)
        return params

    def _mirror_for(
        self, study: Study, trials: list[FrozenTrial], space: dict[str, Any], number: int
    ) -> "_Mirror":
        complete = (each for each in trials if each.state == TrialState.COMPLETE)
        names = {name for each in complete for name in each.constraints}
        if missing := set(self._eq) - names:
            raise ValueError(f"eq names {sorted(missing)}, which no trial has set as a constraint")
        sign = -1 if study.direction == StudyDirection.MAXIMIZE else 1
        form = _Form(study.study_name, space, sorted(names - set(self._eq)), self._eq, sign)
        if self._mirror is None or self._mirror.form != form:
            # Workers with one seed, and a study that is resumed, must not repeat a design.
            self._mirror = _Mirror(form, self._config, self._seed << 31 | number)
        return self._mirror


def _any_seed() -> int:
    return int(np.random.default_rng().integers(2**32))


@dataclasses.dataclass(frozen=True)
class _Form:
    """What a run's shapes and values depend on."""

    study: str
    space: dict[str, Any]
    ineq: Sequence[str]
    eq: Sequence[str]
    sign: int


class _Mirror:
    """A run that is kept up to date with a study's trials."""

    def __init__(self, form: _Form, config: Config, seed: int) -> None:
        self.form, self._planned = form, config.max_evals or 1
        self._told: set[int] = set()
        space = Vector.of(*map(np.array, zip(*map(_limits, form.space.values()), strict=True)))
        endless = dataclasses.replace(config, max_evals=MAX_EVALS)  # So its models never grow.
        with x64(True):
            self._run = OpenRun.start(seed, space, endless, None)

    def next_params(self, trials: list[FrozenTrial]) -> dict[str, Any]:
        """No parameters if the space is used up."""
        points = {each.number: self._numbers(each) for each in trials}
        trials = [each for each in trials if points[each.number] is not None]
        news = [t for t in trials if t.state.is_finished() and t.number not in self._told]
        running = [t for t in trials if t.state == TrialState.RUNNING]

        def table(some: list[FrozenTrial]) -> np.ndarray:
            return np.reshape([points[each.number] for each in some], (-1, len(self.form.space)))

        if news:
            values = np.array([self._values(each) for each in news])
            parts = np.split(values, [1, 1 + len(self.form.ineq)], axis=1)
            self._run.take(table(news), *map(Values, parts))
            self._told |= {each.number for each in news}
        begun = len(self._told) + len(running) + 1
        budget = self._planned if begun <= self._planned else math.ceil(begun / _FAR_ALONG)
        self._run.expect(table(running), len(self._told), budget)
        return {
            name: _param(distribution, number)
            for point in self._run.hand_out(1)
            for (name, distribution), number in zip(self.form.space.items(), point, strict=True)
        }

    def _numbers(self, trial: FrozenTrial) -> list[float] | None:
        """None for a trial that is no point of the space."""
        given: Mapping[str, float] = trial.system_attrs.get(_PROPOSED, {})
        numbers = []
        for name, distribution in self.form.space.items():
            if name in trial.params and trial.distributions[name] == distribution:
                inner = distribution.to_internal_repr(trial.params[name])
            elif name in given and name not in trial.params:
                inner = given[name]
            else:
                return None
            first, last, *_ = _limits(distribution)
            numbers.append(_number(distribution, inner))
            if not first <= numbers[-1] <= last:  # An enqueued trial may lie outside.
                return None
        return numbers

    def _values(self, trial: FrozenTrial) -> list[float]:
        worked = trial.state == TrialState.COMPLETE and trial.value is not None
        fun = self.form.sign * (trial.value or 0.0) if worked else math.nan
        names = (*self.form.ineq, *self.form.eq)
        return [fun, *(trial.constraints.get(name, math.nan) for name in names)]


def _counts_steps(distribution: Any) -> bool:
    return getattr(distribution, "step", None) is not None and not distribution.log


def _limits(distribution: Any) -> tuple[float, float, bool, bool, int, bool]:
    """As `Limits`. An integer on a logarithmic scale is a real that is rounded."""
    if isinstance(distribution, CategoricalDistribution):
        return 0.0, len(distribution.choices) - 1.0, True, False, 0, True
    low, high = float(distribution.low), float(distribution.high)
    if _counts_steps(distribution):
        return 0.0, float(round((high - low) / distribution.step)), True, False, 0, False
    return low, high, False, distribution.log, 0, False


def _number(distribution: Any, inner: float) -> float:
    if _counts_steps(distribution):
        return float(round((inner - distribution.low) / distribution.step))
    return float(inner)


def _param(distribution: Any, number: float) -> Any:
    if _counts_steps(distribution):
        number = min(distribution.low + number * distribution.step, distribution.high)
    if isinstance(distribution, IntDistribution):
        number = round(number)
    return distribution.to_external_repr(float(number))
