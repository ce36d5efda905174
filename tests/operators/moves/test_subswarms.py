"""Algorithm 2 against plain loops."""

import jax
import numpy as np
import pytest

from cmpsowv_jax.operators.moves import subswarms
from oracle import form_subswarms

form = jax.jit(subswarms.form)

# (N, K, D): the paper's; N no multiple of K; D past a written-out sum, with sub-swarms past a chain
# of minima; N past the written-out lanes; the smallest swarm.
SIZES = pytest.mark.parametrize(
    ("n", "k", "d"), [(100, 10, 5), (23, 4, 2), (70, 2, 40), (300, 29, 3), (4, 1, 1)]
)


def groups(order, n, k):
    places = subswarms.layout(n, k)
    return [np.asarray(order)[places.group == group].tolist() for group in range(k)]


def test_a_remainder_goes_to_the_first_subswarms():
    places = subswarms.layout(11, 3)
    assert places.group.tolist() == [0] * 4 + [1] * 4 + [2] * 3
    assert places.start.tolist() == [0] * 4 + [4] * 4 + [8] * 3
    assert places.size.tolist() == [4] * 8 + [3] * 3
    assert places.members.tolist() == [[0, 1, 2, 3], [4, 5, 6, 7], [8, 9, 10, 10]]


def test_subswarms_worked_by_hand():
    # The particle at 3 is nearer than that at 9 to the reference, but farther from the leader at 7.
    positions = np.array([[0.0], [3], [7], [8], [9], [20], [21]])
    order = form(positions, np.array([[5.5], [30], [30]]), 1.0)
    assert groups(order, 7, 3) == [[2, 3, 4], [6, 5], [1, 0]]


@SIZES
@pytest.mark.parametrize("scale", [1.0, 2.0**-300, 2.0**300])
def test_subswarms_are_those_of_a_plain_loop(n, k, d, scale):
    for seed in range(5):
        # On a lattice, squared distances are exact in the bits that are compared.
        points = np.random.default_rng(seed).integers(0, 20 if d > 10 else 64, (n + k, d))
        found = groups(form(points[:n] * scale, points[n:] * scale, 1 / scale), n, k)
        assert found == plain_loop(points[:n], points[n:])


def plain_loop(positions, references):
    """Ties go to the lower index."""
    free, found = set(range(len(positions))), []

    def nearest_first(point):
        distances = np.square(positions - point).sum(axis=1)
        return sorted(free, key=lambda i: (distances[i], i))

    for reference, share in zip(
        references, np.array_split(positions, len(references)), strict=True
    ):
        leader = nearest_first(reference)[0]
        found.append(nearest_first(positions[leader])[: len(share)])
        free -= set(found[-1])
    return found


def test_subswarms_of_real_points_are_the_oracles():
    for seed in range(5):
        points = np.random.default_rng(seed).random((27, 2))
        found = groups(form(points[:23], points[23:], 1.0), 23, 4)
        assert found == form_subswarms(points[:23], points[23:])


@SIZES
@pytest.mark.parametrize("spread", [0, 1e-30, 1, 1e30, 1e300])
def test_subswarms_partition_any_swarm(n, k, d, spread):
    points = np.random.default_rng(0).normal(size=(n + k, d)) * spread
    points[: n // 2] = points[0]
    assert sorted(form(points[:n], points[n:], 1.0).tolist()) == list(range(n))
