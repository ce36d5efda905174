"""The moves that the adaptive preset adds to the paper's."""

import jax
import numpy as np
import pytest

from cmpsowv_jax.operators.moves import differential_moves
from cmpsowv_jax.operators.moves.distances import squared_distances

leaders = jax.jit(differential_moves.leaders)


def test_leaders_are_the_best_near_each_centre_in_the_unit_box():
    # In raw units particle 2 is nearer to centre 1, but the second axis is 1000 times as wide.
    positions = np.array([[0, 0], [1, 100], [0.1, 90], [0.9, 0], [0.8, 0]])
    fun, excess = np.array([5.0, 5, 1, 0, 3]), np.array([0.0, 0, 0, 1, 0])
    centres, unit = np.array([0, 1]), np.array([1, 1e-3])
    assert leaders(positions, fun, excess, centres, unit).tolist() == [2, 4]
    assert leaders(positions * 1e-3 + 1e8, fun, excess, centres, unit * 1e3).tolist() == [2, 4]


def test_a_differential_move_depends_on_neither_origin_nor_units():
    positions = np.array([[0.0, 0], [4, 8], [16, -16]])
    draws = {"guide": [1, 1, 0], "pull": [0.5, 1, 0.25], "a": [2, 0, 1], "b": [1, 2, 0]}
    draws = {name: np.array(value) for name, value in (draws | {"step": [0.25, 0.5, 1]}).items()}
    move = jax.jit(differential_moves.move)
    expected = np.array([[2 + 3, 4 - 6], [4 - 8, 8 + 8], [16 - 4 + 4, -16 + 4 + 8]])
    np.testing.assert_array_equal(move(positions, **draws), expected)
    np.testing.assert_array_equal(
        move(positions * [8, 0.5] + 99, **draws), expected * [8, 0.5] + 99
    )


def test_crossover_takes_coordinates_below_the_rate_and_one_by_force():
    u, rate, forced = np.tile([0.1, 0.5, 0.9], (3, 1)), np.array([0, 0.5, 1]), np.array([1, 2, 0])
    crossed = jax.jit(differential_moves.cross)(np.ones((3, 3)), np.zeros((3, 3)), rate, u, forced)
    assert crossed.tolist() == [[0, 1, 0], [1, 0, 1], [1, 1, 1]]


@pytest.mark.parametrize("dim", [1, 32, 33])
def test_squared_distances(dim):
    points = np.random.default_rng(0).normal(size=(9, dim))
    expected = 4 * np.square(points[:2, None] - points[None, 2:]).sum(axis=2)
    np.testing.assert_allclose(jax.jit(squared_distances)(points[2:].T, points[:2], 2.0), expected)
