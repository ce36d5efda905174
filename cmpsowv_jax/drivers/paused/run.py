"""A run that waits for its caller to evaluate points. Only this package sees how it is stored."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import jax
import numpy as np

from cmpsowv_jax.core.pieces import Phase
from cmpsowv_jax.core.run_constants import ResolvedConfig
from cmpsowv_jax.core.settings import MAX_EVALS
from cmpsowv_jax.core.state import State
from cmpsowv_jax.engine import global_best, periods
from cmpsowv_jax.engine.phase import Request, absorb
from cmpsowv_jax.jax_support.draws import as_key
from cmpsowv_jax.jax_support.precision import x64
from cmpsowv_jax.jax_support.xla_cpu.compiling import CpuProgram, Recipe, remembered
from cmpsowv_jax.jax_support.xla_cpu.host_device import host_device, on_host, to_host, view
from cmpsowv_jax.jax_support.xla_cpu.kernels import in_one_kernel
from cmpsowv_jax.jax_support.xla_cpu.packing import Layout, get, layout_of, put, unpacked
from cmpsowv_jax.presets.shared.local_search import with_upgraded_search
from cmpsowv_jax.problem.signature import Signature
from cmpsowv_jax.space.vector import Vector

from .interpreter import NO_PHASE, Pause
from .machine import Kind, Machine, first_pause, fixed_for, machine_for

# For the first swarm's points, which do not depend on the signature.
_NOT_KNOWN = Signature(0, 0, 0.0, None)
_following = jax.jit(periods.following)
_summarize = jax.jit(global_best.summarize, static_argnums=2)


@dataclass(frozen=True, eq=False)
class PausedRun:
    """An immutable paused run: each change gives a new one.

    It computes on the CPU, in the precision that JAX had when it was made. Points are rows of
    numbers, and values rows of f, g and h, all in NumPy.

    `signature` is None until `with_signature` has been called, which must precede any values.
    """

    signature: Signature | None
    _layout: Layout  # The layout of `_fixed`.
    _fixed: np.ndarray
    _buffer: np.ndarray
    _places: Any  # A `Pause`, of places in `_buffer`.
    _machine: Machine | None = None

    @classmethod
    def start(cls, key: Any, space: Any, resolved: ResolvedConfig, starts: Any) -> Self:
        """A run that waits for its first swarm. `starts` are the numbers (S, D) of x0, or None."""
        (layout, fixed), key = fixed_for(space, resolved), to_host(key)
        with on_host():
            places, buffer = first_pause(Kind(layout, _NOT_KNOWN, True), fixed, as_key(key), starts)
            return cls(None, layout, fixed, buffer(), places)

    @classmethod
    def restored(
        cls, pause: Pause, signature: Signature | None, space: Any, resolved: ResolvedConfig
    ) -> Self:
        """The run restored from a saved `pause`.

        If its local search is an earlier release's, it gets no machine until its points are told.
        """
        pause = to_host(pause)
        with on_host():
            layout = layout_of(pause)
            run = cls(signature, *fixed_for(space, resolved), layout.packed(pause), layout.places)
            if signature is None:
                return run
            blank = first_pause(run._kind, run._fixed, pause.state.key, None)[0].state
            return run._loaded() if with_upgraded_search(pause.state, blank) is pause.state else run

    @property
    def pause(self) -> Pause:
        """The changing part of the run, in JAX or NumPy arrays, for `restored`."""
        with self._computing():
            return unpacked(self._places, self._buffer)

    @property
    def space(self) -> Vector:
        return unpacked(self._layout.places.space, self._fixed)

    @property
    def is_waiting(self) -> bool:
        return self._phase != NO_PHASE

    @property
    def pending(self) -> np.ndarray:
        """The points (M, D) that wait for values; none if the run is not waiting."""
        asked = self._places.requests[self._phase]
        count = self._integer(asked.count) if self.is_waiting else 0
        return get(self._buffer, asked.numbers)[:count]

    @property
    def n_evals(self) -> int:
        return self._integer(self._places.state.n_evals)

    @property
    def n_steps(self) -> int:
        return self._integer(self._places.state.n_steps)

    @property
    def status(self) -> int:
        return self._integer(self._places.state.status)

    @property
    def has_a_value(self) -> bool:
        """Whether any evaluation has succeeded."""
        return not np.isinf(get(self._buffer, self._places.state.global_best.violation))

    @property
    def history_marks(self) -> np.ndarray | None:
        history = self._places.state.history
        return history and get(self._buffer, history.n_evals)

    @property
    def state(self) -> Any:
        """The `State` in NumPy arrays, without its key and its memory."""
        return unpacked(self._places.state._replace(key=None, memory=None), self._buffer)

    def summary(self, state: State) -> Any:
        """The result for `state`, shaped like the run's own, with each `x` as flat numbers."""
        n_ineq = (self.signature or _NOT_KNOWN).n_ineq
        if not self._kind.goal:
            return global_best.summarize(state, self.space, n_ineq)
        with self._computing():
            state = state._replace(memory=unpacked(self._places.state.memory, self._buffer))
            return jax.device_get(_summarize(state, self.space, n_ineq))

    def numbers_at(self, positions: np.ndarray) -> np.ndarray:
        """The points that the solver's `positions` (M, D) stand for."""
        buffer = np.concatenate([self._fixed, positions.view(self._layout.word).ravel()])
        with self._computing():
            return np.array(_numbers(Kind(self._layout, _NOT_KNOWN, True), len(positions))(buffer))

    def next_period(self) -> tuple[Any, np.ndarray]:
        """The key and the starts (K, D) of the run that follows it on a changed problem."""
        config = unpacked(self._layout.places.resolved.config, self._fixed)
        with self._computing():
            key, starts = _following(unpacked(self._places.state, self._buffer), config)
            return key, np.array(starts)

    def charged(self, count: int) -> Self:
        """The run with `count` more evaluations charged."""
        return self._with(self._places.state.n_evals, self.n_evals + count)

    def with_history_marks(self, marks: np.ndarray) -> Self:
        return self._with(self._places.state.history.n_evals, marks)

    def with_budget(self, budget: int) -> Self:
        """The run with another budget. Its status is updated at the next `told`."""
        fixed = self._fixed.copy()
        put(fixed, self._layout.places.resolved.budget, budget)
        run = replace(self, _fixed=fixed)
        return run._with(run._machine.places.fixed.resolved.budget, budget) if run._machine else run

    def with_signature(self, signature: Signature) -> Self:
        """Set the values' signature. Widths may change only while all evaluations have failed."""
        if signature == self.signature:
            return self
        run = replace(self, signature=signature)
        with self._computing():
            if self.signature is None or self.signature.widths != signature.widths:
                return run._begun_anew(self.signature is not None)
            return run._loaded() if run._machine else run

    def told(self, values: np.ndarray) -> Self:
        """Take the `values` at the `pending` points, and advance to the next request.

        A run that does not wait takes no rows, and goes on if its stopping rules now let it.
        """
        with self._computing():
            if self._machine is None:
                return self._upgraded(values)._advanced(NO_PHASE)
            return self._advanced(self._phase, values)

    @contextlib.contextmanager
    def _computing(self) -> Iterator[None]:
        with x64(bool(self._layout.word == np.int64)), on_host():
            yield

    @property
    def _kind(self) -> Kind:
        return Kind(self._layout, self.signature or _NOT_KNOWN, plain_python=True)

    @property
    def _phase(self) -> int:
        return self._integer(self._places.phase)

    def _integer(self, place: Any) -> int:
        return self._buffer.item(place.start)

    def _with(self, place: Any, value: Any) -> Self:
        buffer = self._buffer.copy()
        put(buffer, place, value)
        return replace(self, _buffer=buffer)

    def _advanced(self, phase: int, values: Any = None, last_step: int = MAX_EVALS) -> Self:
        """Give `phase` its `values`, and advance at most to the end of generation `last_step`."""
        assert self._machine is not None
        buffer, places = self._buffer.copy(), self._machine.places
        put(buffer, places.fixed.last_step, last_step)
        if values is not None:
            with np.errstate(over="ignore"):  # Too large for float32 is infinite, as in `solve`.
                put(buffer, places.values, values)
        return replace(self, _buffer=view(self._machine.advance(buffer, phase)[0], buffer.dtype))

    def _loaded(self) -> Self:
        """The same pause, loaded into the machine for its signature."""
        machine = machine_for(self._kind, layout_of(self._places.state))
        buffer = machine.loaded(self._buffer[: layout_of(self._places).size], self._fixed)
        return replace(self, _buffer=buffer, _places=machine.places.pause, _machine=machine)

    def _at(self, places: Pause, pause: tuple[Any, ...]) -> Self:
        return replace(self, _buffer=layout_of(places).packed(pause), _places=places)._loaded()

    def _begun_anew(self, again: bool) -> Self:
        """Restart from the `pending` points, with room for the constraints. The counters stay."""
        old, starts = self.pause, self.pending if again else None
        places, fresh = first_pause(self._kind, self._fixed, old.state.key, starts)
        machine_for(self._kind, layout_of(places.state))  # To compile meanwhile.
        state, phase, (asked,) = unpacked(places, fresh())
        state = state._replace(n_evals=old.state.n_evals, n_steps=old.state.n_steps)
        asked = old.requests[0] if starts is None else asked._replace(count=len(starts))
        return self._at(places, (state, phase, asked))

    def _upgraded(self, values: np.ndarray) -> Self:
        """Move an earlier release's run to between two generations of the present algorithm.

        The phase that waited may not exist in it, so the `values` update Gbest alone.
        """
        state, phase, requests = self.pause
        if self.is_waiting:
            rows = np.resize(values, (len(requests[phase].numbers), values.shape[1]))
            state = _with_best_updated(self._kind, self._fixed, state, requests[phase], rows)
        places, fresh = first_pause(self._kind, self._fixed, state.key, None)
        blank, _, asked = unpacked(places, fresh())
        return self._at(places, (with_upgraded_search(state, blank), NO_PHASE, asked))


@partial(jax.jit, static_argnums=0)
def _with_best_updated(kind: Kind, fixed: Any, state: State, asked: Request, values: Any) -> State:
    run = kind.constants(unpacked(kind.fixed.places, fixed))
    phase = Phase(lambda state, run: asked.proposal, lambda state, run, outcome: state)
    return absorb(phase, state, run, asked, values[:, 0], values[:, 1:])


@remembered
def _numbers(kind: Kind, count: int) -> CpuProgram:
    """The program from packed `Fixed` and `count` positions to the positions' numbers."""
    layout = Layout((kind.fixed.places, np.zeros((count, *kind.fixed.places.space.shape))))

    def numbers(buffer: jax.Array) -> jax.Array:
        fixed, positions = unpacked(layout.places, buffer)
        return kind.constants(fixed).box.numbers(positions)

    recipe = Recipe(partial(in_one_kernel, numbers), (layout.form,))
    return CpuProgram(recipe, host_device(), kind.level(count), f"numbers {kind}")
