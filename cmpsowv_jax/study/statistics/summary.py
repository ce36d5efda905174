"""Reduce the runs of each problem and preset to the figures of the paper's tables."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from cmpsowv_jax.study.folder import Run, Study


class Summary(NamedTuple):
    """The runs of one preset on one problem. A figure that does not exist is NaN.

    `best`, `median`, `mean`, `worst` and `sd` (with n - 1) describe the feasible runs only.
    `violation` is the mean over all runs; `evals_to_success` the median over successful ones.
    """

    runs: int
    feasibility_rate: float
    success_rate: float
    best: float
    median: float
    mean: float
    worst: float
    sd: float
    violation: float
    evals_to_success: float


def summarize(study: Study) -> dict[tuple[str, str], Summary]:
    """Mean, SD, feasibility rate, success rate and more, by (problem, preset)."""
    return {
        (name, preset): _summary(runs, problem.best_known, study.manifest.success_tol)
        for name, problem in study.problems.items()
        for preset in study.presets
        if (runs := study.groups.get((name, preset)))
    }


def is_success(run: Run, best_known: float | None, tolerance: float) -> bool:
    """Whether the run ended feasible and at most `tolerance` above the best known value."""
    return best_known is not None and _is_feasible(run) and run.fun - best_known <= tolerance


def _is_feasible(run: Run) -> bool:
    # A point without a finite objective solves nothing, and one would spoil the whole mean.
    return bool(run.feasible) and math.isfinite(run.fun)


def _summary(runs: Sequence[Run], best_known: float | None, tolerance: float) -> Summary:
    values = [float(run.fun) for run in runs if _is_feasible(run)]
    successes = [run for run in runs if is_success(run, best_known, tolerance)]
    evals = [run.evals_to_success for run in successes if run.evals_to_success is not None]
    violations = [math.inf if math.isnan(run.violation) else float(run.violation) for run in runs]
    # The standard library's mean and SD are exact: equal runs give their value and an SD of 0.
    return Summary(
        runs=len(runs),
        feasibility_rate=len(values) / len(runs),
        success_rate=math.nan if best_known is None else len(successes) / len(runs),
        best=min(values, default=math.nan),
        median=statistics.median(values) if values else math.nan,
        mean=statistics.mean(values) if values else math.nan,
        worst=max(values, default=math.nan),
        sd=statistics.stdev(values) if len(values) > 1 else math.nan,
        violation=statistics.mean(violations),
        evals_to_success=float(statistics.median(evals)) if evals else math.nan,
    )
