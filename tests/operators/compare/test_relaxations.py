"""The ε level and the weights of constraints."""

import jax
import numpy as np
import pytest

from cmpsowv_jax.operators.compare.constraint_weights import constraint_weights
from cmpsowv_jax.operators.compare.epsilon_level import forgiven, level_at_rank

INF = np.inf
level_at_rank = jax.jit(level_at_rank)


def test_violations_up_to_the_level_are_forgiven():
    assert forgiven(np.array([0, 0.5, 1, 1.5, INF]), 1.0).tolist() == [0, 0, 0, 1.5, INF]


@pytest.mark.parametrize(("rank", "level"), [(0, 0), (1, 1), (3, 4), (4, 8), (6, 8)])
def test_the_level_of_a_small_swarm_is_the_finite_violation_at_the_rank(rank, level):
    assert level_at_rank(np.array([4, INF, 1, 8, 2, INF]), rank) == level


def test_the_level_of_a_large_swarm_is_at_or_a_little_below_the_rank():
    ranks = [np.random.default_rng(seed).permutation(100) + 1.0 for seed in range(40)]
    levels = np.array([level_at_rank(violation, 50) for violation in ranks])
    assert levels.max() <= 50 and levels.mean() > 45


def test_a_weight_is_one_over_the_geometric_mean_of_what_counts():
    constraints = np.array(
        [[1e-4, -1e6, 0, np.nan], [-1e-2, 1e8, 0, 4], [0, INF, 0, 0], [7, 7, 7, 7]]
    )
    weights = jax.jit(constraint_weights)(constraints, np.arange(4) < 3)
    np.testing.assert_allclose(weights, [1e3, 1e-7, 1, 0.25])
