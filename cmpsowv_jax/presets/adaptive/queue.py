"""On an accelerator, walks wait in a queue and are then made side by side.

A walk is a long chain of small kernels, which leaves most of such a device idle, and a batch takes
as long as its slowest run. So sixteen walks launch hardly more kernels than one.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State

from .memory import with_search
from .timetable import evaluations_in_a_period, period

_LANES = 16
# The most numbers in the tableaus of one run's lanes.
_MOST_NUMBERS = 2**16


class Queue(NamedTuple):
    """The first `count` of `starts` (W, D), with the lengths of their first steps, wait for walks.

    They are `leaving` during the review that makes those.
    """

    starts: Array
    radii: Array
    count: Array  # type: ignore[assignment]  # It hides tuple.count, which nothing needs.
    leaving: Array


def blank_queue(run: RunConstants) -> Queue | None:
    lanes = min(_LANES, _MOST_NUMBERS // (run.dim + run.n_constraints) ** 2)
    if lanes < 2:
        return None
    return Queue(jnp.zeros((lanes, run.dim)), jnp.zeros(lanes), jnp.int32(0), jnp.bool_(False))


def suits(run: RunConstants) -> bool:
    """Idle lanes call the function too, so it must be small and have no effects.

    A run that stops when it is done must see where each walk ends.
    """
    config = run.config
    if run.stops_when_done:
        return False
    return config.derivatives == "auto" and bool(run.signature.autodiff) and not config.batch_size


def expected_cost(state: State) -> Array:
    """Between walks: the evaluations that those in the queue will take, at the mean so far."""
    search = state.memory.search
    made = jnp.maximum(search.launches - search.queue.count, 1)
    return search.queue.count.astype(float) * search.n_evals.astype(float) / made.astype(float)


def joined(state: State, wanted: Array, start: Array, radius: Array) -> State:
    queue = state.memory.search.queue
    place = wanted & (jnp.arange(len(queue.radii), dtype=jnp.int32) == queue.count)
    starts = jnp.where(place[:, None], start[None], queue.starts)
    count = queue.count + wanted.astype(jnp.int32)
    queue = Queue(starts, jnp.where(place, radius, queue.radii), count, queue.leaving)
    return with_search(state, queue=queue)


def is_called(state: State, run: RunConstants) -> Array:
    """During a review: whether the walks are made now.

    They are in the first generation, in fixed reviews, and before the budget is too small for them.
    """
    queue, every = state.memory.search.queue, period(state, run)
    lanes = len(queue.radii)
    fixed = (state.n_steps == 1) | (state.n_steps % (lanes * every) == lanes // 4 * every)
    left = run.budget - state.n_evals - evaluations_in_a_period(state, run)
    return fixed | (queue.count == lanes - 1) | (left.astype(float) <= 2 * expected_cost(state))


def with_leaving(state: State, leaving: Array) -> State:
    return with_search(state, queue=state.memory.search.queue._replace(leaving=leaving))


def n_leaving(state: State, run: RunConstants) -> Array:
    queue = state.memory.search.queue
    return jnp.where(queue.leaving, queue.count, 0)


def emptied(state: State, run: RunConstants) -> State:
    """Without those that left."""
    queue = state.memory.search.queue
    left = queue._replace(count=queue.count - n_leaving(state, run), leaving=jnp.bool_(False))
    return with_search(state, queue=left)
