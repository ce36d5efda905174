"""One run as one `while_loop`, with the user's function compiled into it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.pieces import Repeat
from cmpsowv_jax.core.run_constants import ResolvedConfig, RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.engine import global_best, loop, schedule
from cmpsowv_jax.engine.preparation import make_constants
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.problem.capture import CapturedProblem
from cmpsowv_jax.problem.signature import Signature, signature_of


class Prepared(NamedTuple):
    """The inputs of `jit` other than the key. `starts` are the numbers (S, D) of x0, or None."""

    problem: CapturedProblem
    resolved: ResolvedConfig
    starts: Any


class Job(NamedTuple):
    """The inputs of one run, whose own key is `key` with each of `numbers` folded in."""

    key: Array
    numbers: tuple[Any, ...]
    prepared: Prepared


class Answer(NamedTuple):
    """A run's `Result` or point set, without derivatives, and the `numbers` (D,) of its Gbest."""

    result: Any
    numbers: Array


def signature_for(problem: CapturedProblem, resolved: ResolvedConfig) -> Signature:
    """The problem's signature, with derivatives if the preset and the config want them."""
    wanted = preset_of(resolved.config).uses_derivatives and resolved.config.derivatives
    return signature_of(problem, wanted, resolved.short)


def with_constants(
    problem: CapturedProblem, resolved: ResolvedConfig
) -> tuple[CapturedProblem, RunConstants]:
    """The problem with its gradients stopped, and the run's constants. For use inside `jit`."""
    signature = signature_for(problem, resolved)
    return jax.lax.stop_gradient(problem), make_constants(resolved, problem.space, signature)


def evaluate_first_swarm(
    key: Array, problem: CapturedProblem, run: RunConstants, starts: Any
) -> State:
    if starts is not None:
        starts = jax.lax.stop_gradient(jnp.asarray(starts, dtype=float))
    state = schedule.first_state(key, run, starts)
    return loop.run_pieces([schedule.first_swarm(run, starts)], problem, run, state)


def final_state(
    key: Array, problem: CapturedProblem, resolved: ResolvedConfig, starts: Any
) -> State:
    frozen, run = with_constants(problem, resolved)
    state = evaluate_first_swarm(key, frozen, run, starts)
    return loop.run_pieces([schedule.until_done(run)], frozen, run, state)


def key_of(job: Job) -> Array:
    key = job.key
    for number in job.numbers:
        key = jax.random.fold_in(key, number)
    return key


def first_state_of(job: Job) -> State:
    """The state after the first swarm."""
    given, resolved, starts = job.prepared
    return evaluate_first_swarm(key_of(job), *with_constants(given, resolved), starts)


def after_generations(state: State, prepared: Prepared, count: Any) -> State:
    """The state after `count` more generations, or fewer if the run ends."""
    problem, run = with_constants(*prepared[:2])
    generations = Repeat(
        lambda now, run: now.n_steps - state.n_steps < count, schedule.generation(run)
    )
    return loop.run_pieces([generations], problem, run, state)


def answer_of(state: State, problem: CapturedProblem) -> Answer:
    result = global_best.summarize(state, problem.space, signature_of(problem).n_ineq)
    return Answer(global_best.presented(result, problem.labels), state.global_best.numbers)


def answer(job: Job) -> Answer:
    """Make the whole run, and return its answer."""
    return answer_of(final_state(key_of(job), *job.prepared), job.prepared.problem)


def blank_state(job: Job) -> State:
    """The state before any evaluation. It has the shapes of every later one."""
    return schedule.first_state(job.key, with_constants(*job.prepared[:2])[1], None)


def answer_shapes(job: Job) -> Answer:
    """The shapes of `answer(job)`, found without tracing the loop."""
    return jax.eval_shape(lambda job: answer_of(blank_state(job), job.prepared.problem), job)
