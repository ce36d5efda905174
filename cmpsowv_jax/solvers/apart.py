"""One run on the CPU, with the solver and the user's function as two programs that take turns.

The solver's is the same for all problems of a shape, so a new formula compiles only itself.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.extend.backend
import numpy as np
from jax import Array

from cmpsowv_jax.core.config import MAX_EVALS
from cmpsowv_jax.core.result import Result
from cmpsowv_jax.core.run_constants import ResolvedConfig
from cmpsowv_jax.core.state import State
from cmpsowv_jax.engine import global_best
from cmpsowv_jax.engine.interpreter import NO_PHASE
from cmpsowv_jax.engine.machine import (
    SMALL,
    Kind,
    Machine,
    first_pause,
    fixed_for,
    machine_for,
    size_of,
)
from cmpsowv_jax.engine.serving import Server
from cmpsowv_jax.jax_support.compiling import UNOPTIMISED, CpuProgram, Form, Recipe, remembered
from cmpsowv_jax.jax_support.draws import is_key
from cmpsowv_jax.jax_support.host_device import on_host, to_host
from cmpsowv_jax.jax_support.kernels import in_one_kernel
from cmpsowv_jax.jax_support.key_order import ordered_like
from cmpsowv_jax.jax_support.packing import layout_of, unpacked

from .common import Prepared, is_debugging, is_under_jit, signature_for

# The calls for so many phases take about as long as compiling the two as one program.
_MOST_PHASES = 60_000
_FEWEST_PHASES = 100
_default_device = jax.extend.backend.get_default_device


def suits(first: Any, prepared: Prepared) -> bool:
    """Whether this is a small job on the default CPU, with nothing traced. `first` is its key, or
    its state."""
    problem, resolved, _ = prepared
    if is_debugging() or is_under_jit():
        return False
    device = _default_device()
    if device.platform != "cpu" or not jax.sharding.get_abstract_mesh().empty:
        return False
    for leaf in jax.tree.leaves((first, prepared)):
        if isinstance(leaf, jax.core.Tracer):
            return False
        if isinstance(leaf, jax.Array) and not _is_plainly_on(device, leaf):
            return False
    size = size_of(problem.dim, resolved, signature_for(problem, resolved.config))
    short = _phases(resolved) <= _MOST_PHASES
    return size <= SMALL and short and not problem.program.needs_its_mesh


def is_overdue(key: Array, prepared: Prepared) -> bool:
    """Whether so many runs of this program were made apart that one program is now worth its wait.

    It rounds differently. So a call that was once made apart always is, and gives the same bits.
    """
    if not prepared.problem.program.fits_in_a_kernel:  # Then the function takes most of the time.
        return False
    form, leaves = Form.of((key, prepared))
    spent, digest = _spent(form), hashlib.sha256()
    for leaf in leaves:
        digest.update(np.asarray(jax.random.key_data(leaf) if is_key(leaf) else leaf).tobytes())
    if digest.digest() in spent.calls or spent.phases <= _MOST_PHASES:
        spent.calls.add(digest.digest())
        spent.phases += max(_phases(prepared.resolved), _FEWEST_PHASES)
        return False
    return True


@dataclass
class _Spent:
    phases: int = 0
    calls: set[bytes] = field(default_factory=set)


_spent = remembered(lambda form: _Spent())


def _phases(resolved: ResolvedConfig) -> int:
    """About as many as a run may have. The default's local search makes as many as its swarm."""
    return 2 * int(resolved.budget) // (resolved.config.population or 1)


def _is_plainly_on(device: Any, array: Array) -> bool:
    sharding = array.sharding
    return sharding.device_set == {device} and not isinstance(sharding, jax.sharding.NamedSharding)


class Apart:
    """Makes a run's programs. All are begun before any is waited for, to compile side by side."""

    def __init__(self, prepared: Prepared, last_step: int = MAX_EVALS) -> None:
        self._problem, resolved, self._starts = prepared
        layout, self._fixed = fixed_for(self._problem.space, resolved, last_step)
        self._kind = Kind(layout, signature_for(self._problem, resolved.config), False)
        self._batch_size = resolved.config.batch_size

    def result_from(self, key: Array) -> Result:
        """The answer of a new run."""
        machine, first = self._begun(key)
        form, space = Form.of(self._problem.space)
        summary = _summary(machine, form, _default_device())
        result = summary(self._ended(machine, first, 0), *space)
        return replace(result, x=ordered_like(self._problem.space, result.x))

    def state_from(self, key: Array) -> State:
        """A new run, as far as it goes."""
        machine, first = self._begun(key)
        return _state(machine, _default_device())(self._ended(machine, first, 0))

    def state_after(self, state: State) -> State:
        """`state`, as far as it goes."""
        stamp, state = state.stamp, state._replace(stamp=None)
        layout = layout_of(state)
        machine = machine_for(self._kind, layout)
        reader = _state(machine, _default_device())
        words = self._ended(machine, lambda: layout.packed(state), NO_PHASE)
        return reader(words)._replace(stamp=stamp)

    def _begun(self, key: Array) -> tuple[Machine, Callable[[], Any]]:
        """The machine, and a function that gives the words of the first pause."""
        places, words = first_pause(self._kind, self._fixed, key, self._starts)
        return machine_for(self._kind, layout_of(places.state)), words

    def _ended(self, machine: Machine, first: Callable[[], Any], phase: int) -> np.ndarray:
        form, leaves = Form.of(self._problem)
        serve = _server(machine, form, self._batch_size)
        with on_host():
            leaves = jax.device_put(to_host(leaves))
            words = machine.loaded(first(), self._fixed)
            if phase == NO_PHASE:
                words, phase = machine.advance(words, phase)
            while phase != NO_PHASE:
                words, phase = machine.advance(serve(words, phase, leaves), phase)
        return np.asarray(words)


_server = remembered(Server)


@remembered
def _summary(machine: Machine, space: Form, device: Any) -> CpuProgram:
    def summary(words: Array, *leaves: Any) -> Result:
        state = unpacked(machine.places.pause.state, words)
        return global_best.summarize(state, space.tree(leaves), machine.kind.signature.n_ineq)

    recipe = Recipe(partial(in_one_kernel, summary), (machine.layout.form, *space.shapes))
    chooses = machine.kind.fixed.places.resolved.config.size
    return CpuProgram(recipe, device, machine.kind.level() if chooses else UNOPTIMISED)


@remembered
def _state(machine: Machine, device: Any) -> CpuProgram:
    read = partial(in_one_kernel, partial(unpacked, machine.places.pause.state))
    name = f"state {machine.layout}"
    return CpuProgram(Recipe(read, (machine.layout.form,)), device, UNOPTIMISED, name)
