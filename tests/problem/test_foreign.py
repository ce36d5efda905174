"""A problem of pymoo runs as it is."""

import jax
import numpy as np
import pytest
from pymoo.core import variable
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.problems import get_problem

import cmpsowv_jax as cm
from cmpsowv_jax.problem.foreign import as_problem


class Mixed(ElementwiseProblem):
    def __init__(self):
        kinds = {"w": variable.Real(bounds=(0, 1)), "n": variable.Integer(bounds=(1, 4))}
        kinds |= {"on": variable.Binary(), "metal": variable.Choice(options=["tin", "lead"])}
        super().__init__(vars=kinds, n_obj=2, n_eq_constr=1)
        self.seen = []

    def _evaluate(self, x, out, *args, **kwargs):
        self.seen.append(x)
        extra = (x["metal"] != "lead") + (not x["on"])
        out["F"], out["H"] = [x["w"] + extra, 5 - x["n"] + extra], [4 * x["w"] - x["n"]]


class Typed(Problem):
    def _evaluate(self, x, out, *args, **kwargs):
        self.dtype, out["F"] = x.dtype, x.sum(axis=1)


def test_a_batch_has_pymoos_values():
    peer = get_problem("osy")
    x = np.random.default_rng(0).uniform(peer.xl, peer.xu, (2, 3, 6))
    fun, ineq, eq = jax.vmap(jax.vmap(as_problem(peer).evaluate))(x)
    for found, expected in zip((fun, ineq), peer.evaluate(x.reshape(6, 6)), strict=True):
        np.testing.assert_array_equal(found.reshape(6, -1), expected)
    assert eq.shape == (2, 3, 0)


@pytest.mark.parametrize("kind", [int, bool, float])
def test_variables_have_the_type_that_the_problem_asks_for(kind):
    peer = Typed(n_var=3, xl=0, xu=1, vtype=kind)
    problem = as_problem(peer)
    assert isinstance(problem.space, cm.Real if kind is float else cm.Integer)
    assert problem.evaluate(np.array([1, 0, 1]))[0] == 2 and peer.dtype == kind


@pytest.mark.slow
def test_mixed_variables_get_plain_values_and_every_call_is_counted():
    peer = Mixed()
    front = cm.solve_front(0, peer, cm.Config(max_evals=1500), size=8).trimmed()
    np.testing.assert_allclose(front.fun, [[n / 4, 5 - n] for n in range(1, 5)], atol=1e-4)
    assert len(peer.seen) == front.n_evals == 1500
    assert [type(value) for value in peer.seen[0].values()] == [float, int, bool, str]
