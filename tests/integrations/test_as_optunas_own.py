"""The sampler does what Optuna's own do."""

import math
import os
import warnings

import optuna
import pytest
from optuna.testing import pytest_samplers

from cmpsowv_jax.integrations.optuna import SurrogateSampler

pytestmark = pytest.mark.slow


def distance(trial, centre, high=5):
    return sum((trial.suggest_float(name, -5, high) - centre) ** 2 for name in "xy")


def test_it_can_be_reused_for_another_study_of_the_same_name():
    sampler = SurrogateSampler(20, seed=0)
    for centre in (3, -3):
        study = optuna.create_study(study_name="tune", sampler=sampler)
        study.optimize(lambda trial, centre=centre: distance(trial, centre), 20)
        assert study.best_value < 1e-3


def test_it_follows_a_changed_range():
    study = optuna.create_study(sampler=SurrogateSampler(35, seed=0))
    study.optimize(lambda trial: distance(trial, 7), 10)
    study.optimize(lambda trial: distance(trial, 7, high=10), 25)
    assert study.best_value < 1e-6


def test_a_range_that_keeps_changing_is_left_to_the_independent_sampler():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(lambda t: t.suggest_float("y", t.suggest_float("x", 0, 1), 2), 4)
    assert list(SurrogateSampler().infer_relative_search_space(study, None)) == ["x"]


def test_a_constraint_that_a_trial_does_not_set_is_met():
    def objective(trial):
        value = distance(trial, -2)
        if trial.params["x"] > 0:
            trial.set_constraint("memory", trial.params["x"] - 1)
        return value

    study = optuna.create_study(sampler=SurrogateSampler(25, seed=0))
    study.optimize(objective, 25)
    assert study.best_value < 1e-3


def test_the_independent_samplers_constraints_hold():
    with warnings.catch_warnings(action="ignore"):  # Optuna has a newer way.
        tpe = optuna.samplers.TPESampler(constraints_func=lambda t: [3 - sum(t.params.values())])
    study = optuna.create_study(sampler=SurrogateSampler(25, seed=0, independent_sampler=tpe))
    study.optimize(lambda trial: distance(trial, 0), 25)
    assert study.best_value == pytest.approx(4.5, abs=0.01)


def test_integers_on_a_log_scale_do_not_repeat():
    study = optuna.create_study(sampler=SurrogateSampler(25, seed=0))
    study.optimize(lambda t: math.log(t.suggest_int("leaf", 1, 100, log=True) / 7) ** 2, 25)
    assert len({each.params["leaf"] for each in study.trials}) == 25
    assert study.best_params == {"leaf": 7}


class TestAsOptunaTestsItsOwn(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    """Each kind of space compiles for itself, so of the many pairs of kinds these take a few.

    `ALL_OPTUNA_CASES=1` takes all.
    """

    @pytest.fixture
    def sampler(self, request):
        case = getattr(request.node, "callspec", None)
        if case and any(case.indices.values()) and not os.environ.get("ALL_OPTUNA_CASES"):
            pytest.skip("set ALL_OPTUNA_CASES=1")
        return lambda: SurrogateSampler(seed=0)
