"""The constrained cases that the docs and tests of SciPy's differential evolution pose.

Its nine from Lampinen (2002) are CEC 2006 problems, so their functions come from the collection,
as plain functions. All are padded to one size, with fixed variables and constraints that always
hold, so that they share one compilation.
"""

import jax
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen

import cmpsowv_jax as cm
import cmpsowv_problems as problems

DIM, SIDES = 13, 9


def padded(fun, bounds, constraint, lower, upper, target, max_evals=30_000):
    """Minimise down to `target`. The functions take a column for each point."""
    dim, sides = len(bounds), np.isfinite([lower, upper]).sum()
    return cm.minimize(
        lambda x: fun(x[:dim]),
        [*bounds, *[(0, 0)] * (DIM - dim)],
        constraints=[
            NonlinearConstraint(lambda x: constraint(x[:dim]), lower, upper),
            NonlinearConstraint(lambda x: np.zeros((SIDES - sides, x.shape[1])), -np.inf, 1),
        ],
        rng=0,
        vectorized=True,
        config=cm.Config(population=30, max_evals=max_evals, target=target),
    )


# SciPy states an equality as a band of ±0.001, which the best known point of each lies in.
@pytest.mark.parametrize("name", ["g01", "g09", "g07", "g10", "g08", "g06", "g04", "g05", "g11"])
def test_lampinens_problems(name):
    problem, rows = problems.get(name), 30
    compiled = jax.jit(jax.vmap(problem.evaluate))

    def values(x):
        whole = np.resize(x.T, (rows, problem.dim))
        return [np.asarray(part)[: x.shape[1]].T for part in compiled(whole)]

    bounds = np.stack([problem.space.lower, problem.space.upper], axis=1)
    _, n_ineq, n_eq = map(len, values(bounds[:, :1]))
    lower, upper = [-np.inf] * n_ineq + [-1e-3] * n_eq, [0] * n_ineq + [1e-3] * n_eq
    target = problems.best_known(name) + 1e-4
    result = padded(
        lambda x: values(x)[0], bounds, lambda x: np.vstack(values(x)[1:]), lower, upper, target
    )
    fun, ineq, eq = values(result.x[: problem.dim, None])
    assert result.success and result.fun == fun[0] <= target
    assert (ineq <= 0).all() and (np.abs(eq) <= 1e-3).all()


def test_rosenbrock_below_a_line():
    result = padded(rosen, [(0, 2)] * 2, lambda x: x[0] + x[1], [-np.inf], [1.9], 0.00113525)
    assert result.success and result.fun <= 0.00113525 and result.x[0] + result.x[1] <= 1.9
    np.testing.assert_allclose(result.x[:2], [0.9663, 0.9337], atol=1e-3)


def test_rosenbrock_in_two_bands():
    def three(x):
        return [x[0] + x[1], x[0] ** 2 + x[1], x[0] - x[1]]

    # The optimum lies on x1 = x0 - 1/2, where x0^2 + x1 = 0.9.
    x0 = (np.sqrt(6.6) - 1) / 2
    target = rosen([x0, x0 - 0.5]) + 1e-6
    result = padded(rosen, [(0, 10)] * 2, three, [-np.inf, 0.9, 0.5], [1.9, 2, 2], target)
    assert result.success
    np.testing.assert_allclose(result.x[:2], [x0, x0 - 0.5], atol=1e-5)


def test_a_constraint_that_no_point_meets():
    result = padded(rosen, [(0, 2)] * 2, lambda x: x[0] + x[1], [-np.inf], [-1], 0, 1000)
    assert not result.success and result.maxcv == pytest.approx(1, abs=1e-2)


def test_two_parabolas_that_exclude_each_other():
    def gaps(x):
        return [x[1] - (x[0] - 1) ** 2, x[1] + x[0] ** 2]

    def fun(x):
        return np.cos(x[0]) + np.sin(x[1])

    result = padded(fun, [(-1, 2), (-1, 1)], gaps, [0, -np.inf], [np.inf, 0], 0, 1000)
    assert result.success is False and "MAXCV = 0." in result.message
    assert result.constr[0].sum() == pytest.approx(0.5, abs=1e-2)
