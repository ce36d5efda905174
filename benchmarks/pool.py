"""Many runs, with a process pinned to each core."""

import json
import multiprocessing
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import jax

from cmpsowv_jax.system.cores import usable_core_ids

# The method, the task and the budget, and any more.
Job = tuple[Any, ...]


def _start_worker(cores: Any) -> None:
    core = cores.get()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {core})
    jax.config.update("jax_enable_x64", True)


def _runs(run: Callable[..., Any], keep: Path | None, job: Job, seeds: int) -> list[Any]:
    runs = []
    for seed in range(seeds):
        path = keep and keep / f"{' '.join(map(str, job))} {seed}.json"
        runs.append(json.loads(path.read_text()) if path and path.exists() else run(*job, seed))
        if path:
            path.write_text(json.dumps(runs[-1]))
    return runs


def measured(
    run: Callable[..., Any], seeds: Mapping[Job, int], keep: Path | None
) -> dict[Job, list[Any]]:
    """`run(*job, seed)` for so many seeds of each job. It returns what JSON can hold."""
    context, available = multiprocessing.get_context("spawn"), usable_core_ids()
    cores = context.Queue()
    for core in available:
        cores.put(core)
    with ProcessPoolExecutor(len(available), context, _start_worker, (cores,)) as pool:
        runs = pool.map(partial(_runs, run, keep), seeds, seeds.values())
        return dict(zip(seeds, runs, strict=True))


def run_parts(parser: ArgumentParser, parts: Mapping[str, Callable[[Namespace], None]]) -> None:
    """Read the command line, and run the parts that it names."""
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; by default all")
    add(
        "--keep", type=Path, metavar="DIR", help="store each run there, and make none that is there"
    )
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    if given.keep:
        given.keep.mkdir(parents=True, exist_ok=True)
    for part in given.parts or parts:
        parts[part](given)
