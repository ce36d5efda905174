"""The steps that all entry points share, before and after the loop."""

import warnings
from typing import Any

import jax

from cmpsowv_jax.core.result import Result
from cmpsowv_jax.drivers.fused import Answer, Prepared, signature_for
from cmpsowv_jax.engine.preparation import (
    Wanted,
    check_objectives,
    check_size,
    minimising,
    refuse_a_resource,
    resolve_config,
)
from cmpsowv_jax.jax_support.draws import is_key
from cmpsowv_jax.jax_support.forks import refuse_if_forked
from cmpsowv_jax.jax_support.precision import tolerance_warning
from cmpsowv_jax.jax_support.tracing.jaxprs import equations
from cmpsowv_jax.jax_support.tracing.program import Program
from cmpsowv_jax.presets.config import Config
from cmpsowv_jax.problem.capture import CapturedProblem, capture
from cmpsowv_jax.problem.foreign import as_problem
from cmpsowv_jax.problem.signature import signature_of
from cmpsowv_jax.sensitivity import implicit
from cmpsowv_jax.sensitivity.refusal import without_derivatives
from cmpsowv_jax.space.points import starting_points
from cmpsowv_jax.space.precision import check_precision


def prepare(problem: Any, config: Config, x0: Any = None, wanted: Wanted = None) -> Prepared:
    """Validate and capture the inputs, before `jit` hides their values."""
    refuse_if_forked()
    problem = as_problem(problem)
    check_precision(problem.space)
    refuse_a_resource(problem.space)
    starts = None if x0 is None else starting_points(problem.space, x0)
    config = minimising(config, problem.maximize)
    resolved = resolve_config(config, problem.space, 0 if starts is None else len(starts))
    warning = tolerance_warning(config.eq_tol, jax.dtypes.canonicalize_dtype(float))
    captured = capture(problem)
    check_objectives(signature_of(captured).n_objectives, config, wanted=wanted)
    check_size(resolved, signature_of(captured))
    if captured.program.has_rules and signature_for(captured, resolved).autodiff:
        captured = captured.to_derive()
    if warning and signature_of(captured).n_eq:
        warnings.warn(warning, stacklevel=3)
    if config.noisy:
        warn_unless_it_varies(captured.program, captured.args)
    return Prepared(captured, resolved, starts)


def warn_unless_it_varies(program: Program, args: list[Any]) -> None:
    names = (equation.primitive.name for equation in equations(program.jaxpr))
    if not (any(map(is_key, args)) or any("callback" in n or "ffi" in n for n in names)):
        warnings.warn(
            "noisy=True, but the function gives the same value whenever it is called at a point, "
            "so no standard error can show; put a jax.random.key in args, and draw from that",
            stacklevel=4,
        )


def with_derivatives(answer: Answer, problem: CapturedProblem) -> Result:
    """The answer's result, with a rule for its derivatives with respect to `problem`."""
    if not isinstance(answer.result, Result):
        return without_derivatives(answer.result, problem)
    return implicit.differentiable(answer.result, answer.numbers, problem)
