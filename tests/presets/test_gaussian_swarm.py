"""The default's evolution strategy, and how it shares the budget with the differential moves."""

import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm

pytestmark = pytest.mark.slow

DIM = 10
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(DIM, DIM)))[0]
CONFIG = cm.Config(max_evals=40_000, derivatives=False)


def rugged(x, args):
    """Rastrigin's function, or Schaffer's F7, which is rugged at every scale."""
    rotation, is_schaffer = args
    z = rotation @ (x - 1.3)
    pairs = jnp.sqrt(z[1:] ** 2 + z[:-1] ** 2)
    schaffer = jnp.mean(pairs**0.5 * (1 + jnp.sin(50 * pairs**0.2) ** 2)) ** 2
    return jnp.where(is_schaffer, schaffer, jnp.sum(z**2 + 10 * (1 - jnp.cos(2 * jnp.pi * z))))


def problem_of(rotation, is_schaffer):
    return cm.Problem(rugged, [(-5, 5)] * len(rotation), args=(rotation, np.array(is_schaffer)))


def finished(problem, seed=0):
    return cm.resume(cm.init(seed, problem, CONFIG), problem, CONFIG)


def test_it_takes_most_of_the_budget_and_solves_a_rotated_rugged_function():
    state = finished(problem_of(np.logspace(0, 1, DIM)[:, None] * ROTATION, True))
    assert state.global_best.fun < 1e-8
    assert state.memory.gaussian.n_evals > 20_000 and state.memory.gaussian.runs > 1


def test_it_leaves_a_separable_function_to_the_differential_moves():
    problem = problem_of(np.eye(DIM), False)
    config = cm.Config(max_evals=40_000, derivatives=False, target=1e-8)
    state = cm.resume(cm.init(0, problem, config), problem, config)
    assert state.status == cm.Status.TARGET_REACHED
    assert state.memory.gaussian.n_evals < state.n_evals / 4


def test_it_leaves_a_separable_function_of_many_variables_to_them_too():
    problem = problem_of(np.eye(40), False)
    config = cm.Config(max_evals=800_000, derivatives=False, target=1e-8)
    state = cm.resume(cm.init(0, problem, config), problem, config)
    assert state.status == cm.Status.TARGET_REACHED
    assert state.memory.gaussian.n_evals < state.n_evals / 20


def test_it_forgets_its_lead_when_the_problem_changes():
    state = finished(problem_of(ROTATION, True))
    spent = state.memory.gaussian.n_evals
    assert np.isfinite(state.memory.gaussian.led)
    longer = cm.Config(max_evals=41_000, derivatives=False, population=100)
    gaussian = cm.step(state, problem_of(ROTATION, False), longer).memory.gaussian
    assert np.isinf(gaussian.led) and gaussian.runs <= 1 and gaussian.n_evals >= spent


def test_it_copes_with_a_fixed_variable_an_infinite_bound_and_failures():
    def function(x):
        return jnp.where(x[1] > 2.5, jnp.nan, rugged(x, (ROTATION, True)))

    bounds = [(1.3, 1.3), *[(-5, 5)] * (DIM - 2), (0, np.inf)]
    state = finished(cm.Problem(function, bounds))
    assert state.global_best.fun < 1e-8 and state.memory.gaussian.n_evals > 0


def test_without_local_search_it_too_asks_for_whole_swarms():
    config = cm.Config(max_evals=18_000, population=60, local_share=0)
    optimizer, sizes = cm.AskTell(0, [(-5, 5)] * DIM, config), []
    while not optimizer.done:
        points = optimizer.ask()
        sizes.append(len(points))
        optimizer.tell(np.square((points - 1.3) @ ROTATION) @ np.logspace(0, 4, DIM))
    assert sizes == [60] * 300
    assert optimizer.state.pause.state.memory.gaussian.n_evals > 1000
