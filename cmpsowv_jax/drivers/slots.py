"""A batch in a fixed number of slots under `vmap`. A run that ends hands its slot to the next job.

So a batch costs the sum of its runs, and its memory grows only with the number of slots.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import CYCLE
from cmpsowv_jax.core.result import Status
from cmpsowv_jax.core.state import State, where_states
from cmpsowv_jax.jax_support.compaction import on_one_device
from cmpsowv_jax.jax_support.pytree import take
from cmpsowv_jax.jax_support.rows import Rows

from . import fused
from .fused import Answer, Job

# Keeps a waiting run from working. Each phase decides the status anew, unless it is a refusal.
_HELD = np.int32(Status.INVALID_CONFIG)


class Slots(NamedTuple):
    """Each slot's state and job number, how many jobs were `taken`, and the batch's answers.

    `tick` counts the generations of the present cycle. Runs begin only between cycles, so that
    their local searches coincide. Many end with their first generation. If that frees half the
    slots, the cycle begins again, while the other runs wait.
    """

    states: State
    numbers: Array
    taken: Array
    tick: Array
    answers: Answer

    def has_work(self, count: int) -> Array:
        return (self.taken < count) | ~self.states.done.all()


@on_one_device()
def answers(jobs: Rows[Job], n_slots: int) -> Answer:
    """Trace the loop that gives the answer to each job."""
    if len(jobs) <= n_slots:
        return jobs.vmap(fused.answer)
    if n_slots == 1:
        return jax.lax.map(lambda own: fused.answer(jobs.tree(own)), jobs.own)
    return advanced(jobs, idle(jobs, n_slots), None).answers


def idle(jobs: Rows[Job], n_slots: int) -> Slots:
    numbers, shapes = (
        jnp.arange(n_slots, dtype=jnp.int32),
        fused.answer_shapes(jobs.member_shapes()),
    )
    states = jobs.with_own(take(jobs.own, numbers)).vmap(fused.blank_state)
    states = states._replace(status=jnp.full(n_slots, Status.MAX_EVALS, jnp.int32))
    blank = jax.tree.map(lambda a: jnp.zeros((len(jobs), *a.shape), a.dtype), shapes)
    return Slots(states, numbers, jnp.int32(0), jnp.int32(0), blank)


@on_one_device()
def advanced(jobs: Rows[Job], slots: Slots, chunk_size: Array | None) -> Slots:
    """Trace up to `chunk_size` more generations of all slots, or with None as many as it takes."""
    count = len(jobs)

    def cycle(carry: tuple[Slots, Array]) -> tuple[Slots, Array]:
        slots, left = carry
        numbers = slots.taken + jnp.cumsum(slots.states.done, dtype=jnp.int32) - 1
        refilled = slots.states.done & (numbers < count) & (slots.tick == 0)
        numbers = jnp.where(refilled, numbers, slots.numbers)
        length = jnp.where(slots.tick == 0, 1, jnp.minimum(CYCLE - slots.tick, left))
        held = jobs.with_own(take(jobs.own, numbers))
        part = partial(_part, slots.tick, length, refilled.any())
        states, found = held.vmap(part, slots.states, refilled)
        stored = jax.tree.map(
            lambda rows, new: rows.at[numbers].set(new, unique_indices=True), slots.answers, found
        )
        taken = slots.taken + refilled.sum(dtype=jnp.int32)
        has_room = (slots.tick == 0) & (taken < count) & (2 * states.done.sum() >= len(numbers))
        tick = jnp.where(has_room | states.done.all(), 0, (slots.tick + length) % CYCLE)
        return Slots(states, numbers, taken, tick, stored), left - length * (chunk_size is not None)

    def goes_on(carry: tuple[Slots, Array]) -> Array:
        return (carry[1] > 0) & carry[0].has_work(count)

    return jax.lax.while_loop(
        goes_on, cycle, (slots, jnp.int32(CYCLE) if chunk_size is None else chunk_size)
    )[0]


def _part(
    tick: Array, length: Array, any_is_new: Array, job: Job, state: State, is_new: Array
) -> tuple[State, Answer]:
    def refilled(state: State) -> State:
        return where_states(is_new, fused.first_state_of(job), state)

    state = jax.lax.cond(any_is_new, refilled, lambda state: state, state)
    waits = state.n_steps % CYCLE != tick
    active = state._replace(status=jnp.where(waits, _HELD, state.status))
    state = where_states(waits, state, fused.after_generations(active, job.prepared, length))
    return state, fused.answer_of(state, job.prepared.problem)
