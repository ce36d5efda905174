"""Irreducible sets of constraints, on problems where they are known."""

import jax
import jax.numpy as jnp
import pytest

import cmpsowv_jax as cm

pytestmark = pytest.mark.slow


def design(least):
    """On the circle, x and y cannot both be above 0.707. The other forty limits are harmless."""

    def limits(x, least):
        spare = jnp.cos(jnp.arange(40.0)) * x[2] - 3
        return {"spare": spare, "wide": least - x[0], "flat": x[2] - 0.1, "tall": least - x[1]}

    def circle(x, _):
        return {"circle": x[0] ** 2 + x[1] ** 2 - 1}

    return cm.Problem(lambda x, _: x.sum(), [(-2, 2)] * 3, limits, circle, args=least)


def test_it_names_just_those_that_conflict_and_how_far_each_must_give():
    found = cm.conflict(0, design(0.8))
    assert found.names == ["wide", "tall", "circle"]
    assert found.give == pytest.approx({"wide": 0.2, "tall": 0.2, "circle": 0.28}, abs=1e-3)
    assert "evidence, not proof" in repr(found) and "would have to give 0.2" in repr(found)


def test_a_feasible_problem_has_no_conflict_but_a_point():
    found = cm.conflict(0, problem := design(0.7))
    _, ineq, eq = problem.evaluate(found.x)
    assert found.names == [] and ineq.max() <= 0 and abs(eq[0]) <= 1e-4
    assert "No conflict" in repr(found)


def test_a_constraint_may_conflict_with_the_bounds_alone():
    found = cm.conflict(0, design(2.5))
    assert found.names in (["wide"], ["tall"]) and [*found.give.values()] == pytest.approx([0.5])


def test_it_is_refused_under_jit():
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda key: cm.conflict(key, design(0.8)))(0)
