"""A GPU's branches, run on the CPU, and how often a GPU would wait there for the host."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax

from cmpsowv_jax.drivers import choose
from cmpsowv_jax.jax_support import platforms


@contextlib.contextmanager
def as_on_a_gpu(most_slots: int = 64) -> Iterator[None]:
    """Trace afresh, and take a GPU's branches on any device."""

    def n_slots(prepared: Any, cpu: bool) -> int:
        return min(slots(prepared, False), most_slots)

    never, slots = mock.Mock(return_value=False), choose.n_slots
    jax.clear_caches()
    try:
        with (
            mock.patch.object(platforms, "_is_cpu", mock.Mock(get=never)),
            mock.patch.multiple(choose, _runs_plainly=never, _suits_cores=never),
            mock.patch.object(choose, "n_slots", n_slots),
        ):
            yield
    finally:
        jax.clear_caches()


def count(function: Callable[..., Any], *inputs: Any, most_slots: int = 64) -> tuple[Any, int]:
    """What `function` returns, and the trips of its loops whose length the compiler cannot know."""
    while_loop, trips = jax.lax.while_loop, []

    def counting(wanted: Any, body: Any, carry: Any) -> Any:
        def counted(carry: Any) -> Any:
            jax.debug.callback(lambda: trips.append(None))
            return body(carry)

        return while_loop(wanted, counted, carry)

    with as_on_a_gpu(most_slots), mock.patch.object(jax.lax, "while_loop", counting):
        outputs = jax.block_until_ready(jax.jit(function)(*inputs))
        jax.effects_barrier()
    return outputs, len(trips)
