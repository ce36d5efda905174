"""The paper's moves, against numbers worked by hand from fixed draws."""

import jax
import numpy as np
import pytest

from cmpsowv_jax.operators.moves import current_swarm, memory_swarm, mutation
from cmpsowv_jax.operators.moves.bounds import pull_inside
from cmpsowv_jax.operators.moves.subswarms import layout

INF, NAN = np.inf, np.nan


def test_equation_7():
    w1, w2 = np.array([[0.5], [1.0]]), np.array([[0.25], [2.0]])
    moved = current_swarm.without_velocity(
        np.array([[2.0, 4], [-1, 0]]), np.array([8.0, -4]), w1, w2
    )
    assert moved.tolist() == [[1 + 2, 2 - 1], [-1 + 16, 0 - 8]]


def test_the_differences_of_equations_8_and_9():
    # Sub-swarms 0-3, 4-6 and 7-9. The best of the first is 2, since 0 is infeasible. None of the
    # second is feasible, and 6 violates least.
    positions = np.array([1.0, 2, 4, 8, 16, 32, 64, 128, 256, 512])[:, None] * [[1, -1]]
    fun = np.array([0.0, 5, 3, 4, 1, 2, 9, 0, 0, 0])
    excess = np.array([1.0, 0, 0, 0, 3, 2, 1, 0, 0, 0])
    a, b = np.array([1, 3, 0, 2, 1, 2, 0, 1, 2, 0]), np.array([2, 0, 3, 1, 2, 0, 1, 2, 0, 1])
    third = jax.jit(lambda *swarm: current_swarm.difference(*swarm, layout(10, 3), a, b))
    first = [2 - 4, 8 - 1, 1 - 8, 4 - 2]
    expected = [*first, 4 - 64, 4 - 16, 4 - 32, 64 - 512, 64 - 128, 64 - 256]
    assert third(positions, fun, excess).tolist() == [[value, -value] for value in expected]


def test_equations_11_and_12():
    moved = jax.jit(memory_swarm.evolve)(
        np.array([[0.0, 0], [4, 8], [16, -16], [2, 6]]),
        e=np.array([1, 0, 3, 2]),
        e_is_better=np.array([True, False, False, True]),
        others=np.array([[3, 2, 0, 1], [2, 3, 1, 0], [1, 0, 3, 2]]),
        crossed=np.array([[False, False], [True, False], [True, True], [True, False]]),
        psi=np.array([[9], [-0.5], [1], [9]]),
        rb=np.array([[0.5], [9], [9], [0.25]]),
        rc=np.array([[0.25], [9], [9], [0.5]]),
    )
    assert moved.tolist() == [
        [0 + 0.5 * 4 + 0.25 * 12, 0 + 0.5 * 8 + 0.25 * -24],
        [16 - 0.5 * 2, 8],
        [0 + 2, 0 + 2],
        [2 + 0.25 * 14 + 0.5 * -16, 6 + 0.25 * -22 + 0.5 * 16],
    ]


@pytest.mark.parametrize(
    ("rank", "rd", "expected"), [(0, 0.5, [6, 2, 3]), (1, -0.25, [1, 2, 2]), (1, 0.0, [1, 2, 3])]
)
def test_equation_13_moves_one_free_coordinate(rank, rd, expected):
    mutated = jax.jit(mutation.mutate)(np.array([1.0, 2, 3]), np.array([10.0, 0, 4]), rank, rd)
    assert mutated.tolist() == expected


@pytest.mark.parametrize(("pull", "above", "below"), [(0.5, 6, 2), (1.0, 8, 0), (0.25, 5, 3)])
def test_a_coordinate_outside_is_pulled_between_its_parent_and_the_bound(pull, above, below):
    trial = np.array([[7, 8, 0, 9, INF, -1, -INF, NAN]])
    inside = jax.jit(pull_inside)(trial, np.full((1, 8), 4.0), np.zeros(8), np.full(8, 8.0), pull)
    assert inside.tolist() == [[7, 8, 0, above, above, below, below, below]]
