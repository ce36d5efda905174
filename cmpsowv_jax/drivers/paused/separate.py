"""Separate compilation: one run on the CPU, whose solver and function take turns as two programs.

The solver's program is shared by all problems of a shape, so only a new function is compiled.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from cmpsowv_jax.core.result import Result
from cmpsowv_jax.core.settings import MAX_EVALS
from cmpsowv_jax.core.state import State
from cmpsowv_jax.drivers.fused import Prepared, signature_for
from cmpsowv_jax.drivers.watch import Running, Watch
from cmpsowv_jax.engine import global_best
from cmpsowv_jax.jax_support.key_order import ordered_like
from cmpsowv_jax.jax_support.platforms import default_device, is_cpu
from cmpsowv_jax.jax_support.precision import x64
from cmpsowv_jax.jax_support.xla_cpu.compiling import (
    UNOPTIMISED,
    CpuProgram,
    Form,
    Recipe,
    remembered,
)
from cmpsowv_jax.jax_support.xla_cpu.host_device import host_device, on_host, to_device, to_host
from cmpsowv_jax.jax_support.xla_cpu.kernels import in_one_kernel
from cmpsowv_jax.jax_support.xla_cpu.packing import Layout, layout_of, put, unpacked

from .function_programs import FunctionPrograms
from .interpreter import GENERATION, NO_PHASE, STATUS_CHECK
from .machine import Kind, Machine, first_pause, fixed_for, machine_for


class Programs(Running):
    """The programs of a run. All start compiling before any is awaited, to compile in parallel."""

    def __init__(self, prepared: Prepared, last_step: int = MAX_EVALS) -> None:
        self._problem, resolved, self._starts = prepared
        layout, self._fixed = fixed_for(self._problem.space, resolved, last_step)
        self._kind = Kind(layout, signature_for(self._problem, resolved), False)
        self._batch_size, self._last_step = resolved.config.batch_size, last_step
        self.budget = int(resolved.budget)

    def begin(self, key: Array, with_result: bool = False) -> Self:
        """A new run."""
        places, buffer = first_pause(self._kind, self._fixed, key, self._starts)
        return self._loaded(layout_of(places.state), buffer, 0, with_result)

    def go_on(self, state: State) -> Self:
        """A run from a `state` that has no fingerprint."""
        layout = layout_of(state)
        return self._loaded(layout, lambda: layout.packed(state), NO_PHASE, False)

    def _loaded(
        self, state: Layout, first: Callable[[], Any], phase: int, with_result: bool
    ) -> Self:
        self._machine, self._phase, self._entry = (
            machine_for(self._kind, state),
            phase,
            STATUS_CHECK,
        )
        (self._summary if with_result else self._reader)()
        form, leaves = Form.of(self._problem)
        self._evaluate = _function_programs(self._machine, form, self._batch_size)
        with on_host():
            self._leaves = jax.device_put(to_host(leaves))
            # The first is at the end of a generation, and the other at any phase since.
            self._buffer = self._latest = self._machine.loaded(first(), self._fixed)
        self._is_wanted = True
        return self

    def _summary(self) -> CpuProgram:
        return _summary(self._machine, Form.of(self._problem.space)[0], _cpu())

    def _reader(self) -> CpuProgram:
        return _state(self._machine, _cpu())

    def advance(self, chunk_size: int, watch: Watch) -> None:
        watch.waited(partial(self._work, chunk_size - (self._phase != NO_PHASE)))

    def _work(self, generations: int) -> None:
        machine, places = self._machine, self._machine.places
        buffer, phase, state = np.array(self._buffer), self._phase, places.pause.state
        last = min(buffer.item(state.n_steps.start) + generations, self._last_step)
        put(buffer, places.fixed.last_step, last)
        with x64(buffer.dtype == np.int64), on_host():
            if phase == NO_PHASE:
                buffer, phase = machine.advance(buffer, phase, self._entry)
            while phase != NO_PHASE:
                if not self._is_wanted:
                    return
                buffer, phase = machine.advance(self._evaluate(buffer, phase, self._leaves), phase)
                self._latest = buffer
        self._buffer = self._latest = np.asarray(buffer)
        self._phase, self._entry = NO_PHASE, GENERATION
        self.done = last == self._last_step or self._buffer.item(state.status.start) != 0

    def give_up(self) -> None:
        self._is_wanted = False

    def result(self) -> Result:
        space = to_device(jax.tree.leaves(self._problem.space), _cpu())
        result = to_device(self._summary()(np.asarray(self._latest), *space), default_device())
        result = replace(result, x=ordered_like(self._problem.space, result.x))
        return global_best.presented(result, self._problem.labels)

    @property
    def state(self) -> State:
        """That at the end of the last chunk."""
        return to_device(self._reader()(self._buffer), default_device())

    def last_state(self) -> State:
        """The state once the run is done or has reached `last_step`, with nobody watching."""
        self._work(MAX_EVALS)
        return self.state


def _cpu() -> Any:
    """Where results are read from the buffer: if it can be, where the user will get them."""
    return default_device() if is_cpu() else host_device()


_function_programs = remembered(FunctionPrograms)


@remembered
def _summary(machine: Machine, space: Form, device: Any) -> CpuProgram:
    def summary(buffer: Array, *leaves: Any) -> Result:
        state = unpacked(machine.places.pause.state, buffer)
        return global_best.summarize(state, space.tree(leaves), machine.kind.signature.n_ineq)

    recipe = Recipe(partial(in_one_kernel, summary), (machine.layout.form, *space.shapes))
    chooses = machine.kind.goal
    return CpuProgram(recipe, device, machine.kind.level() if chooses else UNOPTIMISED)


@remembered
def _state(machine: Machine, device: Any) -> CpuProgram:
    read = partial(in_one_kernel, partial(unpacked, machine.places.pause.state))
    name = f"state {machine.layout}"
    return CpuProgram(Recipe(read, (machine.layout.form,)), device, UNOPTIMISED, name)
