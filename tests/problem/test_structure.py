"""What the trace shows of a function: sums of squares, and banded Hessians."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.operators.local import banded
from cmpsowv_jax.problem import evaluation
from cmpsowv_jax.problem.capture import capture
from cmpsowv_jax.problem.signature import signature_of

RANDOM = np.random.default_rng(0)
TABLE, WEIGHTS = RANDOM.normal(size=(5, 3)), np.arange(1.0, 6)


def residuals(x):
    return TABLE @ x - 1


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: (residuals(x) ** 2).sum(),
        lambda x: jnp.mean(jnp.square(residuals(x))) / 2 + 3,
        lambda x: (lambda r: r @ r)(residuals(x)),
        lambda x: WEIGHTS @ residuals(x) ** 2 + 0.1 * jax.jit(lambda y: (y * y).sum())(x),
        lambda x: sum(r**2.0 for r in residuals(x)),
    ],
)
def test_the_gauss_newton_matrix_of_linear_residuals_is_the_hessian(objective):
    problem, x = capture(cm.Problem(objective, [(-9, 9)] * 3, lambda x: x[0])), jnp.arange(3.0)
    assert signature_of(problem, "auto").is_fit
    rows = jax.jit(lambda: evaluation.jacobian(problem, x, None, "forward", True, None))()
    expected = jax.jit(lambda: [jax.grad(objective)(x), jnp.eye(3)[0], *jax.hessian(objective)(x)])
    np.testing.assert_allclose(rows, expected(), atol=1e-12)


@pytest.mark.parametrize(
    ("objective", "is_fit"),
    [
        (lambda x: jnp.linalg.norm(residuals(x)), True),
        (lambda x: jnp.log1p(residuals(x) ** 2).sum(), True),
        (lambda x: x @ x + x[0], False),
        (lambda x: 1 - x @ x, False),
        (lambda x: x[0] * (x @ x), False),
        (lambda x: jnp.sin(x @ x), False),
        (lambda x: 1 / (x @ x), False),
    ],
)
def test_only_a_sum_of_squares_is_a_fit(objective, is_fit):
    assert signature_of(capture(cm.Problem(objective, [(-9, 9)] * 3)), "auto").is_fit == is_fit


def test_a_short_run_takes_cheap_gradients_instead():
    problem = capture(cm.Problem(lambda x: x @ x, [(-9, 9)] * 30))
    assert [signature_of(problem, "auto", short).jacobian_cost(30) for short in (0, 1)] == [30, 3]


def trajectory(z):
    """Its controls come after all its states, so its own order is far from a band."""
    states, controls = z[:40].reshape(20, 2), z[40:]
    rates = jnp.sin(states @ np.array([[0, 1.0], [-2, 0.5]])) * controls[:, None]
    return controls @ controls + jnp.exp(z).sum(), z[:3] ** 3, jnp.diff(states, axis=0) - rates[1:]


def test_a_banded_hessian_is_found_whole_and_solved():
    problem = capture(cm.Problem.from_function(trajectory, cm.Real(-9, 9, shape=60)))
    assert problem.program.band.width <= 8
    z, (weights, stiffness) = RANDOM.normal(size=60) / 3, RANDOM.random((2, 42))
    stiffness[0] = 0  # The objective is not squared.

    def values(z):
        return jnp.concatenate([jnp.ravel(part) for part in trajectory(z)])

    def merit(y):
        return weights @ values(y) + stiffness @ (values(y) - values(z)) ** 2 / 2

    gradient, hessian = jax.jit(evaluation.gradient_and_band)(problem, z, weights, stiffness)
    slope, whole = jax.jit(lambda: (jax.grad(merit)(z), jax.hessian(merit)(z)))()
    np.testing.assert_allclose(gradient, slope, atol=1e-12)
    solved, factors = jax.jit(banded.solved), np.linspace(0.5, 1.5, 60)
    expected = np.linalg.solve(whole * np.outer(factors, factors) + 20 * np.eye(60), slope)
    np.testing.assert_allclose(
        solved(hessian.scaled(factors), 20.0, gradient), expected, atol=1e-12
    )
    assert np.isnan(solved(hessian, -1e3, gradient)).any()


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (x @ x, None, x.sum() - 1),
        lambda x: (x.sum() ** 2, None, None),
        lambda x: (jnp.sort(x)[0], None, None),
        lambda x: (x[0], None, x[-1] * jnp.diff(x)),
    ],
)
def test_a_function_that_couples_all_its_variables_has_no_band(function):
    assert (
        capture(cm.Problem.from_function(function, cm.Real(0, 1, shape=200))).program.band is None
    )
