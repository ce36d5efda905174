"""Many runs, with a process pinned to each core."""

import json
import multiprocessing
import os
from argparse import Namespace
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax

from cmpsowv_jax.system.cores import usable_core_ids

from . import methods
from .methods import Run

# The method, the task and the budget.
Job = tuple[str, str, int]


def _start_worker(cores: Any) -> None:
    core = cores.get()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {core})
    jax.config.update("jax_enable_x64", True)


def _runs(job: Job, seeds: int, keep: Path | None) -> list[Run]:
    runs = []
    for seed in range(seeds):
        path = keep and keep / f"{' '.join(map(str, job))} {seed}.json"
        run = (
            Run(*json.loads(path.read_text()))
            if path and path.exists()
            else methods.run(*job, seed)
        )
        if path:
            path.write_text(json.dumps(run))
        runs.append(run)
    return runs


def measured(jobs: Sequence[Job], options: Namespace) -> dict[Job, list[Run]]:
    context, available = multiprocessing.get_context("spawn"), usable_core_ids()
    cores = context.Queue()
    for core in available:
        cores.put(core)
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    with ProcessPoolExecutor(len(available), context, _start_worker, (cores,)) as pool:
        counts = [options.gp_seeds if job[0] == "GPSampler" else options.seeds for job in jobs]
        return dict(
            zip(jobs, pool.map(_runs, jobs, counts, [options.keep] * len(jobs)), strict=True)
        )
