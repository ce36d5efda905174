"""Several problems as one batch."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.space.box import make_box
from cmpsowv_jax.space.points import structured
from core_cases import problem


def test_like_problems_differ_only_in_their_leaves():
    problems = [problem(floor=1), problem(-1, 3, floor=2)]
    stack = cm.stack(iter(problems))
    assert jax.tree.structure(stack) == jax.tree.structure(problems[0])
    assert stack.args["floor"].tolist() == [1, 2]
    assert stack.space.upper.tolist() == [[2] * 3, [3] * 3]


def test_problems_made_apart_from_the_same_functions_are_alike():
    problems = [cm.Problem(jnp.dot, [(0, n)], ineq=[jnp.add], args=np.ones(1)) for n in (1, 2)]
    assert isinstance(cm.stack(problems).space, cm.Real)


def mixed(x, centre):
    return jnp.log(x["rate"] / centre) ** 2 + (x["n"] - 3.2) ** 2 + x["act"](x["size"] * 1.0)


def different():
    space = {
        "act": cm.Choice([jnp.abs, jnp.negative]),
        "n": cm.Integer(1, 9),
        "rate": cm.Real(1e-4, 1, log=True),
        "size": cm.Choice([8, 16]),
    }
    return [
        cm.Problem(jnp.sum, [(-2, 2)] * 2, ineq=lambda x: [x @ x - 2, -5 - x[0]]),
        cm.Problem(lambda x: x @ x, [(1, 9)] * 3, eq=lambda x: x.sum() - 6),
        cm.Problem(mixed, space, args=0.01),
    ]


@pytest.mark.slow
def test_different_problems_are_each_solved_and_padded():
    keys = jax.random.split(jax.random.key(0), 3)
    config = cm.Config(max_evals=4000, eq_tol=1e-7)
    results = jax.vmap(cm.solve, in_axes=(0, 0, None))(keys, cm.stack(different()), config)
    assert results.feasible.all()
    np.testing.assert_allclose(results.fun, [-2, 12, 0.04 - 16], atol=1e-5)
    points = [[-1, -1, 0, 0], [2, 2, 2, 0], [1, 3, 0.01, 16]]
    np.testing.assert_allclose(results.x, points, rtol=1e-3)
    np.testing.assert_allclose(results.ineq, [[0, -4], [-1, -1], [-1, -1]], atol=1e-3)
    assert results.eq[::2].tolist() == [[0], [0]]


def test_no_function_of_a_stack_sees_a_point_of_anothers_space():
    seen = {1: [], 10: []}

    def watched(low, dim):
        def objective(x):
            jax.debug.callback(lambda x: seen[low].extend(x.tolist()), x)
            return x.sum()

        return cm.Problem(objective, [(low, low + 1)] * dim)

    def at_upper_bounds(padded):
        return padded.evaluate(structured(padded.space, make_box(padded.space).limits.upper))[0]

    values = jax.jit(jax.vmap(at_upper_bounds))(cm.stack([watched(1, 2), watched(10, 3)]))
    jax.effects_barrier()
    assert values.tolist() == [4, 33]
    assert set(seen[1]) <= {1.5, 2} and set(seen[10]) <= {10.5, 11}


def test_one_function_on_spaces_of_different_sizes():
    stack = cm.stack([cm.Problem(jnp.sum, cm.Integer(1, 2, shape=dim)) for dim in (1, 3)])
    config = cm.Config.cpsowv(max_evals=300)
    results = jax.vmap(lambda padded: cm.solve(0, padded, config))(stack)
    assert results.x.tolist() == [[1, 0, 0], [1, 1, 1]]


@pytest.mark.parametrize("problems", [[], [problem(), "g01"], problem()])
def test_stack_takes_a_list_of_problems(problems):
    with pytest.raises(ValueError, match="list of one or more Problems"):
        cm.stack(problems)


def test_different_problems_take_no_starting_point():
    start = jax.vmap(lambda padded: cm.solve(0, padded, x0=np.zeros(4)))
    with pytest.raises(ValueError, match=r"x0.*takes no starting point"):
        jax.eval_shape(start, cm.stack(different()))
