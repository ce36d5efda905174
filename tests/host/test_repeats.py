"""In a finite space no point is evaluated twice."""

import math

import numpy as np
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.host.repeats import size_of
from host_cases import assert_same

CONFIG = cm.Config(max_evals=300, population=10, history=3)


def cost(x):
    return abs(x[0] - 2) + abs(x[1] + 1)


def run(side, reopened=lambda optimizer, space: optimizer, cost=cost, floor=0):
    space, told = cm.Integer(-side, side, shape=2), []
    optimizer = cm.AskTell(0, space, CONFIG, x0=[[1, 1], [1, 1]])
    while not optimizer.done:
        points = optimizer.ask()
        assert len(points)
        told += map(tuple, points.tolist())
        optimizer = reopened(optimizer, space)
        optimizer.tell([cost(x) for x in points], ineq=floor - points[:, 1])
        optimizer = reopened(optimizer, space)
    assert len(told) == len(set(told)) == optimizer.result().n_evals
    return optimizer.result(), told


def test_a_small_space_is_used_up_and_the_run_stops():
    result, told = run(3)
    assert (result.status, len(told), result.x.tolist()) == (cm.Status.EXHAUSTED, 49, [2, 0])


def test_in_a_large_one_the_whole_budget_goes_to_new_points():
    result, told = run(40)
    assert (result.status, len(told), result.fun) == (cm.Status.MAX_EVALS, 300, 1)
    assert result.history.n_evals.tolist() == [100, 200, 300]
    best = [min(cost(x) for x in told[:count] if x[1] >= 0) for count in (100, 200, 300)]
    assert result.history.fun.tolist() == best


@pytest.mark.parametrize(
    ("changes", "status"),
    [({"floor": 9}, cm.Status.INFEASIBLE), ({"cost": lambda x: math.nan}, cm.Status.NON_FINITE)],
)
def test_a_space_used_up_in_vain_is_no_success(changes, status):
    result, told = run(2, **changes)
    assert (result.status, len(told)) == (status, 25)


def test_a_checkpoint_knows_what_was_seen(tmp_path):
    def reopened(optimizer, space):
        cm.save(tmp_path / "run", optimizer.state)
        return cm.AskTell.resume(cm.load(tmp_path / "run"), space, CONFIG)

    (result, told), (expected, uninterrupted) = run(3, reopened), run(3)
    assert told == uninterrupted
    assert_same(result, expected)


def test_minimize_calls_the_function_once_for_each_point():
    calls = []
    rule = {"type": "ineq", "fun": lambda x: x[1]}
    settings = {"integrality": True, "constraints": rule, "rng": 0, "config": CONFIG}
    result = cm.minimize(lambda x: calls.append(tuple(x)) or cost(x), [(-3, 3)] * 2, **settings)
    assert len(set(calls)) == 49
    assert len(calls) == result.nfev == 51  # The best is read again twice, to check for noise.
    assert result.success and result.fun == 1 and "every point" in result.message


@pytest.mark.parametrize(
    ("space", "count"),
    [
        ([cm.Integer(1, 3), cm.Choice(["a", "b"]), cm.Permutation(4), cm.Real(2, 2)], 3 * 2 * 24),
        ([cm.Integer(1, 3), cm.Real(0, 1)], math.inf),
        (cm.Integer(0, None), math.inf),
        (cm.Integer(0, 9, shape=400), math.inf),
    ],
)
def test_the_points_of_a_space_are_counted(space, count):
    with np.errstate(all="raise"):
        assert size_of(space) == count
