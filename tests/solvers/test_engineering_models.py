"""Models of the size and the kinds that engineers bring, against exact methods."""

import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import cmpsowv_jax as cm

pytestmark = pytest.mark.slow
MODELS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/engineering/models.py"))


@pytest.fixture(autouse=True)
def with_numpys_broadcasting():
    with jax.numpy_rank_promotion("allow"):
        yield


def test_a_truss_with_606_limits_needs_no_start_and_no_setting():
    result = cm.solve(0, MODELS["MODELS"]["truss, 606 limits"]().problem())
    assert result.status == cm.Status.CONVERGED and result.n_evals < 40_000
    assert result.fun == pytest.approx(312.6934, abs=1e-3)


def test_thousands_of_rows_are_no_obstacle():
    model = MODELS["minimax"](3000)
    slopes, at_zero = jax.jacfwd(model.values)(np.zeros(7))[1], model.values(np.zeros(7))[1]
    exact = optimize.linprog(np.eye(7)[6], slopes, -at_zero, bounds=(-5, 5))
    result = cm.solve(0, model.problem())
    assert result.fun == pytest.approx(exact.fun, rel=1e-6) and result.n_evals < 5000


@pytest.mark.parametrize("name", ["worst of 200", "absolute deviations"])
def test_kinks_need_no_slack_variables(name):
    model = MODELS["MODELS"][name]()
    goal = model.least + 1e-3 * abs(model.least)
    result = cm.solve(0, model.problem(), cm.Config(max_evals=20_000, target=goal))
    assert result.status == cm.Status.TARGET_REACHED


def test_a_long_trajectory_is_solved_as_well_as_a_short_one():
    """SLSQP gives 1.201 for 60 knots. The tolerance of 800 equalities is worth a little."""
    model = MODELS["oscillator"](400)
    result = cm.solve(0, model.problem(), cm.Config(max_evals=60_000), x0=model.start)
    assert result.feasible and 1.1 < result.fun < 1.21


def test_a_fit_takes_as_few_steps_as_levenberg_marquardt():
    t = np.linspace(0, 3, 30)
    readings = 2 * np.exp(-1.3 * t) + 0.5 * np.exp(-0.2 * t) + 0.01 * np.cos(9 * t)

    def residuals(x):
        return x[0] * jnp.exp(-x[1] * t) + x[2] * jnp.exp(-x[3] * t) - readings

    start = np.array([1.8, 1.0, 0.7, 0.3])
    theirs = optimize.least_squares(residuals, start, jax.jacfwd(residuals), method="lm")
    problem = cm.Problem(lambda x: (residuals(x) ** 2).sum(), [(0, 9)] * 4)
    config = cm.Config(max_evals=1000, population=4, target=2 * theirs.cost * (1 + 1e-6))
    result = cm.solve(0, problem, config, x0=start)
    assert result.status == cm.Status.TARGET_REACHED
    assert result.n_evals <= 4 + 1 + 5 * (theirs.njev + 2)


def test_a_chance_constraint_written_as_a_quantile_has_the_exact_optimum():
    uses, allowed = np.random.default_rng(0).lognormal(0, 0.4, (100, 5)), 5
    profit = np.array([1.0, 1.1, 0.9, 1.2, 1.0])
    rows = [optimize.LinearConstraint(np.hstack([uses, -9 * np.eye(100)]), ub=1)]
    whole = np.arange(105) >= 5
    rows.append(optimize.LinearConstraint(whole, ub=allowed))
    exact = optimize.milp(
        -np.pad(profit, (0, 100)), constraints=rows, integrality=whole, bounds=(0, 1)
    )
    problem = cm.Problem(
        lambda x: -profit @ x, [(0, 1)] * 5, lambda x: jnp.sort(uses @ x - 1)[-allowed - 1]
    )
    result = cm.solve(0, problem)
    assert (uses @ np.asarray(result.x) > 1 + 1e-12).sum() <= allowed
    assert result.fun == pytest.approx(exact.fun, rel=1e-3)
