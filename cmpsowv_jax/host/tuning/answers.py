"""The answer of a run of trials, with their record."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from cmpsowv_jax.core.result import Result, Status
from cmpsowv_jax.space.resource import resource_in

from .halving import ranking
from .log import Trial, record_of, table_of, violations


def with_trials(
    result: Any, log: Sequence[Trial], space: Any, widths: Sequence[int], eq_tol: float
) -> Any:
    """`result`, whose `x` are flat numbers, with the record of the `log`.

    Until a trial is trained in full, the best of those that have come furthest stands in.
    """
    worked, found = [trial for trial in log if trial.values], resource_in(space)
    if found and worked and isinstance(result, Result) and np.isnan(result.fun):
        furthest = max(trial.trained for trial in worked)
        worked = [trial for trial in worked if trial.trained == furthest]
        best = worked[ranking(widths, eq_tol)(table_of(worked, sum(widths)))[0]]
        values: Any = np.array(best.values, result.fun.dtype)
        x = np.array(best.numbers, result.x.dtype)
        x[found.column], violation = furthest, violations(values[None], widths, eq_tol)[0]
        ended = Status.MAX_EVALS if violation <= 0 else Status.INFEASIBLE
        result = dataclasses.replace(
            result,
            x=x,
            fun=values[0],
            violation=violation,
            feasible=violation <= 0,
            ineq=values[1 : 1 + widths[1]],
            eq=values[1 + widths[1] :],
            binding=None,
            at_bound=None,
            status=np.int32(ended) * (result.status != Status.RUNNING),
        )
    return dataclasses.replace(result, trials=record_of(log, space, widths, eq_tol))
