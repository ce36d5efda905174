"""Derivatives through `solve`, and Lagrange multipliers.

Compiling is the cost, so most cases are one problem with other `args`: the point nearest to
`target`, under three inequalities and two equalities that are all switched off by default.
"""

import dataclasses
import re
import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cmpsowv_jax as cm
from cmpsowv_jax.problem.capture import capture
from cmpsowv_jax.sensitivity import implicit

CONFIG = cm.Config(max_evals=3000)
EYE = np.eye(3)


def family(x, p):
    gap = x - p["target"]
    fun = p["weights"] @ gap**2 + p["quartic"] @ gap**4 + p["kink"] * jnp.abs(x[0])
    return fun, p["rows"] @ x + p["bends"] * (x @ x) - p["limits"], p["planes"] @ x - p["levels"]


def case(target, ineq=(), eq=(), **changes):
    """`ineq` holds (row, bend, limit) for row·x + bend |x|² <= limit; `eq` holds (plane, level)."""
    ineq, eq = [*ineq, *[([0, 0, 0], 0, 1)] * 3][:3], [*eq, *[([0, 0, 0], 0)] * 2][:2]
    p = {"target": target, "weights": [1] * 3, "quartic": [0] * 3, "kink": 0}
    p |= {"lower": [-5] * 3, "upper": [5] * 3}
    p |= dict(zip(("rows", "bends", "limits"), zip(*ineq, strict=True), strict=True))
    p |= dict(zip(("planes", "levels"), zip(*eq, strict=True), strict=True))
    return {name: np.array(value, float) for name, value in (p | changes).items()}


def posed(p):
    return cm.Problem.from_function(family, cm.Real(p["lower"], p["upper"]), p)


@jax.jit
def _solved(p):
    return cm.solve(0, posed(p), CONFIG)


def attached(p, result):
    """What `solve` does after its loop, compiled apart so that any answer can be handed in."""
    result = implicit.differentiable(result, result.x, capture(posed(p)))
    return {name: getattr(result, name) for name in ("x", "fun", "violation", "ineq")}


_slopes = jax.jit(jax.jacrev(attached))
_prices = jax.jit(lambda p, result: cm.multipliers(result, posed(p)))


def slopes(p):
    result = _solved(p)
    assert result.feasible
    return _slopes(p, result)


def prices(p):
    return _prices(p, _solved(p))


def close(actual, expected, tol=1e-8):
    assert_allclose(actual, expected, rtol=tol, atol=tol, equal_nan=False)


def all_nan(tree):
    return all(np.isnan(leaf).all() for leaf in jax.tree.leaves(tree))


BALL = ([0, 0, 0], 1, 1)


@pytest.mark.parametrize("slack", [1, 1e-6])
@pytest.mark.slow
@pytest.mark.every_jax
def test_an_inactive_constraint_has_no_effect_however_near(slack):
    p = case([1, 2, 3], ineq=[([1, 0, 0], 0, 1 + slack)])
    d = slopes(p)
    close(d["x"]["target"], EYE)
    close(d["x"]["limits"], 0)
    close(d["fun"]["target"], 0)
    close(d["ineq"]["target"][0], [1, 0, 0])
    close(prices(p).ineq, 0)


@pytest.mark.slow
def test_an_active_constraint_holds_however_light_the_pressure():
    p = case([1 + 1e-6, 2, 3], ineq=[([1, 0, 0], 0, 1)])
    close(slopes(p)["x"]["target"], np.diag([0, 1, 1]))
    assert_allclose(prices(p).ineq, [2e-6, 0, 0], rtol=1e-6)


@pytest.mark.parametrize(("cost", "unit"), [(1, 1), (1e12, 1e-6), (1e-12, 1e7)])
def test_a_curved_active_constraint_in_any_units(cost, unit):
    target = np.array([1.0, 2, 2])
    p = case(target, ineq=[([0, 0, 0], unit, unit)], weights=[cost] * 3)
    d, x = slopes(p), target / 3
    close(d["x"]["target"], (EYE - np.outer(x, x)) / 3)
    close(d["x"]["limits"][:, 0] * unit, x / 2)
    close(d["fun"]["target"] / cost, 4 * x)
    close(d["fun"]["limits"] * unit / cost, [-2, 0, 0])
    close(prices(p).ineq * unit / cost, [2, 0, 0])
    close(d["violation"]["target"], 0)


@pytest.mark.parametrize(("total", "side"), [(3, 1), (9, -1), (6, 0)])
def test_an_equality_holds_at_either_edge_of_its_band_and_inside_it(total, side):
    p = case([1, 2, 3], eq=[([1, 1, 1], total)])
    d, price = slopes(p), 2 * (6 - total - side * 1e-4) / 3
    close(d["x"]["target"], EYE - 1 / 3)
    close(d["x"]["levels"][:, 0], 1 / 3)
    close(d["fun"]["levels"][0], -price, 1e-7)
    close(prices(p).eq, [price, 0], 1e-7)


def test_bounds_carry_the_variables_that_press_on_them():
    d = slopes(case([-7, 1, 8]))
    close(d["x"]["lower"], np.diag([1, 0, 0]))
    close(d["x"]["upper"], np.diag([0, 0, 1]))
    close(d["x"]["target"], np.diag([0, 1, 0]))
    close(d["fun"]["lower"], [4, 0, 0])
    close(d["fun"]["upper"], [0, 0, -6])


def test_equal_bounds_carry_the_variable_that_they_fix():
    p = case([0, 4, 0], ineq=[([-1, 0, -1], 0, -3)], lower=[1, 1, -5], upper=[1, 1, 5])
    d = slopes(p)
    close(d["x"]["lower"], [[0, 0, 0], [0, 0, 0], [0, 0, 0]])
    close(d["x"]["upper"], [[1, 0, 0], [0, 1, 0], [-1, 0, 0]])
    close(d["fun"]["upper"], [-2, -6, 0])


def test_all_of_them_at_once_agree_with_finite_differences():
    ineq = [([0.3, 0, 0.2], 1, 4), ([1, 0, 0], 0, 4)]
    shape = {"weights": [1, 2, 3], "quartic": [0.1, 0, 0.2]}
    held_by_a_plane = case([3, 2, -2], ineq, [([1, -2, 0.5], 0.3)], **shape)
    held_by_a_bound = case([3, 2, -2], ineq, upper=[5, 0.5, 5], **shape)
    rng = np.random.default_rng(0)
    for p in (held_by_a_plane, held_by_a_bound):
        # An equality that is switched off must stay so.
        push = {name: rng.normal(size=value.shape) * (value != 0) for name, value in p.items()}
        ahead, behind = (
            _solved({name: p[name] + h * push[name] for name in p}) for h in (1e-3, -1e-3)
        )
        for field, d in slopes(p).items():
            used = {name: np.where(push[name] != 0, d[name], 0) for name in p}
            slope = sum(np.tensordot(used[name], push[name], push[name].ndim) for name in p)
            close(slope, (getattr(ahead, field) - getattr(behind, field)) / 2e-3, 2e-4)


REDUNDANT = {
    "a curved inequality twice": ({"ineq": [BALL, ([0, 0, 0], 3, 3)]}, None),
    "an equality twice": ({"eq": [([1, 1, 1], 1), ([2, 2, 2], 2)]}, EYE - 1 / 3),
    "an inequality that repeats a bound": (
        {"ineq": [([0, 1, 0], 0, 1)], "upper": [5, 1, 5]},
        np.diag([1, 0, 1]),
    ),
    "three planes through one edge": (
        {"ineq": [([1, 0, 0], 0, 0), ([1, 1, 0], 0, 0), ([0, 1, 0], 0, 0)]},
        np.diag([0, 0, 1]),
    ),
}


@pytest.mark.parametrize(("constraints", "expected"), REDUNDANT.values(), ids=REDUNDANT)
def test_redundant_constraints_give_nan_only_for_what_pulls_them_apart(constraints, expected):
    p = case([1, 2, 2], **constraints)
    d, x, (ineq, eq) = slopes(p)["x"], _solved(p).x, prices(p)
    close(d["target"], (EYE - np.outer(x, x)) / 3 if expected is None else expected)
    assert all_nan(d["levels" if "eq" in constraints else "limits"][:, 0])
    assert np.all(ineq >= 0)
    if "upper" not in constraints:
        force = ineq @ p["rows"] + 2 * (ineq @ p["bends"]) * x + eq @ p["planes"]
        close(force, 2 * (p["target"] - x), 1e-6)


def test_constraints_that_touch_with_different_curvature_give_nan():
    p = case([0, 0, 3], ineq=[([0, 0, 1], 0, 1), BALL])
    exact = dataclasses.replace(_solved(p), x=jnp.array([0.0, 0, 1]))
    assert all_nan(_slopes(p, exact)["x"]["target"][:, :2])


UNDEFINED = {
    "infeasible": case([1, 2, 3], ineq=[([1, 0, 0], 0, -6)]),
    "bad bounds": case([1, 2, 3], lower=[6, 0, 0]),
    "a line of minima": case([1, 2, 3], weights=[1, 1, 0]),
    "a sphere of minima": case([0, 0, 0], ineq=[BALL], weights=[-1] * 3),
    "a kink": case([0.2, 2, 3], kink=1),
    "no curvature": case([1, 2, 3], weights=[0] * 3, quartic=[1] * 3),
}


@pytest.mark.parametrize("p", UNDEFINED.values(), ids=UNDEFINED)
def test_no_isolated_minimum_gives_nan(p):
    result = _solved(p)
    assert all_nan(_slopes(p, result))
    assert all_nan(_prices(p, result))


@pytest.mark.parametrize("p", [case([1, 0, 0], ineq=[BALL]), case([5, 0, 0])])
def test_a_constraint_that_touches_without_pressure_gives_nan_and_is_free(p):
    assert all_nan(slopes(p))
    close(prices(p).ineq, 0)


@pytest.mark.parametrize(
    ("x", "weights"), [([1.01, 2, 3], [1, 1, 1]), ([1, 2, 3], [1, 1, -1]), ([5, 2, 3], [1, 1, 1])]
)
def test_an_unconverged_answer_or_a_saddle_gives_nan(x, weights):
    p = case([1, 2, 3], weights=weights)
    result = dataclasses.replace(_solved(p), x=jnp.array(x, float))
    assert all_nan(_slopes(p, result))
    assert all_nan(_prices(p, result))


def test_a_nearly_converged_answer_gives_the_derivative_at_the_minimum():
    p, x = case([1, 2, 2], ineq=[BALL]), np.array([1, 2, 2]) / 3
    result = dataclasses.replace(_solved(p), x=jnp.asarray(x - [1e-4, 0, 2e-4]))
    close(_slopes(p, result)["x"]["target"], (EYE - np.outer(x, x)) / 3)


def test_multipliers_refuses_what_does_not_belong_together():
    result = _solved(case([1, 2, 3]))
    with pytest.raises(TypeError, match="a Result and a Problem"):
        cm.multipliers(posed(case([1, 2, 3])), result)
    with pytest.raises(ValueError, match="another problem"):
        cm.multipliers(result, cm.Problem(jnp.sum, cm.Real(0, 1, shape=3)))


@pytest.mark.slow
@pytest.mark.every_jax
def test_forward_mode_under_vmap_through_closures_and_a_mixed_space_in_float32():
    def design(aim, top, count):
        def objective(x):
            return (
                jnp.log(x["rate"] / aim) ** 2 + 9 * (x["n"] - count) ** 2 + (x["size"] - 9) ** 2 / 9
            )

        space = {"rate": cm.Real(1e-6, 1, log=True), "n": cm.Integer(0, 5), "size": cm.Real(0, 9)}
        problem = cm.Problem(objective, space, ineq=lambda x: x["size"] - top * (x["n"] + 1) / 8)
        result = cm.solve(0, problem, cm.Config.cpsowv(max_evals=20_000))
        return result.x["rate"], result.x["size"], result.fun

    with jax.enable_x64(False) if hasattr(jax, "enable_x64") else jax.experimental.disable_x64():
        batch = (np.float32([1e-4, 1e-2, 1e-2]), np.float32([2, 4, -1]), np.int32([1, 2, 2]))
        rate, size, fun = jax.jit(jax.vmap(jax.jacfwd(design, (0, 1))))(*batch)
    assert rate[0].dtype == np.float32
    close(np.array(rate)[:, :2], [[1, 1], [0, 0]], 1e-3)
    close(np.array(size)[:, :2], [[0, 0], [2 / 8, 3 / 8]], 1e-3)
    close(fun[1][:2], [2 * (0.5 - 9) / 9 * 2 / 8, 2 * (1.5 - 9) / 9 * 3 / 8], 1e-3)
    assert all_nan(np.array([rate, size, fun])[..., 2])  # The last run is infeasible.


def test_second_derivatives_and_those_of_a_price_through_result_of():
    def problem(limit):
        return cm.Problem(lambda x: -jnp.log(x), cm.Real(1, 3), ineq=lambda x: x - limit)

    state = cm.init(0, problem(2.0), cm.Config.paper(), x0=2.0)

    def slope_and_price(limit):
        slope = jax.grad(lambda b: cm.result_of(state, problem(b)).fun)(limit)
        result = cm.result_of(state, problem(2.0))
        return slope, cm.multipliers(result, problem(limit)).ineq[0]

    values, changes = jax.jit(lambda b: jax.jvp(slope_and_price, (b,), (1.0,)))(2.0)
    close(values, [-1 / 2, 1 / 2])
    close(changes, [1 / 4, -1 / 4])


def test_without_a_gradient_the_program_is_the_loop_alone(monkeypatch):
    def program():
        problem = cm.Problem(lambda x, a: x @ a, [(0, 1)] * 2, args=np.ones(2))
        lowered = jax.jit(cm.solve).lower(jax.random.key(0), problem, cm.Config.cpsowv())
        return sorted(re.findall(r"stablehlo\.\w+", lowered.as_text()))

    with_rule = program()
    monkeypatch.setattr(implicit, "differentiable", lambda result, numbers, problem: result)
    assert "stablehlo.while" in with_rule
    assert with_rule == program()


@pytest.mark.slow
@pytest.mark.every_jax
def test_the_example_learns_the_tax_that_the_closed_form_gives():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/learn_through_a_design.py"))
    tax, design = example["main"]()
    wall, lids = example["WALL_PRICE"] + tax, example["LID_PRICE"] + tax
    radius = (example["VOLUME"] * wall / (2 * np.pi * lids)) ** (1 / 3)
    close(design.x["radius"], radius, 1e-5)
    close(2 * example["VOLUME"] / radius + 2 * np.pi * radius**2, example["TARGET_AREA"], 1e-3)
