"""The bookkeeping around every phase: budget, Gbest, history and status."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.config import in_range
from cmpsowv_jax.core.pieces import Outcome, Phase, Proposal
from cmpsowv_jax.core.result import History, Result, Status
from cmpsowv_jax.core.run_constants import Plan
from cmpsowv_jax.core.state import Best, State, Swarm
from cmpsowv_jax.jax_support.pytree import take, where
from cmpsowv_jax.operators.compare import debs_rule
from cmpsowv_jax.operators.compare.violation import excess, ranked, total
from cmpsowv_jax.space.points import structured


class Request(NamedTuple):
    """A proposal as points (M, D) of the space, of which the first `count` are to be evaluated."""

    proposal: Proposal
    numbers: Array
    count: Array  # type: ignore[assignment]  # It hides tuple.count, which nothing needs.


def blank_state(key: Array, plan: Plan, memory: Any, starts: Array | None) -> State:
    """A state before any evaluation. Input that is bad and was traced is reported here."""
    box, zero = plan.box, jnp.int32(0)
    worst = jnp.full(plan.population, jnp.inf, dtype=float)
    centre = box.at(jnp.full((plan.population, plan.dim), 0.5))
    unknown = jnp.full(plan.n_constraints, jnp.nan, dtype=float)
    best = Best(centre[0], box.numbers(centre)[0], worst[0], worst[0], unknown, zero)
    never = jnp.full(plan.config.history, jnp.inf, dtype=float)
    status = _first_of(
        (~box.valid, Status.INVALID_BOUNDS),
        (starts is not None and ~box.contains(starts), Status.INVALID_X0),
        (~in_range(plan.config), Status.INVALID_CONFIG),
        otherwise=Status.RUNNING,
    )
    history = History(plan.checkpoints, never, never) if plan.config.history else None
    return State(key, zero, zero, status, Swarm(centre, worst, worst), best, history, memory)


def affordable(state: State, plan: Plan, wanted: Any, size: int, whole: bool) -> Array:
    """How many of `size` evaluations the run will make."""
    count = jnp.minimum(plan.budget - state.n_evals, size)
    return jnp.where(wanted & ~state.done & ((count == size) | (not whole)), count, 0)


def request(phase: Phase, state: State, plan: Plan) -> Request:
    """The first half of a phase."""
    proposal = phase.propose(state, plan)
    numbers = plan.box.numbers(proposal.positions) if proposal.numbers is None else proposal.numbers
    count = affordable(state, plan, proposal.wanted, len(numbers), phase.whole)
    return Request(proposal, numbers, count)


def absorb(
    phase: Phase, state: State, plan: Plan, asked: Request, fun: Array, constraints: Array
) -> State:
    """The second half of a phase, given the objective (M,) and the constraints (M, G + H)."""
    evaluated = jnp.arange(len(fun), dtype=jnp.int32) < asked.count
    violation = total(excess(constraints, plan.signature.n_ineq, plan.config.eq_tol))
    trials = Swarm(asked.proposal.positions, *ranked(fun, violation, evaluated))
    first = debs_rule.best_index(trials.fun, trials.violation)
    rows = trials.position, asked.numbers, trials.fun, trials.violation, constraints
    found = Best(*take(rows, first), found_at=state.n_evals + first + 1)
    best = where(debs_rule.beats(found, state.global_best), found, state.global_best)
    state = charge(state._replace(global_best=best), plan, asked.count)
    return phase.select(state, plan, Outcome(trials, constraints, evaluated, asked.proposal.note))


def charge(state: State, plan: Plan, count: Array) -> State:
    """Count evaluations, then bring history and status up to date."""
    n_evals, history, best = state.n_evals + count, state.history, state.global_best
    if history is not None:
        ahead = history.n_evals >= best.found_at
        history = history._replace(
            fun=jnp.where(ahead, best.fun, history.fun),
            violation=jnp.where(ahead, best.violation, history.violation),
        )
    return with_status(state._replace(n_evals=n_evals, history=history), plan)


def with_status(state: State, plan: Plan) -> State:
    """Decide from the counters whether the run goes on, so a larger budget revives it."""
    best, target, patience = state.global_best, plan.config.target, plan.config.patience
    feasible = best.violation <= 0
    spent = state.n_evals >= plan.budget
    stalled = patience is not None and state.n_evals - best.found_at >= patience
    status = _first_of(
        (state.status >= int(Status.INVALID_BOUNDS), state.status),
        (target is not None and feasible & (best.fun <= target), Status.TARGET_REACHED),
        (~(spent | stalled), Status.RUNNING),
        (jnp.isinf(best.violation), Status.NON_FINITE),
        (~feasible, Status.INFEASIBLE),
        (spent, Status.MAX_EVALS),
        otherwise=Status.STAGNATED,
    )
    return state._replace(status=status)


def _first_of(*cases: tuple[Any, Any], otherwise: Status) -> Array:
    status = jnp.int32(otherwise)
    for condition, code in reversed(cases):
        if condition is not False:
            status = jnp.where(condition, jnp.int32(code), status)
    return status


def summarize(state: State, space: Any, n_ineq: int) -> Result:
    """The result of one run so far."""
    best = state.global_best
    return Result(
        x=structured(space, best.numbers),
        fun=jnp.where(jnp.isfinite(best.fun), best.fun, jnp.nan),
        violation=best.violation,
        feasible=best.violation <= 0,
        ineq=best.constraints[:n_ineq],
        eq=best.constraints[n_ineq:],
        n_evals=state.n_evals,
        n_steps=state.n_steps,
        status=state.status,
        history=state.history,
    )
