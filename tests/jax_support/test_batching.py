"""Control flow under `vmap`."""

import jax
import jax.numpy as jnp
import pytest

from cmpsowv_jax.jax_support.batching import seldom


@pytest.mark.parametrize("wanted", [[False, False, False], [False, True, False]])
def test_a_cpu_skips_seldom_work_unless_a_run_of_the_batch_wants_it(wanted):
    calls = []

    def run(wanted, value):
        def body(value):
            jax.debug.callback(lambda: calls.append(None))
            return jnp.where(wanted, -value, value)

        return seldom(wanted, body, value)

    with jax.default_device(jax.devices("cpu")[0]):
        values = jax.jit(jax.vmap(run))(jnp.array(wanted), jnp.ones(3)).tolist()
    jax.effects_barrier()
    assert values == [-1 if flag else 1 for flag in wanted]
    assert len(calls) == any(wanted)
