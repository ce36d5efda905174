"""What users of other optimizers run into: each gets the right result or a clear error."""

import dataclasses
from functools import partial

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import cmpsowv_jax as cm
from host_cases import ADAPTIVE, BOX, PAPER, SMALL, eq, ineq, objective

BELOW, ON_LINE = NonlinearConstraint(ineq, -np.inf, 0), NonlinearConstraint(eq, 0, 0)
minimize = partial(
    cm.minimize, bounds=BOX, constraints=[BELOW, ON_LINE], rng=0, max_evals=800, config=ADAPTIVE
)
on_a_line = partial(cm.minimize, bounds=[(-2, 2)], rng=0, config=SMALL)


def spoilt(culprit, value, when):
    """The arguments for x @ x on the line, with one function giving `value` where `when` says."""
    functions = {"fun": lambda x: x @ x, "ineq": ineq, "eq": eq}
    sound, calls = functions[culprit], iter(range(10**6))
    functions[culprit] = lambda x: value if when(x, next(calls)) else sound(x)
    below = NonlinearConstraint(functions["ineq"], -np.inf, 0)
    return {"fun": functions["fun"], "constraints": [below, {"type": "eq", "fun": functions["eq"]}]}


NON_FINITE = pytest.mark.parametrize(
    ("culprit", "value"),
    [
        *[("fun", value) for value in (np.nan, np.inf, -np.inf, np.ma.masked)],
        *[("ineq", value) for value in (np.nan, np.inf)],
        *[("eq", value) for value in (np.nan, np.inf, -np.inf)],
    ],
)


@NON_FINITE
@pytest.mark.parametrize(
    "when", [lambda x, call: x[0] < 0, lambda x, call: call < 20], ids=["part", "first swarm"]
)
def test_non_finite_values_here_and_there_do_no_harm(culprit, value, when):
    result = minimize(**spoilt(culprit, value, when))
    assert result.success and result.fun == pytest.approx(0.5, abs=1e-3)


@NON_FINITE
def test_non_finite_values_everywhere_are_no_success(culprit, value):
    result = minimize(**spoilt(culprit, value, lambda x, call: True), max_evals=100)
    assert not result.success and not result.feasible and np.isnan(result.fun)
    assert "NaN or infinite" in result.message and result.nfev == 100


def test_an_inequality_of_minus_infinity_holds():
    result = minimize(**spoilt("ineq", -np.inf, lambda x, call: True))
    assert result.success and result.fun == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("failures", [5, 50])
def test_a_lone_nan_stands_for_all_of_a_constraints_numbers(failures):
    calls = iter(range(10**6))

    def pair(x):
        return np.nan if next(calls) < failures else x

    constraint = NonlinearConstraint(pair, -1, np.inf)
    result = minimize(lambda x: x[0] + x[1], constraints=constraint, config=SMALL)
    assert result.success and result.nfev == next(calls) == 800
    assert result.constr[0].shape == (2,) and result.x.min() >= -1 and result.fun < -1.5


def test_contradictory_constraints_give_the_least_violating_point():
    apart = LinearConstraint([[2, 0], [1, 0]], [-np.inf, 1], [0, 1])
    result = minimize(objective, constraints=apart)
    assert not result.success and not result.feasible
    assert result.x[0] == pytest.approx(0, abs=1e-2) and result.maxcv == 1 - result.x[0]
    assert f"MAXCV = {result.maxcv:.6g}" in result.message


def test_one_variable_no_constraints_and_a_result_of_shape_one():
    result = on_a_line(lambda x: (x - 0.5) ** 2, x0=-1)
    assert result.success and result.x == pytest.approx([0.5], abs=1e-2)
    assert (result.constr, result.maxcv) == ([], 0)


def test_an_objective_may_be_an_int_or_float32():
    assert on_a_line(lambda x: int(abs(10 * x[0] - 7))).fun == 0
    result = on_a_line(lambda x: np.float32(x[0] - 0.5) ** 2)
    assert result.x.dtype == np.float64 and result.x == pytest.approx([0.5], abs=1e-2)


def test_an_integer_range_holds_only_the_integers_inside():
    seen = set()
    options = {"bounds": [(0.2, 1.5), (-1.5, 1), (0, 1)], "integrality": [True, True, False]}
    result = on_a_line(lambda x: seen.add(tuple(x[:2])) or x[1] + (x[2] - 0.5) ** 2, **options)
    assert seen == {(1, -1), (1, 0), (1, 1)}
    assert result.x == pytest.approx([1, -1, 0.5], abs=0.05)


@pytest.mark.parametrize("bounds", [[(0.25, 0.25), (-2, 2)], [(0.25, 0.25), (0.75, 0.75)]])
def test_equal_bounds_fix_some_or_all_variables(bounds):
    result = minimize(objective, bounds=bounds)
    assert result.success and result.x[0] == 0.25 and result.x[1] == pytest.approx(0.75, abs=1e-3)


@pytest.mark.parametrize("size", [1e12, 1e-12])
def test_the_size_of_the_objective_does_not_matter(size):
    result = minimize(lambda x: size * (x @ x))
    assert result.success and result.fun / size == pytest.approx(0.5, abs=1e-3)


def test_a_feasible_x0_is_never_beaten_by_a_worse_answer():
    x0 = np.array([0.1, 0.9], np.float32)
    result = minimize(lambda x: -float((x == x0).all()), bounds=Bounds(-2, 2), x0=x0)
    assert result.fun == -1 and (result.x == x0).all()


def test_a_budget_below_one_swarm():
    values = []
    result = on_a_line(lambda x: values.append(x[0]) or x[0], max_evals=3)
    assert (result.nfev, result.nit, result.fun) == (len(values), 0, min(values))
    assert len(values) == 3


def test_a_population_that_is_no_multiple_of_the_subswarms():
    result = minimize(lambda x: x @ x, config=dataclasses.replace(PAPER, eq_tol=0.5))
    assert result.population.shape == (11, 2) and result.fun == pytest.approx(0.125, abs=1e-2)


def never_called(x):
    pytest.fail("the refusal came after an evaluation")


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"bounds": [(0, 1), (2, 1)]}, ValueError, r"bounds.*\[1\].*lower is above upper"),
        ({"bounds": [(0, 1), (np.inf, None)]}, ValueError, r"bounds.*\[1\].*no finite number"),
        ({"bounds": [(np.nan, 1), (0, 1)]}, ValueError, r"bounds.*\[0\].*inf or None"),
        ({"bounds": Bounds([0, 0]), "config": cm.Config.paper()}, ValueError, "finite bounds"),
        ({"bounds": [(0, 1), (0,)]}, ValueError, "bounds must be"),
        ({"bounds": ([0, 0, 0], [1, 1])}, ValueError, "bounds must be"),
        ({"bounds": []}, ValueError, "bounds must be"),
        ({"bounds": None}, ValueError, "bounds must be"),
        ({"bounds": cm.Real(1, 2, log=True)}, ValueError, "bounds must be.*AskTell"),
        ({"bounds": [(0, 1), (0.2, 0.8)], "integrality": True}, ValueError, r"\[1\].*no integer"),
        ({"bounds": [(1e17, 2e17)], "integrality": True}, ValueError, "bounds.*too wide"),
        ({"integrality": [True] * 3}, ValueError, "integrality must be"),
        ({"x0": [0, 3]}, ValueError, r"x0\[1\] = 3 is outside"),
        ({"x0": [np.nan, 0]}, ValueError, r"x0\[0\] = nan is outside"),
        ({"x0": [2.6, 0], "integrality": True}, ValueError, r"x0\[0\].*must be an integer"),
        ({"x0": [0, 0, 0]}, ValueError, r"x0 has shape \(3,\)"),
        ({"x0": "start"}, TypeError, "x0 must be"),
        ({"max_evals": 0}, ValueError, "max_evals must be"),
        ({"max_evals": 2**31}, ValueError, "max_evals must be"),
        ({"config": cm.Config(population=8, subswarms=4)}, ValueError, "population 8 is too small"),
        ({"config": {"population": 8}}, TypeError, "config must be a Config"),
        (
            {"bounds": np.tile([0, 1], (4000, 1)), "config": cm.Config(population=10_000)},
            ValueError,
            "past the limit",
        ),
        ({"rng": 0.5}, TypeError, "rng must be"),
        ({"rng": -1}, TypeError, "rng must be"),
        ({"fun": 3}, TypeError, "fun must be a function"),
        ({"callback": lambda: None}, TypeError, "callback must take"),
        ({"callback": True}, TypeError, "callback must be a function"),
        ({"workers": 0}, ValueError, "workers must be"),
        ({"workers": 2, "fun": lambda x: 0}, TypeError, "cannot be pickled"),
        ({"constraints": ineq}, TypeError, "constraints must be a NonlinearConstraint"),
        ({"constraints": {"type": "<=", "fun": ineq}}, ValueError, "type must be 'ineq' or 'eq'"),
        ({"constraints": [{"type": "eq", "func": eq}]}, ValueError, r"constraints\[0\].*'func'"),
        ({"constraints": NonlinearConstraint(eq, 1, 0)}, ValueError, r"limits \(1, 0\)"),
        ({"constraints": NonlinearConstraint(eq, None, 0)}, ValueError, "open side is -np.inf"),
        ({"constraints": NonlinearConstraint(eq, [0, 0], [1] * 3)}, ValueError, "differ in length"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, ValueError, "A has 3 columns"),
    ],
)
def test_a_bad_argument_is_named_before_any_evaluation(given, error, message):
    with pytest.raises(error, match=message):
        minimize(**({"fun": never_called} | given))


def positive(function):
    return {"constraints": {"type": "ineq", "fun": function}}


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"fun": lambda x: x}, ValueError, "fun must give one number for a point, but gave 2"),
        ({"fun": lambda x: x[0] + 1j}, TypeError, "fun gave a complex number"),
        ({"fun": lambda x: None}, TypeError, "is a `return` missing"),
        ({"fun": lambda x: "1.5"}, TypeError, "fun must give numbers"),
        (positive(lambda x: x > 0), TypeError, "constraints gave booleans"),
        (positive(lambda x: [x[0], x[1] > 0]), TypeError, "constraints gave booleans"),
        (positive(lambda x: [x, x[0]]), ValueError, "different shapes"),
        (positive(lambda x: x[x > 0]), ValueError, r"must give \d numbers for every point"),
        ({"constraints": NonlinearConstraint(abs, [0] * 3, 1)}, ValueError, "3 limits, but gave 2"),
        ({"fun": np.sum, "vectorized": True}, ValueError, r"fun .* must give shape \(S,\)"),
        (positive(np.transpose) | {"vectorized": True}, ValueError, r"\(M, S\).*not \(20, 2\)"),
        ({"workers": lambda f, xs: map(f, xs[::-1])}, ValueError, "in order"),
        ({"workers": lambda f, xs: [object() for x in xs]}, TypeError, "gather them"),
    ],
)
def test_a_bad_result_is_named(given, error, message):
    with pytest.raises(error, match=message):
        minimize(**({"fun": objective} | given))
