"""Whether a run goes on, and if not, why."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.config import in_range
from cmpsowv_jax.core.result import Status
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import Best, State
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.space.box import Box

from . import ledger


def first_status(run: RunConstants, starts: Array | None) -> Array:
    """Input that is bad and was traced is reported here."""
    return _first_of(
        (~run.box.valid, Status.INVALID_BOUNDS),
        (starts is not None and ~run.box.contains(starts), Status.INVALID_X0),
        (~in_range(run.config), Status.INVALID_CONFIG),
        otherwise=Status.RUNNING,
    )


def is_refused(status: Array) -> Array:
    """Whether the run never began, for bad input."""
    return (status >= int(Status.INVALID_BOUNDS)) & (status <= int(Status.INVALID_CONFIG))


def with_status(state: State, run: RunConstants) -> State:
    """Decide from the counters whether the run goes on, so a larger budget revives it."""
    best, target, patience = state.global_best, run.config.target, run.config.patience
    feasible = best.violation <= 0
    spent = ledger.is_spent(state, run)
    stalled = patience is not None and state.n_evals - best.found_at >= patience
    preset = preset_of(run.config)
    converged = run.stops_when_done and (feasible | run.open_ended) & preset.has_converged(
        state, run
    )
    exhausted = preset.has_seen_all(state, run)
    # An estimate must be below the target by two standard errors.
    fun = best.fun if best.error is None else best.fun + 2 * best.error
    status = _first_of(
        (is_refused(state.status), state.status),
        (target is not None and feasible & (fun <= target), Status.TARGET_REACHED),
        (~(spent | stalled | converged | exhausted), Status.RUNNING),
        (jnp.isinf(best.violation), Status.NON_FINITE),
        (~feasible, Status.INFEASIBLE),
        (_has_run_away(best, run.box), Status.UNBOUNDED),
        (exhausted, Status.EXHAUSTED),
        (converged, Status.CONVERGED),
        (spent, Status.MAX_EVALS),
        otherwise=Status.STAGNATED,
    )
    return state._replace(status=status)


def _has_run_away(best: Best, box: Box) -> Any:
    """Whether Gbest went on falling as far as the search can follow it.

    A variable then lies at the horizon. But the objective may overflow sooner; and where it has no
    slope, or rounding ends the feasible points, a steep fall as far as the fence is all that shows.
    """
    if box.far is None:
        return False
    numbers, limits, size = best.numbers, box.limits, abs(best.numbers)
    at_horizon = size >= 0.99 * abs(jnp.where(numbers < 0, limits.lower, limits.upper))
    steep = ~box.discrete & (size >= 0.99 * box.far.fence) & (best.fun < -size / 1000)
    overflows = best.fun < -(float(jnp.finfo(numbers.dtype).max) ** 0.75)
    return (box.far.no_bound(numbers) & (at_horizon | steep | overflows)).any()


def _first_of(*cases: tuple[Any, Any], otherwise: Status) -> Array:
    status = jnp.int32(otherwise)
    for condition, code in reversed(cases):
        if condition is not False:
            status = jnp.where(condition, jnp.int32(code), status)
    return status
