"""Where a call means something under `differential_evolution`, it means the same here."""

import math
import sys
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint, differential_evolution

import cmpsowv_jax as cm
from cmpsowv_jax.host.scipy_style import workers
from cmpsowv_jax.host.scipy_style.bounds import as_search
from cmpsowv_jax.host.values import objective as one_number
from host_cases import ADAPTIVE, BOX, PAPER, SMALL, eq, ineq, objective

CONSTRAINTS = [NonlinearConstraint(ineq, -np.inf, 0), NonlinearConstraint(eq, 0, 0)]
minimize = partial(cm.minimize, bounds=BOX, constraints=CONSTRAINTS, rng=0, config=SMALL)


class Called(Exception):
    """Ends a run at its first call, and holds what the function got."""


def report(*operands):
    raise Called(*operands)


def first_call(solver, fun, **options):
    with pytest.raises(Called) as caught:
        solver(fun, **{"bounds": BOX} | options)
    return caught.value.args


@pytest.mark.parametrize(
    "args", [np.array([1, 0.5]), np.ones(1), np.eye(2), range(2), pd.Series([1, 2], index=[5, 3])]
)
def test_args_are_unpacked(args):
    def fun(x, a, b=0.0):
        report(a, b)

    expected = first_call(differential_evolution, fun, args=args)
    np.testing.assert_equal(first_call(minimize, fun, args=args), expected)
    constraint = {"type": "eq", "fun": fun, "args": args}
    np.testing.assert_equal(first_call(minimize, objective, constraints=constraint), expected)


@pytest.mark.parametrize("args", [np.arange(3), np.array(2), "ab", {"a": 1}, pd.DataFrame([[1]])])
def test_args_that_the_function_can_only_take_whole_stay_whole(args):
    assert first_call(minimize, lambda x, data: report(data), args=args)[0] is args


@pytest.mark.parametrize("start", [1.4, 1.5, 0.5, -1.7])
def test_a_fractional_start_of_an_integer_is_rounded(start):
    options = {"x0": [start, 0.25], "integrality": [True, False]}
    expected = first_call(differential_evolution, report, **options)
    np.testing.assert_equal(first_call(minimize, report, **options), expected)


def test_a_rounded_start_stays_within_the_bounds():
    _, starts = as_search([(0.2, 2.9)], True, [[0.2], [2.9], [3.2]])
    assert starts.ravel().tolist() == [1, 2, 3.2]


@pytest.mark.parametrize("config", [ADAPTIVE, PAPER, SMALL], ids=lambda config: config.preset)
def test_the_population_begins_with_the_best_point(config):
    seen = []
    options = {"constraints": [CONSTRAINTS[0], NonlinearConstraint(lambda x: 0, 0, 0)]}
    options["callback"] = lambda intermediate_result: seen.append(intermediate_result)
    seen.append(minimize(objective, config=config, max_evals=403, **options))
    for result in seen:
        assert (result.population[0] == result.x).all()
        assert result.population_energies[0] == result.fun == result.population_energies.min()
        x = result.population.T
        assert (result.population_energies == np.where(ineq(x) <= 0, objective(x), np.inf)).all()


def test_the_population_holds_starts_on_a_bound_as_they_were_evaluated():
    result = minimize(objective, x0=[[-1, 2], [2, -1]], max_evals=20)
    assert {(-1, 2), (2, -1)} <= set(map(tuple, result.population))


def test_a_callback_sees_success_once_the_best_point_is_feasible():
    seen = []
    minimize(
        objective,
        config=ADAPTIVE,
        max_evals=403,
        constraints=[CONSTRAINTS[0], NonlinearConstraint(lambda x: eq(x) * (len(seen) < 2), 0, 0)],
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )
    assert [result.success for result in seen] == [result.maxcv <= 1e-4 for result in seen]
    assert seen[-2].success is True
    far = [CONSTRAINTS[0], NonlinearConstraint(eq, 9, 9)]
    minimize(
        objective,
        constraints=far,
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )
    assert seen[-1].success is False


def test_a_callback_that_stops_the_last_generation_makes_it_no_success():
    result = minimize(objective, x0=[0, 1], max_evals=40, callback=lambda x: True)
    assert (result.success, result.feasible) == (False, True) and "callback" in result.message


def test_numpys_global_seed_makes_a_run_without_rng_repeatable():
    def run():
        np.random.seed(3)
        return minimize(objective, rng=None, max_evals=20).x.tolist()

    before = np.random.get_state()
    assert run() == run()
    np.random.set_state(before)


def test_a_logarithm_at_either_bound_does_not_raise():
    def fun(x):
        return 20 * x[0] - math.log(x[0]) - 20 * x[1] - math.log(1 - x[1])

    result = minimize(fun, bounds=[(0, 2), (0, 1)], config=ADAPTIVE)
    assert result.success and result.x == pytest.approx([0.05, 0.95], abs=1e-4)


@pytest.mark.parametrize(("platform", "count"), [("win32", 61), ("linux", 128)])
@pytest.mark.parametrize("asked", [-1, 128])
def test_a_pool_on_windows_has_at_most_61_workers(platform, count, asked):
    with (
        mock.patch.object(workers, "sys", mock.Mock(sys, platform=platform)),
        mock.patch.object(workers, "usable_cores", return_value=128),
        mock.patch.object(workers, "ProcessPoolExecutor") as pool,
        workers.spreader(asked, workers.Call(objective, (), "fun", one_number)),
    ):
        assert pool.call_args.args[0] == count
