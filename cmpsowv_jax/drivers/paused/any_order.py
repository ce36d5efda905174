"""Asynchronous evaluation: a paused run that takes results in any order (`Preset.any_order`).

It waits between two generations. Results are written into the request of the generation's one
phase, as if it had asked for them. To get new points, it is told which are pending and advanced to
its next request.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import jax
import numpy as np

from cmpsowv_jax.core.run_constants import ResolvedConfig
from cmpsowv_jax.jax_support.xla_cpu.packing import put, unpacked
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.presets.preset import AnyOrder
from cmpsowv_jax.problem.signature import Signature
from cmpsowv_jax.space.box import flat_limits

from .interpreter import NO_PHASE
from .machine import first_pause, fixed_for
from .run import PausedRun

_FIRST_SWARM, _PROPOSALS = 0, 1


class AnyOrderRun(PausedRun):
    """An asynchronous run. Until `opened`, it can only count evaluations and draw first swarms."""

    @property
    def hooks(self) -> AnyOrder:
        hooks = preset_of(self._layout.places.resolved.config).any_order
        assert hooks is not None
        return hooks

    def opened(self, signature: Signature) -> Self:
        """The run advanced past its first swarm, without taking any value for it."""
        run = self.with_signature(signature)
        run = run._with(run._places.requests[_FIRST_SWARM].count, 0)
        with run._computing():
            return run._advanced(_FIRST_SWARM, last_step=0)

    def with_config(self, resolved: ResolvedConfig) -> Self:
        """The run with another budget, or larger models."""
        with self._computing():
            layout, fixed = fixed_for(self.space, resolved)
            run = replace(self, _layout=layout, _fixed=fixed)
            return run._loaded() if run._machine else run

    def with_status(self, status: int) -> Self:
        """Set a status that the stopping rules cannot tell."""
        return self._with(self._places.state.status, status)

    def decided(self) -> Self:
        """The run with its stopping rules applied."""
        with self._computing():
            return self._advanced(NO_PHASE, last_step=0)

    def with_results(self, numbers: np.ndarray, values: np.ndarray, spent: np.ndarray) -> Self:
        """Add the `values` at any points, by each of which so much of the budget was `spent`."""
        asked, none = self._places.requests[_PROPOSALS], numbers[:0]
        run = self._changed(self.hooks.with_pending, none, none, none) if len(numbers) else self
        size, is_log = asked.numbers.shape[0], flat_limits(self.space).log[None]
        positions = np.where(is_log, np.log(np.where(is_log, numbers, 1)), numbers)
        for start in range(0, len(numbers), size):
            rows, count = slice(start, start + size), min(size, len(numbers) - start)
            run = run.charged(spent[rows][-1] - count - run.n_evals)
            run = run._with(asked.numbers, np.resize(numbers[rows], asked.numbers.shape))
            run = run._with(
                asked.proposal.positions, np.resize(positions[rows], asked.numbers.shape)
            )
            with run._computing():
                run = run._with(asked.count, count)._advanced(_PROPOSALS, values[rows], last_step=0)
        return run

    def proposing(self, pending: np.ndarray, stopped: np.ndarray, estimates: np.ndarray) -> Self:
        """Advance to the next request, whose points are chosen given those already `pending`.

        For this request alone, `estimates` stand for the values of the `stopped` points.
        """
        with self._computing():
            run = self._changed(self.hooks.with_pending, pending, stopped, estimates)
            run = run._advanced(NO_PHASE)
        return run._changed(self.hooks.without_estimates, self._memory) if len(stopped) else run

    def another_first_swarm(self, *salts: int) -> np.ndarray:
        """The points (N, D) of a new first swarm, which differ with the `salts`."""
        with self._computing():
            key: Any = unpacked(self._places.state.key, self._buffer)
            for salt in salts:
                key = jax.random.fold_in(key, salt)
            places, buffer = first_pause(self._kind, self._fixed, key, None)
            return unpacked(places.requests[_FIRST_SWARM].numbers, buffer())

    @property
    def _memory(self) -> Any:
        return unpacked(self._places.state.memory, self._buffer)

    def _changed(self, change: Callable[..., Any], *operands: Any) -> Self:
        """The run with `change(memory, *operands)` as its preset's memory."""
        old, buffer = self._memory, self._buffer.copy()
        trees = self._places.state.memory, old, change(old, *operands)
        for place, before, after in zip(*map(jax.tree.leaves, trees), strict=True):
            if after is not before:
                put(buffer, place, after)
        return replace(self, _buffer=buffer)
