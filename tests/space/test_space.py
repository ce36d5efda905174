"""Spaces, and the way between the user's `x` and the flat box."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import cmpsowv_jax as cm
from cmpsowv_jax.space.box import make_box
from cmpsowv_jax.space.points import flat_points, starting_points, structured

SPACE = {
    "a": cm.Real([0, 10], [1, 20]),
    "b": cm.Real(1e-4, 1, log=True),
    "c": cm.Integer(-1.5, 2.5),
    "d": cm.Choice([8, 16, 64]),
    "e": cm.Choice(["relu", "tanh"]),
}


@jax.jit
def points_at(space, fractions):
    box = make_box(space)
    return jax.vmap(lambda numbers: structured(space, numbers))(box.numbers(box.at(fractions)))


@pytest.fixture(scope="module")
def even():
    """The points at evenly spaced fractions of the box."""
    fractions = (np.arange(1200) + 0.5) / 1200
    return jax.device_get(points_at(SPACE, np.tile(fractions[:, None], 6)))


def test_every_integer_and_choice_has_an_equal_share_of_the_box(even):
    def shares(values):
        return dict(zip(*np.unique(values, return_counts=True), strict=True))

    assert shares(even["c"]) == {-1: 300, 0: 300, 1: 300, 2: 300}
    assert shares(even["d"]) == {8: 400, 16: 400, 64: 400}
    assert shares(even["e"].value) == {"relu": 600, "tanh": 600}
    assert even["c"].dtype.kind == even["d"].dtype.kind == "i"


def test_reals_are_uniform_on_their_scale(even):
    assert stats.kstest(even["a"][:, 1], stats.uniform(10, 10).cdf).statistic < 1e-3
    assert stats.kstest(even["b"], stats.loguniform(1e-4, 1).cdf).statistic < 1e-3


def test_no_position_gives_a_point_outside_the_space():
    fractions = np.tile([[0], [1], [-9], [9], [np.inf], [-np.inf], [np.nan]], 6)
    numbers = flat_points(SPACE, jax.device_get(points_at(SPACE, fractions)), "x")
    assert (numbers >= [0, 10, 1e-4, -1, 0, 0]).all() and (numbers <= [1, 20, 1, 2, 2, 1]).all()


def test_a_range_that_holds_one_integer_is_that_integer():
    assert points_at(cm.Integer(0.2, 1.5), np.array([[0], [0.5], [1]])).tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    "bounds", [[(0, 1), (-3, 4)], ((0, 1), [-3, 4]), np.int8([[0, 1], [-3, 4]])]
)
def test_pairs_of_ints_are_a_vector_of_reals(bounds):
    space = cm.Problem(jnp.sum, bounds).space
    assert points_at(space, np.array([[0.5, 0.5]])).tolist() == [[0.5, 0.5]]


class Pair(NamedTuple):
    left: Any
    right: Any


POINT = {"a": [0.5, 15], "b": 0.01, "c": -1, "d": 64, "e": "tanh"}
SCALARS = [cm.Real(0, 9), cm.Integer(0, 9)]


@pytest.mark.parametrize(
    ("space", "x0", "numbers"),
    [
        (SPACE, POINT, [[0.5, 15, 0.01, -1, 2, 1]]),
        (SPACE, [POINT, POINT | {"d": 8}], [[0.5, 15, 0.01, -1, 2, 1], [0.5, 15, 0.01, -1, 0, 1]]),
        (
            {"a": SCALARS[0], "e": SPACE["e"]},
            {"a": [1, 2], "e": ["tanh", "relu"]},
            [[1, 1], [2, 0]],
        ),
        (SCALARS, (1.5, 2), [[1.5, 2]]),
        (SCALARS, np.array([1.5, 2]), [[1.5, 2]]),
        (SCALARS, [[1, 2], [3, 4]], [[1, 2], [3, 4]]),
        (SCALARS, np.array([[1, 2], [3, 4]]), [[1, 2], [3, 4]]),
        (Pair(*SCALARS), Pair(1.5, 2), [[1.5, 2]]),
        (cm.Real(0, 9, shape=(2, 2)), [[1, 2], [3, 4]], [[1, 2, 3, 4]]),
        (cm.Real(0, 0.1), np.float32(0.1), [[0.1]]),
        (cm.Choice([0.1, 0.2]), np.float32(0.2), [[1]]),
        (cm.Choice([False, True]), True, [[1]]),
        (cm.Choice([(1, 2), (3, 4)]), (3, 4), [[1]]),
        (cm.Choice([[64], [64, 64]]), [64, 64], [[1]]),
        (cm.Choice([None, "l2"]), None, [[0]]),
        (cm.Choice(["a", "b"], shape=3), ["b", "a", "b"], [[1, 0, 1]]),
    ],
)
def test_starting_points_in_every_form(space, x0, numbers):
    assert starting_points(space, x0).tolist() == numbers


def test_a_result_x_is_a_starting_point(even):
    numbers = starting_points(SPACE, even)
    assert numbers.shape == (1200, 6)
    assert numbers[:, 5].tolist() == even["e"].index.tolist()


def test_a_chosen_option_is_called_and_compared_under_jit():
    space = {"f": cm.Choice([jnp.abs, jnp.negative]), "kind": cm.Choice(["sgd", "adam"])}

    def use(numbers):
        x = structured(space, numbers)
        return x["f"](3.0), x["kind"] == "adam", x["kind"] != "adam"

    used = jax.jit(jax.vmap(use))(np.array([[0.0, 1], [1, 0]]))
    assert [part.tolist() for part in used] == [[3, -3], [True, False], [False, True]]


def test_a_chosen_option_outside_jit():
    chosen = cm.Chosen(np.int32(1), (abs, round))
    assert (chosen.value, chosen(2.6), repr(chosen)) == (round, 3, "'round'")
    with pytest.raises(ValueError, match="'adma' is not one of the options"):
        _ = cm.Chosen(0, ("sgd", "adam")) == "adma"


def test_evaluate_joins_scalars_arrays_and_lists_of_constraints():
    ineq = [lambda x, a: x[0], lambda x, a: [x[1], 7], lambda x, a: a * jnp.outer(x, x)]
    values = cm.Problem(lambda x, a: a, [(0, 9)] * 2, ineq, args=2).evaluate([1, 3])
    assert [value.tolist() for value in values] == [2, [1, 3, 7, 2, 6, 6, 18], []]
    assert {value.dtype.name for value in values} == {"float64"}


def test_a_function_that_cannot_be_hashed_is_static_all_the_same():
    class Model:
        __hash__ = None

        def __call__(self, x):
            return x.sum()

    model = Model()
    first, second, other = (cm.Problem(f, [(0, 1)]) for f in (model, model, Model()))
    assert jax.tree.structure(first) == jax.tree.structure(second) != jax.tree.structure(other)
    assert jax.jit(cm.Problem.evaluate)(first, np.array([0.5]))[0] == 0.5
