"""What every entry point does before its loop, and after it."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.config import Config
from cmpsowv_jax.core.result import Result
from cmpsowv_jax.core.run_constants import ResolvedConfig, RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.engine import global_best, loop, schedule
from cmpsowv_jax.engine.preparation import check_objectives, make_constants, resolve_config
from cmpsowv_jax.jax_support.draws import is_key
from cmpsowv_jax.jax_support.jaxprs import equations
from cmpsowv_jax.jax_support.precision import tolerance_warning
from cmpsowv_jax.jax_support.pytree import is_traced
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.problem.capture import CapturedProblem, capture
from cmpsowv_jax.problem.foreign import as_problem
from cmpsowv_jax.problem.signature import Signature, signature_of
from cmpsowv_jax.sensitivity import implicit
from cmpsowv_jax.sensitivity.refusal import without_derivatives
from cmpsowv_jax.space.points import starting_points
from cmpsowv_jax.space.precision import check_precision


class Prepared(NamedTuple):
    """All that goes into `jit` beside the key. `starts` are the numbers (S, D) of x0, or None."""

    problem: CapturedProblem
    resolved: ResolvedConfig
    starts: Any


def prepare(problem: Any, config: Config, x0: Any = None) -> Prepared:
    """Make the checks that need values, before `jit` hides them."""
    problem = as_problem(problem)
    check_precision(problem.space)
    starts = None if x0 is None else starting_points(problem.space, x0)
    resolved = resolve_config(config, problem.space, 0 if starts is None else len(starts))
    warning = tolerance_warning(config.eq_tol, jax.dtypes.canonicalize_dtype(float))
    captured = capture(problem)
    check_objectives(signature_of(captured).n_objectives, config)
    if captured.program.has_rules and signature_for(captured, config).autodiff:
        captured = captured.to_derive()
    if warning and signature_of(captured).n_eq:
        warnings.warn(warning, stacklevel=3)
    if config.noisy and not _may_vary(captured):
        warnings.warn(
            "noisy=True, but the function gives the same value whenever it is called at a point, "
            "so no standard error can show; put a jax.random.key in args, and draw from that",
            stacklevel=3,
        )
    return Prepared(captured, resolved, starts)


def _may_vary(problem: CapturedProblem) -> bool:
    names = (equation.primitive.name for equation in equations(problem.program.jaxpr))
    return any(map(is_key, problem.args)) or any("callback" in n or "ffi" in n for n in names)


def signature_for(problem: CapturedProblem, config: Config) -> Signature:
    """With derivatives, if the preset and the config want them."""
    return signature_of(problem, preset_of(config).uses_derivatives and config.derivatives)


def with_constants(
    problem: CapturedProblem, resolved: ResolvedConfig
) -> tuple[CapturedProblem, RunConstants]:
    """Inside `jit`: the problem for the loop, through which no derivative passes, and the rest."""
    signature = signature_for(problem, resolved.config)
    return jax.lax.stop_gradient(problem), make_constants(resolved, problem.space, signature)


def evaluate_first_swarm(
    key: Array, problem: CapturedProblem, run: RunConstants, starts: Any
) -> State:
    if starts is not None:
        starts = jax.lax.stop_gradient(jnp.asarray(starts, dtype=float))
    state = schedule.first_state(key, run, starts)
    return loop.run_pieces([schedule.first_swarm(run, starts)], problem, run, state)


def result_with_derivatives(state: State, problem: CapturedProblem) -> Result:
    result = global_best.summarize(state, problem.space, signature_of(problem).n_ineq)
    if not isinstance(result, Result):
        return without_derivatives(result, problem)
    return implicit.differentiable(result, state.global_best.numbers, problem)


def final_state(
    key: Array, problem: CapturedProblem, resolved: ResolvedConfig, starts: Any
) -> State:
    frozen, run = with_constants(problem, resolved)
    state = evaluate_first_swarm(key, frozen, run, starts)
    return loop.run_pieces([schedule.until_done(run, state)], frozen, run, state)


def whole_run(
    key: Array, problem: CapturedProblem, resolved: ResolvedConfig, starts: Any
) -> Result:
    """Inside `jit`: `solve` after `prepare`, as one loop."""
    return result_with_derivatives(final_state(key, problem, resolved, starts), problem)


def is_debugging() -> bool:
    """Whether the user wants JAX to run or check each operation, which takes a plain `jit`."""
    return any(getattr(jax.config, f"jax_{n}") for n in ("disable_jit", "debug_nans", "debug_infs"))


def is_under_jit() -> bool:
    """There, even an operation on constants is traced."""
    return is_traced(jax.lax.stop_gradient(np.zeros(())))
