"""Many small runs on a CPU: each by itself, in one kernel, on whichever core is free.

That beats `vmap`, under which every run waits for the slowest in each loop.
"""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.result import Result
from cmpsowv_jax.engine.machine import size_of
from cmpsowv_jax.jax_support import kernels
from cmpsowv_jax.jax_support.compiling import OPTIMISED, CpuProgram, Recipe, remembered
from cmpsowv_jax.jax_support.host_device import host_device
from cmpsowv_jax.jax_support.packing import Layout, layout_of, unpacked
from cmpsowv_jax.jax_support.precision import x64
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.system.cores import threads

from .common import Prepared, is_debugging, signature_for, whole_run
from .in_stages import run_in_stages

_MOST_RUNS_A_CALL = 16
# In seconds. A call itself takes about a tenth of this, so shorter portions would not pay.
_SHORT_CALL = 3e-3
# In a run, which is about 45 variables and constraints. Larger arrays are faster under `vmap`.
_MOST_NUMBERS = 25_000


def suits(prepared: Prepared) -> bool:
    """Whether the default device is a CPU, and both the function and a run are small."""
    problem, resolved, _ = prepared
    if jax.default_backend() != "cpu" or is_debugging() or not problem.program.fits_in_a_kernel:
        return False
    size = size_of(problem.dim, resolved, signature_for(problem, resolved.config))
    return size <= _MOST_NUMBERS and kernels.can_take(problem)


class OnCores:
    """The runs of one problem, on so many threads."""

    def __init__(self, key: Array, prepared: Prepared, n_threads: int) -> None:
        data = np.asarray(jax.random.key_data(key))  # Each use of a key takes as long as this.
        given = np.int32(0), np.zeros(_MOST_RUNS_A_CALL, np.int32), data, prepared
        layout, self._n_threads = layout_of(given), n_threads
        self._program = partial(_program, layout, jax.random.key_impl(key))
        with np.errstate(over="ignore"):  # Too large for float32 is infinite, as under `jit`.
            self._words = layout.packed(given)

    def compile_ahead(self) -> Callable[[], Any]:
        """Begin to compile. The function returned waits for the program."""
        return self._program().ready

    def start(self, numbers: np.ndarray) -> Callable[[], Result]:
        """A function that makes the runs with these numbers, and returns their results."""
        return partial(self._results, numbers.ravel())

    def _results(self, numbers: np.ndarray) -> Result:
        numbers, repeats = np.unique(numbers, return_inverse=True)
        made = self._program()
        program, layout = made.ready(), made.note
        rows = np.empty((len(numbers), layout.size), layout.word)
        waiting = _Waiting(len(numbers), self._n_threads)

        def work() -> None:
            least = 1
            with x64(layout.word == np.int64):
                while size := len(numbers[portion := waiting.take(least)]):
                    words, began = self._words.copy(), time.perf_counter()
                    words[0], words[1 : 1 + size] = size, numbers[portion]
                    results = np.frombuffer(program(words), layout.word)
                    rows[portion] = results.reshape(-1, layout.size)[:size]
                    least = int(size * _SHORT_CALL / (time.perf_counter() - began + 1e-9))

        pool = threads("run", self._n_threads)
        helpers = [pool.submit(work) for _ in range(min(self._n_threads, len(numbers)) - 1)]
        try:
            work()
        finally:
            waiting.drop()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return unpacked(layout.places, rows[repeats])


class _Waiting:
    """The runs that no thread has taken. Portions shrink, so that all cores end together."""

    def __init__(self, count: int, cores: int) -> None:
        self._count, self._cores, self._taken, self._lock = count, cores, 0, threading.Lock()

    def take(self, least: int) -> slice:
        with self._lock:
            start, left = self._taken, self._count - self._taken
            self._taken += min(max(-(-left // (2 * self._cores)), least), left, _MOST_RUNS_A_CALL)
            return slice(start, self._taken)

    def drop(self) -> None:
        with self._lock:
            self._taken = self._count


@remembered
def _program(given: Layout, kind: Any) -> CpuProgram:
    """From the words of `(count, numbers, key data, prepared)` to a row for each result."""
    layouts: list[Layout] = []
    in_stages = preset_of(given.places[-1].resolved.config).in_stages

    def runs(words: Array) -> Array:
        count, numbers, data, prepared = unpacked(given.places, words)
        key = jax.random.wrap_key_data(data, impl=kind)

        @jax.jit  # So that the trace for its shape serves the loop too.
        def run(number: Array) -> Array:
            own = jax.random.fold_in(key, number)
            result = run_in_stages(own, prepared) if in_stages else whole_run(own, *prepared)
            layouts[:] = [Layout(result)]
            return layouts[0].packed(result)

        def with_row(row: Array, rows: Array) -> Array:
            return jax.lax.dynamic_update_index_in_dim(rows, run(numbers[row]), row, 0)

        row = jax.eval_shape(run, count)
        blank = jnp.zeros((_MOST_RUNS_A_CALL, *row.shape), row.dtype)
        return jax.lax.fori_loop(np.int32(0), count, with_row, blank).ravel()

    def solve_block(words: Array) -> Array:
        return runs(words) if in_stages else kernels.in_one_kernel(runs, words)

    recipe = Recipe(solve_block, (given.form,), layouts.pop)
    return CpuProgram(recipe, host_device(), OPTIMISED)
