"""The loop that advances only busy lanes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from cmpsowv_jax.jax_support import compaction

pytestmark = pytest.mark.every_jax


def counted_down(start, gain, stride=1, on_turn=None):
    """Add `gain`, which the turn closes over, `start` times."""

    def turn(carry):
        if on_turn:
            jax.debug.callback(on_turn, carry["left"])
        busy = carry["left"] > 0
        return carry | {"left": carry["left"] - busy, "sum": carry["sum"] + busy * gain}

    first = {"left": start, "sum": jnp.zeros(2), "key": jax.random.key(3)}
    with compaction.on_one_device():
        last = compaction.while_busy(lambda carry: carry["left"] > 0, turn, stride, first)
    return last["sum"], jax.random.key_data(last["key"])


@pytest.mark.parametrize(("width", "stride"), [(1, 1), (5, 3), (12, 2), (100, 1)])
def test_each_lane_of_nested_maps_ends_as_it_would_alone(width, stride, monkeypatch):
    monkeypatch.setattr(compaction, "WIDTH", width)
    starts, gains = np.array([0, 7, 1, 4]), np.arange(6.0).reshape(3, 2)

    def lanes(gain):
        return jax.vmap(lambda start: counted_down(start, gain, stride))(starts)

    sums, keys = jax.jit(jax.vmap(lanes))(gains)
    assert sums.tolist() == (starts[None, :, None] * gains[:, None]).tolist()
    assert (np.asarray(keys) == [0, 3]).all()
    assert counted_down(jnp.asarray(4), gains[1], stride)[0].tolist() == [8, 12]


def test_a_slow_lane_keeps_only_a_few_others_turning(monkeypatch):
    monkeypatch.setattr(compaction, "WIDTH", 4)
    starts, turns = np.array([1] * 39 + [20]), []
    jax.vmap(lambda start: counted_down(start, np.ones(2), on_turn=turns.append))(starts)
    jax.effects_barrier()
    assert len(turns) == 40 + 19 * 4  # In lockstep there would be 40 * 20.
