"""Functions and boxes that are legal but awkward: each gets the right result."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm
from core_cases import BEST_FUN, BUDGET, PATIENCE, PRESETS, assert_solved, precision, problem, run

# What goes wrong with (f, g1, g2, h). An inequality of -inf holds, and has a test of its own.
FAULTS = pytest.mark.parametrize(
    "faults",
    [
        np.where(np.arange(4) == place, value, 0)
        for place in (0, 1, 3)
        for value in (np.nan, np.inf, -np.inf)
        if (place, value) != (1, -np.inf)
    ],
    ids=str,
)


@FAULTS
def test_non_finite_values_in_half_of_the_box(faults):
    assert_solved(run(problem(faults=faults, edge=0)))


@FAULTS
def test_non_finite_values_over_the_optimum(faults):
    result = run(problem(faults=faults, edge=0.75))
    assert result.feasible and result.x[0] >= 0.75
    assert result.fun == pytest.approx(BEST_FUN + 2 * 0.25**2, abs=1e-2)


@FAULTS
@pytest.mark.parametrize("preset", ["adaptive", "paper"])
def test_non_finite_values_in_the_whole_first_swarm(faults, preset):
    narrow = problem(faults=faults, edge=1.95, cap=2)
    results = [run(narrow, preset, seed, eq_tol=0.05) for seed in range(6)]
    unlucky = [result for result in results if np.isinf(result.history.violation[0])]
    assert unlucky
    for result in unlucky:
        assert result.feasible and result.x[0] >= 1.95 and np.isfinite(result.fun)


@FAULTS
@pytest.mark.parametrize("preset", PRESETS)
def test_non_finite_values_everywhere(faults, preset):
    result = run(problem(faults=faults, edge=9), preset)
    assert (result.status, result.feasible) == (cm.Status.NON_FINITE, False)
    assert np.isnan(result.fun) and result.n_evals == BUDGET
    assert np.abs(result.x).max() <= 2


def test_an_inequality_of_minus_infinity_holds():
    assert_solved(run(problem(faults=[0, 0, -np.inf, 0], edge=9)))


@pytest.mark.parametrize("derivatives", [{"root": 0}, {"blind": 1}], ids=["NaN", "zero"])
@pytest.mark.parametrize("seed", range(3))
def test_useless_derivatives_do_no_harm(derivatives, seed):
    useless = problem(**derivatives)
    slopes = jax.grad(lambda x: useless.evaluate(x)[0])(jnp.ones(3))
    assert not np.nan_to_num(slopes).any()
    result = run(useless, seed=seed, max_evals=PATIENCE, eq_tol=0.01)
    assert result.feasible
    assert result.fun == pytest.approx(0.5 + 0.24**2, abs=1e-4)


@pytest.mark.parametrize("scale", [1e12, 1e-12, 1e200, 1e-200])
def test_an_objective_of_any_size(scale):
    assert_solved(run(problem(units=[scale, 1, 1, 1])), scale)


@pytest.mark.parametrize("units", [(1e-3, 1e7, 1e7), (1e7, 1e-3, 1e-3), (1e-9, 1e9, 1)], ids=str)
@pytest.mark.parametrize("local_share", [0.3, 0], ids=["with SQP", "swarm alone"])
def test_constraints_in_very_different_units(units, local_share):
    # Both inequalities are active at the optimum, (0.25, 0.75, 0.24).
    mixed = problem(units=[1, *units], cap=0.25)
    result = run(mixed, eq_tol=0.01 * units[2], local_share=local_share, max_evals=PATIENCE)
    assert result.feasible
    assert result.fun == pytest.approx(0.25**2 + 0.75**2 + 0.24**2, abs=1e-4)


def test_contradictory_constraints_give_the_least_violating_point():
    # x0 + x1 >= 3 and x0 <= 0 are at least 1 apart, since x1 <= 2.
    result = run(problem(floor=3, cap=0))
    assert (result.status, result.feasible) == (cm.Status.INFEASIBLE, False)
    assert result.violation == pytest.approx(1, abs=1e-3)
    assert "no feasible point" in result.message


def test_equal_bounds_fix_a_variable():
    result = run(problem([0.1, -2, -2], [0.1, 2, 2]))
    assert result.feasible and result.x[0] == 0.1
    assert result.x[1] == pytest.approx(0.9)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("first", [0.5, 0.0])
def test_all_variables_fixed(preset, first):
    point = [first, 0.75, 0.25]
    result = run(problem(point, point), preset)
    assert result.x.tolist() == point
    assert result.status == (cm.Status.MAX_EVALS if first else cm.Status.INFEASIBLE)


@pytest.mark.slow
def test_a_box_far_wider_than_the_answer():
    assert_solved(run(problem(-1e6, 1e6)))


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.slow
@pytest.mark.every_jax
def test_the_widest_box_gives_a_point_inside_it(preset):
    result = run(problem([-2, -8e307, -2], [2, 8e307, 2]), preset)
    assert (np.abs(result.x) <= [2, 8e307, 2]).all()
    assert result.feasible <= np.isfinite(result.fun)


@pytest.mark.slow
def test_one_variable_no_constraints_and_an_objective_of_shape_one():
    result = cm.solve(0, cm.Problem(lambda x: (x - 0.3) ** 2, [(-1, 1)]))
    assert result.status == cm.Status.CONVERGED and result.n_evals < 500
    assert result.fun.shape == () and result.history is None
    assert result.ineq.shape == result.eq.shape == (0,)
    np.testing.assert_allclose(result.x, [0.3], atol=1e-7)


@pytest.mark.slow
def test_an_integer_objective_and_a_budget_below_one_swarm():
    seen = []

    def objective(x):
        jax.debug.callback(lambda x: seen.append(int(x.sum())), x)
        return x.sum()

    result = cm.solve(0, cm.Problem(objective, cm.Integer(0, 99, shape=2)), cm.Config(max_evals=5))
    assert (result.status, result.n_evals, result.n_steps) == (cm.Status.MAX_EVALS, 5, 0)
    jax.effects_barrier()
    assert len(seen) == 5
    assert result.fun == min(seen) == result.x.sum()


def test_float32_inputs_with_x64_on():
    bounds, centre = np.float32([[-1, 1], [-1, 1]]), np.float32([0.25, -0.5])
    own = cm.Problem(lambda x, c: jnp.square(x.astype("float32") - c).sum(), bounds, args=centre)
    result = cm.solve(0, own, cm.Config.cpsowv(max_evals=200), x0=centre)
    assert result.x.dtype == result.fun.dtype == np.float64
    assert result.x.tolist() == [0.25, -0.5]


@pytest.mark.parametrize("scale", [1, 1e12, 1e-12])
@pytest.mark.slow
def test_float64_inputs_in_float32_under_strict_promotion(scale):
    with precision(32), jax.numpy_dtype_promotion("strict"):
        result = run(problem(units=[scale, 1, 1, 1]))
    assert {leaf.dtype.name for leaf in jax.tree.leaves(result)} == {"float32", "int32", "bool"}
    assert_solved(result, scale, tolerance=1e-5)


def test_the_published_algorithm_in_float32_under_strict_promotion():
    with precision(32), jax.numpy_dtype_promotion("strict"):
        results = [run(problem(), "paper", seed, eq_tol=0.05) for seed in range(5)]
    assert all(result.feasible and result.x.dtype == np.float32 for result in results)
    assert min(result.fun for result in results) == pytest.approx(0.54, abs=1e-3)


@pytest.mark.slow
@pytest.mark.every_jax
def test_a_tolerance_finer_than_float32_is_said():
    with precision(32), jax.numpy_dtype_promotion("strict"):
        with pytest.warns(UserWarning, match=r"eq_tol=1e-09.*float32.*jax_enable_x64"):
            run(problem(), eq_tol=1e-9)
        assert "jax_enable_x64" in run(problem(floor=9)).message
    assert "jax_enable_x64" not in run(problem(floor=9), eq_tol=1e-9).message
