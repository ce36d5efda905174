"""Tables and series as bounds, as options and as points."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.space.normalising import as_space
from cmpsowv_jax.space.points import starting_points

BOUNDS = pd.DataFrame({"low": [0, 2], "high": [1, 3]}, index=["b", "a"])
NAMED = {"b": cm.Real(0, 9), "a": cm.Real(0, 9)}
NESTED = {"rate": cm.Real(0, 9), "net": {"width": cm.Integer(0, 9), "kind": cm.Choice(["u", "v"])}}
LISTED = [cm.Real(0, 9), cm.Choice(["u", "v"])]


class Columns:
    """A table that has no index, and is not of pandas."""

    def __init__(self, **columns):
        self.columns, self._cells = list(columns), columns

    def __getitem__(self, name):
        return self._cells[name]

    def __len__(self):
        return len(self._cells[self.columns[0]])


class Pair(NamedTuple):
    left: Any
    right: Any


@pytest.mark.parametrize(
    "bounds",
    [
        BOUNDS,
        BOUNDS[["high", "low"]],
        BOUNDS.T,
        BOUNDS.T.set_axis(["x_min", "x_max"]).iloc[::-1],
        BOUNDS.T.set_axis(["LB", "UB"]),
        BOUNDS.set_axis(["p", "q"], axis=1),
        BOUNDS.reset_index(),
        BOUNDS.astype("Int64"),
        pd.Series({"b": (0, 1), "a": (2, 3)}),
        Columns(name=["b", "a"], upper=[1, 3], lower=[0, 2]),
        cm.Real(BOUNDS["low"], BOUNDS["high"].iloc[::-1]),
        cm.Integer(BOUNDS["low"], BOUNDS["high"].iloc[::-1]),
    ],
)
def test_bounds_are_read_by_their_labels_and_name_the_variables(bounds):
    space = cm.Problem(sum, bounds).space
    assert (space.lower.tolist(), space.upper.tolist()) == ([0, 2], [1, 3])
    point = pd.Series({"a": 3, "b": 0})
    for x0 in point, point.to_frame().T, [point], pd.Series([0, 3], index=[7, 5]):
        assert starting_points(space, x0).tolist() == [[0, 3]]


def test_a_table_without_names_has_a_row_for_each_variable():
    assert as_space(pd.DataFrame([[0, 1], [2, 3]])).upper.tolist() == [1, 3]


def test_tables_as_the_bounds_of_a_matrix_are_aligned_both_ways():
    space = cm.Real(BOUNDS, BOUNDS.iloc[::-1, ::-1] + 1)
    assert (space.upper - space.lower == 1).all()


def test_a_series_may_hold_all_the_lower_and_all_the_upper_bounds():
    assert as_space(pd.Series({"high": [1, 3], "low": [0, 2]})).upper.tolist() == [1, 3]


def test_names_hold_under_vmap_and_never_pad_a_stack():
    def start(problem):
        return starting_points(problem.space, pd.Series({"a": 3, "b": 0}))

    named, bare = cm.Problem(sum, BOUNDS), cm.Problem(sum, BOUNDS.to_numpy())
    assert jax.vmap(start)(cm.stack([named, named])).tolist() == [[[0, 3]]] * 2
    assert isinstance(cm.stack([named, bare]).space, cm.Real)


@pytest.mark.parametrize("labelled", [pd.Series, lambda values: pd.DataFrame([values])])
def test_a_jax_function_takes_and_returns_labelled_values(labelled):
    problem = cm.Problem(sum, BOUNDS, ineq=lambda x: labelled({"z": x[0], "y": x[1], "w": -1}))
    assert problem.evaluate(pd.Series({"a": 3, "b": 0}))[1].tolist() == [0, 3, -1]
    assert jax.jit(problem.evaluate)(np.array([0.0, 3]))[1].tolist() == [0, 3, -1]


def test_a_series_of_variables_is_a_dict():
    assert as_space(pd.Series(NAMED)) == NAMED


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: as_space(pd.DataFrame({"a": [0, 1], "b": [2, 3]})), "a row for each variable"),
        (lambda: as_space(BOUNDS.assign(log=True)), "just the columns 'low' and 'high'"),
        (lambda: as_space(BOUNDS.astype("Int64").replace(3, pd.NA)), "pairs|write inf or None"),
        (lambda: cm.Real(BOUNDS["low"], pd.Series({"a": 3, "c": 1})), "upper.*lacks 'b'"),
    ],
)
def test_unclear_bounds_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_options_are_the_values_of_a_series_and_the_rows_of_a_table():
    assert cm.Choice(pd.Series([4, 8], index=[9, 3])).values.tolist() == [4, 8]
    assert cm.Choice(pd.Series(["u", "v"], index=[1, 0])).options == ("u", "v")
    assert cm.Choice(BOUNDS).values.tolist() == [[0, 1], [2, 3]]
    pipes = pd.DataFrame({"metal": ["tin", "zinc", "lead"], "bore": [1, 2, 3]})
    assert cm.Choice(pipes).options == (("tin", 1), ("zinc", 2), ("lead", 3))
    assert starting_points(cm.Choice(pipes), pipes.iloc[1, ::-1]).tolist() == [[1]]


NET = {"rate": 0.5, "net": {"width": 3, "kind": "v"}}
LEVELS = pd.MultiIndex.from_tuples([("rate", ""), ("net", "width"), ("net", "kind")])


@pytest.mark.parametrize(
    ("space", "x0", "numbers"),
    [
        (NAMED, pd.DataFrame({"b": [1, 2], "a": [3, 4]}, index=[8, 1]), [[3, 1], [4, 2]]),
        (NAMED, Columns(b=[1, 2], a=[3, 4]), [[3, 1], [4, 2]]),
        (NAMED, pd.Series({"b": 1, "a": 3}), [[3, 1]]),
        (NAMED, [pd.Series({"b": 1, "a": 3}), pd.Series({"a": 4, "b": 2})], [[3, 1], [4, 2]]),
        (NAMED, {"b": pd.Series([1, 2], index=[5, 6]), "a": [3, 4]}, [[3, 1], [4, 2]]),
        (Pair(*LISTED), pd.DataFrame({"right": ["v"], "left": [2]}), [[2, 1]]),
        (LISTED, pd.DataFrame({"p": [1, 2], "q": ["v", "u"]}), [[1, 1], [2, 0]]),
        (LISTED, pd.Series({"p": 1, "q": "v"}), [[1, 1]]),
        (LISTED, [pd.Series([1, "v"], index=[4, 5])] * 3, [[1, 1]] * 3),
        (NESTED, pd.DataFrame([NET]), [[1, 3, 0.5]]),
        (NESTED, pd.json_normalize([NET]), [[1, 3, 0.5]]),
        (NESTED, pd.DataFrame([[0.5, 3, "v"]], columns=LEVELS), [[1, 3, 0.5]]),
        (NESTED, NET | {"net": pd.Series(NET["net"])}, [[1, 3, 0.5]]),
        ({"w": cm.Real(0, 9, shape=2)}, pd.DataFrame([{"w": np.array([1, 2])}]), [[1, 2]]),
        (cm.Real(0, 9, shape=2), pd.DataFrame({"q": [1], "p": [2]}), [[1, 2]]),
        ({"c": cm.Choice(["l2", None])}, pd.DataFrame({"c": [None, "l2"]}), [[1], [0]]),
        (
            {"c": cm.Choice([2**60, 2**60 + 1]), "r": cm.Real(0, 1)},
            pd.DataFrame({"c": [2**60 + 1], "r": [0.5]}),
            [[1, 0.5]],
        ),
    ],
)
def test_points_are_read_by_name_where_the_space_has_names(space, x0, numbers):
    assert starting_points(space, x0).tolist() == numbers


@pytest.mark.parametrize(
    ("space", "x0", "message"),
    [
        (NAMED, pd.DataFrame({"a": [1]}), "x0 is read by name, and lacks 'b'"),
        (NAMED, pd.Series({"a": 1, "b": 1, "loss": 1}), "has the unknown 'loss'"),
        (NAMED, pd.DataFrame([[1, 2]]), "lacks 'b', 'a' and has the unknown 0, 1"),
        (NAMED, pd.DataFrame([[1, 2, 3]], columns=["a", "b", "a"]), "repeats 'a'"),
        (NAMED, pd.DataFrame({"a": [], "b": []}), "without rows"),
        (NAMED, pd.DataFrame({"a": [1], "b": pd.array([None], "Int64")}), r"x0\['b'\] = nan"),
        (NESTED, pd.Series({"rate": 1, "net.width": 1}), r"x0\['net'\].*lacks 'kind'"),
        (as_space(BOUNDS), pd.Series({"a": 2, "c": 0}), "lacks 'b' and has the unknown 'c'"),
        (list(NAMED.values()), [pd.Series([1, 2])] * 2, "may be points or variables"),
    ],
)
def test_points_with_the_wrong_names_are_refused(space, x0, message):
    with pytest.raises(ValueError, match=message):
        starting_points(space, x0)
