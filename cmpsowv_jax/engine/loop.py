"""The main loop: it runs a preset's pieces, and knows nothing of what they do."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from cmpsowv_jax.core.pieces import ByPlatform, Derivative, Fork, Phase, Piece, Repeat, Update
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.batching import for_each_run, repeated, while_any
from cmpsowv_jax.jax_support.compaction import while_busy
from cmpsowv_jax.jax_support.platforms import by_platform
from cmpsowv_jax.problem import evaluation
from cmpsowv_jax.problem.capture import CapturedProblem

from . import ledger
from .forking import run_fork
from .phase import absorb, absorb_derivatives, request
from .schedule import wants


def run_pieces(
    pieces: Sequence[Piece], problem: CapturedProblem, run: RunConstants, state: State
) -> State:
    """Run `pieces` on a JAX problem."""
    batch_size = run.config.batch_size
    for piece in pieces:
        match piece:
            case Update():
                state = piece.apply(state, run)
            case Repeat():
                body = partial(run_pieces, piece.body, problem, run)
                wanted = partial(wants, piece, run)
                if run.in_parallel:
                    state = while_busy(wanted, body, piece.stride, state)
                else:
                    state = while_any(wanted, repeated(body, piece.stride), for_each_run(state))
            case Phase():
                asked = request(piece, state, run)
                count = None if run.in_parallel else asked.count
                tickets = ledger.tickets(state, run.config.noisy, len(asked.numbers))
                values = evaluation.evaluate(
                    problem, asked.numbers, count, piece.whole, batch_size, tickets
                )
                state = absorb(piece, state, run, asked, *values)
            case Derivative():
                state = _derive(piece, problem, run, state)
            case Fork():
                state = run_fork(piece, partial(run_pieces, piece.body, problem), run, state)
            case ByPlatform():
                ways = (partial(run_pieces, each, problem, run) for each in piece)
                state = by_platform(state, *ways)
    return state


def _derive(piece: Derivative, problem: CapturedProblem, run: RunConstants, state: State) -> State:
    asked = request(piece, state, run)
    point, wanted = asked.numbers[0], None if run.in_parallel else asked.count > 0
    if piece.weighted and run.signature.bandwidth:
        derivatives: Any = evaluation.gradient_and_band(problem, point, *asked.proposal.note)
    elif piece.weighted:
        derivatives = evaluation.gradient(problem, point, asked.proposal.note, wanted)
    else:
        how = run.signature.autodiff, run.signature.is_fit, run.config.batch_size
        derivatives = evaluation.jacobian(problem, point, wanted, *how)
    return absorb_derivatives(piece, state, run, asked, derivatives)
