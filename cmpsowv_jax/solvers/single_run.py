"""`solve`, and the same run a generation at a time."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.config import DEFAULT, Config
from cmpsowv_jax.core.result import Result
from cmpsowv_jax.core.run_constants import ResolvedConfig, RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.engine import global_best, loop, schedule, stopping
from cmpsowv_jax.engine.preparation import make_constants, resolve_config
from cmpsowv_jax.jax_support.draws import as_key
from cmpsowv_jax.jax_support.key_order import ordered_like
from cmpsowv_jax.jax_support.precision import tolerance_warning
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.problem.definition import Problem
from cmpsowv_jax.problem.signature import signature_of
from cmpsowv_jax.sensitivity import implicit
from cmpsowv_jax.space.box import check_precision, make_box
from cmpsowv_jax.space.points import starting_points, structured


def solve(key: Any, problem: Problem, config: Config = DEFAULT, *, x0: Any = None) -> Result:
    """Minimise a problem. Pure, compiled, and at home under `jit` and `vmap`.

    Args:
        key: a `jax.random` key, or an integer seed.
        problem: what to minimise.
        config: the algorithm, its budget and its stopping rules.
        x0: a point to start from, or several along a leading axis. They join the first swarm,
            and the answer is never worse than the best of them.

    Returns:
        The best feasible point, or else the least violating one: check `result.feasible`.

    >>> problem = Problem(lambda x: x @ x, [(-2, 2), (-2, 2)], ineq=lambda x: 1 - x[0] - x[1])
    >>> result = solve(0, problem, Config(max_evals=2000))
    >>> bool(result.feasible), round(float(result.fun), 4)
    (True, 0.5)
    """
    resolved, starts = prepare(problem, config, x0)
    return solve_resolved(as_key(key), problem, resolved, starts)


def init(key: Any, problem: Problem, config: Config = DEFAULT, *, x0: Any = None) -> State:
    """The state after the first swarm is evaluated. The arguments are those of `solve`."""
    resolved, starts = prepare(problem, config, x0)
    return _init(as_key(key), problem, resolved, starts)


def step(state: State, problem: Problem, config: Config = DEFAULT) -> State:
    """One generation. A run that is done stays as it is."""
    return _step(state, problem, prepare(problem, config)[0])


def resume(state: State, problem: Problem, config: Config = DEFAULT) -> State:
    """`step` until the run is done, in one compiled loop."""
    return _resume(state, problem, prepare(problem, config)[0])


def result_of(state: State, problem: Problem) -> Result:
    """The result of a run so far, or of a batch of runs of one problem."""
    n_ineq = signature_of(problem).n_ineq
    return _over_runs(lambda state: _summary(state, problem, n_ineq), state)


def swarm(state: State, problem: Problem) -> Any:
    """The particles' best points (Pbest), each like `x`, along a leading axis."""

    def points(state: State) -> Any:
        numbers = make_box(problem.space).numbers(state.personal_best.position)
        return jax.vmap(lambda row: structured(problem.space, row))(numbers)

    return ordered_like(problem.space, _over_runs(points, state))


def _over_runs(function: Any, state: State) -> Any:
    for _ in np.shape(state.n_evals):
        function = jax.vmap(function)
    return function(state)


def prepare(problem: Problem, config: Config, x0: Any = None) -> tuple[ResolvedConfig, Any]:
    """The checks that need values, made before `jit` hides them; the settings and x0's numbers."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    check_precision(problem.space)
    starts = None if x0 is None else starting_points(problem.space, x0)
    resolved = resolve_config(config, problem.dim, 0 if starts is None else len(starts))
    warning = tolerance_warning(config.eq_tol, jax.dtypes.canonicalize_dtype(float))
    if warning and signature_of(problem).n_eq:
        warnings.warn(warning, stacklevel=3)
    return resolved, starts


def _with_constants(problem: Problem, resolved: ResolvedConfig) -> tuple[Problem, RunConstants]:
    config = resolved.config
    signature = signature_of(problem, preset_of(config).uses_derivatives and config.derivatives)
    return implicit.frozen(problem), make_constants(resolved, problem.space, signature)


def _evaluate_first_swarm(key: Array, problem: Problem, run: RunConstants, starts: Any) -> State:
    if starts is not None:
        starts = jax.lax.stop_gradient(jnp.asarray(starts, dtype=float))
    state = schedule.first_state(key, run, starts)
    return loop.run_pieces([schedule.first_swarm(run, starts)], problem, run, state)


def _summary(state: State, problem: Problem, n_ineq: int) -> Result:
    result = global_best.summarize(state, problem.space, n_ineq)
    return implicit.differentiable(result, state.global_best.numbers, problem)


def _checked_state(state: State, run: RunConstants) -> State:
    """Refuse a state that another problem, config or precision made."""
    if not isinstance(state, State):
        raise TypeError(f"state must be a State from init, not {type(state).__name__}")
    if state.n_evals.shape:
        raise ValueError("state holds a batch of runs; map over it with jax.vmap")
    blank = jax.eval_shape(lambda key: schedule.first_state(key, run, None), state.key)
    given, needed = (
        [(leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(tree)] for tree in (state, blank)
    )
    if given != needed:
        position = state.personal_best.position
        raise ValueError(
            f"state does not fit this problem and config: its swarm is {position.dtype}"
            f"{list(position.shape)} and they need {run.box.lower.dtype}"
            f"{[run.population, run.dim]}. Keep the preset, population, history, constraints "
            "and precision that it began with"
        )
    return stopping.with_status(state, run)


@jax.jit
def solve_resolved(key: Array, problem: Problem, resolved: ResolvedConfig, starts: Any) -> Result:
    """`solve` after `prepare`."""
    frozen, run = _with_constants(problem, resolved)
    state = loop.run_pieces(
        [schedule.until_done(run)], frozen, run, _evaluate_first_swarm(key, frozen, run, starts)
    )
    return _summary(state, problem, run.signature.n_ineq)


@jax.jit
def _init(key: Array, problem: Problem, resolved: ResolvedConfig, starts: Any) -> State:
    return _evaluate_first_swarm(key, *_with_constants(problem, resolved), starts)


@jax.jit
def _step(state: State, problem: Problem, resolved: ResolvedConfig) -> State:
    problem, run = _with_constants(problem, resolved)
    return loop.run_pieces(schedule.generation(run), problem, run, _checked_state(state, run))


@jax.jit
def _resume(state: State, problem: Problem, resolved: ResolvedConfig) -> State:
    problem, run = _with_constants(problem, resolved)
    return loop.run_pieces([schedule.until_done(run)], problem, run, _checked_state(state, run))
