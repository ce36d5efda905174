"""A batched loop with stream compaction: each trip advances only lanes that have work.

Under plain `vmap`, every lane pays for as many turns as the slowest takes.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from .batching import repeated, while_any
from .pytree import take
from .rows import Rows, batched_by

T = TypeVar("T")

# The lanes that a trip advances. On an H200, a quarter and twice as many were both slower.
WIDTH = 16384

_allowed = contextvars.ContextVar("compaction_allowed", default=False)


@contextlib.contextmanager
def on_one_device() -> Iterator[None]:
    """Allow compaction within. On a sharded batch it would move lanes between devices."""
    token = _allowed.set(True)
    try:
        yield
    finally:
        _allowed.reset(token)


class _Lane(NamedTuple):
    """The leaves of a carry that a turn changes, and whether it is `busy`: wants another."""

    leaves: list[Array]
    busy: Array


def while_busy(wanted: Callable[[T], Array], turn: Callable[[T], T], stride: int, carry: T) -> T:
    """As `while_any`, with `stride` turns for each test. Within `on_one_device` it compacts."""
    if not _allowed.get():
        return while_any(wanted, repeated(turn, stride), carry)
    leaves, structure = jax.tree.flatten(carry)

    def flat(*leaves: Array) -> list[Array]:
        after = turn(jax.tree.unflatten(structure, leaves))
        return [*jax.tree.leaves(after), wanted(after)]

    # A batching rule sees no closure, so all that the turn reads is made an input.
    closed = jax.make_jaxpr(flat)(*leaves)
    jaxpr = closed.jaxpr
    changing = [i for i, given in enumerate(jaxpr.invars) if jaxpr.outvars[i] is not given]

    def merged(first: list[Array], lane: _Lane) -> list[Array]:
        new = dict(zip(changing, lane.leaves, strict=True))
        return [new.get(i, leaf) for i, leaf in enumerate(first)]

    def trip(inputs: Any, lane: _Lane) -> _Lane:
        def turned(lane: _Lane) -> _Lane:
            *after, busy = jax.core.eval_jaxpr(jaxpr, inputs[0], *merged(inputs[1], lane))
            return _Lane([after[i] for i in changing], busy)

        return repeated(turned, stride)(lane)

    def alone(given: tuple[Any, _Lane]) -> _Lane:
        return jax.lax.while_loop(lambda lane: lane.busy, partial(trip, given[0]), given[1])

    first = _Lane([leaves[i] for i in changing], wanted(carry))
    last = batched_by(alone, partial(_compacted, trip))(((list(closed.consts), leaves), first))
    return jax.tree.unflatten(structure, merged(leaves, last))


def _compacted(trip: Callable[[Any, _Lane], _Lane], batch: Rows[tuple[Any, _Lane]]) -> _Lane:
    """The busy lanes take their trips in rotation, so that the longest do not begin last."""

    def advanced(batch: Rows[tuple[Any, _Lane]], lanes: _Lane) -> _Lane:
        return batch.vmap(lambda given, lane: trip(given[0], lane), lanes)

    first = batch.vmap(lambda given: given[1])
    if len(batch) <= WIDTH:
        return jax.lax.while_loop(lambda lanes: lanes.busy.any(), partial(advanced, batch), first)

    def some_advanced(carry: tuple[_Lane, Array]) -> tuple[_Lane, Array]:
        lanes, trips = carry
        chosen = jnp.argsort(jnp.where(lanes.busy, trips, jnp.iinfo(trips.dtype).max))[:WIDTH]
        new = advanced(batch.with_own(take(batch.own, chosen)), take(lanes, chosen))

        def put(old: Array, new: Array) -> Array:
            return old.at[chosen].set(new, unique_indices=True, mode="promise_in_bounds")

        return jax.tree.map(put, lanes, new), put(trips, take(trips, chosen) + 1)

    start = first, jnp.zeros(len(batch), jnp.int32)
    return jax.lax.while_loop(lambda carry: carry[0].busy.any(), some_advanced, start)[0]
