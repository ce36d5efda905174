"""Waits for the host and kernel launches of the default on a GPU, in float32, as Markdown.

Launches need the packages of `jax[cuda12]`, and JAX_PLATFORMS=cpu. No GPU is used or timed.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import cmpsowv_problems as problems
from cmpsowv_jax.system.cores import usable_cores

from ..speed.markdown import table
from . import batch


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accelerator", description=__doc__)
    parser.add_argument("problems", nargs="*", default=problems.suite("cec2006"), metavar="PROBLEM")
    parser.add_argument("--runs", type=int, default=64)
    parser.add_argument("--max-evals", type=int, default=50_000)
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
        rows = list(pool.map(partial(batch.row, options), options.problems))
    title = f"{options.runs} runs of {options.max_evals:,} evaluations"
    table(title, batch.HEADER, rows)


if __name__ == "__main__":
    main()
