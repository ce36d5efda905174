"""The models, against the textbook's formulas and against functions that they must reproduce."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from cmpsowv_jax.operators.models import gaussian_process as gp
from cmpsowv_jax.operators.models import interpolant as rbf
from cmpsowv_jax.operators.models.geometry import squared_gaps, thinned, weighted_squares

RANDOM = np.random.default_rng(0)
UNORDERED = np.array([False, False, True])
POINTS = np.column_stack([RANDOM.random((24, 2)), RANDOM.integers(3, size=24) / 3])
PRIOR = gp.Prior(jnp.array([-1, -0.5, 0.2, 1, -2, 0.5, 0.3, -5, 0.1]), jnp.ones(9))


def sample(n_known, n_taken, size=24):
    known = np.arange(size) < n_known
    rise = np.where(known, np.sin(4 * POINTS[:size, 0]) + POINTS[:size, 2], 0)
    return gp.Sample(rise, known, np.arange(size) < n_taken)


def gaps(a, b):
    return squared_gaps(a, b, UNORDERED)


@jax.jit
def prediction(rows, given, at):
    model = gp.posterior(gp.first_kernel(PRIOR), rows, UNORDERED, given)
    return gp.predicted(model, at, rows, UNORDERED), model.warp(given.rise)


def covariance(a, b, logs=PRIOR.middle):
    logs = np.asarray(logs)
    a, b = (np.where(UNORDERED, x, np.expm1(logs[3:6] * x) / np.expm1(logs[3:6])) for x in (a, b))
    r = np.sqrt(5 * np.asarray(gaps(a, b)) @ np.exp(-2 * logs[:3]))
    return np.exp(logs[-3]) * (1 + r + r * r / 3) * np.exp(-r)


def test_unordered_values_are_all_equally_far_apart():
    a, b = (
        np.array([[0.1, 0.5, 0.0]]),
        np.array([[0.4, 0.5, 1 / 3], [0.4, 0.5, 2 / 3], [0.1, 0, 0]]),
    )
    squares = weighted_squares(a, b, UNORDERED, jnp.array([1.0, 4, 2]))
    np.testing.assert_allclose(squares, [[2.09, 2.09, 1]])
    np.testing.assert_allclose(gaps(a, b) @ np.array([1.0, 4, 2]), squares)


@pytest.mark.parametrize("size", [12, 24])
def test_the_posterior_is_krigings_whatever_the_padding(size):
    (mean, variance), warped = prediction(POINTS[:size], sample(12, 12, size), POINTS[20:])
    inverse = np.linalg.inv(covariance(POINTS[:12], POINTS[:12]) + np.exp(-5) * np.eye(12))
    cross, warped = covariance(POINTS[20:], POINTS[:12]), np.asarray(warped[:12])
    level = inverse.sum(axis=0) @ warped / inverse.sum()
    np.testing.assert_allclose(mean, level + cross @ inverse @ (warped - level), atol=1e-3)
    np.testing.assert_allclose(variance, np.exp(0.3) - (cross @ inverse * cross).sum(1), atol=1e-6)


def test_a_point_that_is_out_leaves_the_mean_and_takes_away_the_doubt():
    (before, doubt), (after, less) = (
        prediction(POINTS, sample(12, taken), POINTS[12:16])[0] for taken in (12, 14)
    )
    np.testing.assert_allclose(after, before, atol=1e-9)
    assert (less[:2] < np.exp(-5)).all() and (doubt[:2] > 0.02).all()


def test_a_fit_ends_at_a_maximum_of_the_posterior_and_finds_the_idle_variable():
    given = sample(20, 20)

    def log_posterior(logs):
        rise = given.rise[:20]
        knee = np.sort(abs(rise))[10] * np.exp(logs[-1])
        bent = np.sign(rise) * np.log1p(abs(rise) / knee)
        matrix = covariance(POINTS[:20], POINTS[:20], logs) + np.exp(logs[-2]) * np.eye(20)
        z, weights = (bent - bent.mean()) / bent.std(), np.linalg.solve(matrix, np.ones(20))
        fit = stats.multivariate_normal.logpdf(z - weights @ z / weights.sum(), cov=matrix)
        stretch = np.log(bent.std() * (knee + abs(rise))).sum()
        return fit - stretch - np.square(logs - np.asarray(PRIOR.middle)).sum() / 2

    kernel = jax.jit(
        lambda: gp.fitted(gp.first_kernel(PRIOR), PRIOR, POINTS, UNORDERED, given, 200)
    )()
    logs = np.asarray(kernel.logs)
    assert logs[1] > logs[0] + 1
    for step in 0.3 * np.vstack([np.eye(9), -np.eye(9)]):
        assert log_posterior(logs + step) < log_posterior(logs)


@pytest.mark.parametrize("z", [3.0, 0.0, -3.9, -4.1, -10.0, -60.0])
def test_the_log_of_the_expected_improvement_is_right_far_into_the_tail(z):
    area, _ = integrate.quad(lambda t: t * np.exp(z * t - t * t / 2), 0, 20, points=[0.1, 1])
    right = np.log(2 * area) + stats.norm.logpdf(z)
    assert gp.log_improvement(jnp.array(2 * z), jnp.array(2.0)) == pytest.approx(right, abs=0.01)


def test_an_interpolant_has_a_quadratic_exactly_and_takes_a_steep_output_on_a_log_scale():
    def outputs(x):
        a, b, _ = x.T
        return np.stack([1 + a - 3 * a * b + b * b, np.exp(8 * (a + b)) - 50], axis=-1)

    points, known = POINTS * [1, 1, 0] - [0.5, 0.5, 0], np.arange(24) < 20
    values = np.where(known[:, None], outputs(points), np.nan)
    model = jax.jit(lambda: rbf.interpolant(points, values, known, UNORDERED))()
    at = np.array([0.11, -0.07, 0])
    assert rbf.value(model, at, UNORDERED)[0] == pytest.approx(outputs(at)[0], abs=1e-6)
    np.testing.assert_allclose(rbf.slopes(model, at, UNORDERED)[0], [1.21, -0.47, 0], atol=1e-5)
    smooth, steep = rbf.likely_error(model, at, UNORDERED)
    assert smooth < 1e-5 < steep
    edge = np.log(50) / 16
    below, above = (
        rbf.value(model, np.array([a, a, 0]), UNORDERED)[1] for a in (edge - 0.03, edge + 0.03)
    )
    assert below < 0 < above


def test_thinning_keeps_what_is_needed_and_one_of_each_cluster():
    points = jnp.array([[0.5], [0.9], [0.9001], [0.9002], [0.1], [0.1001], [0.52], [0.7]])
    known, needed = np.arange(8) < 7, np.isin(np.arange(8), [0, 5])
    chosen = np.asarray(thinned(points, known, needed, points[0], np.array([False]), 4))
    assert chosen[[0, 5, 6]].all() and chosen[1:4].sum() == 1 and chosen.sum() == 4
    assert (thinned(points, known, needed, points[0], np.array([False]), 7) == known).all()
