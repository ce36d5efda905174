"""The one loop: it runs a preset's pieces, and knows nothing of what they do."""

from collections.abc import Sequence
from functools import partial

import jax

from cmpsowv_jax.core.pieces import (
    GRADIENT_COST,
    ByPlatform,
    Derivative,
    Fork,
    Phase,
    Piece,
    Repeat,
    Update,
)
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.batching import for_each_run, repeated, while_any
from cmpsowv_jax.problem import evaluation
from cmpsowv_jax.problem.capture import CapturedProblem

from . import ledger
from .lanes import side_by_side
from .phase import absorb, request
from .schedule import wants
from .stopping import with_status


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
                state = state if run.in_a_lane else for_each_run(state)
                state = while_any(partial(wants, piece, run), repeated(body, piece.stride), state)
            case Phase():
                asked = request(piece, state, run)
                count = None if run.in_a_lane else asked.count
                values = evaluation.evaluate(problem, asked.numbers, count, piece.whole, batch_size)
                state = absorb(piece, state, run, asked, *values)
            case Derivative():
                state = _derive(piece, problem, run, state)
            case Fork():
                state = side_by_side(piece, partial(run_pieces, piece.body, problem), run, state)
            case ByPlatform():
                cpu, other = (partial(run_pieces, each, problem, run) for each in piece)
                state = jax.lax.platform_dependent(state, cpu=cpu, default=other)
    return state


def _derive(piece: Derivative, problem: CapturedProblem, run: RunConstants, state: State) -> State:
    proposal = piece.propose(state, run)
    cost = GRADIENT_COST if piece.weighted else run.dim
    count = ledger.affordable(state, run, proposal.wanted, cost, whole=True)
    point = run.box.numbers(proposal.positions)[0]
    wanted = None if run.in_a_lane else count > 0
    if piece.weighted:
        slopes = evaluation.gradient(problem, point, proposal.note, wanted)
    else:
        mode = run.signature.autodiff or "forward"
        slopes = evaluation.jacobian(problem, point, wanted, mode, run.config.batch_size)
    return piece.select(with_status(ledger.charge(state, count), run), run, slopes, count > 0)
