"""The steps of SQP's line search and model, on numbers worked by hand."""

import jax.numpy as jnp
import numpy as np
import pytest

from cmpsowv_jax.operators.local import active_set, hessian, line_search, sqp


def line(**fields):
    """A full step of (1, 0), which promises a gain of 1."""
    step, blank = np.array([1.0, 0]), sqp.idle(2, 1).line
    usual = {"step": step, "images": np.stack([step, 0 * step]), "length": 1.0, "slope": -1.0}
    return blank._replace(**{name: jnp.asarray(value) for name, value in (usual | fields).items()})


def test_armijos_rule_asks_for_a_little_of_what_is_promised():
    assert line_search.is_sufficient(line(length=0.5), -1e-4)
    assert not line_search.is_sufficient(line(length=0.5), -1e-5)


@pytest.mark.parametrize(("rise", "length"), [(1.0, 0.25), (100.0, 0.1), (np.nan, 0.1), (0.0, 0.5)])
def test_backtracking_goes_to_the_least_of_a_parabola(rise, length):
    """With a rise of 1 that is 2 t² - t."""
    shorter = line_search.backtracked(line(), rise, np.False_)
    assert (shorter.length, shorter.long) == (pytest.approx(length), 1)


def test_bisection_ends_just_past_a_kink():
    def merit(t):
        return max(-t, 20 * (t - 0.3) - 0.3)

    now, tried = line(), []
    while len(tried) < 20:
        tried.append(float(now.length))
        passes = line_search.is_sufficient(now, merit(tried[-1]))
        too_short = passes & line_search.is_too_short(now, merit(tried[-1]))
        if passes and not too_short:
            break
        now = line_search.backtracked(now, merit(tried[-1]), too_short)
    assert tried == pytest.approx([1, 0.1, 0.55, 0.325, 0.2125, 0.26875, 0.296875, 0.3109375])


def test_the_correction_bends_a_step_back_onto_an_active_constraint():
    """The row is (0, 1), and at the end of the step it is 0.25 above its limit."""
    row, yes = jnp.array([0.0, 1]), jnp.bool_(True)
    held = active_set.exchanged(active_set.empty(2, float), yes, yes, jnp.int32(0), 0, row, 0 * row)
    given = line(sides=[1.0, 0, 0], scales=np.ones(3))._replace(active=held)
    bent, is_worth_it = line_search.corrected(given, jnp.eye(2), jnp.array([0.25]))
    assert is_worth_it and bent.bend.tolist() == [0, -0.25]


@pytest.mark.parametrize(
    ("age", "length", "curvature", "across"),
    [
        (1, 1.0, 100, 0.01),
        (1, 1.0, 0.25, 4),
        (5, 1.0, 100, 1),
        (5, 1.0, 0.25, 2),
        (5, 0.5, 0.25, 1),
    ],
)
def test_the_model_is_scaled_to_the_curvature_seen(age, length, curvature, across):
    model = sqp.idle(2, 1).model._replace(factor=jnp.eye(2), age=jnp.int32(age))
    factor = hessian.self_scaled_bfgs(model, line(length=length), np.array([curvature * length, 0]))
    np.testing.assert_allclose(factor @ factor.T, np.diag([1 / curvature, across]), atol=1e-12)


def test_levenberg_marquardt_damps_the_free_variables():
    matrix, free = jnp.array([[3.0, 1, 1], [1, 1, 1], [1, 1, 9]]), jnp.array([True, True, False])
    factor = hessian.levenberg_marquardt(jnp.eye(3), jnp.bool_(True), matrix, 1.0, free)
    expected = np.array([[2, -1, 0], [-1, 4, 0], [0, 0, 0]]) / 7
    np.testing.assert_allclose(factor @ factor.T, expected, atol=1e-12)
