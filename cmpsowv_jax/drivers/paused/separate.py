"""Separate compilation: one run on the CPU, whose solver and function take turns as two programs.

The solver's program is shared by all problems of a shape, so only a new function is compiled.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from cmpsowv_jax.core.result import Result
from cmpsowv_jax.core.settings import MAX_EVALS
from cmpsowv_jax.core.state import State
from cmpsowv_jax.drivers.fused import Prepared, signature_for
from cmpsowv_jax.engine import global_best
from cmpsowv_jax.jax_support.key_order import ordered_like
from cmpsowv_jax.jax_support.platforms import default_device
from cmpsowv_jax.jax_support.xla_cpu.compiling import (
    UNOPTIMISED,
    CpuProgram,
    Form,
    Recipe,
    remembered,
)
from cmpsowv_jax.jax_support.xla_cpu.host_device import on_host, to_host
from cmpsowv_jax.jax_support.xla_cpu.kernels import in_one_kernel
from cmpsowv_jax.jax_support.xla_cpu.packing import layout_of, unpacked

from .function_programs import FunctionPrograms
from .interpreter import NO_PHASE
from .machine import Kind, Machine, first_pause, fixed_for, machine_for


class Programs:
    """The programs of a run. All start compiling before any is awaited, to compile in parallel."""

    def __init__(self, prepared: Prepared, last_step: int = MAX_EVALS) -> None:
        self._problem, resolved, self._starts = prepared
        layout, self._fixed = fixed_for(self._problem.space, resolved, last_step)
        self._kind = Kind(layout, signature_for(self._problem, resolved), False)
        self._batch_size = resolved.config.batch_size

    def result_from(self, key: Array) -> Result:
        """The answer of a new run."""
        machine, first = self._begun(key)
        form, space = Form.of(self._problem.space)
        summary = _summary(machine, form, default_device())
        result = summary(self._ended(machine, first, 0), *space)
        return replace(result, x=ordered_like(self._problem.space, result.x))

    def state_from(self, key: Array) -> State:
        """The state of a new run, once it is done or has reached `last_step`."""
        machine, first = self._begun(key)
        return _state(machine, default_device())(self._ended(machine, first, 0))

    def state_after(self, state: State) -> State:
        """`state`, advanced until it is done or has reached `last_step`."""
        fingerprint, state = state.fingerprint, state._replace(fingerprint=None)
        layout = layout_of(state)
        machine = machine_for(self._kind, layout)
        reader = _state(machine, default_device())
        buffer = self._ended(machine, lambda: layout.packed(state), NO_PHASE)
        return reader(buffer)._replace(fingerprint=fingerprint)

    def _begun(self, key: Array) -> tuple[Machine, Callable[[], Any]]:
        """The machine, and a function that gives the flat buffer of the first pause."""
        places, buffer = first_pause(self._kind, self._fixed, key, self._starts)
        return machine_for(self._kind, layout_of(places.state)), buffer

    def _ended(self, machine: Machine, first: Callable[[], Any], phase: int) -> np.ndarray:
        form, leaves = Form.of(self._problem)
        evaluate = _function_programs(machine, form, self._batch_size)
        with on_host():
            leaves = jax.device_put(to_host(leaves))
            buffer = machine.loaded(first(), self._fixed)
            if phase == NO_PHASE:
                buffer, phase = machine.advance(buffer, phase)
            while phase != NO_PHASE:
                buffer, phase = machine.advance(evaluate(buffer, phase, leaves), phase)
        return np.asarray(buffer)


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
