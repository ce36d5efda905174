"""What the user's function sees, told by a function that reports every call."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.problem.capture import capture
from cmpsowv_jax.problem.evaluation import jacobian

DIM = 4
SIZES = [8, 16, 64]
VALUES, JACOBIANS = [], []


@jax.custom_jvp
def reported(point):
    jax.debug.callback(lambda point: VALUES.append(np.array(point)), point)
    return point


@reported.defjvp
def _(primals, tangents):
    jax.debug.callback(lambda point: JACOBIANS.append(np.array(point)), *primals)
    return *primals, *tangents


def spy(x):
    """The optimum lies at bounds, where a step or a difference is most tempted to leave."""
    point = jnp.stack([x["real"], x["log"], x["count"].astype(float), x["size"].astype(float)])
    real, log, count, size = reported(point)
    return real + jnp.log(log) ** 2 - count + size, [-5 - real], [real + 1 - log * size / 8]


def spied():
    space = {
        "real": cm.Real(-0.7, 0.1),
        "log": cm.Real(1e-3, 0.3, log=True),
        "count": cm.Integer(-1, 3),
        "size": cm.Choice(SIZES),
    }
    return cm.Problem.from_function(spy, space)


SOLVERS = {
    "autodiff": functools.partial(cm.Config, derivatives=True),
    "differences": functools.partial(cm.Config, derivatives=False),
    "paper in slices": functools.partial(cm.Config.paper, subswarms=3, batch_size=6),
}
START = {"real": -0.5, "log": 0.25, "count": 2, "size": 16}
every_solver = pytest.mark.parametrize("solver", SOLVERS)


def watch(solver, budget, x0=START, seed=0):
    """The result, the points evaluated and the points derived at."""
    VALUES.clear()
    JACOBIANS.clear()
    config = SOLVERS[solver](max_evals=budget, population=14)
    result = jax.device_get(cm.solve(seed, spied(), config, x0=x0))
    jax.effects_barrier()
    return result, np.reshape(VALUES, (-1, DIM)), np.reshape(JACOBIANS, (-1, DIM))


@every_solver
@pytest.mark.slow
def test_n_evals_counts_every_call_and_d_for_a_jacobian(solver):
    for budget in [*range(14, 50), 101, 555]:
        result, values, jacobians = watch(solver, budget, seed=budget)
        assert len(values) + DIM * len(jacobians) == result.n_evals == budget
    assert (len(jacobians) > 0) == (solver == "autodiff")


@every_solver
def test_the_function_sees_only_points_of_the_space(solver):
    _, *points = watch(solver, 1500)
    real, log, count, size = np.concatenate(points).T
    assert real.min() >= -0.7 and real.max() <= 0.1
    assert log.min() >= 1e-3 and log.max() <= 0.3
    assert set(count) == {-1, 0, 1, 2, 3}
    assert set(size) == set(SIZES)


@every_solver
def test_the_answer_is_the_best_point_that_was_evaluated(solver):
    result, values, _ = watch(solver, 400)
    real, log, count, size = values.T
    violation = (np.abs(real + 1 - log * size / 8) - 1e-4).clip(0)
    best = np.lexsort((real + np.log(log) ** 2 - count + size, violation))[0]
    answer = [result.x[name] for name in ("real", "log", "count", "size")]
    np.testing.assert_allclose(answer, values[best], rtol=1e-9)
    assert (values == answer).all(axis=1).any()


@every_solver
@pytest.mark.parametrize("budget", [14, 300])
def test_a_feasible_start_is_evaluated_as_given_and_never_beaten_by_worse(solver, budget):
    best = {"real": -0.7, "log": 0.3, "count": 3, "size": 8}
    result, values, _ = watch(solver, budget, x0=best)
    assert list(best.values()) in values[:14].tolist()
    assert result.feasible
    assert {name: value.item() for name, value in result.x.items()} == best


@pytest.mark.parametrize("solver", ["autodiff", "differences"])
def test_a_mixed_space_is_solved(solver):
    result, *_ = watch(solver, 2000)
    assert result.feasible
    assert result.fun == pytest.approx(-0.7 + np.log(0.3) ** 2 - 3 + 8, abs=1e-6)


@pytest.mark.parametrize(
    ("mode", "batch_size"), [("forward", None), ("forward", 2), ("reverse", None)]
)
def test_a_jacobian_has_rows_for_f_g_and_h_and_is_made_only_if_wanted(mode, batch_size):
    problem = cm.Problem(jnp.prod, [(0, 9)] * 3, ineq=lambda x: x[0] ** 2, eq=lambda x: x[2] - x[1])
    derive = jax.jit(
        lambda x, wanted: jacobian(capture(problem), x, wanted, mode, False, batch_size)
    )
    point = np.array([2.0, 3, 5])
    assert derive(point, True).tolist() == [[15, 10, 6], [4, 0, 0], [0, -1, 1]]
    assert not derive(point, False).any()
