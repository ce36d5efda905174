"""What stays on the CPU. Each case is a process, since JAX starts its backends once."""

import os
import subprocess
import sys

import pytest

from cmpsowv_jax.host.scipy_style import workers

# A second CPU client stands in for an accelerator, and notes when JAX starts it.
PRELUDE = """
import pickle, sys
import jax, jax.extend.backend, jax.numpy as jnp, numpy as np
from jaxlib.xla_client import make_cpu_client
import cmpsowv_jax as cm

started = []

def accelerator():
    started.append(make_cpu_client())
    return started[0]

def add_accelerator():
    jax.extend.backend.register_backend_factory("mock", accelerator, priority=500)

space = {"x": cm.Real(0, 1), "kind": cm.Choice(["a", "b"]), "size": cm.Choice([1, 2])}
config = cm.Config.cpsowv(max_evals=60, population=20)

def run(key=0):
    optimizer = cm.AskTell(key, space, config)
    while not optimizer.done:
        points = optimizer.ask()
        cm.save(sys.argv[1], optimizer.state)
        loaded = cm.load(sys.argv[1])
        optimizer = cm.AskTell.resume(loaded, space, config)
        optimizer.tell([point["x"] for point in points])
    assert optimizer.result().feasible and "MAX_EVALS" in repr(optimizer.result())
    leaves = jax.tree.leaves((optimizer.state, loaded))
    (device,) = {d for leaf in leaves if isinstance(leaf, jax.Array) for d in leaf.devices()}
    return optimizer, device

def minimize(fun=sum, rng=0):
    whole = [True, True, False]
    assert cm.minimize(fun, [(0, 1)] * 3, integrality=whole, rng=rng, config=config).success
"""

NOT_STARTED = """
add_accelerator()
optimizer, device = run()
minimize()
assert not started and jax.config.jax_default_device is None and not jax.config.jax_platforms
assert jnp.ones(2).devices() == {started[0].devices()[0]}
assert run(jax.random.key(0))[0].result().x == optimizer.result().x
copy = cm.AskTell.resume(pickle.loads(pickle.dumps(optimizer.state)), space, config)
assert copy.state.pause.state.key.devices() == {device}
assert jnp.ones(()) + optimizer.state.pause.state.n_evals == 61
"""

CPU_LEFT_OUT = """
add_accelerator()
jax.config.update("jax_platforms", "mock")
key = jax.random.PRNGKey(0)
assert run(key)[1].client is not started[0]
minimize(rng=key)
"""

OTHER_DEFAULT = """
jax.config.update("jax_num_cpu_devices", 2)
first, second = jax.devices()
jax.config.update("jax_default_device", second)
assert run(jax.device_put(jax.random.key(0), second))[1].client is not second.client
seen = set()
minimize(lambda x: seen.update(jnp.ones(1).devices()) or 0.0)
assert seen == {second}
with jax.set_mesh(jax.make_mesh((2,), ("data",))):
    assert run()[1].client is not first.client
"""

ONE_RUN = """
from cmpsowv_jax.drivers import choose
from cmpsowv_jax.drivers.paused import separate
add_accelerator()
choose.is_cpu = separate.is_cpu = lambda: False
problem = cm.Problem(lambda x, a: (a * x).sum(), cm.Real(jnp.ones(2), 3), args=jnp.ones(2))
result = cm.solve(jax.random.key(0), problem, config)
state = cm.resume(cm.init(0, problem, config), problem, config)
assert cm.result_of(state, problem).fun == result.fun
for leaf in jax.tree.leaves((result, state)):
    assert leaf.devices() == {started[0].devices()[0]} and not leaf.committed
"""

CASES = {
    "not started": NOT_STARTED,
    "cpu left out": CPU_LEFT_OUT,
    "other default": OTHER_DEFAULT,
    "one run": ONE_RUN,
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_bookkeeping_keeps_off_the_default_device(case, tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    command = [sys.executable, "-c", PRELUDE + CASES[case], str(tmp_path / "run")]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_workers_do_not_each_reserve_a_gpu(monkeypatch):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    monkeypatch.delenv(name, raising=False)
    with workers.spreader(2, workers.Call(sum, (), "fun", None)) as spread:
        assert list(spread(os.getenv, [name])) == ["false"]
    assert name not in os.environ
