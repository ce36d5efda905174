"""An interpreter for the pieces, which pauses wherever points are to be evaluated.

A compiled loop cannot be left halfway through its body and entered there again. So the nested
pieces become a flat list of instructions with jumps, and each basic block is a program. Everything
here is traced; `machine.py` compiles those programs and runs them in turn.
"""

from functools import cache
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import Derivative, Phase, Repeat, Update
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.engine import schedule
from cmpsowv_jax.engine.phase import Request, absorb, absorb_derivatives, request
from cmpsowv_jax.engine.stopping import with_status

from .instructions import Absorb, Apply, Ask, Branch, Instruction, Jump, basic_blocks, flatten

NO_PHASE = -1
# The place in `program` where the status is decided anew, so a larger budget continues a run.
STATUS_CHECK = 1
# The place where a generation begins, with the status as it is.
GENERATION = 3


class Pause(NamedTuple):
    """A run that waits for the values of `requests[phase]`, or has `NO_PHASE` and goes no further.

    Each phase has a request of its own, since their shapes differ.
    """

    state: State
    phase: Any
    requests: tuple[Request, ...]


class Need(NamedTuple):
    """What a phase needs: `rows` of f, g and h, or of their partial derivatives if `jacobian`."""

    rows: int
    jacobian: bool


class Plan(NamedTuple):
    """The structure of a `program`, in plain numbers. A place is an instruction's index.

    Attributes:
        basic_blocks: the places of each block.
        rows: the most points that each block handles.
        absorbs: the place where each phase takes its values.
        needs: the values that each phase needs.
        end: the place after the last.
        may_wait: the places within a `Repeat` that may wait to be compiled.
    """

    basic_blocks: tuple[range, ...]
    rows: tuple[int, ...]
    absorbs: tuple[int, ...]
    needs: tuple[Need, ...]
    end: int
    may_wait: tuple[int, ...]


def program(run: RunConstants, last_step: Any) -> list[Instruction]:
    """The instructions up to the end of generation `last_step`, less the first swarm's `Ask`."""
    first = Absorb(schedule.first_swarm(run, None), 0)
    generations = Repeat(lambda now, run: now.n_steps < last_step, schedule.generation(run))
    return flatten([Update(with_status), generations], [first])


def begin(key: Array, run: RunConstants, starts: Array | None) -> Pause:
    """The request for the first swarm, which does not depend on the constraints."""
    state = schedule.first_state(key, run, starts)
    return Pause(state, jnp.int32(0), (_request(schedule.first_swarm(run, starts), state, run),))


def _request(phase: Phase | Derivative, state: State, run: RunConstants) -> Request:
    """`request` without its spent inputs, so that its pytree structure does not depend on x0."""
    asked = request(phase, state, run)
    return asked._replace(proposal=asked.proposal._replace(wanted=None, numbers=None))


def plan(run: RunConstants, state: State) -> tuple[Plan, Pause]:
    """The plan, and a template `Pause` that has the shapes of all phases' requests."""
    code = program(run, 0)
    absorbs = {place: each.phase for place, each in enumerate(code) if isinstance(each, Absorb)}
    requests = tuple(_request(phase, state, run) for phase in absorbs.values())
    needs = tuple(
        Need(run.dim, True) if isinstance(phase, Derivative) else Need(len(asked.numbers), False)
        for phase, asked in zip(absorbs.values(), requests, strict=True)
    )
    parts = basic_blocks(code, [STATUS_CHECK])
    sizes = [needs[each.number].rows if isinstance(each, Ask | Absorb) else 0 for each in code]
    rows = [max(sizes[part.start : part.stop]) for part in parts]
    loops = [(place, each) for place, each in enumerate(code) if isinstance(each, Branch)]
    later = [at for top, each in loops if each.repeat.may_wait for at in range(top, each.otherwise)]
    made = Plan(tuple(parts), tuple(rows), tuple(absorbs), needs, len(code), tuple(later))
    return made, Pause(state, jnp.int32(NO_PHASE), requests)


def run_block(
    part: range, run: RunConstants, last_step: Any, pause: Pause, values: Array
) -> tuple[Pause, Any]:
    """Run the basic block `part`. Returns the pause, and the place of the next block to run."""
    code = program(run, last_step)
    pause = pause._replace(phase=np.int32(NO_PHASE))
    for place in part:
        pause = _execute(code[place], run, values, pause)
    wants = cache(lambda place: schedule.wants(cast(Branch, code[place]).repeat, run, pause.state))

    def onward(place: int, passed: tuple[int, ...]) -> Any:
        """Follow jumps to the next block. A cycle that does no work is endless, so is not taken."""
        match code[place] if place < len(code) and place not in passed else None:
            case Jump(to):
                return onward(to, passed)
            case Branch(_, otherwise):
                ways = (onward(to, (*passed, place)) for to in (place + 1, otherwise))
                return jax.lax.select(wants(place), *ways)
        return np.int32(place)

    return pause, onward(part.stop, ())


def _execute(instruction: Instruction, run: RunConstants, values: Array, pause: Pause) -> Pause:
    """Run one instruction. `values` are for the waiting phase; one with no points gets zeros."""
    state = pause.state
    match instruction:
        case Apply(update):
            state = update.apply(state, run)
        case Ask(phase, number):
            asked = _request(phase, state, run)
            requests = (*pause.requests[:number], asked, *pause.requests[number + 1 :])
            waiting = jnp.where(asked.count > 0, np.int32(number), np.int32(NO_PHASE))
            return Pause(state, waiting, requests)
        case Absorb(Derivative() as piece, number):
            asked = pause.requests[number]
            jacobian = jnp.where(asked.count > 0, values[: run.dim].T, 0)
            state = absorb_derivatives(piece, state, run, asked, jacobian)
        case Absorb(Phase() as phase, number):
            asked = pause.requests[number]
            told = jnp.where(
                asked.count > 0, values[: len(asked.numbers), : sum(run.signature.widths)], 0
            )
            state = absorb(phase, state, run, asked, told[:, 0], told[:, 1:])
    return pause._replace(state=state)
