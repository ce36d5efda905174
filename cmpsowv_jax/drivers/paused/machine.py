"""The compiled interpreter: a program for each basic block, which the host calls in turn.

They hold nothing of the user's function, so all problems of one shape share them, also from one
process to the next. Each takes and returns a run as one flat buffer of machine words.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from cmpsowv_jax.core.run_constants import ResolvedConfig, RunConstants
from cmpsowv_jax.core.settings import MAX_EVALS
from cmpsowv_jax.engine.preparation import make_constants
from cmpsowv_jax.jax_support.forks import refuse_if_forked
from cmpsowv_jax.jax_support.precision import x64
from cmpsowv_jax.jax_support.pytree import assign
from cmpsowv_jax.jax_support.xla_cpu.compiling import (
    OPTIMISED,
    OPTIMISED_APART,
    UNOPTIMISED,
    UNOPTIMISED_APART,
    CpuProgram,
    Recipe,
    remembered,
)
from cmpsowv_jax.jax_support.xla_cpu.host_device import host_device, view
from cmpsowv_jax.jax_support.xla_cpu.kernels import in_one_kernel
from cmpsowv_jax.jax_support.xla_cpu.packing import Layout, layout_of, unpacked
from cmpsowv_jax.jax_support.xla_cpu.stored_programs import worked_out
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.presets.preset import PointSetGoal
from cmpsowv_jax.problem.signature import Signature
from cmpsowv_jax.space.box import flat_limits
from cmpsowv_jax.space.conditions import conditions_of
from cmpsowv_jax.space.vector import Vector
from cmpsowv_jax.system.blas import one_thread_if

from . import interpreter
from .interpreter import NO_PHASE, STATUS_CHECK, Pause, Plan

# In numbers. A run that holds more than this is worth XLA's own options and threads.
SMALL = 200_000
# Optimising a basic block takes twice as long as all the rest of compiling it. That pays if it
# handles this many numbers.
_WORTH_OPTIMISING = 2_000


class Fixed(NamedTuple):
    """The constant inputs of a run. It stops at the end of generation `last_step`."""

    space: Vector
    resolved: ResolvedConfig
    last_step: Any


class Work(NamedTuple):
    """The contents of the flat buffer.

    `values` (rows, all widths) are for the waiting phase, and `place` is the next instruction.
    """

    pause: Pause
    fixed: Fixed
    values: Any
    place: Any


class Kind(NamedTuple):
    """The static inputs of the solver's programs, other than the state's layout.

    For `plain_python`, which raises where JAX gives an infinity, the points keep a bound margin.
    """

    fixed: Layout
    signature: Signature
    plain_python: bool

    @property
    def goal(self) -> PointSetGoal | None:
        return preset_of(self.fixed.places.resolved.config).goal(self.signature.n_objectives)

    def constants(self, fixed: Fixed) -> RunConstants:
        run = make_constants(fixed.resolved, fixed.space, self.signature)
        return run._replace(box=run.box.opened()) if self.plain_python else run

    def level(self, rows: int = 0) -> int | None:
        """The optimisation level for a program that handles `rows` points in a phase."""
        space, resolved, _ = self.fixed.places
        if size_of(space.shape[0], resolved, self.signature) > SMALL:
            return None
        if resolved.model_rows:  # The models work between the phases.
            return UNOPTIMISED_APART if rows else OPTIMISED_APART
        if preset_of(resolved.config).compares_all_pairs:
            return OPTIMISED
        numbers = rows * (space.shape[0] + self.signature.n_ineq + self.signature.n_eq)
        return OPTIMISED if numbers >= _WORTH_OPTIMISING else UNOPTIMISED


def size_of(dim: int, resolved: ResolvedConfig, signature: Signature) -> int:
    """Roughly how many numbers a run holds."""
    rows, config = dim + signature.n_ineq + signature.n_eq, resolved.config
    return 4 * (config.population or 0) * rows + 4 * dim * rows + 4 * config.history


def fixed_for(
    space: Any, resolved: ResolvedConfig, last_step: int = MAX_EVALS
) -> tuple[Layout, np.ndarray]:
    """The layout and flat buffer of `Fixed`, without names and settings that do not matter here."""
    first, last, *masks = flat_limits(space)
    config = copy.copy(resolved.config)
    assign(config, derivatives=False, batch_size=None)
    bounds = np.asarray(first, float), np.asarray(last, float)
    vector = Vector.of(*bounds, *masks, conditions=conditions_of(space))  # type: ignore[misc]
    fixed = Fixed(vector, replace(resolved, config=config, short=False), np.int32(last_step))
    layout = layout_of(fixed)
    with np.errstate(over="ignore"):  # A bound too large for float32 is infinite.
        return layout, layout.packed(fixed)


def first_pause(
    kind: Kind, fixed: np.ndarray, key: jax.Array, starts: Any
) -> tuple[Pause, Callable[[], np.ndarray]]:
    """The places of a new run's pause, which has one request, and a function for its buffer.

    That function waits for a program to compile, so other programs are best begun before it.
    """
    given = key, None if starts is None else np.asarray(starts, float)
    layout = layout_of(given)
    begin, buffer = _beginning(kind, layout), np.concatenate([fixed, layout.packed(given)])
    return begin.note.places, lambda: np.asarray(begin(buffer))


@remembered
def _beginning(kind: Kind, given: Layout) -> CpuProgram:
    """The program from packed `Fixed` and `(key, starts)` to a pause. Its note is the layout."""
    both, layouts = Layout((kind.fixed.places, given.places)), []

    def begin(buffer: jax.Array) -> jax.Array:
        fixed, (key, starts) = unpacked(both.places, buffer)
        pause = interpreter.begin(key, kind.constants(fixed), starts)
        layouts.append(Layout(pause))
        return layouts[-1].packed(pause)

    recipe = Recipe(partial(in_one_kernel, begin), (both.form,), layouts.pop)
    return CpuProgram(recipe, host_device(), kind.level(1), f"begin {kind} {given}")


class Machine:
    """The programs for one kind of run, whose state has the layout `state`.

    Attributes:
        plan: their basic blocks and phases.
        layout: the layout of `Work`.
    """

    def __init__(self, kind: Kind, state: Layout) -> None:
        self.kind, self._state, name = kind, state, f"{kind} {state}"
        self.plan, self.layout = worked_out(f"plan {name}", partial(_plan, kind, state))
        self.places: Any = self.layout.places
        self.unpacked = jax.jit(partial(unpacked, self.places))  # So that it is traced once.
        self._phase, self._place = self.places.pause.phase.start, self.places.place.start
        space, resolved, _ = kind.fixed.places
        calls_lapack = preset_of(resolved.config).calls_lapack(space.shape[0], resolved.config)
        self._threads = one_thread_if(calls_lapack)
        self._needs_threads = kind.level() is None or calls_lapack
        self._name, self._has_proposed = name, False
        self._programs: dict[int, CpuProgram] = {}
        self._start_compiling(self.plan.may_wait)

    def _start_compiling(self, but_for: tuple[int, ...] = ()) -> None:
        for part, rows in zip(self.plan.basic_blocks, self.plan.rows, strict=True):
            if part.start not in self._programs and part.start not in but_for:
                block = partial(in_one_kernel, partial(self._block, part))
                recipe, level = Recipe(block, (self.layout.form,)), self.kind.level(rows)
                name = f"{part} {self._name}"
                self._programs[part.start] = CpuProgram(recipe, host_device(), level, name)

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled programs cannot be pickled or copied, so they are looked up again."""
        return _found_again, (self.kind, self._state)

    def _block(self, part: range, buffer: jax.Array) -> jax.Array:
        work = self.unpacked(buffer)
        run, last_step = self.kind.constants(work.fixed), work.fixed.last_step
        pause, place = interpreter.run_block(part, run, last_step, work.pause, work.values)
        return self.layout.updated(buffer, work, work._replace(pause=pause, place=place))

    def loaded(self, pause: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """The buffer of `Work`, from those of `Fixed` and of a `Pause`, which may lack requests."""
        buffer = np.zeros(self.layout.size, self.layout.word)
        buffer[: len(pause)] = pause
        buffer[self.places.values.start - len(fixed) : self.places.values.start] = fixed
        return buffer

    def advance(self, buffer: Any, phase: int, entry: int = STATUS_CHECK) -> tuple[Any, int]:
        """Absorb the values for `phase`, and go on until more are needed or the run stops.

        If no phase waits, it begins at the place `entry`.

        Returns:
            The buffer, and the phase that waits.
        """
        place, phase = entry if phase == NO_PHASE else self.plan.absorbs[phase], NO_PHASE
        if self._needs_threads:
            refuse_if_forked()
        lacks_some = len(self._programs) < len(self.plan.basic_blocks)
        with self._threads:
            while phase == NO_PHASE and place != self.plan.end:
                if place not in self._programs or (self._has_proposed and lacks_some):
                    self._start_compiling()
                buffer = self._programs[place](buffer)
                read = view(buffer, self.layout.word)
                place, phase = read.item(self._place), read.item(self._phase)
        self._has_proposed |= phase != NO_PHASE
        return buffer, phase


machine_for = remembered(Machine)


def _found_again(kind: Kind, state: Layout) -> Machine:
    with x64(state.word == np.int64):
        return machine_for(kind, state)


def _plan(kind: Kind, state: Layout) -> tuple[Plan, Layout]:
    plans = []

    def work(fixed_buffer: jax.Array, buffer: jax.Array) -> Work:
        fixed = unpacked(kind.fixed.places, fixed_buffer)
        run = kind.constants(fixed)
        plan, pause = interpreter.plan(run, unpacked(state.places, buffer))
        plans.append(plan)
        width = sum(run.signature.widths) + run.signature.is_fit * run.dim
        values = np.zeros((max(need.rows for need in plan.needs), width))
        return Work(pause, fixed, values, np.int32(0))

    layout = Layout(jax.eval_shape(work, kind.fixed.form, state.form))
    return plans[0], layout
