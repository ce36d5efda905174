"""The answer under noise: the point with the best posterior mean, re-evaluated at the end.

The model's estimate at a point that it chose itself is biased low. So the last tenth of the budget
is spent on that point, and the estimate is the mean of those readings alone.
"""

import jax.numpy as jnp
import numpy as np

from cmpsowv_jax.core.pieces import Outcome
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.pytree import take, where
from cmpsowv_jax.operators.compare.debs_rule import best_index
from cmpsowv_jax.operators.compare.readings import joined, no_readings
from cmpsowv_jax.presets.preset import remember, with_estimate

from .archive import known
from .posterior import posteriors, predict, violations

_SURE = 0.9
# The model's noise counts as so many readings' worth in the standard error.
_PRIOR_READINGS = 3


def with_stage(state: State, run: RunConstants) -> State:
    """Decide, before a proposal, whether it is time to re-evaluate Gbest."""
    memory, parallel = state.memory, run.config.parallel
    reserve = jnp.maximum(jnp.maximum(run.budget // 10, 2) + parallel // 2, parallel)
    late = run.budget - state.n_evals - memory.n_out <= reserve
    confirming = late & jnp.isfinite(state.global_best.fun)
    return remember(state, confirming=jnp.where(state.done, memory.confirming, confirming))


def estimated(state: State, run: RunConstants, outcome: Outcome) -> State:
    """Update the incumbent and its standard error, once the archive holds the `outcome`."""
    memory, best = state.memory, state.global_best
    rows = known(memory, best.numbers, run)
    fitted = posteriors(memory, rows, run)
    here, model = predict(fitted, rows, rows.points, run), take(fitted.models, np.int32(0))
    risk = jnp.where(here.feasible >= np.log(_SURE), 0, -here.feasible)
    violation = violations(rows, run)
    if run.signature.n_eq:  # The processes know too little of those.
        risk = jnp.zeros_like(risk)
    row = best_index(here.mean[0], jnp.where(violation > 0, risk.max() + 1 + violation, risk))
    is_best = rows.worked & (rows.numbers == best.numbers[None]).all(axis=1)
    row = jnp.where(memory.confirming, jnp.argmax(is_best).astype(row.dtype), row)
    rise = model.warp.inverse(take(here.mean[0], row))
    unit = model.warp.stretch(rise)
    values = jnp.concatenate([fitted.origin + rise, take(rows.values[:, 1:], row)])
    error = unit * jnp.sqrt(take(here.variance[0], row))

    fresh = jnp.isfinite(outcome.trials.fun) & (outcome.numbers == best.numbers[None]).all(axis=1)
    readings = joined(memory.readings, outcome.values, fresh)
    readings = where(memory.confirming, readings, no_readings(len(values)))
    count = jnp.maximum(readings.count, 1)
    squares = readings.squares[0] + _PRIOR_READINGS * unit**2 * model.noise
    pooled = readings.mean, jnp.sqrt(squares / (count - 1 + _PRIOR_READINGS) / count)
    values, error = where(readings.count > 1, pooled, (values, error))
    told = outcome.evaluated.any()
    state = remember(state, readings=where(told, readings, memory.readings))
    # Until a kernel is fitted, nothing shows how large the noise is.
    wanted = told & rows.worked.any() & ((memory.fitted_to > 0) | (readings.count > 1))
    return with_estimate(state, run, wanted, take(rows.numbers, row), values, error)
