"""The count of evaluations against the budget. No other code changes `State.n_evals`."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State


def affordable(state: State, run: RunConstants, wanted: Any, size: int, whole: bool) -> Array:
    """How many of `size` evaluations the run will make; if `whole`, all or none."""
    count = jnp.minimum(run.budget - state.n_evals, size)
    return jnp.where(wanted & ~state.done & ((count == size) | (not whole)), count, 0)


def charge(state: State, count: Array) -> State:
    return state._replace(n_evals=state.n_evals + count)


def is_spent(state: State, run: RunConstants) -> Array:
    return state.n_evals >= run.budget
