"""The one loop: it runs a preset's pieces, and knows nothing of what they do."""

from collections.abc import Sequence
from functools import partial

from cmpsowv_jax.core.pieces import GRADIENT_COST, Derivative, Phase, Piece, Repeat, Update
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.batching import while_any
from cmpsowv_jax.problem import evaluation
from cmpsowv_jax.problem.capture import CapturedProblem

from . import ledger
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
                state = while_any(partial(wants, piece, run), body, state)
            case Phase():
                asked = request(piece, state, run)
                values = evaluation.evaluate(
                    problem, asked.numbers, asked.count, piece.whole, batch_size
                )
                state = absorb(piece, state, run, asked, *values)
            case Derivative():
                state = _derive(piece, problem, run, state)
    return state


def _derive(piece: Derivative, problem: CapturedProblem, run: RunConstants, state: State) -> State:
    proposal = piece.propose(state, run)
    cost = GRADIENT_COST if piece.weighted else run.dim
    count = ledger.affordable(state, run, proposal.wanted, cost, whole=True)
    point = run.box.numbers(proposal.positions)[0]
    if piece.weighted:
        slopes = evaluation.gradient(problem, point, proposal.note, count > 0)
    else:
        mode = run.signature.autodiff or "forward"
        slopes = evaluation.jacobian(problem, point, count > 0, mode, run.config.batch_size)
    return piece.select(with_status(ledger.charge(state, count), run), run, slopes, count > 0)
