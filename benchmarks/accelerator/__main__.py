"""Waits for the host and kernel launches of the default on a GPU, in float32, as Markdown.

Launches need the packages of `jax[cuda12]`, and JAX_PLATFORMS=cpu. No GPU is used or timed.
"""

import argparse
import multiprocessing
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import cmpsowv_problems as problems
from cmpsowv_jax.system.cores import usable_cores

from ..speed.markdown import table
from . import batch, t4


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accelerator", description=__doc__)
    parser.add_argument(
        "problems", nargs="*", default=problems.suite("cec2006-paper"), metavar="PROBLEM"
    )
    parser.add_argument("--runs", type=int, default=64)
    parser.add_argument("--max-evals", type=int, default=50_000)
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
        for max_evals in (None, options.max_evals):
            rows = []
            for row in pool.map(partial(batch.row, options, max_evals), options.problems):
                print(*row, file=sys.stderr, flush=True)  # Each takes a minute or more.
                rows.append(row)
            medians = [statistics.median(row[column] for row in rows) for column in (2, 3)]
            rows.append(["all; the median", sum(row[1] for row in rows), *medians])
            cells = ([name, *(f"{n:,.0f}" for n in counts)] for name, *counts in rows)
            table(f"{options.runs} runs, max_evals={max_evals}", batch.HEADER, cells)
        if t4.can_compile():
            kinds = pool.map(batch.compiles, batch.KINDS_OF_RUN)
            table("64 runs of each other kind, compiled for a T4", ["kind", "MB"], kinds)


if __name__ == "__main__":
    main()
