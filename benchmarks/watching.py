"""What watching a call costs, and how soon the time limit and Ctrl-C take effect.

    python -m benchmarks.watching

Prints Markdown. Everything is compiled before it is timed, and a time is the least of five.
"""

import contextlib
import io
import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import cmpsowv_jax as cm
from benchmarks.speed.markdown import table

_LIMIT, _REPEATS = 0.5, 5


def _rugged(x: Any, shift: Any, xp: Any = jnp) -> Any:
    return ((x - shift) ** 2 - xp.cos(9 * x)).sum()


def _costly(x: Any, shift: Any) -> Any:
    return _rugged(x, shift) + 1e-9 * jnp.sin(jnp.linspace(0, 1, 1000) * x[0]).sum()


def _problem(function: Callable[..., Any], dim: int) -> cm.Problem:
    return cm.Problem(function, [(-3, 3)] * dim, ineq=lambda x, _: 1 - x.sum(), args=0.1)


def _calls() -> dict[str, Callable[..., Any]]:
    """Each takes a second or two."""
    small, costly, wide = _problem(_rugged, 10), _problem(_costly, 10), _problem(_rugged, 200)
    trade = cm.Problem(lambda x: [_rugged(x, 0), _rugged(x, 1)], [(-3, 3)] * 10)
    short, long = cm.Config(max_evals=100_000), cm.Config(max_evals=6_000_000)
    shifts = np.arange(20) / 20
    return {
        "`solve`, a costly function": lambda **watch: cm.solve(0, costly, short, **watch),
        "`solve`, 200 variables": lambda **watch: cm.solve(0, wide, short, **watch),
        "`solve_front`": lambda **watch: cm.solve_front(0, trade, short, **watch),
        "`solve_many`, 2 long runs": lambda **watch: cm.solve_many(0, small, long, 2, **watch),
        "`solve_many`, 100 runs": lambda **watch: cm.solve_many(0, small, short, 100, **watch),
        "`track`, 20 periods": lambda **watch: cm.track(0, small, shifts, short, **watch),
        "`minimize`": lambda callback=None, **watch: cm.minimize(
            _rugged, [(-3, 3)] * 10, (0.1, np), rng=0, max_evals=100_000, **watch
        ),
    }


def _seconds(call: Callable[..., Any], **watch: Any) -> float:
    start = time.perf_counter()
    with contextlib.redirect_stderr(io.StringIO()):
        jax.block_until_ready(call(**watch).fun)
    return time.perf_counter() - start


def _after_ctrl_c(call: Callable[..., Any]) -> float:
    timer = threading.Timer(_LIMIT, os.kill, (os.getpid(), signal.SIGINT))
    start = time.perf_counter()
    timer.start()
    try:
        call()
    except KeyboardInterrupt:
        return time.perf_counter() - start - _LIMIT
    timer.cancel()
    return np.nan


def _row(name: str, call: Callable[..., Any]) -> list[str]:
    watch = {"progress": True, "max_time": 1e6, "callback": lambda so_far: False}
    _seconds(call, **watch)
    pairs = [(_seconds(call, progress=False), _seconds(call, **watch)) for _ in range(_REPEATS)]
    plain, watched = map(min, zip(*pairs, strict=True))
    late = _seconds(call, max_time=_LIMIT) - _LIMIT
    return [name, *(f"{x:.2f}" for x in (plain, watched / plain, late, _after_ctrl_c(call)))]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    header = ["call", "seconds", "watched, as a ratio", "seconds past the limit", "after Ctrl-C"]
    table("Watching", header, [_row(*each) for each in _calls().items()])
