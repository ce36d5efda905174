"""A problem's signature, read from its trace: output sizes, precision and differentiation mode."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from cmpsowv_jax.jax_support.tracing.jaxprs import equations, total_over_trips
from cmpsowv_jax.operators.local.banded import n_products

from .capture import CapturedProblem
from .evaluation import values_at

# These primitives have no reverse derivative, or effects that a derivative would skip.
_NO_AUTODIFF = ("while", "callback", "debug", "ffi_call")
# The number of arithmetic operations above which a function counts as costly.
_COSTLY = 300_000
# The most numbers that reverse mode may store from the forward pass.
_LONGEST_TAPE = 2**27
_JUMPS = {"gt", "lt", "ge", "le", "eq", "ne", "sign", "floor", "ceil", "round"}
# Reverse mode runs the function once forwards, and once backwards at about twice the work.
GRADIENT_COST = 3
_MOST_DENSE_VARIABLES, _LARGEST_JACOBIAN = 600, 2**22


def is_dense(dim: int, n_constraints: int) -> bool:
    """Whether the Jacobian and a square matrix of the variables are small enough to hold."""
    return dim <= _MOST_DENSE_VARIABLES and dim * n_constraints <= _LARGEST_JACOBIAN


class Signature(NamedTuple):
    """The static properties of the user's function that the solver depends on.

    `noise` is the machine epsilon of its results. `autodiff` is "forward", "reverse", or None for
    finite differences. `has_jumps` is false if it neither compares nor rounds a float. `is_cheap`
    means small, with no loop or effect. `is_fit` means a least-squares objective, whose Jacobian
    comes with its Gauss-Newton matrix. `bandwidth` is that of a large problem's Hessians if they
    are narrow bands, and else 0.
    """

    n_ineq: int
    n_eq: int
    noise: float
    autodiff: str | None
    has_jumps: bool = True
    n_objectives: int = 1
    is_cheap: bool = False
    is_fit: bool = False
    bandwidth: int = 0

    @property
    def widths(self) -> tuple[int, int, int]:
        """The numbers of objectives, inequalities and equalities."""
        return self.n_objectives, self.n_ineq, self.n_eq

    @property
    def gradient_cost(self) -> int:
        """A gradient's cost in evaluations. Each product for a banded Hessian adds two more."""
        return GRADIENT_COST * (1 + (self.bandwidth and 2 * n_products(self.bandwidth)))

    def jacobian_cost(self, dim: int) -> int:
        """The cost in evaluations: D, or in reverse mode a gradient per output if that is less."""
        return min(dim, GRADIENT_COST * sum(self.widths)) if self.autodiff == "reverse" else dim


def _size(equation: Any) -> int:
    return sum(math.prod(getattr(out.aval, "shape", ())) for out in equation.outvars)


def _work(equation: Any) -> int:
    """A rough count of the arithmetic in one operation."""
    size = _size(equation)
    if equation.primitive.name == "dot_general":
        (contracted, _), _ = equation.params["dimension_numbers"]
        size *= math.prod(equation.invars[0].aval.shape[axis] for axis in contracted)
    elif equation.primitive.name == "conv_general_dilated":
        kernel, axes = equation.invars[1].aval.shape, equation.params["dimension_numbers"].rhs_spec
        size *= math.prod(kernel[axis] for axis in axes[1:])
    return size


def is_light(jaxpr: Any) -> bool:
    """Whether an evaluation takes little arithmetic. Unlike `is_cheap`, this allows loops."""
    return total_over_trips(jaxpr, _work) <= _COSTLY


def signature_of(
    problem: CapturedProblem, derivatives: bool | str = False, short: bool = False
) -> Signature:
    """Read the signature from the function's trace, and choose how to differentiate it.

    `derivatives` is as in `Config`. A `short` run can afford only a few Jacobians in forward mode.
    """
    known, asked = problem.program.facts, (Signature, derivatives, short)
    if asked not in known:
        known[asked] = _read(problem, derivatives, short)
    return known[asked]


def _read(problem: CapturedProblem, derivatives: bool | str, short: bool) -> Signature:
    fun, ineq, eq = outputs = problem.program.shapes
    types = float, *(out.dtype for out in outputs if out.size)
    noise = max(float(jnp.finfo(jax.dtypes.canonicalize_dtype(each)).eps) for each in types)
    steps = list(equations(problem.program.jaxpr))
    names = " ".join({equation.primitive.name for equation in steps})
    cheap = sum(map(_work, steps)) <= _COSTLY and not _holds(names, ("scan", *_NO_AUTODIFF))
    signature = Signature(ineq.size, eq.size, noise, None, any(map(_jumps, steps)), fun.size, cheap)
    if not derivatives or (derivatives is not True and _holds(names, _NO_AUTODIFF)):
        return signature
    for candidate in _autodiff_modes(problem, signature, short):
        if _has_derivative(problem, candidate.autodiff):
            return candidate
    # If the user insists, JAX's own error says what is wrong.
    return signature._replace(autodiff="reverse") if derivatives is True else signature


def _autodiff_modes(problem: CapturedProblem, known: Signature, short: bool) -> Iterator[Signature]:
    """Yield `known` with each possible differentiation mode, best first."""
    dim, outputs, program = problem.dim, sum(known.widths), problem.program
    forward, reverse = (known._replace(autodiff=mode) for mode in ("forward", "reverse"))
    has_forward = not any("custom_vjp" in e.primitive.name for e in equations(program.jaxpr))
    # With several objectives, local search has a constraint row for each.
    if not is_dense(dim, outputs if known.n_objectives > 1 else outputs - 1):
        band = program.band if known.n_objectives == 1 and has_forward else None
        yield reverse._replace(bandwidth=band.width if band else 0)
        return
    tape_fits = total_over_trips(program.jaxpr, _size) <= _LONGEST_TAPE
    saves = tape_fits and GRADIENT_COST * outputs < dim
    if has_forward and known.n_objectives == 1 and not (short and saves) and program.with_residuals:
        yield forward._replace(is_fit=True)
    if saves or (tape_fits and outputs < dim and not known.is_cheap):
        yield reverse
    if has_forward:
        yield forward
    if tape_fits:
        yield reverse


def _holds(names: str, some: tuple[str, ...]) -> bool:
    return any(name in names for name in some)


def _jumps(equation: Any) -> bool:
    return equation.primitive.name in _JUMPS and jnp.issubdtype(
        equation.invars[0].aval.dtype, jnp.floating
    )


def _has_derivative(problem: CapturedProblem, mode: str | None) -> bool:
    point = jax.ShapeDtypeStruct((problem.dim,), jax.dtypes.canonicalize_dtype(float))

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
