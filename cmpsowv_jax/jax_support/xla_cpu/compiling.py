"""Ahead-of-time compilation for the CPU, in the background and with the library's XLA options.

`jit` cannot do that. It compiles at the first call, an option that XLA refuses is an error, and its
disk cache must be set up by the user and needs a trace to find an entry.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import cache, lru_cache, partial, wraps
from typing import Any, NamedTuple, TypeVar

import jax

from cmpsowv_jax.jax_support import forks
from cmpsowv_jax.jax_support.meshes import without_mesh
from cmpsowv_jax.jax_support.platforms import known_platform
from cmpsowv_jax.system.cores import threads
from cmpsowv_jax.system.garbage import gc_paused
from cmpsowv_jax.system.stopwatch import compiling

from . import optional, stored_programs
from .host_device import host_device
from .kernels import allowing_kernels

F = TypeVar("F", bound=Callable[..., Any])

# LLVM's optimisation levels. Level 0 compiles in half the time and runs several times slower;
# levels above 1 gain nothing here.
UNOPTIMISED, OPTIMISED = 0, 1
# The same for programs that cannot be one kernel. The older emitters compile those twice as fast.
UNOPTIMISED_APART, OPTIMISED_APART = 2, 3
# A surrogate's programs take 1,600 memory maps, and XLA crashes at Linux's limit of 65,530.
_CACHE_SIZE = 32
# The first two passes take a quarter of a search's compile time, and do not speed it up. The third
# splits operations over threads, which a kernel cannot hold; nor can it hold calls to YNNPACK.
_SKIPPED = "simplify-while-loops,while-loop-invariant-code-motion,cpu-parallel-task-assigner"
_FOR_KERNELS = {"xla_disable_hlo_passes": _SKIPPED, "xla_cpu_experimental_ynn_fusion_type": ""}
_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
_OPTIONS: dict[int | None, dict[str, Any]] = {
    level: {"xla_backend_optimization_level": level % 2, **_FOR_KERNELS, **more}
    for level, more in (
        (UNOPTIMISED, {"xla_cpu_opt_preset": "CPU_OPT_PRESET_FAST_COMPILE"}),
        (OPTIMISED, {}),
        (UNOPTIMISED_APART, _OLDER_EMITTERS),
        (OPTIMISED_APART, _OLDER_EMITTERS),
    )
}


class Recipe(NamedTuple):
    """A function to compile, its input shapes, and `note()`, which gives metadata after tracing."""

    function: Callable[..., Any]
    inputs: tuple[Any, ...]
    note: Callable[[], Any] = lambda: None


class Form(NamedTuple):
    """A pytree's structure and leaf types. Programs take leaves, as flattening per call is slow."""

    structure: Any
    types: tuple[Any, ...]

    @classmethod
    def of(cls, tree: Any) -> tuple["Form", list[Any]]:
        """The form of `tree`, and its leaves."""
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple(map(jax.typeof, leaves))), leaves

    @property
    def shapes(self) -> list[jax.ShapeDtypeStruct]:
        return [jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in self.types]

    def tree(self, leaves: Sequence[Any]) -> Any:
        return jax.tree.unflatten(self.structure, leaves)


class CpuProgram:
    """A program that is traced on construction, and compiled in a background thread.

    Args:
        recipe: traced only if the program is not on disk.
        device: where it runs.
        level: one of the levels above, for small operations, which may then go in kernels; None for
            XLA's own options.
        name: its key in the disk cache. It must identify all that the recipe depends on, so only
            the library's own code can have one.
    """

    def __init__(
        self, recipe: Recipe, device: Any, level: int | None, name: str | None = None
    ) -> None:
        forks.refuse_if_forked()
        forks.note_use()
        self._recipe, self._device, self._level = recipe, device, level
        self._name = name and stored_programs.full_name(name, device)
        self._compiled: Any = None
        if self._name and (found := stored_programs.found(self._name, device)):
            self._compiling, self.note = in_the_background(found[0]), found[1]
        else:
            with compiling():
                self._compiling = self._start(kernels=level is not None)

    def _start(self, kernels: bool) -> Future[Any]:
        """Trace in this thread, under its JAX settings, and start compiling in another."""
        device = jax.default_device(self._device)
        with without_mesh(), device, known_platform(cpu=True), allowing_kernels(kernels):
            function, inputs, note = self._recipe
            # A new function object, so that no cached trace with other kernel marks is reused.
            fresh = partial(function)
            lowered = jax.jit(fresh).lower(*inputs)
            self.note = note()
            options = _options(self._level) if kernels else {}
        return in_the_background(partial(self._compile, lowered, options))

    def _compile(self, lowered: Any, options: dict[str, Any]) -> Any:
        compile_ = partial(lowered.compile, options or None)
        return stored_programs.stored(self._name, compile_, self.note) if self._name else compile_()

    def __call__(self, *inputs: Any) -> Any:
        return (self._compiled or self.ready())(*inputs)

    def ready(self) -> Any:
        """Wait for the compiled program. If XLA refuses its kernels, compile without them."""
        if self._compiled is not None:
            return self._compiled
        with compiling():
            if not self._compiling.done():
                forks.refuse_if_forked()
            try:
                loaded = self._compiling.result()
                self._compiled = loaded or self._start(self._level is not None).result()
            except jax.errors.JaxRuntimeError:
                if self._level is None:
                    raise
                self._compiled = self._start(kernels=False).result()
        return self._compiled


def in_the_background(work: Callable[[], Any]) -> Future[Any]:
    return threads("compile").submit(work)


def _options(level: int | None) -> dict[str, Any]:
    """The options for `level` that this XLA knows and the user has not set in `XLA_FLAGS`."""
    known, flags = _known_options(), os.environ.get("XLA_FLAGS", "")
    return {n: value for n, value in _OPTIONS[level].items() if n in known and n not in flags}


@cache
def _known_options() -> list[str]:
    def accepts(options: dict[str, Any]) -> bool:
        try:
            with jax.default_device(host_device()):
                jax.jit(lambda x: x).lower(0).compile(options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    options = _OLDER_EMITTERS | _OPTIONS[UNOPTIMISED]
    if accepts(options):
        return list(options)
    return [name for name, value in options.items() if accepts({name: value})]


def remembered(make: F) -> F:
    """Memoise `make` by its arguments and JAX's settings, until `jax.clear_caches`."""

    @lru_cache(_CACHE_SIZE)
    def cached(settings: Any, *key: Any) -> Any:
        with gc_paused(), compiling():
            return make(*key)

    if optional.register_backend_cache:
        optional.register_backend_cache(cached, make.__qualname__)

    @wraps(make)
    def found(*key: Any) -> Any:
        return cached(tuple(getattr(jax.config, n, None) for n in stored_programs.SETTINGS), *key)

    return found  # type: ignore[return-value]
