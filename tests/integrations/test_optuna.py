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
    study = optuna.create_study(sampler=SurrogateSampler(), directions=["minimize"] * 9)
    with pytest.raises(ValueError, match="at most 8 objectives"):
        study.optimize(lambda asked: [asked.suggest_float("x", 0, 1)] * 9, 2)
    study = optuna.create_study(sampler=SurrogateSampler(eq=["sum"]))
    with pytest.raises(ValueError, match="no trial has set"):
        study.optimize(lambda asked: asked.suggest_float("x", 0, 1), 2)


def test_pruned_trials_lead_the_search_by_their_last_values():
    """The one complete trial says nothing, and as failures the pruned would keep it from x = 2."""

    def trial(x, **result):
        space = {"x": optuna.distributions.FloatDistribution(-5, 5)}
        return optuna.create_trial(params={"x": x}, distributions=space, **result)

    study = optuna.create_study(sampler=SurrogateSampler(seed=0), direction="maximize")
    study.add_trial(trial(-5.0, value=-1.0))
    for x in (-4.99, -4.9, -4.5, -4.0, -3.0, -2.0, -1.0, 0.0, 1.0, 3.0, 4.0, 5.0):
        reports = {0: -99.0, 3: -((x - 2) ** 2)}
        study.add_trial(trial(x, state=optuna.trial.TrialState.PRUNED, intermediate_values=reports))
    asked = [study.ask().suggest_float("x", -5, 5) for _ in range(4)]
    assert any(1 < x < 3 for x in asked)
    log = study.sampler._mirror._run.log
    assert [each.values for each in log if each.numbers == (4.0,)] == [(4.0,)]


def test_pruned_trials_that_never_report_or_report_nan_lose_no_other():
    def curve(asked):
        x, y = (asked.suggest_float(name, -5, 5) for name in "xy")
        if x < -2:
            raise optuna.TrialPruned
        asked.report(math.nan if y < -2 else x * x + y * y, 0)
        if y < -2 or asked.should_prune():
            raise optuna.TrialPruned
        return x * x + y * y

    study = optuna.create_study(sampler=SurrogateSampler(30, seed=0))
    study.optimize(curve, 30)
    assert study.best_value < 0.05


def test_two_objectives_keep_their_directions_and_their_constraint():
    def trade(asked):
        x, y = (asked.suggest_float(name, 0, 1) for name in "xy")
        asked.set_constraint("least", 0.2 - x)
        return x, math.sqrt(x) - y

    study = optuna.create_study(
        sampler=SurrogateSampler(35, seed=0), directions=["minimize", "maximize"]
    )
    study.optimize(trade, 35)
    front = [each.params for each in study.best_trials]
    assert sum(each["y"] < 0.01 for each in front) >= 15
    assert 0.2 <= min(each["x"] for each in front) < 0.25
