"""Order and choice among points with several objectives."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

from cmpsowv_jax.jax_support import folding
from cmpsowv_jax.operators.compare.dominance import best_first, on_grid, unbeaten
from cmpsowv_jax.operators.compare.subset import representatives


@pytest.mark.parametrize("platform", ["cpu", "accelerator"])
def test_the_order_is_ends_then_gaps_then_dominated_then_infeasible(platform, monkeypatch):
    monkeypatch.setattr(folding, "by_platform", lambda value, **ways: ways[platform](value))
    points = {
        "an end": ([0, 1], 0),
        "the other end": ([1, 0], 0),
        "alone": ([0.3, 0.3], 0),
        "crowded": ([0.29, 0.4], 0),
        "beaten once": ([0.1, 1e9], 0),
        "beaten often": ([0.5, 0.5], 0),
        "a copy": ([1, 0], 0),
        "infeasible": ([0, 0], 1e-3),
        "more so": ([0, 0], 1e300),
        "failed": ([0, 0], np.inf),
    }
    names = np.array(list(points))[[8, 3, 9, 0, 5, 1, 7, 2, 6, 4]]
    fun, violation = (jnp.array([points[name][k] for name in names], float) for k in (0, 1))
    order, count = jax.jit(lambda f, v: best_first(on_grid(f), v, 10))(fun, violation)
    assert names[order].tolist() == list(points) and count == 4


def test_unbeaten_points_are_those_of_moocore():
    points = np.random.default_rng(0).integers(0, 6, (60, 3)).astype(float)
    counted = points.sum(axis=1) > 5
    expected = np.zeros(60, bool)
    expected[counted] = moocore.is_nondominated(points[counted])
    np.testing.assert_array_equal(jax.jit(unbeaten)(points, counted), expected)


def test_representatives_are_spread_evenly_over_a_line_and_hold_its_ends():
    along = np.linspace(0, 1, 101)
    choose = jax.jit(lambda counted: representatives(jnp.c_[along, 1 - along], counted, 11))
    kept = along[choose(along < 2)]
    assert len(kept) == 11 and kept[[0, -1]].tolist() == [0, 1] and np.diff(kept).max() < 0.15
    np.testing.assert_array_equal(choose(along < 0.05), along < 0.05)
