"""Conditional variables, and integers in steps or on a log scale."""

import math

import jax
import numpy as np
import pandas as pd
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.host.repeats import size_of
from cmpsowv_jax.space.normalising import as_space
from cmpsowv_jax.space.plain_points import plain_points
from cmpsowv_jax.space.points import starting_points

SPACE = {
    "nesterov": cm.Choice([False, True], when={"optimizer": "sgd", "depth": range(2, 4)}),
    "optimizer": cm.Choice(["adam", "sgd", "rmsprop"]),
    "momentum": cm.Real(0, 1, when={"optimizer": ("sgd", "rmsprop")}),
    "depth": cm.Integer(1, 3),
    "net": {"warm": cm.Integer(1, 9, when={"nesterov": True})},
}


def first_points(space, count=300):
    return cm.AskTell(0, space, cm.Config.surrogate(count, population=count)).ask()


def test_a_point_has_just_its_active_variables():
    points = first_points(SPACE)
    for x in points:
        assert ("momentum" in x) == (x["optimizer"] != "adam")
        assert ("nesterov" in x) == (x["optimizer"] == "sgd" and x["depth"] > 1)
        assert ("warm" in x["net"]) == x.get("nesterov", False)
    assert sum(x["optimizer"] == "adam" for x in points) == 3  # One for each depth.
    assert any(x["net"] for x in points)


def test_what_is_inactive_may_be_left_out_or_have_any_value():
    space, adam = as_space(SPACE), {"optimizer": "adam", "depth": 1, "net": {}}
    table = pd.DataFrame({"optimizer": ["adam"], "depth": 1, "momentum": np.nan, "net.warm": 3})
    forms = adam, adam | {"momentum": 0.9}, adam | {"momentum": None, "nesterov": None}, table
    numbers = np.concatenate([starting_points(space, form) for form in forms])
    assert len(np.unique(numbers, axis=0)) == 1
    assert plain_points(space, numbers)[0] == adam
    with pytest.raises(ValueError, match=r"x0\['momentum'\] is active at this point"):
        starting_points(space, adam | {"optimizer": "sgd"})


def test_a_finite_space_counts_each_distinct_point_once():
    space = as_space({name: each for name, each in SPACE.items() if name != "momentum"})
    assert size_of(space) == 3 + 3 + 1 + 2 * (1 + 9)


@pytest.mark.parametrize(
    ("space", "words"),
    [
        ({"a": cm.Real(0, 1, when={"kind": "x"})}, "a depends on 'kind', which is no variable"),
        ({"a": cm.Integer(0, 1, when={"a": 1})}, "circular: a depends on a"),
        (
            {"a": cm.Integer(0, 1, when={"b": 1}), "b": cm.Choice([0, 1], when={"a": 0})},
            "circular: a depends on b depends on a",
        ),
        ({"a": cm.Real(0, 1), "b": cm.Real(0, 1, when={"a": 1})}, "must be one Choice or one Int"),
        (SPACE | {"b": cm.Real(0, 1, when={"optimizer": "lion"})}, "optimizer being 'lion', which"),
        (SPACE | {"b": cm.Real(0, 1, when={"depth": 4})}, "b depends on depth being 4"),
        (
            {"a": cm.Resource(1, 9), "b": cm.Resource(1, 9)},
            r"one Resource, and it has x\['a'\] and",
        ),
        ({"a": cm.Resource(1, 9)}, "nothing to search"),
    ],
)
def test_a_bad_space_is_refused_by_name(space, words):
    with pytest.raises(ValueError, match=words):
        cm.AskTell(0, space, cm.Config.surrogate())


def test_a_run_is_not_resumed_under_other_conditions_steps_or_scales():
    def space(kind="a", **settings):
        return {"k": cm.Choice(["a", "b"]), "n": cm.Integer(2, 8, when={"k": kind}, **settings)}

    config = cm.Config.surrogate()
    state = cm.AskTell(0, space(), config).state
    cm.AskTell.resume(state, space(), config)
    for other in (space("b"), space(log=True), space(step=2)):
        with pytest.raises(ValueError, match=r"differs in x\['n'\]"):
            cm.AskTell.resume(state, other, config)


def test_integers_go_in_steps_and_each_decade_is_as_likely_on_a_log_scale():
    space = {"steps": cm.Integer(-7, 20, step=5), "log": cm.Integer(10, 10**5, True, step=10)}
    points = pd.DataFrame(first_points(space | {"real": cm.Real(0, 1)}))
    assert points.steps.value_counts().to_dict() == dict.fromkeys(range(-7, 20, 5), 50)
    assert not (points.log % 10).any()
    decades = np.bincount(np.log10(points.log).astype(int))[2:5]
    assert np.ptp(decades) <= 3 and decades.min() > 65
    with pytest.raises(ValueError, match=r"x0\['steps'\].* from -7.0 to 18.0 in steps of 5"):
        starting_points(space, {"steps": 0, "log": 10})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cm.Integer(0, 9, log=True), "lower bound of at least 1"),
        (lambda: cm.Integer(0, 9, step=0.5), "step must be a whole number"),
        (lambda: cm.Integer(None, 9, step=2), "finite lower bound"),
        (lambda: cm.Real(0, 9, when={"kind": []}), "never active"),
        (lambda: cm.Resource(0, 9), "1 <= least <= most"),
    ],
)
def test_a_bad_variable_is_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@pytest.mark.slow
def test_the_default_solver_takes_them_too_also_under_jit():
    space = {
        "kind": cm.Choice([10, 20]),
        "size": cm.Integer(3, 3000, log=True, step=3, when={"kind": 20}),
        "rest": cm.Real(0, 1, when={"kind": 10}),
    }

    def loss(x):
        return jax.numpy.where(x["kind"] == 20, abs(x["size"] - 700), 200 + x["rest"])

    result = jax.jit(cm.solve)(0, cm.Problem(loss, space), cm.Config(max_evals=2000))
    assert (result.fun, result.x["size"]) == (1, 699) and math.isclose(result.x["rest"], 0.5)
