"""A problem's functions as they are now, with the data that they close over as they are now.

`jit` would know a function by its identity, and so miss a change to an attribute or a global that
it reads. So every entry point captures the problem first, and compiles what was captured.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from cmpsowv_jax.jax_support import meshes
from cmpsowv_jax.jax_support.draws import is_key
from cmpsowv_jax.jax_support.key_order import KeyOrder
from cmpsowv_jax.jax_support.program import Data, Program, trace
from cmpsowv_jax.jax_support.pytree import is_traced, register
from cmpsowv_jax.jax_support.snapshot import Snapshot
from cmpsowv_jax.space.points import structured

from .definition import Problem

_REMEMBERED = 32
# The settings of JAX that can change a trace, or make it fail.
_TRACE_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_numpy_dtype_promotion",
    "jax_numpy_rank_promotion",
)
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
    """`program(data, space, args, numbers)` gives f, g and h. All but the program is traced.

    `read_args` marks the leaves of `args` whose values went into the program, as sizes do.
    """

    program: Program
    dim: int
    read_args: tuple[bool, ...]
    key_order: KeyOrder
    space: Any
    args: list[Any]
    data: Data

    def to_derive(self) -> "CapturedProblem":
        """For a program that may take derivatives: see `Program.to_derive`."""
        return replace(self, program=self.program.to_derive)


class _Trace(NamedTuple):
    program: Program
    data: Data
    read_args: tuple[bool, ...]
    snapshot: Snapshot


def capture(problem: Problem) -> CapturedProblem:
    """Trace the functions, unless nothing that they can read has changed since the last time."""
    leaves, structure = jax.tree.flatten(problem)
    args = jax.tree.leaves(problem.args)
    settings = *(getattr(jax.config, n) for n in _TRACE_SETTINGS), jax.sharding.get_abstract_mesh()
    slot = _slot(problem.function, structure, tuple(map(jax.typeof, leaves)), settings)
    last = slot[0]
    # Before tracing, in case the functions change what they read.
    snapshot = Snapshot(structure, tuple(args) if last and any(last.read_args) else None)
    if last is None or not snapshot.is_same_as(last.snapshot):
        last = _Trace(*_traced(problem, snapshot.arrays), snapshot)
        slot[0] = last if snapshot.complete else None
    # A run may still be reading an array when the user's next line writes to it.
    args = [np.array(leaf) if isinstance(leaf, np.ndarray) else leaf for leaf in args]
    order = KeyOrder.of(problem.space)
    captured = CapturedProblem(
        last.program, problem.dim, last.read_args, order, problem.space, args, last.data
    )
    # Whoever traces its values may go on to differentiate them.
    return captured.to_derive() if last.program.has_rules and is_traced(captured) else captured


@functools.lru_cache(maxsize=_REMEMBERED)
def _slot(*key: Any) -> list[_Trace | None]:
    """The place for the last trace of one problem."""
    return [None]


def _is_count(leaf: Any) -> bool:
    return np.ndim(leaf) == 0 and np.dtype(jax.typeof(leaf).dtype).kind in "biu"


def _traced(problem: Problem, arrays: list[np.ndarray]) -> tuple[Program, Data, Any]:
    """With `args` traced if that works, and else with more and more of their values known."""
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
            return *_trace_with(problem, fixed, arrays), fixed
        except Exception as error:
            errors.append(error)
    # With sizes known the trace gets further, so its error says more. Later ones may mislead.
    has_counts = any(ok and _is_count(leaf) for ok, leaf in zip(known, args, strict=True))
    raise _explained(errors[has_counts], is_traced(args))


def _trace_with(
    problem: Problem, fixed: tuple[bool, ...], arrays: list[np.ndarray]
) -> tuple[Program, Data]:
    """`fixed` says which leaves of `args` reach the functions as their values."""
    leaves, structure = jax.tree.flatten(problem)
    split = len(leaves) - len(fixed)

    def values(axes: meshes.Axes, space: list[Any], args: list[Any], numbers: jax.Array) -> Any:
        if axes:
            space, numbers = meshes.retyped((space, numbers), axes)
        args = [leaves[split + i] if fixed[i] else leaf for i, leaf in enumerate(args)]
        traced = jax.tree.unflatten(structure, [*space, *args])
        return traced.evaluate(structured(traced.space, numbers))

    point = jax.ShapeDtypeStruct((problem.dim,), jax.dtypes.canonicalize_dtype(float))
    inputs = leaves[:split], leaves[split:], point
    program, data = trace(functools.partial(values, frozenset()), inputs, arrays)
    if program.varying:
        # Each device has a problem of its own, so no gradient at a point is summed over them.
        return trace(functools.partial(values, program.varying), inputs, arrays)
    return program, data


def is_plain_python(problem: Problem) -> bool:
    """Whether its functions need the values of x, so that JAX cannot trace them."""
    try:
        capture(problem)
    except TypeError as error:
        if _needs_values(error):
            return True
        raise
    return False


def _explained(error: Exception, args_are_traced: bool) -> Exception:
    if not _needs_values(error):
        if args_are_traced and "trace" in str(error).lower():
            error.add_note(_TRACED_ARGS)
        return error
    explained = TypeError(
        "JAX cannot trace the problem's functions: they use NumPy, math, a Python `if` or an "
        f"assignment on x ({type(error).__name__}). Write them with jax.numpy and jnp.where, "
        "or pass them as they are to cmpsowv_jax.minimize, which takes plain Python functions"
        + (f". {_TRACED_ARGS}" if args_are_traced else "")
    )
    explained.__cause__ = error
    return explained


def _needs_values(error: BaseException) -> bool:
    """NumPy wraps JAX's error in one of its own when a tracer is stored in an array."""
    assigned = isinstance(error, TypeError) and "immutable" in str(error)
    wrapped = error.__cause__ is not None and _needs_values(error.__cause__)
    return isinstance(error, _NOT_TRACEABLE) or assigned or wrapped
