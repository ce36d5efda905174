"""Seconds to the answer in a new process, beside another version of the library."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from argparse import Namespace
from pathlib import Path

from .markdown import figure, table

_SESSION = Path(__file__).with_name("waits_session.py")
_ROOT = Path(__file__).parents[2]
# The session, which of two processes that share a cache, and the call within it.
_WAITS = {
    "first `solve`, empty cache": ("solve", 0, "first"),
    "`solve` after the formula is edited": ("solve", 0, "edited"),
    "`solve` again, with another seed": ("solve", 0, "again"),
    "`solve` in a second process": ("solve", 1, "first"),
    "first `minimize`, empty cache": ("minimize", 0, "first"),
    "`minimize` in a second process": ("minimize", 1, "first"),
    "the surrogate's first proposal, empty cache": ("surrogate", 0, "first"),
    "its first 30 trials, if they take no time": ("surrogate", 0, "all"),
    "its first proposal in a second process": ("surrogate", 1, "first"),
    "first `solve_many`, 25 runs": ("solve_many", 0, "first"),
    "`solve_many` of one run that ends at once": ("solve_many", 0, "1 at once"),
    "`solve_many` of 25 runs that end at once": ("solve_many", 0, "25 at once"),
}


def _measure(source: Path) -> dict[str, float]:
    """Each session starts with empty caches, and JAX's own stays off as it is by default."""
    found = {}
    for session in dict.fromkeys(wait[0] for wait in _WAITS.values()):
        with tempfile.TemporaryDirectory() as cache:
            environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_COMPIL")}
            environment |= {"PYTHONPATH": str(source), "CMPSOWV_CACHE_DIR": cache}
            command = [sys.executable, "-P", str(_SESSION), session]
            for process in sorted({wait[1] for wait in _WAITS.values() if wait[0] == session}):
                output = subprocess.run(
                    command, env=environment, check=True, stdout=subprocess.PIPE
                )
                found[session, process] = json.loads(output.stdout)
    return {label: found[wait[:2]][wait[2]] for label, wait in _WAITS.items()}


def run(options: Namespace) -> None:
    sources = [_ROOT, *([options.beside] if options.beside else [])]
    # In turn, so that a slow spell of the machine falls on both alike.
    rounds = [[_measure(source) for source in sources] for _ in range(options.repeats)]

    def row(label: str) -> list[str]:
        seconds = [
            statistics.median(r[side][label] for r in rounds) for side in range(len(sources))
        ]
        return [label, *map(figure, [*seconds, *(seconds[0] / other for other in seconds[1:])])]

    header = ["wait", "seconds", *(["the other version", "ratio"] if options.beside else [])]
    table(f"Seconds to the answer (median of {options.repeats})", header, map(row, _WAITS))
