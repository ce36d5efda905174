"""A whole run as a few CPU kernels, for a preset whose generations are long.

One kernel for all of it runs hardly faster, but the time to compile a kernel grows faster than its
size, and XLA compiles several side by side.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from jax import Array

from cmpsowv_jax.core.pieces import Repeat, Update
from cmpsowv_jax.core.state import State
from cmpsowv_jax.engine import loop, schedule
from cmpsowv_jax.jax_support.kernels import in_one_kernel

from .common import Prepared, evaluate_first_swarm, result_with_derivatives, with_constants


def run_in_stages(key: Array, prepared: Prepared) -> Any:
    """While tracing: `whole_run`, with a kernel for the start, each top piece and the answer."""

    def stage(work: Callable[..., Any], value: Any, run: Any = None) -> Any:
        """A kernel may close over nothing, so each makes the constants of the `run` anew."""

        def kernel(value: Any, given: Prepared) -> Any:
            return work(value, *with_constants(given.problem, given.resolved), given.starts)

        return in_one_kernel(kernel, value, prepared)

    def piece(number: int, state: State, problem: Any, run: Any, starts: Any) -> State:
        return loop.run_pieces([schedule.generation(run, state)[number]], problem, run, state)

    state = stage(evaluate_first_swarm, key)
    problem, run = with_constants(prepared.problem, prepared.resolved)
    whole = schedule.until_done(run, state)
    body = [
        each if isinstance(each, Update) else Update(partial(stage, partial(piece, number)))
        for number, each in enumerate(whole.body)
    ]
    state = loop.run_pieces([Repeat(whole.wanted, body)], problem, run, state)
    return stage(lambda state, problem, *_: result_with_derivatives(state, problem), state)
