"""`Config.surrogate()` as a sampler for Optuna."""

import threading
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from cmpsowv_jax.core.settings import checked_count
from cmpsowv_jax.engine.preparation import check_objectives
from cmpsowv_jax.presets.config import Config

try:
    from optuna.distributions import BaseDistribution, CategoricalDistribution
    from optuna.samplers import BaseSampler, TPESampler
    from optuna.study import Study, StudyDirection
    from optuna.trial import FrozenTrial, TrialState
except ImportError as error:
    raise ImportError('the sampler needs Optuna: pip install "cmpsowv-jax[optuna]"') from error

from .mirror import PROPOSED, Form, Mirror, number_of
from .space import Space, as_param, conditions_in, space_of, values_of

__all__ = ["SurrogateSampler"]

# So many first trials may go to finding a space's branches, as each new shape of it compiles.
_TO_FIND_BRANCHES = 8
# Among those, an integer with at most so many values gets each of them, as a choice does.
_FEW_VALUES = 4


class SurrogateSampler(BaseSampler):
    """A surrogate-based sampler, for `sampler=` in `optuna.create_study` or `optuna.load_study`.

    It learns from the study's own trials, whoever made them, and stores nothing that it needs. It
    reads the constraints of `trial.set_constraint`, keeps clear of trials that are running, and
    learns to avoid where they fail. A pruned trial counts with an estimate of its final value. It
    infers which parameters depend on which, and takes up to eight objectives.

    Args:
        max_evals: about how many trials the study will have in all. Early ones explore more.
        seed: by default a random one.
        noisy: whether a trial would give another value if it were run again. For one objective.
        eq: the names of the constraints that are to be 0 within `eq_tol`, not <= 0. Optuna itself
            calls a trial feasible only if they are <= 0 too.
        eq_tol: as in `Config`.
        independent_sampler: for the first trial, and for parameters that the model cannot cover. By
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
        self._mirror: Mirror | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_mirror": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        """Reseed the `independent_sampler`. The surrogate's points differ by thread anyway."""
        self._independent.reseed_rng()

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """The parameters that the model covers, with their present ranges.

        Args:
            study, trial: from Optuna.
        """
        return space_of(_evidence(_all_trials(study)))

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        """Delegate to the `independent_sampler`.

        Args:
            study, trial: from Optuna.
        """
        self._independent.before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Delegate to the `independent_sampler`, which may record the trial's constraints.

        Args:
            study, trial, state, values: from Optuna.
        """
        self._independent.after_trial(study, trial, state, values)

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """A value from the `independent_sampler`.

        Args:
            study, trial, param_name, param_distribution: from Optuna.
        """
        return self._independent.sample_independent(study, trial, param_name, param_distribution)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """The next point.

        Args:
            study, trial, search_space: from Optuna.
        """
        if not search_space:
            return {}
        check_objectives(len(study.directions), Config.surrogate())
        with self._lock:
            others = [t for t in _all_trials(study) if t.number != trial.number]
            params = self._next_branch(others, search_space, trial.number)
            if params is not None:
                params = self._filled(study, trial, search_space, params)
                if any(params.items() >= each.params.items() for each in _evidence(others)):
                    params = None  # It would repeat a branch that has no parameters of its own.
            if params is None:
                params = self._mirror_for(study, others, search_space, trial).next_params(others)
            if params is None:  # The space is used up.
                params = self._filled(study, trial, search_space, {})
            told = {name: search_space[name].to_internal_repr(v) for name, v in params.items()}
            study._storage.set_trial_system_attr(trial._trial_id, PROPOSED, told)
        return params

    def _filled(
        self, study: Study, trial: FrozenTrial, space: Space, params: dict[str, Any]
    ) -> dict[str, Any]:
        rest = {name: each for name, each in space.items() if name not in params}
        return params | {n: self.sample_independent(study, trial, n, d) for n, d in rest.items()}

    def _next_branch(
        self, trials: list[FrozenTrial], space: Space, number: int
    ) -> dict[str, Any] | None:
        """The least tried value of each possible parent; None once the branches seem known."""
        if len(trials) >= _TO_FIND_BRANCHES:
            return None
        random, params = np.random.default_rng([self._seed, number]), {}
        is_unsure = bool(conditions_in(_evidence(trials), space))
        for name, distribution in space.items():
            values = values_of(distribution)
            if isinstance(distribution, CategoricalDistribution) or 0 < len(values) <= _FEW_VALUES:
                tried = Counter(number_of(trial, name, distribution) for trial in trials)
                rarest = min(random.permutation(values), key=tried.__getitem__)
                params[name] = as_param(distribution, rarest)
                is_unsure |= not tried[rarest]
        return params if is_unsure else None

    def _mirror_for(
        self, study: Study, trials: list[FrozenTrial], space: Space, trial: FrozenTrial
    ) -> Mirror:
        complete = (each for each in trials if each.state == TrialState.COMPLETE)
        names = {name for each in complete for name in each.constraints}
        if missing := set(self._eq) - names:
            raise ValueError(f"eq names {sorted(missing)}, which no trial has set as a constraint")
        signs = [-1 if each == StudyDirection.MAXIMIZE else 1 for each in study.directions]
        conditions = conditions_in(_evidence(trials), space)
        form = Form(space, conditions, sorted(names - set(self._eq)), self._eq, signs)
        if self._mirror is None or self._mirror.form != form or not self._mirror.is_of(trials):
            # Workers with one seed, and a study that is resumed, must not repeat a design.
            self._mirror = Mirror(form, self._config, self._seed << 31 | trial.number)
        return self._mirror


def _all_trials(study: Study) -> list[FrozenTrial]:
    """Under Hyperband, `get_trials` gives a sampler only those of one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def _evidence(trials: list[FrozenTrial]) -> list[FrozenTrial]:
    """The trials that have asked for all their parameters; none until one is complete."""
    if not any(trial.state == TrialState.COMPLETE for trial in trials):
        return []
    pruned = {t.number for t in trials if t.state == TrialState.PRUNED and t.intermediate_values}
    return [t for t in trials if t.state == TrialState.COMPLETE or t.number in pruned]


def _any_seed() -> int:
    return int(np.random.default_rng().integers(2**32))
