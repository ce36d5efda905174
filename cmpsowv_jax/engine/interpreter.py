"""The pieces of `loop`, run so that they stop wherever points are to be evaluated.

A compiled loop cannot be left halfway through its body and entered there again. So the nested
pieces become a flat list of instructions with jumps, and one compiled function runs it from the
phase that was waiting to the next phase that wants points.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import Phase, Piece, Repeat, Update
from cmpsowv_jax.core.run_constants import Plan, Settings, make_plan
from cmpsowv_jax.core.state import State
from cmpsowv_jax.problem.signature import Signature

from . import ledger, schedule
from .ledger import Request

NO_PHASE = -1


class Pause(NamedTuple):
    """A run that waits for the values of `requests[phase]`, or is done and has `NO_PHASE`.

    Each phase has a request of its own, since their shapes differ.
    """

    state: State
    phase: Array
    requests: tuple[Request, ...]


Instruction = Callable[[Pause], tuple[Any, Pause]]


class _Program:
    """Instructions, each of which returns the place of the next and the run after it.

    `values` (rows, 1 + G + H) are for the phase that waits. Phases that want no point get zeros.
    """

    def __init__(self, plan: Plan, values: Any) -> None:
        self.plan, self.values = plan, values
        self.instructions: list[Instruction] = []
        self.phases: list[Phase] = []
        self.entries: list[int] = []
        self._add_absorb(schedule.first_swarm(plan, None))
        # `NO_PHASE` finds the last entry, where a larger budget revives the run.
        revival = len(self.instructions)
        self._add([Update(ledger.with_status), schedule.until_done(plan)])
        self.entries.append(revival)

    def _add(self, pieces: Sequence[Piece]) -> None:
        code = self.instructions
        for piece in pieces:
            here = len(code)
            match piece:
                case Update():
                    code.append(partial(self._update, piece, here + 1))
                case Phase():
                    code.append(partial(self._request, len(self.phases), here + 1))
                    self._add_absorb(piece)
                case Repeat():
                    code.append(partial(self._jump, here))  # Until the end of the body is known.
                    self._add(piece.body)
                    code.append(partial(self._jump, here))
                    code[here] = partial(self._test, piece, here + 1, len(code))
                case _:
                    raise TypeError(f"the host cannot run a {type(piece).__name__}")

    def _add_absorb(self, phase: Phase) -> None:
        here = len(self.instructions)
        self.instructions.append(partial(self._absorb, len(self.phases), here + 1))
        self.phases.append(phase)
        self.entries.append(here)

    def _jump(self, then: int, pause: Pause) -> tuple[Any, Pause]:
        return np.int32(then), pause

    def _test(self, repeat: Repeat, body: int, end: int, pause: Pause) -> tuple[Any, Pause]:
        wanted = schedule.wants(repeat, self.plan, pause.state)
        return jnp.where(wanted, np.int32(body), np.int32(end)), pause

    def _update(self, update: Update, then: int, pause: Pause) -> tuple[Any, Pause]:
        return np.int32(then), pause._replace(state=update.apply(pause.state, self.plan))

    def _request(self, index: int, then: int, pause: Pause) -> tuple[Any, Pause]:
        asked = _request(self.phases[index], pause.state, self.plan)
        requests = (*pause.requests[:index], asked, *pause.requests[index + 1 :])
        phase = jnp.where(asked.count > 0, np.int32(index), np.int32(NO_PHASE))
        return np.int32(then), Pause(pause.state, phase, requests)

    def _absorb(self, index: int, then: int, pause: Pause) -> tuple[Any, Pause]:
        asked = pause.requests[index]
        values = jnp.where(asked.count > 0, self.values[: len(asked.numbers)], 0)
        state = ledger.absorb(
            self.phases[index], pause.state, self.plan, asked, values[:, 0], values[:, 1:]
        )
        return np.int32(then), pause._replace(state=state)


def _request(phase: Phase, state: State, plan: Plan) -> Request:
    """`ledger.request` without what only went into it, so that x0 leaves no mark on its form."""
    asked = ledger.request(phase, state, plan)
    return asked._replace(proposal=asked.proposal._replace(wanted=None, numbers=None))


@jax.jit
def begin(key: Array, space: Any, settings: Settings, starts: Any) -> Pause:
    """The request for the first swarm, which does not depend on the constraints."""
    plan = make_plan(settings, space, Signature(0, 0, 0.0, None))
    starts = None if starts is None else jnp.asarray(starts, dtype=float)
    state = schedule.first_state(key, plan, starts)
    return Pause(state, jnp.int32(0), (_request(schedule.first_swarm(plan, starts), state, plan),))


def begin_again(state: State, space: Any, settings: Settings, points: np.ndarray) -> Pause:
    """For a run whose every evaluation failed: a first swarm that asks for `points` alone.

    Such a run has learnt nothing, so only its counters are kept.
    """
    fresh, phase, (asked,) = begin(state.key, space, settings, points)
    fresh = fresh._replace(n_evals=state.n_evals, n_steps=state.n_steps)
    return Pause(fresh, phase, (asked._replace(count=jnp.int32(len(points))),))


@partial(jax.jit, static_argnames="signature")
def sized(first: Pause, space: Any, settings: Settings, signature: Signature) -> Pause:
    """What `begin` gave, with room for the constraints and for the requests of all phases."""
    plan = make_plan(settings, space, signature)
    state = schedule.first_state(first.state.key, plan, None)
    state = state._replace(n_evals=first.state.n_evals, n_steps=first.state.n_steps)
    later = _Program(plan, None).phases[1:]
    shapes = jax.eval_shape(lambda state: [_request(phase, state, plan) for phase in later], state)
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    return Pause(state, first.phase, (*first.requests, *blank))


@partial(jax.jit, static_argnames="signature")
def advance(
    pause: Pause, values: Array, space: Any, settings: Settings, signature: Signature
) -> Pause:
    """Absorb `values`, and go on until more are needed or the run is done."""
    program = _Program(make_plan(settings, space, signature), values)

    def goes_on(carry: tuple[Array, Pause]) -> Array:
        return (carry[0] < len(program.instructions)) & (carry[1].phase == NO_PHASE)

    def execute(carry: tuple[Array, Pause]) -> tuple[Array, Pause]:
        return jax.lax.switch(carry[0], program.instructions, carry[1])

    entry = jnp.array(program.entries, jnp.int32)[pause.phase]
    running = pause._replace(phase=jnp.int32(NO_PHASE))
    return jax.lax.while_loop(goes_on, execute, (entry, running))[1]
