"""The batched `Config.paper()` searches as the particle-by-particle reading of the paper does.

Their draws differ, so they are compared as samples, half-way to convergence.
"""

import numpy as np
from scipy import stats

from core_cases import POPULATION, problem, run
from oracle import Oracle

SEEDS, SETTINGS = range(40), {"max_evals": 600, "eq_tol": 0.1}


def bowl(x):
    return x @ x, [1 - x[0] - x[1], x[0] - 1.5], [x[2] - 0.25]


def scores(points):
    return [np.inf if point.violation else float(point.fun) for point in points]


def test_the_solver_and_the_oracle_get_equally_far():
    sizes = {"population": POPULATION, "subswarms": 2}
    oracle = scores(
        Oracle(bowl, [-2] * 3, [2] * 3, seed=s, **sizes, **SETTINGS).run() for s in SEEDS
    )

    def agreement(**changes):
        batched = scores(run(problem(), "paper", seed, **SETTINGS | changes) for seed in SEEDS)
        return stats.mannwhitneyu(batched, oracle).pvalue

    assert agreement() > 1e-3
    # The comparison can tell a solver that is half as fast, or twice.
    assert agreement(max_evals=300) < 1e-3
    assert agreement(max_evals=1200) < 1e-3
