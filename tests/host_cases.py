"""What the tests of checkpoints, ask/tell and minimize share, so that they share compilations."""

import contextlib
import os

import jax
import numpy as np

import cmpsowv_jax as cm

BOX = [(-2, 2), (-2, 2)]
# The budget is no multiple of a generation. Sizes are fixed, so other budgets compile nothing.
ADAPTIVE = cm.Config(max_evals=1503, population=20, history=4, derivatives=False)
PAPER = cm.Config.paper(max_evals=503, population=11, subswarms=3)
# The smallest program, for where the algorithm does not matter.
SMALL = cm.Config.cpsowv(max_evals=403, population=20)
# Lists of options that one array, or `==`, would mix up.
OPTIONS = [
    [1, 0.5],
    [1, 1.0, True],
    [0, False, 5],
    [2**60, 2**60 + 1, 0.5],
    [2**80, 2**80 + 1],
    [0.1, 0.1 + 1e-9, 0.1 - 1e-12],
    [(8, 8), (16, 4), [8, 8]],
    [(8,), (8, 8), (8.0,)],
    [None, 1, True, "a"],
    [{"b": 1, "a": [2]}, {"b": True, "a": [2]}, {}],
    [{0: 1, "a": 2}, np.ndarray, {3}],
    [np.array([1, 2]), np.array([1.0, 2.0])],
    [np.zeros(2), np.zeros(3), None],
]


# No product feeds a sum, which XLA might fuse: NumPy and JAX give the same bits.
def objective(x):
    return (x[0] - x[1]) * x[1]


def ineq(x):
    return x[0] - 1.5


def eq(x):
    return x[0] + x[1] - 1


PROBLEM = cm.Problem(objective, BOX, ineq, eq)


# Workers can import this, which they could not from a test module.
def objective_elsewhere(x, parent):
    assert os.getpid() != parent
    return objective(x)


def answer(optimizer):
    """Ask once, and tell PROBLEM's values."""
    x = optimizer.ask().T
    optimizer.tell(objective(x), ineq=ineq(x), eq=eq(x))


def finished(optimizer):
    while not optimizer.done:
        answer(optimizer)
    return optimizer.result()


def stepped(state, config, steps=10**6):
    for _ in range(steps):
        if state.done:
            break
        state = cm.step(state, PROBLEM, config)
    return state


def first_batch(config):
    keys = jax.random.split(jax.random.key(0), 3)
    return jax.vmap(lambda key: cm.init(key, PROBLEM, config))(keys)


def assert_same(actual, expected):
    """The same tree, with leaves of the same type and the same bits."""
    assert jax.tree.structure(actual) == jax.tree.structure(expected)
    paths = jax.tree_util.tree_leaves_with_path(actual)
    for (path, a), b in zip(paths, jax.tree.leaves(expected), strict=True):
        if isinstance(a, jax.Array) and jax.dtypes.issubdtype(a.dtype, jax.dtypes.prng_key):
            assert a.dtype == b.dtype
            a, b = jax.random.key_data(a), jax.random.key_data(b)
        np.testing.assert_array_equal(a, b, jax.tree_util.keystr(path), strict=True)


@contextlib.contextmanager
def float32():
    """JAX as a program finds it that has not turned float64 on."""
    jax.config.update("jax_enable_x64", False)
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", True)
