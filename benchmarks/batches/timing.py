"""One method on a batch of one family. It uses only what every release has.

python -m benchmarks.batches.timing FAMILY COUNT SEED   # prints the library's `Timed` as JSON
"""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from filelock import FileLock
from platformdirs import user_cache_path

import cmpsowv_jax as cm

from . import peers
from .families import FAMILIES, Family, flat

# The multistart takes so many starts at a time, or it would run out of memory.
_STARTS_AT_ONCE = {"cpu": 2**12}
# Several of these benchmarks may compile at once, and take turns on the device.
_DEVICE = FileLock(user_cache_path("cmpsowv") / "benchmark.lock")


class Timed(NamedTuple):
    """Each instance's score, and the seconds of the batch after and of compiling."""

    scores: Any
    seconds: float
    compiling: float


def clocked(
    function: Callable[..., Any], *inputs: Any, repeats: int = 3
) -> tuple[Any, float, float]:
    """Its outputs, and the seconds to run and to compile it. A quick one is run `repeats` times,
    since XLA records a GPU's graphs in the second."""
    began = time.perf_counter()
    program = jax.jit(function).lower(*inputs).compile()
    compiling, times = time.perf_counter() - began, list[float]()
    with _DEVICE:
        while len(times) < repeats and sum(times) < 3:
            began = time.perf_counter()
            outputs = jax.block_until_ready(program(*inputs))
            times.append(time.perf_counter() - began)
    return outputs, min(times), compiling


def timed(family: Family, starts: int | None, count: int, seed: int) -> Timed:
    """The multistart with so many `starts`, or with None `jit(vmap(solve))` with no setting."""
    keys, data = family.instances(seed, count)

    def ours(key: jax.Array, data: Any) -> jax.Array:
        return flat(cm.solve(key, family.problem(data)).x)

    def theirs(keys: jax.Array, data: Any) -> jax.Array:
        assert starts is not None
        block = _STARTS_AT_ONCE.get(jax.default_backend(), 2**20) // starts
        one = partial(peers.multistart, family, starts)
        whole = np.gcd(count, 10 ** int(np.log10(block))) if count > block else count
        return jax.lax.map(lambda pair: one(*pair), (keys, data), batch_size=int(whole))

    x, *times = clocked(jax.vmap(ours) if starts is None else theirs, keys, data)
    return Timed(np.asarray(jax.jit(jax.vmap(partial(peers.score, family)))(x, data)), *times)


def solved(scores: Any, everyones: list[Any]) -> float:
    """The share within 1e-3 of the best that any method found, relative where that is above 1."""
    best = np.min(everyones, axis=0)
    with np.errstate(invalid="ignore"):
        near = np.asarray(scores) <= best + 1e-3 * np.maximum(abs(best), 1)
    return float(near[np.isfinite(best)].mean())


if __name__ == "__main__":
    found = timed(FAMILIES[sys.argv[1]], None, *map(int, sys.argv[2:]))
    print(json.dumps(found._replace(scores=found.scores.tolist())))
