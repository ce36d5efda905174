"""Time, memory and compile time of `solve_many` as one size at a time grows tenfold."""

import math
import re
import statistics
import time
from argparse import Namespace
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp

import cmpsowv_jax as cm
from cmpsowv_jax.solvers import blocks
from cmpsowv_jax.solvers.common import prepare

from . import batched
from .markdown import figure, table
from .trial import POPULATION

_GROWN = {"runs": "10× runs", "max_evals": "10× budget", "dim": "10× D", "population": "10× N"}


class Sizes(NamedTuple):
    runs: int
    max_evals: int
    dim: int = 10
    population: int = POPULATION


class Program(NamedTuple):
    compile_seconds: float
    megabytes: float
    largest_array: str


def _rosenbrock_in_a_ball(x: jax.Array) -> tuple[jax.Array, jax.Array, None]:
    """Cheap and linear in D, so that what grows faster is the solver's."""
    valley = jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)
    return valley, jnp.sum(x**2) - x.size / 2, None


def _compile(
    problem: cm.Problem, config: cm.Config, runs: int, seen: dict[str, Program]
) -> Program:
    """What `solve_many` will run. A program in `seen` keeps its first figures."""
    work = blocks.Runs(jax.random.key(0), prepare(problem, config), runs)
    width = blocks.block_width(work, None, jax.device_count())
    start = time.perf_counter()
    compiled = blocks.Blocks(work, width).driver.compile_ahead()()
    seconds, memory, text = (
        time.perf_counter() - start,
        compiled.memory_analysis(),
        compiled.as_text(),
    )
    parts = ("argument", "output", "temp")
    size = sum(getattr(memory, f"{part}_size_in_bytes", math.nan) for part in parts)
    return seen.setdefault(text, Program(seconds, size / 1e6, _largest_array(text)))


def _largest_array(hlo: str) -> str:
    shapes = set(re.findall(r"\b(?:[fsu]\d+|pred)\[([\d,]+)\]", hlo))
    return max(sorted(shapes), key=lambda s: math.prod(map(int, s.split(",")))).replace(",", "×")


def _rows(preset: str, base: Sizes, repeats: int) -> Iterator[list[str]]:
    cases = {"base": base} | {
        label: base._replace(**{size: 10 * getattr(base, size)}) for size, label in _GROWN.items()
    }
    seen: dict[str, Program] = {}
    first = None
    for label, sizes in cases.items():
        problem = cm.Problem.from_function(_rosenbrock_in_a_ball, [(-5, 10)] * sizes.dim)
        config = batched.PRESETS[preset](max_evals=sizes.max_evals, population=sizes.population)
        known = len(seen)
        program = _compile(problem, config, sizes.runs, seen)
        seconds = statistics.median(
            batched.timed(cm.solve_many, 0, problem, config, runs=sizes.runs, progress=False)[0]
            for _ in range(repeats)
        )
        values = seconds, program.megabytes, program.compile_seconds
        first = first or values
        cells = [f"{figure(a)} ({a / b:.1f}×)" for a, b in zip(values, first, strict=True)]
        if len(seen) == known:
            cells[-1] = "the same program"
        yield [label, *cells, program.largest_array]


def run(options: Namespace) -> None:
    base = Sizes(options.scaling_runs, options.scaling_evals)
    for preset in options.presets:
        table(
            f"Scaling of {batched.LABELS[preset]} from {base.runs} runs, {base.max_evals:,} "
            f"evaluations, D = {base.dim}, N = {base.population} (median of {options.repeats})",
            ["case", "seconds", "MB a device", "compile (s)", "largest array"],
            _rows(preset, base, options.repeats),
        )
