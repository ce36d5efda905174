"""With `noisy=True` the answer is a good point, and its estimate is as sure as it says."""

import jax
import numpy as np
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.solvers.common import prepare


def mean(x):
    return 1 + 4 * ((x - 0.3) ** 2).sum(axis=-1)


def noisy(deviation):
    def values(x, args):
        return mean(x) + args["deviation"] * jax.random.normal(args["key"]), x[0] - 0.2, None

    args = {"key": jax.random.key(1), "deviation": deviation}
    return cm.Problem.from_function(values, [(-1, 1)] * 2, args)


def assert_honest(result, deviation, most_regret, most_error):
    """The mean of n scores has a deviation of 1/√n."""
    scores = (result.fun - mean(result.x)) / result.standard_error
    assert result.feasible.all() and (result.x[:, 0] <= 0.2).all()
    assert abs(scores.mean()) < 3.5 / len(scores) ** 0.5 and 0.5 < scores.std() < 1.7
    assert np.median(mean(result.x)) - 1.04 < most_regret * deviation
    assert np.median(result.standard_error) < most_error * deviation


@pytest.mark.slow
def test_the_default_reports_fresh_readings_and_not_its_luckiest():
    runs = [cm.solve(seed, noisy(1.0), cm.Config(max_evals=3000, noisy=True)) for seed in range(24)]
    result = jax.tree.map(lambda *leaves: np.stack(leaves), *runs)
    assert_honest(result, 1.0, most_regret=0.15, most_error=0.25)
    assert (result.n_evals == 3000).all() and "standard error" in repr(runs[0])


@pytest.mark.slow
def test_so_does_the_surrogate_preset():
    result = cm.solve_many(0, noisy(0.3), cm.Config.surrogate(40, noisy=True), 10)
    assert_honest(result, 0.3, most_regret=0.5, most_error=0.7)


@pytest.mark.slow
def test_a_lucky_reading_reaches_no_target_and_a_point_may_be_asked_for_again():
    random, config = np.random.default_rng(0), cm.Config(max_evals=2000, noisy=True, target=0)
    options = {"integrality": True, "config": config, "rng": 0}
    result = cm.minimize(lambda x: 1 + x @ x + 2 * random.normal(), [(-2, 2)] * 2, **options)
    assert result.nfev == 2000 and result.x.tolist() == [0, 0]
    assert abs(result.fun - 1) < 4 * result.standard_error < 4


def test_a_function_that_cannot_be_noisy_is_pointed_out():
    problem = cm.Problem(lambda x: x @ x + jax.random.normal(jax.random.key(0)), [(0, 1)])
    with pytest.warns(UserWarning, match="put a jax.random.key in args"):
        prepare(problem, cm.Config(noisy=True))
