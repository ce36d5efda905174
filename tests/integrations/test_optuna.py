"""The sampler, in real Optuna. Its studies here share one compilation."""

import math
import pickle

import optuna
import pytest

from cmpsowv_jax.integrations.optuna import SurrogateSampler
from surrogate_cases import BEST, trial

pytestmark = pytest.mark.slow


def suggested(asked):
    return {
        "rate": asked.suggest_float("rate", 1e-4, 10, log=True),
        "share": asked.suggest_float("share", 0, 1),
        "width": asked.suggest_int("width", 2, 20, step=2),
        "kind": asked.suggest_categorical("kind", ["a", "b", "c", "d"]),
    }


def objective(asked):
    x = suggested(asked)
    if x["kind"] == "b":
        asked.suggest_int("depth", 1, 5)
    loss, size = trial(x)
    if math.isnan(loss):
        raise FloatingPointError("diverged")
    asked.set_constraint("size", size)
    return -loss


def test_a_study_in_sqlite_is_resumed_by_a_new_sampler_and_solved(tmp_path):
    where = {"storage": f"sqlite:///{tmp_path / 'study.db'}", "study_name": "tuning"}
    first = optuna.create_study(sampler=SurrogateSampler(40, seed=0), direction="maximize", **where)
    first.optimize(objective, 20, catch=FloatingPointError)
    sampler = pickle.loads(pickle.dumps(first.sampler))
    study = optuna.load_study(sampler=sampler, **where)
    study.optimize(objective, 25, catch=FloatingPointError)  # Past its plan.
    assert -study.best_value == pytest.approx(BEST, abs=0.05)
    assert study.best_trial.constraints["size"] <= 0
    assert len({tuple(each.params.items()) for each in study.trials}) == 45
    assert sum(each.value is None for each in study.trials[20:]) <= 4
    for each in (first, study):
        each._storage._backend.engine.dispose()


def test_trials_that_run_at_once_differ_also_after_another_samplers_start():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0), direction="maximize")
    study.optimize(objective, 20, catch=FloatingPointError)
    study.sampler, running = SurrogateSampler(seed=0), []
    for _ in range(5):
        running.append(study.ask())
        running[-1].suggest_float("rate", 1e-4, 10, log=True)
    points = [suggested(each) for each in running]
    assert len({tuple(point.values()) for point in points}) == 5
    study.optimize(objective, 12, n_jobs=2, catch=FloatingPointError)
    assert -study.best_value < BEST + 0.5


def test_what_it_cannot_do_is_refused():
    study = optuna.create_study(sampler=SurrogateSampler(), directions=["minimize"] * 2)
    with pytest.raises(ValueError, match="multi-objective"):
        study.optimize(lambda asked: (asked.suggest_float("x", 0, 1), 0), 1)
    study = optuna.create_study(sampler=SurrogateSampler(eq=["sum"]))
    with pytest.raises(ValueError, match="no trial has set"):
        study.optimize(lambda asked: asked.suggest_float("x", 0, 1), 2)
