"""Functions that have no value on nearly all of the box."""

import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm

GOAL = np.linspace(0.02, 0.08, 12)
# Uniform points meet each domain less than once in 100 million draws.
DOMAINS = {
    "rising": (lambda x: (jnp.diff(x) > 0).all(), 8 * GOAL),
    "falling": (lambda x: (jnp.diff(x) < 0).all(), 8 * GOAL[::-1]),
    "small sum": (lambda x: x.sum() < 1, GOAL),
    "alike": (lambda x: x.max() - x.min() < 0.1, GOAL + 0.6),
}


def misfit(x, args):
    which, goal, failure = args
    holds = jnp.stack([inside(x) for inside, _ in DOMAINS.values()])[which]
    return jnp.where(holds, jnp.square(x - goal).sum(), failure)


@pytest.mark.parametrize("failure", [np.inf, np.nan])
@pytest.mark.parametrize("name", DOMAINS)
def test_the_domain_is_found_and_the_minimum_in_it(name, failure):
    goal = DOMAINS[name][1]
    args = jnp.int32(list(DOMAINS).index(name)), goal, jnp.float64(failure)
    result = cm.solve(0, cm.Problem(misfit, [(0, 1)] * 12, args=args), cm.Config(max_evals=30_000))
    np.testing.assert_allclose(result.x, goal, atol=1e-5)


@pytest.mark.slow
def test_a_young_swarm_is_not_gathered_round_its_first_value():
    problem = cm.Problem(lambda x: jnp.where(x[0] < 0.2, 0.0, jnp.nan), [(0, 1)] * 6)
    config = cm.Config(population=200, local_share=0)
    state = cm.step(cm.init(0, problem, config), problem, config)
    distance = abs(state.personal_best.position - state.global_best.position[None])[:, 1:].max(1)
    assert (distance < 0.15).mean() < 0.05
