"""Hyperparameter search: a mixed space, and a function that is a whole training run."""

import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import cmpsowv_jax as cm
from cmpsowv_jax.problem.capture import capture
from cmpsowv_jax.problem.signature import signature_of

SPACE = {
    "lr": cm.Real(1e-4, 10, log=True),
    "width": cm.Integer(4, 9),
    "activation": cm.Choice([jnp.tanh, jnp.sin, jax.nn.relu]),
    "minibatch": cm.Choice([16, 32, 64, 512]),
}


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "tune_network.py"))


@pytest.mark.slow
def test_every_integer_choice_and_decade_is_equally_likely_at_the_start():
    problem = cm.Problem(lambda x: x["lr"], SPACE)
    x = cm.swarm(cm.init(0, problem, cm.Config(population=6000, max_evals=6000)), problem)
    for drawn, values in [
        (x["width"], range(4, 10)),
        (x["activation"].index, range(3)),
        (x["minibatch"], [16, 32, 64, 512]),
        (np.floor(np.log10(x["lr"])), range(-4, 1)),
    ]:
        seen, counts = np.unique(drawn, return_counts=True)
        assert seen.tolist() == list(values)
        assert stats.chisquare(counts).pvalue > 1e-4


class Spy:
    """A short training that records the size of each batch of points, and any derivative taken."""

    def __init__(self):
        self.batches, self.differentiated = [], False

    def record(self, lr):
        self.batches.append(np.size(lr))
        return np.asarray(lr)

    def __call__(self, x):
        @jax.custom_jvp
        def watched(lr):
            shape = jax.ShapeDtypeStruct((), lr.dtype)
            return jax.pure_callback(self.record, shape, lr, vmap_method="expand_dims")

        @watched.defjvp
        def _(primals, tangents):
            self.differentiated = True
            return watched(*primals), tangents[0]

        lr = watched(x["lr"])
        error = jax.lax.fori_loop(0, 5, lambda _, error: error * (1 - lr), 1.0)
        return jnp.abs(error) + 1 / x["width"], x["width"] + x["minibatch"] - 40, None


@pytest.fixture(scope="module")
def spied():
    """The spy and the result of one run, by `batch_size`."""
    runs = {}
    for batch_size in (None, 4):
        spy, config = Spy(), cm.Config(max_evals=207, population=10, batch_size=batch_size)
        result = cm.solve(0, cm.Problem.from_function(spy, SPACE), config)
        runs[batch_size] = spy, jax.block_until_ready(result)
    return runs


def test_one_call_a_point_gives_both_objective_and_constraint(spied):
    for spy, result in spied.values():
        assert sum(spy.batches) == result.n_evals == 207
        assert not spy.differentiated


def test_batch_size_bounds_the_batches_and_gives_the_same_run(spied):
    (whole, expected), (split, result) = spied.values()
    assert (max(whole.batches), max(split.batches)) == (10, 4)
    for a, b in zip(jax.tree.leaves(result), jax.tree.leaves(expected), strict=True):
        # Differences magnify a rounding error to its square root.
        np.testing.assert_allclose(a, b, rtol=1e-6)


def unrolled(x):
    """A training with no loop for JAX to see."""
    weights, images = jnp.ones((64, 32)), jnp.ones((128, 64))
    for _ in range(3):
        weights -= x["lr"] * jax.grad(lambda w: jnp.tanh(images @ w).sum())(weights)
    return weights.sum()


def network(example):
    return cm.Problem.from_function(example["trial"], example["SPACE"], example["load_data"]())


def test_a_training_gets_reverse_mode(example):
    for problem in (network(example), cm.Problem(unrolled, SPACE)):
        assert signature_of(capture(problem), "auto").autodiff == "reverse"
        assert signature_of(capture(problem), False).autodiff is None


@pytest.mark.slow
def test_the_example_finds_a_small_network_among_trials_that_diverge(example, tmp_path):
    matplotlib.use("agg")
    result, halved = example["main"](tmp_path)
    pyplot.close("all")
    assert result.feasible and halved.feasible and len(list(tmp_path.glob("*.png"))) == 2
    for run in (result, halved):
        assert run.trials.extras["test accuracy"][run.trials.fun == run.fun] > 0.8
    evaluate = jax.jit(network(example).evaluate)
    fun, ineq, _ = evaluate(result.x)
    np.testing.assert_allclose(fun, result.fun, rtol=0.1)
    np.testing.assert_allclose(ineq, result.ineq, atol=10)
    leaky = cm.Chosen(np.int64(1), result.x["activation"].options)
    reckless = {"lr": np.float64(100), "momentum": np.float64(0.9), "activation": leaky}
    assert np.isnan(evaluate(result.x | reckless)[0])
