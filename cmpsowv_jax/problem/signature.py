"""What tracing shows of a problem's function: its constraints, its noise, its derivatives."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from cmpsowv_jax.jax_support.jaxprs import equations

from .capture import CapturedProblem
from .evaluation import values_at

# Loops are training runs and simulations, whose derivatives are costly and rarely of use. The
# others have no forward derivative, or effects that a derivative would skip.
_NO_AUTODIFF = ("scan", "while", "callback", "debug", "custom_vjp", "ffi_call")
_NO_GRADIENT = ("while", "callback", "debug", "ffi_call")
_AUTODIFF_WORK = 300_000
_JUMPS = {"gt", "lt", "ge", "le", "eq", "ne", "sign", "floor", "ceil", "round"}
# With more variables and constraints than this, no square matrix of them is held.
MOST_DENSE_ROWS = 600


class Signature(NamedTuple):
    """What the solver needs to know of the user's function.

    `noise` is the machine epsilon of its results. `autodiff` is "forward", "reverse", or None
    for differences. `has_jumps` is false if it neither compares nor rounds a float.
    """

    n_ineq: int
    n_eq: int
    noise: float
    autodiff: str | None
    has_jumps: bool = True
    n_objectives: int = 1

    @property
    def widths(self) -> tuple[int, int, int]:
        """The numbers of objectives, inequalities and equalities."""
        return self.n_objectives, self.n_ineq, self.n_eq


def _work(equation: Any) -> int:
    """A rough count of the arithmetic in one operation."""
    size = sum(math.prod(getattr(out.aval, "shape", ())) for out in equation.outvars)
    if equation.primitive.name == "dot_general":
        (contracted, _), _ = equation.params["dimension_numbers"]
        size *= math.prod(equation.invars[0].aval.shape[axis] for axis in contracted)
    elif equation.primitive.name == "conv_general_dilated":
        kernel, axes = equation.invars[1].aval.shape, equation.params["dimension_numbers"].rhs_spec
        size *= math.prod(kernel[axis] for axis in axes[1:])
    return size


def signature_of(problem: CapturedProblem, derivatives: bool | str = False) -> Signature:
    """Read the trace of the function, and choose how to derive it.

    `derivatives` is as in `Config`.
    """
    known, asked = problem.program.facts, (Signature, derivatives)
    if asked not in known:
        known[asked] = _read(problem, derivatives)
    return known[asked]


def _read(problem: CapturedProblem, derivatives: bool | str) -> Signature:
    point = jax.ShapeDtypeStruct((problem.dim,), jax.dtypes.canonicalize_dtype(float))
    fun, ineq, eq = outputs = problem.program.shapes
    noise = max(float(jnp.finfo(out.dtype).eps) for out in (point, *outputs) if out.size)
    steps = list(equations(problem.program.jaxpr))
    names = " ".join({equation.primitive.name for equation in steps})
    limits = fun.size if fun.shape else 0  # A walk on a front has a row for each objective.
    if problem.dim + limits + ineq.size + eq.size > MOST_DENSE_ROWS:
        # One gradient then stands for D differences, however large the function is.
        allowed = derivatives is True or (derivatives and not _holds(names, _NO_GRADIENT))
        autodiff = "reverse" if allowed and _has_derivative(problem, point, "reverse") else None
    elif derivatives is True:
        autodiff = "reverse" if "custom_vjp" in names else "forward"
    else:
        small = derivatives and sum(map(_work, steps)) <= _AUTODIFF_WORK
        allowed = small and not _holds(names, _NO_AUTODIFF)
        autodiff = "forward" if allowed and _has_derivative(problem, point, "forward") else None
    return Signature(ineq.size, eq.size, noise, autodiff, any(map(_jumps, steps)), fun.size)


def _holds(names: str, some: tuple[str, ...]) -> bool:
    return any(name in names for name in some)


def _jumps(equation: Any) -> bool:
    return equation.primitive.name in _JUMPS and jnp.issubdtype(
        equation.invars[0].aval.dtype, jnp.floating
    )


def _has_derivative(problem: CapturedProblem, point: Any, mode: str) -> bool:
    def derivative(x: Any) -> Any:
        if mode == "forward":
            return jax.jvp(partial(values_at, problem), (x,), (x,))
        values, backwards = jax.vjp(partial(values_at, problem), x)
        return backwards(values)

    try:
        jax.eval_shape(derivative, point)
    except (NotImplementedError, TypeError, ValueError):
        return False
    return True
