"""The one loop: it runs a preset's pieces, and knows nothing of what they do."""

from collections.abc import Sequence
from functools import partial

from cmpsowv_jax.core.pieces import Derivative, Phase, Piece, Repeat, Update
from cmpsowv_jax.core.run_constants import Plan
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.batching import while_any
from cmpsowv_jax.problem import evaluation
from cmpsowv_jax.problem.definition import Problem

from . import ledger
from .schedule import wants


def run(pieces: Sequence[Piece], problem: Problem, plan: Plan, state: State) -> State:
    """Run `pieces` on a JAX problem."""
    batch_size = plan.config.batch_size
    for piece in pieces:
        match piece:
            case Update():
                state = piece.apply(state, plan)
            case Repeat():
                body = partial(run, piece.body, problem, plan)
                state = while_any(partial(wants, piece, plan), body, state)
            case Phase():
                asked = ledger.request(piece, state, plan)
                values = evaluation.evaluate(
                    problem, asked.numbers, asked.count, piece.whole, batch_size
                )
                state = ledger.absorb(piece, state, plan, asked, *values)
            case Derivative():
                proposal = piece.propose(state, plan)
                count = ledger.affordable(state, plan, proposal.wanted, plan.dim, whole=True)
                point = plan.box.numbers(proposal.positions)[0]
                mode = plan.signature.autodiff or "forward"
                slopes = evaluation.jacobian(problem, point, count > 0, mode, batch_size)
                state = piece.select(ledger.charge(state, plan, count), plan, slopes, count > 0)
    return state
