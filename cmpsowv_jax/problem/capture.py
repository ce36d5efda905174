"""Capturing a problem: a fresh trace of its functions, and a copy of the data they close over.

`jit` caches a function by its identity, and so would miss a change to an attribute or a global that
it reads. So every entry point captures the problem first, and compiles what was captured.
"""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from cmpsowv_jax.jax_support import meshes
from cmpsowv_jax.jax_support.draws import is_key
from cmpsowv_jax.jax_support.key_order import KeyOrder
from cmpsowv_jax.jax_support.pytree import is_traced, register
from cmpsowv_jax.jax_support.tracing.program import Data, Program, trace
from cmpsowv_jax.space.points import structured

from .definition import Problem, outputs_of
from .labels import Labels
from .static_variables import ADVICE, candidates

_NOT_TRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)
_TRACED_ARGS = (
    "If a value in args sets a size or decides an `if`, it cannot be traced by jit, vmap or grad: "
    "build the Problem inside the traced function with that value as a Python number, or let the "
    "functions close over it."
)


@register("program", "dim", "read_args", "key_order", key_order=lambda problem: problem.key_order)
@dataclass(frozen=True, eq=False)
class CapturedProblem:
    """A traced problem: `program(data, space, args, numbers)` gives f, g and h.

    Each objective is one to minimise. The `labels` turn those that are maximised back.

    The program is static, and its inputs are traced. `read_args` marks the leaves of `args` whose
    values were compiled into the program, as sizes are.
    """

    program: Program
    dim: int
    read_args: tuple[bool, ...]
    key_order: KeyOrder
    space: Any
    args: list[Any]
    data: Data
    labels: Labels

    def to_derive(self) -> "CapturedProblem":
        """A copy to use where derivatives may be taken: see `Program.to_derive`."""
        return replace(self, program=self.program.to_derive)


def capture(problem: Problem) -> CapturedProblem:
    """Trace the functions, so that the run sees whatever a direct call of them would."""
    point = jax.ShapeDtypeStruct((problem.dim,), jax.dtypes.canonicalize_dtype(float))
    labels = []

    def values(problem: Problem, numbers: jax.Array) -> Any:
        outputs = outputs_of(problem, structured(problem.space, numbers))
        labels.append(outputs.labels)
        return outputs.labels.signed(outputs.fun), outputs.ineq, outputs.eq

    try:
        program, data, read_args = traced(problem, values, point)
    except Exception as error:
        better = explained(error, is_traced(problem.args), bool(candidates(problem.space)))
        raise better from better.__cause__
    # A run may still be reading an array when the user's next line writes to it.
    args = [np.array(a) if isinstance(a, np.ndarray) else a for a in jax.tree.leaves(problem.args)]
    order = KeyOrder.of(problem.space)
    captured = CapturedProblem(
        _known(program), problem.dim, read_args, order, problem.space, args, data, labels[-1]
    )
    # A caller that traces its values may also differentiate them.
    return captured.to_derive() if program.has_rules and is_traced(captured) else captured


def _known(program: Program) -> Program:
    """Intern `program`: return an equal recent one, which has its analyses cached."""
    return program if program.has_rules else _first_of_its_kind(program)


@functools.lru_cache(maxsize=32)
def _first_of_its_kind(program: Program) -> Program:
    return program


def _is_count(leaf: Any) -> bool:
    return np.ndim(leaf) == 0 and np.dtype(jax.typeof(leaf).dtype).kind in "biu"


def traced(problem: Problem, call: Callable[..., Any], *inputs: Any) -> tuple[Program, Data, Any]:
    """Trace `call(problem, *inputs)` with abstract `args`, or else with more and more concrete."""
    args = jax.tree.leaves(problem.args)
    known = [not is_traced(leaf) and not is_key(leaf) for leaf in args]
    stages: list[Callable[[Any], bool]] = [
        lambda leaf: False,
        _is_count,
        lambda leaf: np.ndim(leaf) == 0,
        lambda leaf: True,
    ]
    attempts = dict.fromkeys(
        tuple(known[i] and stage(leaf) for i, leaf in enumerate(args)) for stage in stages
    )
    errors: list[Exception] = []
    for fixed in attempts:
        try:
            return *_trace_with(problem, fixed, call, inputs), fixed
        except Exception as error:
            errors.append(error)
    # With sizes known the trace gets further, so its error says more. Later ones may mislead.
    has_counts = any(ok and _is_count(leaf) for ok, leaf in zip(known, args, strict=True))
    raise errors[has_counts]


def _trace_with(
    problem: Problem, fixed: tuple[bool, ...], call: Callable[..., Any], further: tuple[Any, ...]
) -> tuple[Program, Data]:
    """Trace the problem. `fixed` marks the leaves of `args` that are passed as concrete values."""
    leaves, structure = jax.tree.flatten(problem)
    split = len(leaves) - len(fixed)

    def values(axes: meshes.Axes, space: list[Any], args: list[Any], own: Any) -> Any:
        if axes:
            space, own = meshes.retyped((space, own), axes)
        args = [leaves[split + i] if fixed[i] else leaf for i, leaf in enumerate(args)]
        return call(jax.tree.unflatten(structure, [*space, *args]), *own)

    inputs = leaves[:split], leaves[split:], further
    program, data = trace(functools.partial(values, frozenset()), inputs)
    if program.varying:
        # Each device has a problem of its own, so no gradient at a point is summed over them.
        return trace(functools.partial(values, program.varying), inputs)
    return program, data


def is_plain_python(problem: Problem) -> bool:
    """Whether the functions need concrete values of x, so that JAX cannot trace them."""
    try:
        capture(problem)
    except TypeError as error:
        if _needs_values(error):
            return True
        raise
    return False


def explained(error: Exception, traced_args: bool = False, discrete: bool = False) -> Exception:
    """An error of tracing, with what to do. In a `discrete` space, a variable may be why."""
    advice = f". {ADVICE}" * discrete + f". {_TRACED_ARGS}" * traced_args
    if _needs_values(error):
        better = TypeError(
            "JAX cannot trace the problem's functions: they use NumPy, math, a Python `if` or an "
            f"assignment on x ({type(error).__name__}). Write them with jax.numpy and jnp.where, "
            "or pass them as they are to cmpsowv_jax.minimize, which takes plain Python functions"
            + advice
        )
    elif discrete and re.search("[Tt]race[dr]|Chosen|valid JAX (type|array)", str(error)):
        reason = str(error).splitlines()[0].rstrip(".")
        better = TypeError(f"JAX cannot trace the problem's functions: {reason}{advice}")
    else:
        if traced_args and "trace" in str(error).lower():
            error.add_note(_TRACED_ARGS)
        return error
    better.__cause__ = error
    return better


def _needs_values(error: BaseException) -> bool:
    """Whether `error` is a tracer error. NumPy wraps JAX's when a tracer is stored in an array."""
    assigned = isinstance(error, TypeError) and "immutable" in str(error)
    wrapped = error.__cause__ is not None and _needs_values(error.__cause__)
    return isinstance(error, _NOT_TRACEABLE) or assigned or wrapped
