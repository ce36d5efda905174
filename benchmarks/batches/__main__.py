"""Check every entry point on the device that JAX finds, then time batches on it, in float32.

By default that takes under eight minutes: what would not fit is left out. The parts `families` and
`suite` are made only if they are named, and have no such limit.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import cmpsowv_jax as cm
import cmpsowv_problems as problems
from cmpsowv_jax.system.cores import usable_cores

from ..speed.markdown import figure, note, table
from . import peers
from .entry_points import CASES
from .families import FAMILIES, TUNED_ON, Family
from .timing import Timed, clocked, solved, timed

_ROOT = Path(__file__).parents[2]
_failures: list[str] = []


def check(options: Namespace, deadline: float) -> None:
    """Each case has a process of its own, so that a crash or a hang spoils no other."""

    def row(name: str) -> list[object]:
        began, command = (
            time.monotonic(),
            [sys.executable, "-m", f"{__package__}.entry_points", name],
        )
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=deadline - began)
        except subprocess.TimeoutExpired:
            _failures.append(f"{name} gave no answer in time")
            return [name, "no answer in time", "-"]
        if done.returncode:
            _failures.append(f"{name} failed:\n{done.stderr[-2000:]}")
        return [name, "**wrong**" if done.returncode else "right", figure(time.monotonic() - began)]

    with ThreadPoolExecutor(usable_cores()) as pool:
        table("Entry points", ["entry point", "answer", "seconds"], pool.map(row, CASES))


def rates(options: Namespace, deadline: float) -> None:
    """Smaller batches go first, and show whether a larger one fits in the time."""
    last: dict[Any, tuple[int, Timed]] = {}

    def fits(case: Any, count: int) -> bool:
        before, seen = last.get(case, (count, Timed(None, 0, 10)))
        growth = count / before if before > 1 else 10
        return time.monotonic() + 1.5 * (seen.compiling + growth * seen.seconds) + 5 < deadline

    def rows(name: str, count: int) -> Iterator[list[object]]:
        found = {}
        for starts in (None, *options.starts):
            if fits((name, starts), count):
                found[starts] = timed(FAMILIES[name], starts, count, options.seed)
                last[name, starts] = count, found[starts]
        for starts, (scores, seconds, compiling) in found.items():
            share = solved(scores, [each.scores for each in found.values()])
            method = f"{starts} starts" if starts else "`vmap(solve)`"
            times = map(figure, (share * count / seconds, 1000 * seconds, compiling))
            yield [
                name,
                f"{count:,}",
                method,
                f"{share:.1%}" if len(found) > 1 else "alone",
                *times,
            ]

    names = options.families or ["voxel", "arm", "plants"]
    header = [
        "family",
        "instances",
        "method",
        "solved",
        "solved a second",
        "latency (ms)",
        "compile (s)",
    ]
    table("Instances", header, (r for n in options.sizes for name in names for r in rows(name, n)))


def seeds(options: Namespace, deadline: float) -> None:
    problem, best, budget = problems.get("g09"), problems.best_known("g09"), 50_000
    runs = 128 if jax.default_backend() == "cpu" else 4096
    bounds = jnp.asarray(problem.space.lower, float), jnp.asarray(problem.space.upper, float)

    methods = {
        "`Config()`": partial(_least, problem, cm.Config(max_evals=budget)),
        "`Config.paper()`": partial(_least, problem, cm.Config.paper(max_evals=budget)),
        "a particle swarm in plain JAX": partial(
            peers.particle_swarm, problem.evaluate, *bounds, budget
        ),
    }

    def row(name: str) -> list[object]:
        keys = jax.random.split(jax.random.key(options.seed), runs)
        fun, seconds, compiling = clocked(jax.vmap(methods[name]), keys)
        share = f"{np.mean(fun <= best * (1 + 1e-4)):.1%}"
        return [
            name,
            share,
            *map(figure, (runs * budget / seconds / 1e6, 1000 * seconds, compiling)),
        ]

    header = ["method", "solved", "million evaluations a second", "latency (ms)", "compile (s)"]
    rows = (row(name) for name in methods if time.monotonic() < deadline)
    table(f"{runs:,} seeds of G09, {budget:,} evaluations each", header, rows)


def suite(options: Namespace, deadline: float) -> None:
    """Success is judged as in the accuracy table's column for float32."""

    def cells(name: str, budget: int | None) -> list[object]:
        best, keys = problems.best_known(name), jax.random.split(jax.random.key(options.seed), 256)
        one = partial(_least, problems.get(name), cm.Config(max_evals=budget))
        fun, seconds, _ = clocked(jax.vmap(one), keys, repeats=2)
        return [int(np.sum(fun <= best + max(1e-4, 2e-5 * abs(best)))), figure(1000 * seconds)]

    header = ["problem", "successes", "ms", "at 50,000: successes", "ms"]
    rows = ([name, *cells(name, None), *cells(name, 50_000)] for name in options.problems)
    table("256 seeds of each problem", header, rows)


def _least(problem: cm.Problem, config: cm.Config, key: jax.Array) -> jax.Array:
    result = cm.solve(key, problem, config)
    return jnp.where(result.feasible, result.fun, jnp.inf)


def families(options: Namespace, deadline: float) -> None:
    """A long run with another key adds to what is known of each instance's best value."""
    gains, compiles = [], []

    def other_version(name: str) -> Timed:
        sizes = map(str, (options.instances_beside, options.seed))
        command = [sys.executable, "-P", "-m", f"{__package__}.timing", name, *sizes]
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(map(str, (options.beside, _ROOT)))
        }
        return Timed(
            *json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])
        )

    def long_run(family: Family, key: jax.Array, data: Any) -> jax.Array:
        return _least(family.problem(data), cm.Config(max_evals=100_000), key)

    def row(name: str) -> list[object]:
        family, count = FAMILIES[name], options.instances
        methods = (None,) if family.n_whole else (None, *options.starts)
        found = [timed(family, starts, count, options.seed) for starts in methods]
        keys = family.instances(options.seed + 1, count)[0]
        data = family.instances(options.seed, count)[1]
        known = clocked(jax.vmap(partial(long_run, family)), keys, data, repeats=1)[0]
        everyones = [known, *(each.scores for each in found)]
        cells = [
            f"{solved(f.scores, everyones):.1%}, {figure(1000 * f.seconds / count)}" for f in found
        ]
        cells += ["-"] * (1 + len(options.starts) - len(found)) + [figure(found[0].compiling)]
        if options.beside:
            other = other_version(name)
            gains.append(other.seconds / options.instances_beside / (found[0].seconds / count))
            compiles.append(found[0].compiling / other.compiling)
            cells += [figure(gains[-1]), figure(compiles[-1])]
        return [name + " (held out)" * (name not in TUNED_ON), *cells]

    header = ["family", "`vmap(solve)`", *(f"{n} starts" for n in options.starts), "compile (s)"]
    header += ["× the other's speed", "× its compile time"] * bool(options.beside)
    title = f"{options.instances:,} instances: the share solved, and milliseconds for each"
    table(title, header, map(row, options.families or FAMILIES))
    if gains:
        means = (figure(statistics.geometric_mean(ratios)) for ratios in (gains, compiles))
        note("Geometric means: {} times the speed, in {} times the compile time.".format(*means))


# With the share of the time by which each must have ended.
_PARTS = {
    "check": (check, 0.45),
    "seeds": (seeds, 0.55),
    "rates": (rates, 1),
    "families": (families, 1),
    "suite": (suite, 1),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"of {', '.join(_PARTS)}")
    add("--seconds", type=float, default=450)
    add("--families", nargs="+", choices=FAMILIES)
    add("--problems", nargs="+", default=problems.suite("cec2006-paper"), help="for suite")
    add("--sizes", nargs="+", type=int, default=[1, 100, 10_000, 100_000], help="for rates")
    add("--starts", nargs="*", type=int, default=[4, 64], help="of the multistart")
    add("--instances", type=int, default=500, help="for families")
    add("--beside", type=Path, metavar="DIR", help="for families: the source of another version")
    add("--instances-beside", type=int, default=64, help="its batch")
    add("--seed", type=int, default=2026, help="one that no tuning has used")
    options, began = parser.parse_args(), time.monotonic()
    if unknown := set(options.parts) - set(_PARTS):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(_PARTS)}")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Processes share the device.
    note(f"{jax.devices()[0].device_kind}, {usable_cores()} cores; JAX {jax.__version__}.")
    for name in options.parts or ("check", "seeds", "rates"):
        part, share = _PARTS[name]
        part(options, began + share * options.seconds)
    note(f"It took {time.monotonic() - began:.0f} s.")
    sys.exit("\n\n".join(_failures) or None)


if __name__ == "__main__":
    main()
