"""The oracle itself, as the benchmark that leans on it is only as good as it is."""

import numpy as np
import pytest

from oracle import Oracle, form_subswarms


def test_subswarms_grow_round_the_particle_nearest_to_the_reference():
    # 3 is nearer than 9 to the first reference, but farther from its leader, 7.
    positions = [[0], [3], [7], [8], [9], [20], [21]]
    assert form_subswarms(positions, [[5.5], [30], [30]]) == [[2, 3, 4], [6, 5], [1, 0]]


@pytest.mark.parametrize("at_once", [False, True])
def test_it_finds_a_constrained_optimum_within_the_box_and_the_budget(at_once):
    seen = []

    def function(x):
        seen.append(x)
        return (x @ x if x[0] > -1 else np.nan), [1 - x[0] - x[1]], [x[2] - 0.25]

    sizes = {"max_evals": 6007, "population": 22, "subswarms": 3, "at_once": at_once}
    best = Oracle(function, [-2] * 3, [2] * 3, seed=0, eq_tol=0.05, **sizes).run()
    assert len(seen) == 6007
    assert np.abs(seen).max() <= 2
    assert best.violation == 0
    assert best.fun == pytest.approx(0.5 + 0.2**2, abs=1e-4)
