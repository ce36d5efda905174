"""Re-evaluation of a state whose problem has changed since its values were computed.

`step` and `resume` evaluate its points anew. `result_of` has no budget to do so, and refuses.
"""

import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import Outcome, Phase, Proposal
from cmpsowv_jax.core.point_set import PointSet
from cmpsowv_jax.core.result import Status
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import Best, Fingerprint, State, where_states
from cmpsowv_jax.jax_support.batching import any_run
from cmpsowv_jax.jax_support.checksum import checksum
from cmpsowv_jax.jax_support.pytree import where
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.problem.capture import CapturedProblem
from cmpsowv_jax.problem.evaluation import evaluate
from cmpsowv_jax.problem.sharding import on_any_mesh

from . import ledger
from .global_best import blank_best
from .loop import run_pieces
from .stopping import first_status, is_refused


def fingerprint_of(problem: CapturedProblem, eq_tol: Array | float) -> Fingerprint:
    captured = checksum(problem.data) ^ np.uint32(problem.program.checksum & ~1)
    tolerance = checksum(jnp.asarray(eq_tol, dtype=float))
    return Fingerprint(checksum((problem.space, problem.args)), captured, tolerance)


def _differs(old: Array, new: Array) -> Array:
    """Whether two checksums differ. An `old` one of zeros is unknown, and differs from none."""
    return (old != new).any() & (old != 0).any()


def _agrees(best: Best, fun: Array, constraints: Array) -> Array:
    """Whether these are Gbest's values up to rounding.

    A constraint near 0 has lost most digits. Under noise, one observation cannot refute an
    estimate.
    """
    eps = float(jnp.finfo(fun.dtype).eps)
    same_fun = jnp.isclose(fun, best.fun, eps**0.5, eps**0.75)
    same = same_fun & jnp.isclose(constraints, best.constraints, eps**0.5, eps**0.5).all()
    return same | jnp.isinf(best.violation) | (best.error is not None)


def reevaluated(state: State, problem: CapturedProblem, run: RunConstants) -> State:
    """`state`, re-evaluated if the problem has changed and any budget is left.

    Gbest and the preset's kept points are clipped to the present bounds, evaluated, and charged.
    """
    assert state.fingerprint is not None
    old, new = state.fingerprint, fingerprint_of(problem, run.config.eq_tol)
    changed = _differs(old.given, new.given) | _differs(old.eq_tol, new.eq_tol)
    unknown = (old.given == 0).all()
    maybe_changed = _differs(old.captured, new.captured) | (unknown & bool(problem.args))
    can_go_on = ~ledger.is_spent(state, run) & ~is_refused(state.status)
    stale = (changed | maybe_changed) & can_go_on

    def evaluated_again(before: State) -> State:
        forgotten = before._replace(status=first_status(run, None), global_best=blank_best(run))
        phase = Phase(partial(_propose, before, stale), partial(_select, before, changed))
        after = run_pieces([phase], problem, run, forgotten)
        return where_states(stale, after, before)

    state = jax.lax.cond(any_run(stale), evaluated_again, lambda state: state, state)
    return state._replace(fingerprint=where(can_go_on, new, old))


def _propose(before: State, stale: Array, state: State, run: RunConstants) -> Proposal:
    box, best = run.box, before.global_best
    kept = preset_of(run.config).kept(before, run)
    positions = jnp.concatenate([best.position[None], kept])
    positions = jnp.clip(positions, box.lower[None], box.upper[None])
    numbers = box.numbers(positions)
    exact = jnp.where(
        box.contains(best.numbers[None]), box.clipped(best.numbers[None])[0], numbers[0]
    )
    return Proposal(positions, stale, numbers=numbers.at[0].set(exact))


def _select(
    before: State, changed: Array, state: State, run: RunConstants, outcome: Outcome
) -> State:
    if state.history is not None:
        same = _agrees(before.global_best, outcome.trials.fun[0], outcome.constraints[0])
        lost = (changed | ~same) & (state.history.n_evals < state.global_best.found_at)
        lost |= jnp.isinf(state.global_best.violation)
        history = state.history._replace(
            fun=jnp.where(lost, jnp.inf, state.history.fun),
            violation=jnp.where(lost, jnp.inf, state.history.violation),
        )
        state = state._replace(history=history)
    return preset_of(run.config).adopt(state, run, jax.tree.map(lambda rows: rows[1:], outcome))


def changes(state: State, problem: CapturedProblem) -> tuple[Array, Array]:
    """Whether the bounds or `args` changed, and whether the functions or their data may have."""
    assert state.fingerprint is not None
    new = fingerprint_of(problem, eq_tol=0.0)
    return _differs(state.fingerprint.given, new.given), _differs(
        state.fingerprint.captured, new.captured
    )


@jax.jit
@on_any_mesh
def is_outdated(state: State, problem: CapturedProblem) -> Array:
    """Whether the state's values belong to another problem.

    If the fingerprint cannot tell, Gbest is evaluated once more. The search never sees that value.
    """
    changed, maybe_changed = changes(state, problem)
    best, count = state.global_best, (maybe_changed & ~changed).astype(jnp.int32)
    fun, constraints = evaluate(
        jax.lax.stop_gradient(problem), best.numbers[None], count, True, None
    )
    if best.objectives is not None:
        best = best._replace(constraints=jnp.concatenate([best.objectives[1:], best.constraints]))
    return changed | (maybe_changed & ~_agrees(best, fun[0], constraints[0]))


def without_values(result: Any, outdated: Array) -> Any:
    """`result` with only the point and the counters, for each run that is `outdated`."""

    def lost(values: Array, unknown: float) -> Array:
        return where(outdated, jnp.full_like(values, unknown), values)

    result = dataclasses.replace(
        result,
        fun=lost(result.fun, jnp.nan),
        violation=lost(result.violation, jnp.inf),
        ineq=lost(result.ineq, jnp.nan),
        eq=lost(result.eq, jnp.nan),
        status=jnp.where(outdated, jnp.int32(Status.OUTDATED), result.status),
    )
    if isinstance(result, PointSet):
        return dataclasses.replace(result, valid=lost(result.valid, False))
    history = result.history and result.history._replace(
        fun=lost(result.history.fun, result.labels.signed(jnp.inf)),
        violation=lost(result.history.violation, jnp.inf),
    )
    return dataclasses.replace(
        result,
        feasible=result.feasible & ~outdated,
        history=history,
        standard_error=jax.tree.map(lambda error: lost(error, jnp.inf), result.standard_error),
    )
