"""Problems with too many variables and constraints for a matrix of them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import cmpsowv_jax as cm
from cmpsowv_jax.problem.signature import GRADIENT_COST


def simplex(dim):
    """The problem, and the least squared distance by the sorting formula (Held et al., 1974)."""
    y = np.random.default_rng(0).normal(size=dim) / 20
    falling = np.sort(y)[::-1]
    levels = (falling.cumsum() - 1) / np.arange(1, dim + 1)
    best = np.square(np.maximum(y - levels[falling > levels][-1], 0) - y).sum()
    space = cm.Real(0, 1, shape=dim)
    return cm.Problem(lambda x: jnp.square(x - y).sum(), space, eq=lambda x: x.sum() - 1), y, best


@pytest.mark.slow
@pytest.mark.every_jax
def test_the_nearest_point_of_a_simplex():
    problem, _, best = simplex(1000)
    result = cm.solve(0, problem, cm.Config(max_evals=10_000))
    assert result.feasible and result.fun == pytest.approx(best, rel=2e-5)


@pytest.mark.slow
def test_the_nearest_rising_sequence():
    y = np.linspace(0, 1, 700) + np.random.default_rng(0).normal(size=700) / 10
    best = np.square(optimize.isotonic_regression(y).x - y).sum()
    space = cm.Real(None, None, shape=700)
    problem = cm.Problem(lambda x: jnp.square(x - y).sum(), space, ineq=lambda x: -jnp.diff(x))
    result = cm.solve(0, problem, cm.Config(max_evals=50_000, target=best * (1 + 1e-6)))
    assert result.status == cm.Status.TARGET_REACHED and (np.diff(result.x) >= 0).all()


@pytest.mark.slow
def test_a_plain_function_is_derived_by_differences():
    _, y, best = simplex(610)
    result = cm.minimize(
        lambda x: np.square(x - y[:, None]).sum(axis=0),
        [(0, 1)] * 610,
        constraints=optimize.LinearConstraint(np.ones(610), 1, 1),
        vectorized=True,
        rng=0,
        config=cm.Config(max_evals=300_000, target=best * (1 + 1e-4)),
    )
    assert result.success and result.fun <= best * (1 + 1e-4)


@pytest.mark.slow
def test_a_gradient_is_charged_its_stated_cost():
    calls = {"values": 0, "gradients": 0}

    def counted(name, x):
        jax.debug.callback(lambda _: calls.update({name: calls[name] + 1}), x[0])

    @jax.custom_vjp
    def objective(x):
        counted("values", x)
        return jnp.square(x - 0.3).sum()

    def backward(x, weight):
        counted("gradients", x)
        return (2 * weight * (x - 0.3),)

    objective.defvjp(lambda x: (jnp.square(x - 0.3).sum(), x), backward)
    problem = cm.Problem(objective, cm.Real(0, 1, shape=700))
    result = cm.solve(0, problem, cm.Config(max_evals=400, derivatives=True))
    jax.effects_barrier()
    assert result.fun < 1e-12 and calls["gradients"] > 0
    assert calls["values"] + GRADIENT_COST * calls["gradients"] == result.n_evals == 400


@pytest.mark.slow
def test_memory_is_linear_in_the_variables():
    problem = simplex(10_000)[0]
    program = jax.jit(lambda key: cm.solve(key, problem)).lower(jax.random.key(0)).compile()
    one_square_matrix = 8 * 10_000**2
    assert program.memory_analysis().temp_size_in_bytes < one_square_matrix / 4
