"""The run of `solve`, a generation at a time."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.result import Result, Status
from cmpsowv_jax.core.run_constants import ResolvedConfig, RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.drivers import choose, chunks
from cmpsowv_jax.drivers.blas_threads import from_the_host
from cmpsowv_jax.drivers.fused import answer_of, evaluate_first_swarm, with_constants
from cmpsowv_jax.drivers.paused import separate
from cmpsowv_jax.drivers.watch import Running, Watch
from cmpsowv_jax.engine import loop, reevaluation, schedule, stopping
from cmpsowv_jax.jax_support.draws import as_key
from cmpsowv_jax.jax_support.key_order import ordered_like
from cmpsowv_jax.jax_support.pytree import is_traced
from cmpsowv_jax.presets.config import DEFAULT, Config, check_config
from cmpsowv_jax.presets.shared.local_search import with_upgraded_search
from cmpsowv_jax.problem.capture import CapturedProblem, capture
from cmpsowv_jax.problem.definition import Problem
from cmpsowv_jax.problem.foreign import as_problem, with_its_own_errors
from cmpsowv_jax.problem.sharding import on_any_mesh
from cmpsowv_jax.space.box import make_box
from cmpsowv_jax.space.points import structured

from . import tuning
from .common import prepare, with_derivatives


@with_its_own_errors
def init(key: Any, problem: Problem, config: Config = DEFAULT, *, x0: Any = None) -> State | Any:
    """The state after the first swarm is evaluated.

    With `Config.surrogate()`, a problem may have a `Resource`, extras, or static variables. Its
    state then serves `step`, `resume`, `result_of` and `save` alike, but not under `jit`.

    Args:
        key, problem, config, x0: as for `solve`.

    >>> problem, config = Problem(lambda x: x @ x, [(-2, 2)] * 2), Config.cpsowv(max_evals=500)
    >>> int(init(0, problem, config).n_evals)
    100
    """
    tuner = tuning.Tuner.if_possible(key, problem, config, x0)
    if tuner and not tuner.fits_in_a_state:
        return tuner.start(key, x0).step().state
    prepared, key = prepare(problem, config, x0), as_key(key)
    if choose.for_one_run(key, prepared) is choose.Driver.FUSED:
        return _init(key, *prepared)
    state = separate.Programs(prepared, last_step=0).begin(key).last_state()
    return state._replace(fingerprint=_fingerprint(prepared.problem, config.eq_tol))


@with_its_own_errors
def step(state: State | Any, problem: Problem, config: Config = DEFAULT) -> State | Any:
    """One generation. A run that is done stays as it is.

    Args:
        state: from `init`, `step`, `resume` or `load`.
        problem: the run's problem. If its `args`, bounds or data have changed, the swarm and the
            best point are re-evaluated first, within the budget.
        config: the run's config. Its stopping rules may change.

    >>> problem, config = Problem(lambda x: x @ x, [(-2, 2)] * 2), Config.cpsowv(max_evals=500)
    >>> int(step(init(0, problem, config), problem, config).n_steps)
    1
    """
    if isinstance(state, tuning.TuningState):
        return _tuner(state, problem, config).step().state
    prepared = prepare(problem, config)
    if choose.for_one_run(state, prepared) is choose.Driver.FUSED:
        return from_the_host(prepared, _step, state, *prepared[:2])
    state = _adopt(state, *prepared[:2])
    programs = separate.Programs(prepared, last_step=int(state.n_steps) + 1)
    after = programs.go_on(state._replace(fingerprint=None)).last_state()
    return after._replace(fingerprint=state.fingerprint)


@with_its_own_errors
def resume(
    state: State | Any,
    problem: Problem,
    config: Config = DEFAULT,
    *,
    progress: bool | None = None,
    max_time: float | None = None,
    callback: Callable[[Any], Any] | None = None,
) -> State | Any:
    """`step` until the run is done.

    Args:
        state, problem, config: as for `step`.
        progress, max_time, callback: as for `solve`. A state that they stop can go on later. At
            Ctrl-C, the `KeyboardInterrupt` has it as its `state`, beside its `result`.

    >>> problem, config = Problem(lambda x: x @ x, [(-2, 2)] * 2), Config.cpsowv(max_evals=500)
    >>> bool(resume(init(0, problem, config), problem, config).done)
    True
    """
    watch = Watch(progress, max_time, callback)
    if isinstance(state, tuning.TuningState):
        tuner = _tuner(state, problem, config)
        return _state_after(watch, tuner, lambda status: tuner.state.with_status(status))
    prepared = prepare(problem, config)
    if not choose.has_a_host_loop(state, prepared):
        watch.refuse()
        return _resume(state, *prepared[:2])
    is_paused = choose.for_one_run(state, prepared) is choose.Driver.PAUSED
    state = _adopt(state, *prepared[:2])
    bare = state._replace(fingerprint=None)
    run = (
        separate.Programs(prepared).go_on(bare)
        if is_paused
        else chunks.one_run(state.key, prepared, bare)
    )

    def as_state(status: Status | None) -> State:
        now = run.state._replace(fingerprint=state.fingerprint)
        return now if status is None else now._replace(status=jax.device_put(np.int32(status)))

    return _state_after(watch, run, as_state)


def _state_after(watch: Watch, run: Running, as_state: Callable[[Status | None], Any]) -> Any:
    try:
        watch.run(run, for_its_result=False)
    except KeyboardInterrupt as interrupt:
        interrupt.state = as_state(watch.stopped)  # type: ignore[attr-defined]
        raise
    return as_state(watch.stopped)


def result_of(state: State | Any, problem: Problem) -> Result | Any:
    """The result of a run so far; with `Config.front()`, its `Front`.

    Args:
        state: a run, or a batch of runs of one problem.
        problem: the problem of the state's last step.

    Raises:
        ValueError: the state's values were computed with other `args`, bounds or data. Under `jit`
            or `vmap` the status is `OUTDATED` instead, and the result has no values.

    >>> problem, config = Problem(lambda x: x @ x, [(-2, 2)] * 2), Config.cpsowv(max_evals=500)
    >>> result_of(init(0, problem, config), problem).message
    'The run has not finished.'
    """
    if isinstance(state, tuning.TuningState):
        return tuning.result_of(state, as_problem(problem))
    _check_type(state)
    captured = capture(as_problem(problem))
    _check_shapes(state, captured)
    result, suspect = _over_runs(_result, state, captured)
    if is_traced(suspect) or np.any(suspect):
        outdated = _over_runs(reevaluation.is_outdated, state, captured)
        if is_traced(outdated):
            return reevaluation.without_values(result, outdated)
        if np.any(outdated):
            raise ValueError(Status.OUTDATED.message)
    return tuning.with_archived_trials(result, state, as_problem(problem).space)


def swarm(state: State, problem: Problem) -> Any:
    """The particles' best points (Pbest), each like `x`, along a leading axis.

    Args:
        state, problem: as for `result_of`.

    >>> problem, config = Problem(lambda x: x @ x, [(-2, 2)] * 2), Config.cpsowv(max_evals=500)
    >>> swarm(init(0, problem, config), problem).shape
    (100, 2)
    """

    def points(state: State, space: Any) -> Any:
        numbers = make_box(space).numbers(state.personal_best.position)
        return jax.vmap(lambda row: structured(space, row))(numbers)

    _check_type(state)
    space = as_problem(problem).space
    return ordered_like(space, _over_runs(points, state, space))


def _tuner(state: tuning.TuningState, problem: Problem, config: Config) -> tuning.Tuner:
    if choose.is_under_jit():
        raise TypeError("this run is a loop on the host: call step and resume outside jit")
    check_config(config)
    return tuning.Tuner(as_problem(problem), config).resume(state)


def _over_runs(function: Callable[..., Any], state: State, shared: Any) -> Any:
    for _ in np.shape(state.n_evals):
        function = jax.vmap(function, in_axes=(0, None))
    return function(state, shared)


def _check_type(state: State) -> None:
    if not isinstance(state, State):
        raise TypeError(f"state must be a State from init, not {type(state).__name__}")


def _check_shapes(state: State, problem: CapturedProblem) -> None:
    best, (fun, ineq, eq) = state.global_best, problem.program.shapes
    if (count := 1 if best.objectives is None else best.objectives.shape[-1]) != fun.size:
        raise ValueError(f"state has {count} objectives, and this problem {fun.size}")
    held, needed = (
        (best.numbers.shape[-1], best.constraints.shape[-1]),
        (problem.dim, ineq.size + eq.size),
    )
    if held != needed:
        raise ValueError(
            f"state does not fit this problem: its counts of variables and constraints are {held}, "
            f"and the problem's {needed}"
        )


def _adopted(state: State, problem: CapturedProblem, run: RunConstants) -> State:
    """`state`, brought up to date with this problem and config. Other shapes or dtypes raise."""
    _check_type(state)
    if state.n_evals.shape:
        raise ValueError("state holds a batch of runs; map over it with jax.vmap")
    blank = schedule.first_state(state.key, run, None)
    state = with_upgraded_search(state, blank)
    given, needed = (
        [(leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(tree)]
        for tree in (state._replace(fingerprint=None), blank)
    )
    if given != needed:
        position = state.personal_best.position
        raise ValueError(
            f"state does not fit this problem and config: its swarm is {position.dtype}"
            f"{list(position.shape)} and they need {run.box.lower.dtype}"
            f"{[run.population, run.dim]}. Keep the preset, population, history, size, constraints "
            "and precision that it began with"
        )
    return stopping.with_status(reevaluation.reevaluated(state, problem, run), run)


@jax.jit
@on_any_mesh
def _init(key: Array, problem: CapturedProblem, resolved: ResolvedConfig, starts: Any) -> State:
    problem, run = with_constants(problem, resolved)
    state = evaluate_first_swarm(key, problem, run, starts)
    return state._replace(fingerprint=reevaluation.fingerprint_of(problem, run.config.eq_tol))


_fingerprint = jax.jit(reevaluation.fingerprint_of)


@jax.jit
@on_any_mesh
def _adopt(state: State, problem: CapturedProblem, resolved: ResolvedConfig) -> State:
    return _adopted(state, *with_constants(problem, resolved))


@jax.jit
@on_any_mesh
def _step(state: State, problem: CapturedProblem, resolved: ResolvedConfig) -> State:
    problem, run = with_constants(problem, resolved)
    state = _adopted(state, problem, run)
    return loop.run_pieces(schedule.generation(run), problem, run, state)


@jax.jit
@on_any_mesh
def _resume(state: State, problem: CapturedProblem, resolved: ResolvedConfig) -> State:
    problem, run = with_constants(problem, resolved)
    state = _adopted(state, problem, run)
    return loop.run_pieces([schedule.until_done(run)], problem, run, state)


@jax.jit
@on_any_mesh
def _result(state: State, problem: CapturedProblem) -> tuple[Result, Array]:
    """The result, and whether its values may be another problem's."""
    result = with_derivatives(answer_of(state, problem), problem)
    return result, jnp.logical_or(*reevaluation.changes(state, problem))
