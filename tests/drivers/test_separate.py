"""A plain `solve`, with the solver compiled apart from the function."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.drivers import choose
from cmpsowv_jax.solvers.common import prepare
from compiles import compiled
from host_cases import BOX, PROBLEM, SMALL, eq, ineq


def test_a_new_formula_compiles_only_itself():
    cm.solve(0, PROBLEM, SMALL)
    with compiled() as programs:
        result = cm.solve(0, cm.Problem(lambda x: jnp.cosh(x[0] - 1), BOX, ineq, eq), SMALL)
    assert len(programs) == 2  # For a swarm, and for single points.
    assert result.fun == pytest.approx(np.cosh(result.x[0] - 1))


def test_it_is_the_run_of_one_program_up_to_rounding():
    alone, fused = cm.solve(3, PROBLEM, SMALL), jax.jit(lambda: cm.solve(3, PROBLEM, SMALL))()
    for a, b in zip(*map(jax.tree.leaves, (alone, fused)), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-12, strict=True)
        assert a.devices() == b.devices() and not a.committed


def suits(config=SMALL, problem=PROBLEM):
    return choose.for_one_run(jax.random.key(0), prepare(problem, config)) is choose.Driver.PAUSED


def test_long_wide_traced_and_debugged_jobs_get_one_program():
    assert suits()
    assert not suits(cm.Config(max_evals=10**7))
    assert not suits(problem=cm.Problem(jnp.sum, [(0, 1)] * 500))
    with jax.debug_nans(True):
        assert not suits()
    found = []
    jax.eval_shape(lambda: found.append(suits()))
    assert found == [False]


def test_beside_an_accelerator_a_light_function_stays_on_the_cpu(monkeypatch):
    monkeypatch.setattr(choose, "is_cpu", lambda: False)

    def looped(turns):
        def fun(x):
            return jax.lax.fori_loop(0, turns, lambda _, x: jnp.sin(x), x).sum()

        return cm.Problem(fun, BOX)

    assert suits() and suits(cm.Config(max_evals=10**7)) and suits(problem=looped(100))
    assert not suits(problem=looped(10**6))
    with jax.default_device(jax.devices()[0]):
        assert not suits()
    data = jnp.ones(())
    for args, stays in [(data, True), (jax.device_put(data, jax.devices()[0]), False)]:
        assert suits(problem=cm.Problem(lambda x, a: a * x.sum(), BOX, args=args)) == stays


SECOND_PROCESS = """
import jax, cmpsowv_jax as cm
from cmpsowv_jax.drivers.paused import machine
traced, constants = [], machine.Kind.constants
machine.Kind.constants = lambda *a: traced.append(1) or constants(*a)
result = cm.minimize(lambda x: x @ x, [(-1, 2)] * 2, rng=0, max_evals=500)
print(len(traced), result.fun.hex())
"""


@pytest.mark.slow
@pytest.mark.every_jax
def test_a_second_process_traces_nothing_of_the_solver(tmp_path):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment["CMPSOWV_CACHE_DIR"] = str(tmp_path)
    command = [sys.executable, "-W", "error", "-c", SECOND_PROCESS]
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert int(first.stdout.split()[0]) > 0 and not first.stderr + second.stderr
    assert second.stdout.split() == ["0", first.stdout.split()[1]]
