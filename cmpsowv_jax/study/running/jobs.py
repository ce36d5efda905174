"""A study's unit of work: all the runs of one preset on one problem."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from cmpsowv_jax.core.result import Result
from cmpsowv_jax.core.run_constants import ResolvedConfig
from cmpsowv_jax.drivers.fused import Prepared
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.presets.config import Config, refuse_several
from cmpsowv_jax.problem.capture import capture
from cmpsowv_jax.problem.definition import Problem
from cmpsowv_jax.solvers.common import prepare
from cmpsowv_jax.solvers.many_runs import check_result_size
from cmpsowv_jax.study.records import History, MadeBy, Rows, Run

PAPER_MAX_EVALS = 240_000
# Evenly spaced on a log scale, these time an early success as finely as a late one.
_CHECKPOINTS = 200
_FIRST_CHECKPOINT = 50


class Job(NamedTuple):
    """`name` is the problem's, and `preset` the config's."""

    name: str
    preset: str
    prepared: Prepared

    @property
    def resolved(self) -> ResolvedConfig:
        return self.prepared.resolved

    @property
    def revision(self) -> int:
        return preset_of(self.resolved.config).revision


def make_jobs(
    problems: Mapping[str, Problem],
    configs: Mapping[str, Config],
    budgets: Mapping[str, int],
    runs: int,
) -> list[Job]:
    """A job for each pair, problem by problem. Whatever cannot run is refused here."""
    jobs = []
    for name, problem in problems.items():
        if isinstance(problem, Problem):
            _check_functions(name, problem)
        for preset, config in configs.items():
            try:
                prepared = _prepared(problem, config, budgets.get(name))
                check_result_size(runs, prepared)
            except (TypeError, ValueError) as error:
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(f"{preset} on {name}: {error}") from error
            jobs.append(Job(name, preset, prepared))
    return jobs


def _check_functions(name: str, problem: Problem) -> None:
    """Trace the user's functions, so that their errors keep their type and traceback."""
    try:
        capture(problem)
    except Exception as error:
        error.add_note(f"in the problem {name!r}")
        raise


def _prepared(problem: Problem, config: Config, budget: int | None) -> Prepared:
    if not isinstance(config, Config):
        raise TypeError(f"configs must hold Configs, such as Config.paper(), not {config!r}")
    refuse_several(config, "a study")
    if budget is None:
        budget = config.max_evals or PAPER_MAX_EVALS
    full = dataclasses.replace(config, max_evals=budget, history=config.history or _CHECKPOINTS)
    prepared = prepare(problem, full, wanted="one")
    if prepared.problem.labels.maximize:
        raise ValueError(
            "a study ranks the lowest value first; negate the objective, in place of maximize"
        )
    if config.history:
        return prepared
    marks = np.geomspace(min(_FIRST_CHECKPOINT, budget), budget, _CHECKPOINTS)
    resolved = dataclasses.replace(prepared.resolved, history_marks=np.rint(marks).astype(np.int32))
    return prepared._replace(resolved=resolved)


def rows_of(results: Result, first: int, revision: int) -> Rows:
    """The rows of consecutive runs, of which the first has the number `first`."""
    assert results.history is not None
    count = len(results.fun)
    x = [np.reshape(leaf, (count, -1)) for leaf in jax.tree.leaves(results.x)]
    return Rows(
        number=np.arange(first, first + count),
        x=np.concatenate(x, axis=1, dtype=np.float64),
        fun=np.asarray(results.fun),
        violation=np.asarray(results.violation),
        feasible=np.asarray(results.feasible),
        n_evals=np.asarray(results.n_evals),
        fun_history=np.asarray(results.history.fun),
        violation_history=np.asarray(results.history.violation),
        revision=np.full(count, revision),
    )


def made_by(job: Job, rows: Rows) -> list[MadeBy]:
    """The ranges of consecutive runs that one revision of the preset made. `rows` are in order."""
    numbers = rows.number.tolist()
    ranges = np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(rows.revision)) + 1)
    return [
        MadeBy(job.name, job.preset, numbers[at[0]], numbers[at[-1]], int(rows.revision[at[0]]))
        for at in ranges
    ]


def runs_and_history(
    job: Job, rows: Rows, best_known: float | None, tolerance: float
) -> tuple[list[Run], History]:
    """The job's lines of `runs.csv`, and its history."""
    marks, distinct = np.unique(job.resolved.history_marks, return_index=True)
    history = History(
        marks.astype(np.int64),
        rows.fun_history[:, distinct].astype(np.float64),
        rows.violation_history[:, distinct].astype(np.float64),
    )
    solved = np.zeros(history.fun.shape, bool)
    if best_known is not None:
        solved = (history.violation <= 0) & (history.fun - best_known <= tolerance)
    runs = [
        Run(
            problem=job.name,
            preset=job.preset,
            seed=int(rows.number[i]),
            fun=float(rows.fun[i]),
            violation=float(rows.violation[i]),
            feasible=bool(rows.feasible[i]),
            n_evals=int(rows.n_evals[i]),
            evals_to_success=int(min(marks[hit][0], rows.n_evals[i])) if hit.any() else None,
            x=tuple(rows.x[i].tolist()),
        )
        for i, hit in enumerate(solved)
    ]
    return runs, history
