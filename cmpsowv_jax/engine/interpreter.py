"""The pieces of `loop`, run so that they stop wherever points are to be evaluated.

A compiled loop cannot be left halfway through its body and entered there again. So the nested
pieces become a flat list of instructions with jumps, and one compiled function runs it from the
phase that was waiting to the next phase that wants points.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import Phase, Update
from cmpsowv_jax.core.run_constants import ResolvedConfig, RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.problem.signature import Signature

from . import schedule
from .instructions import Absorb, Apply, Ask, Branch, Instruction, Jump, flatten
from .phase import Request, absorb, request
from .preparation import make_constants
from .stopping import with_status

NO_PHASE = -1
# The place in `_program` where the status is decided anew, so that a larger budget revives a run.
_REVIVAL = 1


class Pause(NamedTuple):
    """A run that waits for the values of `requests[phase]`, or is done and has `NO_PHASE`.

    Each phase has a request of its own, since their shapes differ.
    """

    state: State
    phase: Array
    requests: tuple[Request, ...]


def _constants(resolved: ResolvedConfig, space: Any, signature: Signature) -> RunConstants:
    """Plain Python raises where JAX gives an infinity, so the points keep off the bounds."""
    run = make_constants(resolved, space, signature)
    return run._replace(box=run.box.opened())


def _program(run: RunConstants, state: State) -> list[Instruction]:
    """A whole run but for the first swarm's `Ask`, which `begin` makes."""
    first = Absorb(schedule.first_swarm(run, None), 0)
    return flatten([Update(with_status), schedule.until_done(run, state)], [first])


def _execute(
    instruction: Instruction, place: int, run: RunConstants, values: Array, pause: Pause
) -> tuple[Any, Pause]:
    """The place of the next instruction, and the run after this one.

    `values` (rows, 1 + G + H) are for the phase that waits. Phases that want no point get zeros.
    """
    state, onward = pause.state, np.int32(place + 1)
    match instruction:
        case Apply(update):
            return onward, pause._replace(state=update.apply(state, run))
        case Ask(phase, number):
            asked = _request(phase, state, run)
            requests = (*pause.requests[:number], asked, *pause.requests[number + 1 :])
            waiting = jnp.where(asked.count > 0, np.int32(number), np.int32(NO_PHASE))
            return onward, Pause(state, waiting, requests)
        case Absorb(phase, number):
            asked = pause.requests[number]
            told = jnp.where(asked.count > 0, values[: len(asked.numbers)], 0)
            state = absorb(phase, state, run, asked, told[:, 0], told[:, 1:])
            return onward, pause._replace(state=state)
        case Branch(repeat, otherwise):
            return jnp.where(schedule.wants(repeat, run, state), onward, np.int32(otherwise)), pause
        case Jump(to):
            return np.int32(to), pause


def _request(phase: Phase, state: State, run: RunConstants) -> Request:
    """`request` without what only went into it, so that x0 leaves no mark on its form."""
    asked = request(phase, state, run)
    return asked._replace(proposal=asked.proposal._replace(wanted=None, numbers=None))


@jax.jit
def begin(key: Array, space: Any, resolved: ResolvedConfig, starts: Any) -> Pause:
    """The request for the first swarm, which does not depend on the constraints."""
    run = _constants(resolved, space, Signature(0, 0, 0.0, None))
    starts = None if starts is None else jnp.asarray(starts, dtype=float)
    state = schedule.first_state(key, run, starts)
    return Pause(state, jnp.int32(0), (_request(schedule.first_swarm(run, starts), state, run),))


def begin_again(state: State, space: Any, resolved: ResolvedConfig, points: np.ndarray) -> Pause:
    """For a run whose every evaluation failed: a first swarm that asks for `points` alone.

    Such a run has learnt nothing, so only its counters are kept.
    """
    fresh, phase, (asked,) = begin(state.key, space, resolved, points)
    fresh = fresh._replace(n_evals=state.n_evals, n_steps=state.n_steps)
    return Pause(fresh, phase, (asked._replace(count=jnp.int32(len(points))),))


@partial(jax.jit, static_argnames="signature")
def sized(first: Pause, space: Any, resolved: ResolvedConfig, signature: Signature) -> Pause:
    """What `begin` gave, with room for the constraints and for the requests of all phases."""
    run = _constants(resolved, space, signature)
    state = schedule.first_state(first.state.key, run, None)
    state = state._replace(n_evals=first.state.n_evals, n_steps=first.state.n_steps)
    later = [ask.phase for ask in _program(run, state) if isinstance(ask, Ask)]
    shapes = jax.eval_shape(lambda state: [_request(phase, state, run) for phase in later], state)
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    return Pause(state, first.phase, (*first.requests, *blank))


@partial(jax.jit, static_argnames="signature")
def advance(
    pause: Pause, values: Array, space: Any, resolved: ResolvedConfig, signature: Signature
) -> Pause:
    """Absorb `values`, and go on until more are needed or the run is done."""
    run = _constants(resolved, space, signature)
    program = _program(run, pause.state)
    branches = [partial(_execute, code, place, run, values) for place, code in enumerate(program)]

    def goes_on(carry: tuple[Array, Pause]) -> Array:
        return (carry[0] < len(program)) & (carry[1].phase == NO_PHASE)

    def execute(carry: tuple[Array, Pause]) -> tuple[Array, Pause]:
        return jax.lax.switch(carry[0], branches, carry[1])

    absorbs = [place for place, code in enumerate(program) if isinstance(code, Absorb)]
    waiting = jnp.array(absorbs, jnp.int32)[pause.phase]
    entry = jnp.where(pause.phase == NO_PHASE, np.int32(_REVIVAL), waiting)
    running = pause._replace(phase=jnp.int32(NO_PHASE))
    return jax.lax.while_loop(goes_on, execute, (entry, running))[1]
