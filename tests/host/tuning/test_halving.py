"""Successive halving: its rules on logs made by hand, and whole runs by ask and tell."""

import math

import numpy as np
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.host.tuning.halving import Halving, ranking
from cmpsowv_jax.host.tuning.log import Report, Trial

HALVING, BY_VALUE = Halving((1, 3, 9), True, 9), ranking((1, 0, 0), 0)
SPACE = {"a": cm.Real(0, 1), "b": cm.Real(0, 1), "epochs": cm.Resource(1, 9)}


def paused(*values):
    return [Trial((0.0,), (Report(1, row if type(row) is tuple else (row,)),)) for row in values]


@pytest.mark.parametrize(
    ("ends", "rungs"),
    [((1, 81), (1, 3, 9, 27, 81)), ((2, 50), (2, 6, 17, 50)), ((4, 5), (4, 5)), ((7, 7), (7,))],
)
def test_the_rungs_span_the_resource(ends, rungs):
    assert cm.Resource(*ends).rungs == rungs


def test_the_best_third_go_on_in_whole_batches_or_one_by_one():
    log = paused(5, 1, 7, 3, 8, 9, 2, 6, 4)
    assert HALVING.promoted(log, BY_VALUE, 100, in_batches=True) == [1, 6, 3]
    assert HALVING.promoted(log[:6], BY_VALUE, 100, in_batches=True) == []
    assert HALVING.promoted(log[:6], BY_VALUE, 100, in_batches=False) == [1]
    assert HALVING.promoted(log[:2], BY_VALUE, 100, in_batches=False) == []
    assert HALVING.at_the_end(log[:2], BY_VALUE, 8) == [1]
    assert HALVING.at_the_end(log[:2], BY_VALUE, 7) == []  # It could not be finished.


def test_feasible_and_non_dominated_trials_rank_first():
    log = paused((0, 0, 1), (3, 3, 0), (1, 2, 0))
    assert HALVING.promoted(log, ranking((2, 1, 0), 0), 100, in_batches=False) == [2]


def test_a_trial_that_starts_anew_pays_for_every_rung():
    assert (HALVING.to_finish(1), HALVING._replace(resumable=False).to_finish(1)) == (8, 12)


def test_few_trials_are_kept_waiting():
    assert HALVING.given_up(paused(*range(11)), BY_VALUE) == [9, 10]


def loss(x):
    if x["b"] > 0.9 and x["epochs"] > 1:
        return math.nan
    return (x["a"] - 0.3) ** 2 + (x["b"] - 0.6) ** 2 + 1 / x["epochs"]


def trained(optimizer, count=None, until=math.inf):
    """Returns the epochs that a worker would count."""
    spent = 0
    while not optimizer.done and spent < until:
        points = optimizer.ask(count)
        spent += sum(x["epochs"] - optimizer.trial(x)[1] for x in points)
        extras = [{"a at": {"epochs": x["epochs"]}} for x in points]
        optimizer.tell([loss(x) for x in points], x=points, extras=extras)
    return spent


@pytest.mark.slow
@pytest.mark.parametrize("count", [None, 1, 4])
@pytest.mark.parametrize("budget", [66, 150])
def test_the_budget_counts_epochs_and_the_answer_is_trained_in_full(count, budget):
    optimizer = cm.AskTell(0, SPACE, cm.Config.surrogate(budget))
    spent, result = trained(optimizer, count), optimizer.result()
    assert budget - 9 < spent == result.n_evals == result.trials.resource.sum() <= budget
    assert result.x["epochs"] == 9 and result.fun == loss(result.x) < 1 / 9 + 0.05
    assert result.status == cm.Status.MAX_EVALS and len(result.trials) > 1.4 * budget / 9
    assert (result.trials.extras["a at.epochs"] == result.trials.resource).all()


@pytest.mark.slow
def test_a_trial_that_never_reports_holds_up_no_other():
    optimizer = cm.AskTell(0, SPACE, cm.Config.surrogate(100))
    (lost,) = optimizer.ask(1)
    while points := optimizer.ask(2):
        optimizer.tell([loss(x) for x in points], x=points)
    result = optimizer.result()
    assert result.x["epochs"] == 9 and result.n_evals > 85 and result.trials.state[0] == "running"
    optimizer.tell(math.nan, x=lost)
    trained(optimizer)
    assert optimizer.done and optimizer.result().trials.state[0] == "failed"


@pytest.mark.slow
def test_a_checkpoint_holds_every_trial_and_goes_on_as_the_run_would_have(tmp_path):
    optimizer = cm.AskTell(0, SPACE, config := cm.Config.surrogate(100))
    trained(optimizer, until=1)
    early = optimizer.result()
    assert early.x["epochs"] == 1 and early.fun == np.nanmin(early.trials.fun)
    trained(optimizer, until=30)
    optimizer.ask()
    cm.save(tmp_path / "run", optimizer.state)
    resumed = cm.AskTell.resume(cm.load(tmp_path / "run"), SPACE, config)
    for _ in range(2):
        assert resumed.result().trials.to_frame().equals(optimizer.result().trials.to_frame())
        assert trained(resumed) == trained(optimizer)
    assert trained(cm.AskTell.resume(resumed.state, SPACE, cm.Config.surrogate(130))) > 20


@pytest.mark.parametrize(
    ("config", "words"),
    [(cm.Config(), r"needs Config.surrogate\(\)"), (cm.Config.surrogate(8), "less than the 9")],
)
def test_a_run_that_cannot_count_it_is_refused(config, words):
    with pytest.raises(ValueError, match=words):
        cm.AskTell(0, SPACE, config)
