"""`AskTell` with the surrogate preset. All its runs here share one compilation."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import cmpsowv_jax as cm
from surrogate_cases import BEST, SPACE, tell, trial

CONFIG = cm.Config.surrogate(50)


def finished(optimizer):
    points = []
    while not optimizer.done:
        points += optimizer.ask()
        tell(optimizer, optimizer.ask(), named=False)
    return points


def assert_solved(result, tolerance=0.05):
    assert result.feasible and BEST - 1e-9 <= result.fun < BEST + tolerance
    assert result.fun == trial(result.x | {"kind": result.x["kind"].value})[0]


@pytest.mark.slow
def test_fifty_evaluations_find_the_best_and_few_of_the_late_ones_fail():
    optimizer = cm.AskTell(0, SPACE, CONFIG)
    points = finished(optimizer)
    result = optimizer.result()
    assert_solved(result)
    assert (result.n_evals, result.status, result.standard_error) == (50, cm.Status.MAX_EVALS, None)
    assert len({json.dumps(point) for point in points}) == 50
    assert sum(point["rate"] > 1 for point in points[20:]) <= 3  # A fifth of the space fails.


@pytest.mark.slow
def test_workers_take_points_as_they_come_free_and_finish_in_any_order():
    optimizer, random, running, count = (
        cm.AskTell(0, SPACE, CONFIG),
        np.random.default_rng(0),
        [],
        0,
    )
    while not optimizer.done:
        running += optimizer.ask(4 - len(running))
        assert optimizer.ask() == running
        point = json.loads(json.dumps(running.pop(random.integers(len(running)))))
        loss, size = trial(point)
        optimizer.tell(loss, ineq=size, x=point)
        count += 1
        assert optimizer.result().n_evals == count <= 50 - len(running)
    assert count == 50 and optimizer.ask(1) == []
    assert_solved(optimizer.result(), 0.2)


@pytest.mark.slow
def test_more_points_than_the_first_design_can_be_out_before_any_result():
    optimizer = cm.AskTell(0, SPACE, CONFIG)
    points = optimizer.ask(45) + optimizer.ask(45)
    assert len({json.dumps(point) for point in points}) == len(points) == 50
    assert not optimizer.done
    tell(optimizer, points[::-1])
    assert optimizer.done and optimizer.result().n_evals == 50


@pytest.mark.slow
def test_earlier_results_cost_nothing_and_take_the_place_of_the_design():
    earlier = finished(cm.AskTell(1, SPACE, CONFIG))
    optimizer = cm.AskTell(2, SPACE, cm.Config.surrogate(5))
    table = pd.DataFrame(earlier)
    values = pd.DataFrame(map(trial, earlier), columns=["loss", "size"])
    optimizer.tell(values["loss"], ineq=values["size"], x=table)
    assert optimizer.result().n_evals == 0
    assert_solved(optimizer.result())
    later = finished(optimizer)
    assert len(later) == 5 and not any(point in earlier for point in later)
    assert np.median([trial(point)[0] for point in later]) < BEST + 0.5


@pytest.mark.slow
def test_a_float32_copy_of_a_point_is_that_point():
    optimizer = cm.AskTell(0, SPACE, CONFIG)
    first, second = optimizer.ask(2)
    tell(
        optimizer, [second | {name: float(np.float32(second[name])) for name in ("rate", "share")}]
    )
    assert optimizer.ask() == [first] and optimizer.result().n_evals == 1


@pytest.mark.slow
def test_failures_before_the_first_value_are_kept_and_charged():
    optimizer = cm.AskTell(0, SPACE, CONFIG)
    for _ in range(12):
        optimizer.tell(math.nan, x=optimizer.ask(1)[0])
    assert optimizer.result().n_evals == 12 and not optimizer.result().feasible
    tell(optimizer, optimizer.ask(8))
    optimizer.tell(math.nan, x=optimizer.ask(1)[0])  # A job that is lost has no constraints.
    assert len(finished(optimizer)) == 29 and optimizer.result().feasible
    assert optimizer.state.pause.state.memory.archive.arrival.max() == 50


def test_if_all_fail_the_run_ends_and_says_so():
    optimizer = cm.AskTell(0, SPACE, CONFIG)
    while not optimizer.done:
        optimizer.tell([math.nan] * len(optimizer.ask()))
    result = optimizer.result()
    assert (result.status, result.n_evals, result.feasible) == (cm.Status.NON_FINITE, 50, False)


@pytest.mark.parametrize("n_told", [0, 15])
@pytest.mark.slow
def test_a_checkpoint_with_points_out_goes_on_as_the_run_would_have(n_told, tmp_path):
    optimizer = cm.AskTell(0, SPACE, cm.Config.surrogate(22))
    for _ in range(n_told):
        tell(optimizer, optimizer.ask(1))
    out = optimizer.ask(3)
    cm.save(tmp_path / "run", optimizer.state)
    resumed = cm.AskTell.resume(cm.load(tmp_path / "run"), SPACE, cm.Config.surrogate(22))
    assert resumed.ask() == out
    assert finished(resumed) == finished(optimizer)
    longer = cm.AskTell.resume(resumed.state, SPACE, cm.Config.surrogate(25))
    assert len(finished(longer)) == 3
    with pytest.raises(ValueError, match=f"has asked for {n_told + 3}"):
        cm.AskTell.resume(cm.load(tmp_path / "run"), SPACE, cm.Config.surrogate(n_told + 2))


@pytest.mark.slow
def test_a_result_that_comes_after_the_end_is_not_lost():
    best = {"rate": 0.1, "share": 0.7, "width": 9, "kind": "c"}
    optimizer = cm.AskTell(0, SPACE, cm.Config.surrogate(20), x0=best)
    assert optimizer.ask()[0] == best
    while not optimizer.done:
        tell(optimizer, optimizer.ask())
    tell(optimizer, [best | {"share": 0.72 - 1e-12}])
    assert optimizer.result().fun == pytest.approx(BEST, abs=1e-10)


@pytest.mark.parametrize(
    ("change", "fun", "error", "words"),
    [
        ({"width": 21}, [1.0], ValueError, r"x\['width'\] = 21 is outside the space"),
        ({"kind": "e"}, [1.0], ValueError, "none of the Choice's values"),
        ({}, [1.0, 2.0], ValueError, "fun has 2 entries, but x has 1 points"),
        ({}, [None], TypeError, "A failed evaluation is NaN"),
    ],
)
def test_a_bad_result_is_refused_and_changes_nothing(change, fun, error, words):
    optimizer = cm.AskTell(0, SPACE, CONFIG)
    (point,) = optimizer.ask(1)
    with pytest.raises(error, match=words):
        optimizer.tell(fun, ineq=[0.0] * len(fun), x=[point | change])
    assert optimizer.ask() == [point]


def test_a_swarm_says_what_serves_workers():
    optimizer = cm.AskTell(0, [(0, 1)], cm.Config.cpsowv(population=20))
    for call in (lambda: optimizer.ask(1), lambda: optimizer.tell([1.0], x=[[0.5]])):
        with pytest.raises(TypeError, match=r"needs Config.surrogate\(\)"):
            call()
