"""The fused loop in chunks: runs one after another, which can pause after any generation.

The runs are one alone, the periods of `track`, or those that fall to one core or device.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.platforms import is_cpu
from cmpsowv_jax.jax_support.rows import with_leading_axis
from cmpsowv_jax.problem.capture import CapturedProblem
from cmpsowv_jax.problem.sharding import on_any_mesh
from cmpsowv_jax.system.blas import one_thread_if
from cmpsowv_jax.system.stopwatch import compiling

from . import fused
from .blas_threads import wants_one
from .fused import Answer, Job, Prepared
from .watch import Running, Watch


class Queue(NamedTuple):
    """The `state` of the last of the runs that have `begun`, and the `answers` of all so far."""

    state: State
    begun: Any
    answers: Any

    def has_work(self, count: Any) -> Array:
        return (self.begun < count) | ~self.state.done


def advanced(
    queue: Queue,
    chunk_size: Array,
    count: Any,
    job_at: Callable[[Array, State], Job],
    stored: Callable[[Any, Array, Answer], Any],
) -> Queue:
    """Trace up to `chunk_size` more generations of `count` runs. A first swarm counts as one.

    `job_at(index, state)` may read the final state of the run before. `stored(answers, index,
    answer)` keeps an answer, also that of a run which is under way.
    """

    def turn(carry: tuple[Queue, Array]) -> tuple[Queue, Array]:
        (state, begun, answers), left = carry
        is_new = (begun == 0) | state.done
        begun, left = begun + is_new.astype(begun.dtype), left - is_new.astype(left.dtype)
        job = job_at(begun - 1, state)
        first = jax.lax.cond(is_new, lambda: fused.first_state_of(job), lambda: state)
        state = fused.after_generations(first, job.prepared, left)
        answers = stored(answers, begun - 1, fused.answer_of(state, job.prepared.problem))
        return Queue(state, begun, answers), left - (state.n_steps - first.n_steps)

    def goes_on(carry: tuple[Queue, Array]) -> Array:
        return (carry[1] > 0) & carry[0].has_work(count)

    return jax.lax.while_loop(goes_on, turn, (queue, chunk_size))[0]


def empty_queue(job: Job, count: int | None) -> Queue:
    """Trace a queue for results with an axis of `count` runs, or for one without that axis."""
    shapes = fused.answer_shapes(job).result
    shapes = shapes if count is None else with_leading_axis(shapes, count)
    zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    return Queue(fused.blank_state(job), jnp.int32(0), zeros)


def in_its_row(results: Any, index: Array, answer: Answer) -> Any:
    put = partial(jax.lax.dynamic_update_index_in_dim, index=index, axis=0)
    return jax.tree.map(put, results, answer.result)


class InChunks(Running):
    """Calls `program(carry, chunk_size)`, which gives the next carry and whether work is left.

    `carry.answers` is the result.
    """

    def __init__(self, program: Callable[..., Any], carry: Any, prepared: Prepared) -> None:
        self._program, self.carry, self._is_compiled = program, carry, False
        self._threads = one_thread_if(is_cpu() and wants_one(prepared))
        self._prepared = prepared

    @property
    def budget(self) -> int:  # type: ignore[override]
        return int(self._prepared.resolved.budget)

    def advance(self, chunk_size: int, watch: Watch) -> None:
        if not self._is_compiled:
            with compiling():
                self.carry, self._is_compiled = self._program(self.carry, np.int32(0))[0], True
        with self._threads:
            outputs = self._program(self.carry, np.int32(chunk_size))
            self.carry, has_work = watch.waited(partial(jax.block_until_ready, outputs))
        self.done = not np.any(jax.device_get(has_work))

    def result(self) -> Any:
        return self.carry.answers

    @property
    def state(self) -> State:
        return self.carry.state


def one_run(key: Array, prepared: Prepared, state: State | None = None) -> InChunks:
    """A new run, or one that goes on from `state`."""
    queue = _first_queue(key, *prepared, state)
    return InChunks(
        lambda queue, chunk_size: _chunk(queue, *prepared, key, chunk_size), queue, prepared
    )


@partial(jax.jit, keep_unused=True)  # The inputs say which devices it is for.
@on_any_mesh
def _first_queue(
    key: Array, problem: CapturedProblem, resolved: Any, starts: Any, state: Any
) -> Queue:
    queue = empty_queue(Job(key, (), Prepared(problem, resolved, starts)), None)
    if state is None:
        return queue
    return Queue(state, jnp.int32(1), fused.answer_of(state, problem).result)


@jax.jit
@on_any_mesh
def _chunk(
    queue: Queue,
    problem: CapturedProblem,
    resolved: Any,
    starts: Any,
    key: Array,
    chunk_size: Array,
) -> tuple[Queue, Array]:
    job = Job(key, (), Prepared(problem, resolved, starts))
    queue = advanced(queue, chunk_size, 1, lambda *_: job, lambda _, __, answer: answer.result)
    return queue, queue.has_work(1)
