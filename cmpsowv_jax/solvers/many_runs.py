"""Many runs of one problem, over all devices and hosts."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import Array

from cmpsowv_jax.core.config import DEFAULT, Config, checked_count
from cmpsowv_jax.core.result import Result
from cmpsowv_jax.core.run_constants import ResolvedConfig
from cmpsowv_jax.jax_support.draws import as_key
from cmpsowv_jax.jax_support.pytree import is_traced
from cmpsowv_jax.problem.definition import Problem
from cmpsowv_jax.system.cores import usable_cores
from cmpsowv_jax.system.distributed import from_all_hosts, require_agreement
from cmpsowv_jax.system.progress import bar

from . import on_cores
from .common import Prepared, is_under_jit, prepare
from .on_devices import OnDevices

# A core is fastest while its runs fit its cache; an accelerator needs many to be busy at all.
CPU_RUNS_PER_DEVICE = 16
ACCELERATOR_RUNS_PER_DEVICE = 1024
MAX_RUNS = 10_000_000
# The limit on the numbers in all results, and on those in the swarms of one device.
MAX_NUMBERS = 2**30
# Large swarms get fewer runs a device by default, so that their arrays stay below this size.
_COMFORTABLE_NUMBERS = 2**24


def solve_many(
    key: Any,
    problem: Problem,
    config: Config = DEFAULT,
    runs: int = 25,
    *,
    x0: Any = None,
    runs_per_device: int | None = None,
    progress: bool | None = None,
) -> Result | Any:
    """Independent runs of one problem, batch after batch on all devices.

    Run i is `solve(jax.random.fold_in(key, i), problem, config, x0=x0)`, whichever device and
    batch it lands in. Only its rounding can depend on the runs that share its device.

    After `jax.distributed.initialize`, call it with the same arguments in every process; each
    gets all the results. It is a loop on the host, so it cannot go inside `jit` or `vmap`.

    Args:
        key, problem, config, x0: as for `solve`.
        runs: how many runs to make.
        runs_per_device: the most runs that a device holds at once, which sets the memory taken.
            The default suits the kind of device and the size of the swarm, and is 1 where
            `config.batch_size` is set.
        progress: whether to show a bar; by default only in a terminal or a notebook.

    Returns:
        A `Result` of NumPy arrays, each with a leading axis of length `runs`. With
        `Config.front()`, such a `Front`.

    >>> problem = Problem(lambda x: x @ x, [(-2, 2), (-2, 2)])
    >>> solve_many(0, problem, Config.cpsowv(max_evals=2000), runs=5).x.shape
    (5, 2)
    """
    runs = checked_count("runs", runs, 1, MAX_RUNS)
    key = as_key(key)
    _refuse_if(is_under_jit() or is_traced(key, problem, config, x0))
    prepared = prepare(problem, config, x0)
    _refuse_if(is_traced(prepared))  # The problem's functions may close over a tracer.
    dim = prepared.problem.dim
    check_result_size(runs, dim * (config.size or 1) + 3 * config.history)
    width = block_width(runs, runs_per_device, prepared.resolved, dim, jax.device_count())
    if jax.process_count() > 1:
        words = [*np.asarray(jax.random.key_data(key)), runs, width]
        require_agreement("key, runs and runs_per_device", words)
    batches = Batches(runs, width, key, prepared)

    results, done = None, 0
    with progress_bar(runs, progress, leave=False) as shown:
        for _, part in batches.in_turn(range(batches.n_blocks)):
            if results is None:
                results = jax.tree.map(lambda a: np.empty((runs, *a.shape[1:]), a.dtype), part)
            count = min(len(part.fun), runs - done)
            for whole, rows in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
                whole[done : done + count] = rows[:count]
            done += count
            shown.update(count)
    assert results is not None
    return results


class Batches:
    """The runs of one problem in blocks of `width`. A batch gives one block to each device,
    or for a small problem to each core.

    A run's rounding can depend on the shape of its `vmap` and on the other runs in it. Both are
    fixed by its block, so a block gives the same bits whatever else is in the batch.
    """

    def __init__(self, runs: int, width: int, key: Array, prepared: Prepared) -> None:
        self.runs, self.width, self.n_blocks = runs, width, -(-runs // width)
        counts = Counter(device.process_index for device in jax.devices())
        small = on_cores.suits(prepared)
        # JAX makes one device of all cores, unless the user has said how many to make.
        if small and jax.device_count() == 1 and jax.config.values["jax_num_cpu_devices"] < 1:
            counts[0] = _cores()
        self._shares = [min(counts[host], self.n_blocks) for host in range(jax.process_count())]
        own = jax.process_index()
        self.runner = (
            on_cores.OnCores(key, prepared, counts[own])
            if small
            else OnDevices(key, prepared, width, self._shares[own])
        )

    def solve(self, blocks: Sequence[int]) -> Iterator[tuple[int, Result]]:
        """Each of `blocks` with its results, on every host."""
        for batch, results in self.in_turn(blocks):
            for place, block in enumerate(batch):
                first = place * self.width
                rows = slice(first, first + min(self.width, self.runs - block * self.width))
                yield block, jax.tree.map(lambda leaf, rows=rows: leaf[rows], results)

    def in_turn(self, blocks: Sequence[int]) -> Iterator[tuple[Sequence[int], Result]]:
        """The blocks of each batch, with their results and then those of its spare places."""
        size = sum(self._shares)
        running: list[tuple[Sequence[int], Callable[[], Result]]] = []
        for first in range(0, len(blocks), size):
            batch = blocks[first : first + size]
            running.append((batch, self.runner.start(self._numbers(batch))))
            # One batch is kept queued, so a device that is done early need not wait.
            if len(running) > 1:
                yield self._collected(*running.pop(0))
        for last in running:
            yield self._collected(*last)

    def _numbers(self, batch: Sequence[int]) -> np.ndarray:
        """The run numbers for this host's devices. Spare places repeat the last block or run."""
        own = jax.process_index()
        places = sum(self._shares[:own]) + np.arange(self._shares[own])
        firsts = np.take(batch, places, mode="clip") * self.width
        return np.minimum(firsts[:, None] + np.arange(self.width), self.runs - 1)

    def _collected(
        self, batch: Sequence[int], finished: Callable[[], Result]
    ) -> tuple[Sequence[int], Result]:
        results = finished()
        return batch, jax.tree.map(self._joined, results) if jax.process_count() > 1 else results

    def _joined(self, rows: Any) -> Any:
        sizes = [share * self.width for share in self._shares]
        parts = from_all_hosts(np.resize(rows, (max(sizes), *rows.shape[1:])))
        return np.concatenate([part[:size] for part, size in zip(parts, sizes, strict=True)])


_cores = cache(usable_cores)


def block_width(
    runs: int, runs_per_device: int | None, resolved: ResolvedConfig, dim: int, n_devices: int
) -> int:
    """The runs on a device at once: at most `runs_per_device`, and even over the batches."""
    population = resolved.config.population or 1
    if runs_per_device is not None:
        most = checked_count("runs_per_device", runs_per_device, 1, MAX_RUNS)
    elif resolved.config.batch_size is not None:
        most = 1
    else:
        cpu = jax.default_backend() == "cpu"
        fitting = max(1, _COMFORTABLE_NUMBERS // (population * max(population, dim)))
        most = min(CPU_RUNS_PER_DEVICE if cpu else ACCELERATOR_RUNS_PER_DEVICE, fitting)
    each = -(-runs // n_devices)
    n_batches = -(-each // most)
    width = -(-each // n_batches)
    if width * population * dim > MAX_NUMBERS:
        raise ValueError(
            f"{width:,} swarms of {population:,} particles and {dim:,} variables are past the "
            f"limit of {MAX_NUMBERS:,} numbers on a device; lower runs_per_device"
        )
    return width


def check_result_size(runs: int, numbers_per_run: int) -> None:
    """Refuse results that would not fit in memory, before any is computed."""
    if runs * numbers_per_run > MAX_NUMBERS:
        raise ValueError(
            f"{runs:,} runs with {numbers_per_run:,} numbers each in x and history are past the "
            f"limit of {MAX_NUMBERS:,} numbers in the results; lower runs or history"
        )


def _refuse_if(traced: bool) -> None:
    if traced:
        raise TypeError(
            "solve_many is a loop on the host, so it cannot run under jit, vmap or grad; "
            "there, use jax.vmap(solve, in_axes=(0, None))(keys, problem)"
        )


def progress_bar(runs: int, progress: bool | None, **options: Any) -> Any:
    """A tqdm bar over `runs`, on the first host only."""
    if progress not in (None, True, False):
        raise TypeError(f"progress must be True, False or None, not {progress!r}")
    return bar(runs, "run", progress if jax.process_index() == 0 else False, **options)
