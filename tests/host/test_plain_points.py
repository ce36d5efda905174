"""What `AskTell` hands out: the very options, and real numbers that keep off their bounds."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.space.box import make_box
from core_cases import precision
from host_cases import ADAPTIVE, BOX, OPTIONS, PAPER, SMALL, float32


@pytest.mark.parametrize("options", OPTIONS, ids=repr)
def test_ask_and_result_give_the_very_options(options):
    space = {"z": cm.Choice(options), "a": {"y": cm.Choice(["u", "v"]), "x": None}}
    starts = [{"z": option, "a": {"y": "v", "x": None}} for option in options]
    optimizer = cm.AskTell(0, space, SMALL, x0=starts)
    points = optimizer.ask()
    assert [id(point["z"]) for point in points[: len(options)]] == list(map(id, options))
    assert {id(point["z"]) for point in points} == set(map(id, options))
    assert [*points[0], *points[0]["a"]] == ["z", "a", "y", "x"]
    optimizer.tell(np.abs(np.arange(len(points)) - 1))
    result = optimizer.result()
    best = result.x["z"].value if space["z"].options else result.x["z"]
    assert best is options[1] and result.x["a"]["y"].value == "v"
    assert "feasible   True" in repr(result.best())
    assert cm.AskTell(0, space, SMALL, x0=result.x).ask()[0]["z"] is options[1]


@pytest.mark.parametrize("options", [o for o in OPTIONS if type(o[0]) is not float], ids=repr)
def test_a_choice_with_a_shape_gives_lists_of_the_very_options(options):
    points = cm.AskTell(0, cm.Choice(options, shape=2), SMALL, x0=options[1::-1]).ask()
    assert list(map(id, points[0])) == [id(options[1]), id(options[0])]
    assert {id(option) for point in points for option in point} == set(map(id, options))


def test_a_choice_with_a_shape_among_numbers_of_one_type_gives_arrays():
    points = cm.AskTell(0, cm.Choice([16, 32], shape=2), SMALL).ask()
    assert points.dtype.kind == "i" and set(points.ravel()) == {16, 32}


@pytest.mark.slow
def test_float32_rounds_no_option():
    with float32():
        optimizer = cm.AskTell(0, [cm.Choice([0.1, 0.3]), cm.Choice([1, 10**10])], SMALL)
        optimizer.tell([rate - size for rate, size in optimizer.ask()])
        assert optimizer.result().x == [0.1, 10**10]


RANGES = [(0, 1), (-1, 0), (0.1, 0.7), (-1e7, 0), (1e6, 1e7), (0, 1e-15), (3, 3.001)]
LOG_RANGES = [(1e-12, 1), (1, 1e7), (0.1, 0.7)]


@jax.jit
def ends(space):
    box = make_box(space).opened()
    return box.numbers(jnp.stack([box.lower, box.upper]))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_ends_of_the_box_are_a_hair_inside_the_bounds(dtype):
    space = [cm.Real(*np.transpose(RANGES)), cm.Real(*np.transpose(LOG_RANGES), log=True)]
    with float32() if dtype == np.float32 else np.errstate():
        numbers = np.asarray(ends([*space, cm.Real(0.5, 0.5), cm.Integer(0, 3)]))
    assert numbers.dtype == dtype and numbers[:, -2:].tolist() == [[0.5, 0], [0.5, 3]]
    bounds = np.transpose(RANGES + LOG_RANGES)
    for held in bounds, bounds.astype(dtype):
        gaps = (numbers[:, :-2] - held) * np.array([[1], [-1]], dtype)
        assert (gaps > 0).all() and np.isfinite(gaps**-2).all()
        assert (gaps <= (1e-8 if dtype == np.float64 else 1e-6 * np.maximum(abs(held), 1))).all()
    assert 1 + numbers[0, 0] > 1 and numbers[0, len(RANGES)] == pytest.approx(1e-12, 1e-6, 0)


def test_a_range_with_no_float_inside_keeps_its_bounds():
    upper = math.nextafter(1, 2)
    assert ends(cm.Real(1, upper)).tolist() == [[1], [upper]]


def walked(optimizer, fun):
    """The result, and all the points asked for. Both constraints always hold."""
    seen = []
    while not optimizer.done:
        points = optimizer.ask()
        seen.extend(points)
        optimizer.tell(list(map(fun, points)), ineq=[-1.0] * len(points), eq=[0.0] * len(points))
    return optimizer.result(), np.array(seen)


@pytest.mark.parametrize("config", [ADAPTIVE, PAPER, SMALL], ids=lambda config: config.preset)
def test_no_phase_asks_for_a_point_on_a_bound(config):
    clipping = cm.Config(**vars(config) | {"bound_pull": 1, "max_evals": 403})
    result, seen = walked(cm.AskTell(0, BOX, clipping), lambda x: x[0] - x[1])
    assert 2 - 1e-8 < np.abs(seen).max() < 2
    assert (seen == result.x).all(axis=1).any()


@pytest.mark.parametrize("upper", [1e-6, 2, 1e7])
@pytest.mark.slow
def test_an_optimum_on_a_bound_is_reached(upper):
    result, seen = walked(cm.AskTell(0, [(0, upper)] * 2, ADAPTIVE), lambda x: x[0] - x[1])
    assert seen.min() > 0 and seen.max() < upper
    np.testing.assert_allclose(result.x, [0, upper], rtol=0, atol=1e-8)


@pytest.mark.slow
def test_logarithms_at_both_ends_in_float32_and_on_a_log_scale():
    def fun(x):
        return 20 * x[0] - math.log(x[0]) - 20 * x[1] - math.log(1 - x[1])

    with float32():
        optimizer = cm.AskTell(0, [cm.Real(0, 2), cm.Real(1e-3, 1, log=True)], ADAPTIVE)
    np.testing.assert_allclose(walked(optimizer, fun)[0].x, [0.05, 0.95], atol=1e-3)


def test_x0_on_a_bound_is_evaluated_as_given_and_may_be_the_answer():
    result, seen = walked(cm.AskTell(0, BOX, SMALL, x0=[-2, 2]), lambda x: x[0] - x[1])
    assert seen[0].tolist() == result.x.tolist() == [-2, 2]
    assert np.abs(seen[1:]).max() < 2


def switched(optimizer, fun):
    """The switch limits x[0], which limits x[1]."""
    while not optimizer.done:
        points = optimizer.ask()
        ineq = [[x[0] - 10 * on, x[1] - x[0], 1 - x[2] - x[1]] for x, on in points]
        optimizer.tell([fun(x, on) for x, on in points], ineq=ineq)
    return optimizer.result()


@pytest.mark.parametrize("bits", [64, pytest.param(32, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_bound_that_the_constraints_force_is_reached_and_no_other(bits):
    def cost(x, on):
        return 50 * on - x[0] - x[1] + x[2] + x[3] + 0 * math.log(x[3])

    space = [cm.Real(0, 10, shape=4), cm.Integer(0, 1)]
    for seed in range(2):
        with precision(bits):
            optimizer = cm.AskTell(seed, space, cm.Config(max_evals=4000, population=20))
        result = switched(optimizer, cost)
        x, on = result.x
        assert result.feasible and (x[0], x[1], on) == (0, 0, 0)
        assert result.fun == pytest.approx(1, abs=1e-4) and x[3] > 0
