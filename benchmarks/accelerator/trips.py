"""The trips of each loop whose length the compiler cannot know, counted by running on the CPU."""

import contextlib
import inspect
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax

from cmpsowv_jax.drivers import choose
from cmpsowv_jax.jax_support import platforms

SCOPE = "loop_{}_"


def _name_of_the_loop() -> str:
    """After the condition of a `Repeat`, or else the function that makes the loop."""
    frames = (info.frame for info in inspect.stack(0)[2:])
    frame = next(frame for frame in frames if frame.f_code.co_name != "while_any")
    named = getattr(frame.f_locals.get("piece"), "wanted", None)
    return getattr(named, "__name__", frame.f_code.co_name).strip("_<>")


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


@contextlib.contextmanager
def named_loops(
    on_trip: Callable[[str], None] | None = None, most_slots: int = 64
) -> Iterator[None]:
    """As on a GPU, with each `while_loop` in a scope of its own."""
    while_loop, seen = jax.lax.while_loop, Counter[str]()

    def named(wanted: Any, body: Any, carry: Any) -> Any:
        kind = _name_of_the_loop()
        seen[kind] += 1
        name = f"{kind}.{seen[kind]}"

        def counted(carry: Any) -> Any:
            jax.debug.callback(lambda: on_trip and on_trip(name))
            return body(carry)

        with jax.named_scope(SCOPE.format(name)):
            return while_loop(wanted, counted if on_trip else body, carry)

    with as_on_a_gpu(most_slots), mock.patch.object(jax.lax, "while_loop", named):
        yield


def count(
    function: Callable[..., Any], *inputs: Any, most_slots: int = 64
) -> tuple[Any, Counter[str]]:
    """What `function` returns, and the trips of each of its loops."""
    trips = Counter[str]()
    with named_loops(lambda name: trips.update([name]), most_slots):
        outputs = jax.block_until_ready(jax.jit(function)(*inputs))
        jax.effects_barrier()
    return outputs, trips
