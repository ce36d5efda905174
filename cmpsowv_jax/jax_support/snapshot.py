"""All that a Python function can read, recorded so that a later change shows.

Tracing a function takes milliseconds, which a call of `step` cannot spare. Equal snapshots prove
that the trace would be the same. Whatever is not understood, such as a file, a generator or an
object written in C, leaves the snapshot incomplete, and the caller traces again.
"""

import abc
import dataclasses
import dis
import enum
import functools
import itertools
import sys
import types
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_MOST_OBJECTS = 5000
# Past this, comparing an array would take longer than tracing.
_MOST_BYTES = 2**22
# The named functions and classes of these depend on their arguments alone, except for `_IMPURE`.
_PURE_PACKAGES = _words(
    "builtins cmath cmpsowv_jax functools _functools itertools jax jaxlib math numpy operator "
    "_operator optax"
)
_IMPURE = _words(
    "DataSource __import__ axis_size eval exec fromfile fromregex genfromtxt globals input lib "
    "load loadtxt memmap open pmean psum"
)
# What Python itself puts in a class or a module.
_BOOKKEEPING = _words(
    "__annotate_func__ __annotations__ __builtins__ __dataclass_fields__ __dataclass_params__ "
    "__delattr__ __dict__ __loader__ __replace__ __repr__ __setattr__ __spec__ __weakref__ "
    "__getnewargs__ __orig_bases__ _abc_impl _asdict _make _replace"
)
_BY_VALUE = frozenset({type(None), type(...), bool, int, str, bytes, range})
_JITTED = type(jax.jit(abs))
_PARTS = {
    slice: ("start", "stop", "step"),
    types.MethodType: ("__func__", "__self__"),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    property: ("fget",),
    functools.cached_property: ("func",),
    functools.partial: ("func", "args", "keywords"),
    jax.tree_util.Partial: ("func", "args", "keywords"),
    types.SimpleNamespace: ("__dict__",),
}


class Snapshot:
    """The values of `roots`, and of all that they refer to: globals, closures, attributes.

    `arrays` are the NumPy arrays that were met on the way, whether or not it is `complete`.
    """

    def __init__(self, *roots: Any) -> None:
        self.arrays: list[np.ndarray] = []
        self.complete = True
        self._facts: list[Any] = []
        self._seen: dict[int, Any] = {}  # Keeps each object alive, so that its id stays its own.
        waiting = list(roots)
        for _ in range(_MOST_OBJECTS):
            if not waiting:
                return
            try:
                waiting.extend(self._record(waiting.pop()))
            except Exception:  # A proxy may raise at any question.
                self.complete = False
        self.complete = False

    def is_same_as(self, other: "Snapshot") -> bool:
        return self.complete and other.complete and self._facts == other._facts

    def _record(self, value: Any) -> Iterable[Any]:
        """Note what `value` is, and return what it refers to."""
        kind = type(value)
        if kind in _BY_VALUE:
            self._facts += kind, value
        elif kind in (float, complex) or isinstance(value, np.generic | np.dtype):
            self._facts += kind, value.tobytes() if isinstance(value, np.generic) else repr(value)
        elif kind is tuple or (isinstance(value, tuple) and _is_ours(kind)):
            self._facts += kind, len(value)
            return value
        elif kind in _PARTS:
            self._facts.append(kind)
            return [getattr(value, name) for name in _PARTS[kind]]
        elif isinstance(value, jax.tree_util.PyTreeDef):
            self._facts += kind, value.num_nodes
            return [value.node_data(), *value.children()]
        elif _is_ours(kind) and dataclasses.is_dataclass(kind):
            self._facts.append(kind)  # Frozen, and made anew with each problem.
            return list(vars(value).values())
        else:
            self._facts.append(id(value))
            if id(value) not in self._seen:
                self._seen[id(value)] = value
                parts = self._contents(value)
                self.complete &= parts is not None
                self._facts.append(len(parts or ()))
                return parts or ()
        return ()

    def _contents(self, value: Any) -> list[Any] | None:
        """What may change in an object that stays the same one; None if that is unknown."""
        kind = type(value)
        if kind in (list, set, frozenset, dict) and len(value) > _MOST_OBJECTS:
            return None
        if kind in (list, set, frozenset):
            return list(value)
        if kind is dict:
            return [*value, *value.values()]
        if kind is np.ndarray and not value.dtype.hasobject:
            self.arrays.append(value)
            small = value.nbytes <= _MOST_BYTES
            return [value.shape, value.dtype, value.tobytes()] if small else None
        if isinstance(value, jax.Array):
            return None if isinstance(value, jax.core.Tracer) else []
        if value is type(None) or value is tuple.__new__ or _is_pure(value):
            return []
        if kind is types.FunctionType:
            return self._read_by(value)
        if kind is types.ModuleType:
            is_library = "__path__" in vars(value) or _is_standard(value.__name__)
            return None if is_library else _members(value)
        if kind in (type, abc.ABCMeta):
            return (
                None if _is_of_pure_package(value.__module__) else _members(value, *value.__bases__)
            )
        if kind is _JITTED and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        if kind.__name__ == "_tuplegetter":  # A field of a named tuple.
            return []
        if isinstance(value, enum.Enum):
            return [value.value]
        if all(map(_has_only_attributes, kind.__mro__)):
            items = tuple(value) if isinstance(value, tuple) else None
            return [kind, items, getattr(value, "__dict__", None)]
        return None

    def _read_by(self, function: types.FunctionType) -> list[Any]:
        closure = [_cell_contents(cell) for cell in function.__closure__ or ()]
        own = [*closure, function.__defaults__, function.__kwdefaults__, function.__dict__]
        if _is_of_pure_package(function.__globals__.get("__name__")):
            return own  # Such as `jax.vmap(f)`, which holds f in its closure.
        names, pure = _globals_of(function.__code__)
        self.complete &= pure
        self._facts.append(function.__code__)
        return [*own, *(function.__globals__.get(name, ...) for name in names)]


def _cell_contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # Not assigned yet.
        return ...


def _members(namespace: Any, *more: Any) -> list[Any]:
    members = [item for item in vars(namespace).items() if item[0] not in _BOOKKEEPING]
    return [*members, *more]


def _is_standard(module: str) -> bool:
    return module.partition(".")[0] in sys.stdlib_module_names


def _is_of_pure_package(module: Any) -> bool:
    path = module.split(".") if isinstance(module, str) else [None]
    return path[0] in _PURE_PACKAGES and (path[0] != "numpy" or "random" not in path)


def _is_pure(value: Any) -> bool:
    """Whether it is a module of a pure package, or a function or class that one names."""
    if isinstance(value, types.ModuleType):
        return _is_of_pure_package(value.__name__)
    if isinstance(value, np.ufunc | jax.numpy.ufunc):
        name = getattr(value, "__name__", "")
        return any(vars(home).get(name) is value for home in (np, jax.numpy))
    if not (
        isinstance(value, type | types.FunctionType) or _is_of_pure_package(type(value).__module__)
    ):
        return False  # Asking a user's object for its name could run their code.
    module, name = (str(getattr(value, part, "")) for part in ("__module__", "__name__"))
    if not _is_of_pure_package(module) or name in _IMPURE:
        return False
    return getattr(sys.modules.get(module), name, None) is value


def _is_ours(cls: type) -> bool:
    return str(cls.__module__).startswith("cmpsowv_jax.")


def _has_only_attributes(cls: type) -> bool:
    """A class written in C passes here, but the methods among its members are then unknown."""
    if cls is object or issubclass(cls, tuple) or _is_ours(cls):
        return True
    return not _is_of_pure_package(cls.__module__)


def _is_attribute(instruction: dis.Instruction, name: str) -> bool:
    return instruction.opname in ("LOAD_ATTR", "LOAD_METHOD") and instruction.argval == name


@functools.lru_cache(maxsize=1024)
def _globals_of(code: types.CodeType) -> tuple[tuple[str, ...], bool]:
    """The globals that `code` reads, and whether it neither imports nor names anything impure."""
    instructions = list(dis.get_instructions(code))
    names = [i.argval for i in instructions if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    pure = _IMPURE.isdisjoint(code.co_names) and all(
        i.opname != "IMPORT_NAME" for i in instructions
    )
    # `jax.random` is pure, and no other package's is.
    pairs = itertools.pairwise(instructions)
    pure &= all(before.argval == "jax" for before, i in pairs if _is_attribute(i, "random"))
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            inner_names, inner_pure = _globals_of(inner)
            names += inner_names
            pure &= inner_pure
    return tuple(dict.fromkeys(names)), pure
