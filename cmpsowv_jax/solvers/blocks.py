"""Many runs in blocks, which go to all devices of all hosts."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from cmpsowv_jax.core.result import Result
from cmpsowv_jax.drivers import choose, on_cores
from cmpsowv_jax.drivers.fused import Job, Prepared
from cmpsowv_jax.drivers.on_devices import OnDevices
from cmpsowv_jax.drivers.watch import Running, Watch
from cmpsowv_jax.jax_support.platforms import default_devices, is_cpu
from cmpsowv_jax.jax_support.rows import Rows
from cmpsowv_jax.system.distributed import from_all_hosts

# On a CPU, a block has about a hundredth of a device's runs, within these limits.
_CPU_BLOCK = 16, 2048
# On an accelerator, each slot is refilled about this many times within a block.
_RUNS_A_SLOT = 8
_MOST_INPUTS_A_BLOCK = 2**25


class Runs(NamedTuple):
    """`each` runs of each of `instances`, or of a single problem if that is None.

    `stacked` is like `prepared`, with a row for each instance in the leaves that differ.
    """

    key: Array
    prepared: Prepared
    each: int
    stacked: Prepared | None = None
    instances: int | None = None

    @property
    def total(self) -> int:
        return self.each * (self.instances or 1)

    def jobs(self, numbers: np.ndarray) -> Rows[Job]:
        """The runs with these numbers, counted instance by instance."""
        instance, run = np.divmod(numbers.ravel().astype(np.int32), np.int32(self.each))
        stacked = self.stacked or self.prepared
        mapped = jax.tree.map(lambda a, b: np.ndim(a) > np.ndim(b), stacked, self.prepared)
        own = jax.tree.map(lambda leaf, flag: leaf[instance] if flag else leaf, stacked, mapped)
        folded = (run,) if self.instances is None else (instance, run)
        return Rows.of(Job(self.key, folded, own), (False, [True] * len(folded), mapped))


def block_width(runs: Runs, runs_per_device: int | None, n_devices: int) -> int:
    """The runs that a device gets at a time: at most `runs_per_device`, equal in all batches."""
    prepared, each = runs.prepared, -(-runs.total // n_devices)
    if runs_per_device is not None:
        most = runs_per_device
    else:
        inputs = sum(leaf.size for leaf in runs.jobs(np.zeros(1)).own)
        usual = np.clip(each // 100, *_CPU_BLOCK) if is_cpu() else _RUNS_A_SLOT * _slots(prepared)
        most = max(min(int(usual), _MOST_INPUTS_A_BLOCK // inputs), 1)
    n_batches = -(-each // most)
    return -(-each // n_batches)


def _slots(prepared: Prepared) -> int:
    return 1 if prepared.resolved.config.batch_size else choose.n_slots(prepared, is_cpu())


class Blocks:
    """`runs` in blocks of `width`. A batch gives one block to each device, or to each core.

    A run's rounding can depend on the shape of its `vmap` and on the other runs in it. Both are
    fixed by its block, so a block gives the same bits whatever else is in the batch.
    """

    def __init__(self, runs: Runs, width: int) -> None:
        self.runs, self.width, self.n_blocks = runs, width, -(-runs.total // width)
        devices, own = default_devices(), jax.process_index()
        counts = Counter(device.process_index for device in devices)
        cores = choose.for_blocks(runs.prepared) is choose.Driver.CORES
        if cores and len(devices) == 1:
            counts[0] = on_cores.n_threads()
        self._shares = [min(counts[host], self.n_blocks) for host in range(jax.process_count())]
        local = [device for device in devices if device.process_index == own][: self._shares[own]]
        like = runs.jobs(self._numbers([0]))
        self.driver = (
            on_cores.OnCores(like, counts[own])
            if cores
            else OnDevices(like, _slots(runs.prepared), local)
        )

    def solve(self, blocks: Sequence[int]) -> Iterator[tuple[int, Result]]:
        """Each of `blocks` with its results, on every host."""
        for batch in self.batches(blocks):
            results = self.from_all_hosts(Watch(progress=False).run(self.started(batch)))
            for place, block in enumerate(batch):
                first = place * self.width
                rows = slice(first, first + min(self.width, self.runs.total - block * self.width))
                yield block, jax.tree.map(lambda leaf, rows=rows: leaf[rows], results)

    def batches(self, blocks: Sequence[int]) -> list[Sequence[int]]:
        size = sum(self._shares)
        return [blocks[first : first + size] for first in range(0, len(blocks), size)]

    def started(self, batch: Sequence[int]) -> Running:
        """This host's runs of the batch, followed by any padding."""
        return self.driver.start(self.runs.jobs, self._numbers(batch))

    def _numbers(self, batch: Sequence[int]) -> np.ndarray:
        """The run numbers for this host's devices, padded with repeats of the last block or run."""
        own = jax.process_index()
        places = sum(self._shares[:own]) + np.arange(self._shares[own])
        firsts = np.take(batch, places, mode="clip") * self.width
        return np.minimum(firsts[:, None] + np.arange(self.width), self.runs.total - 1).ravel()

    def from_all_hosts(self, results: Result) -> Result:
        return jax.tree.map(self._joined, results) if jax.process_count() > 1 else results

    def _joined(self, rows: Any) -> Any:
        sizes = [share * self.width for share in self._shares]
        parts = from_all_hosts(np.resize(rows, (max(sizes), *rows.shape[1:])))
        return np.concatenate([part[:size] for part, size in zip(parts, sizes, strict=True)])
