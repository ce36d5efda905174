"""`cmpsowv solve` on a problem with several objectives."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import jax
import numpy as np

from cmpsowv_jax.core.front import Front
from cmpsowv_jax.core.point_set import columns_of
from cmpsowv_jax.core.result import Status
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.presets.config import DEFAULT, Config
from cmpsowv_jax.system import figures
from cmpsowv_jax.system.atomic import write_atomic

from .targets import Target
from .text import columns, counted, one_line

_MOST_ROWS, _MOST_VARIABLES = 20, 8
_PICTURES = ("png", "svg", "pdf")


def check_files(options: argparse.Namespace) -> None:
    """Check the output paths before the run, so that the run is not wasted."""
    for flag in ("csv", "plot"):
        if (name := getattr(options, flag)) is None:
            continue
        if Path(name).is_dir():
            raise ValueError(f"--{flag} needs a file's name, and {name!r} is a folder")
        if not Path(name).parent.is_dir():
            raise ValueError(f"--{flag}: there is no folder {Path(name).parent}")
    if options.plot is not None and _suffix(options.plot) not in _PICTURES:
        raise ValueError(f"--plot must end in .png, .svg or .pdf, not be {options.plot!r}")
    if options.plot is not None and not figures.has_matplotlib():
        raise ValueError(figures.NO_MATPLOTLIB)


def _suffix(name: str) -> str:
    return Path(name).suffix[1:].lower()


def config_for(n_objectives: int, config: Config, options: argparse.Namespace) -> Config:
    if n_objectives <= 1:
        for flag in ("size", "csv", "plot"):
            if getattr(options, flag) is not None:
                raise ValueError(f"--{flag} is for several objectives, and this problem has one")
        return config
    size = options.size or Config.front().size
    if preset_of(config).for_several_objectives:
        return dataclasses.replace(config, size=size)
    if config.preset != DEFAULT.preset:
        raise ValueError(
            f"--preset {config.preset} is for one objective, and this problem has {n_objectives}"
        )
    return dataclasses.replace(config, preset="front", size=size)


def report(
    target: Target, results: Front, config: Config, options: argparse.Namespace
) -> tuple[Any, dict[str, Any], list[list[str]]]:
    """The front of all runs, the fields of the JSON, and the sections of the text."""
    front = results.merged()
    if not options.json:
        return front, {}, [_table(front, options.runs)]
    values = {name: getattr(front, name) for name in ("x", "fun", "violation", "ineq", "eq")}
    points = [
        jax.tree.map(lambda leaf, row=row: leaf[row], values) | {"feasible": valid}
        for row, valid in enumerate(front.valid)
    ]
    each = zip(results.count, results.n_evals, results.status, strict=True)
    runs = [{"count": n, "n_evals": spent, "status": Status(int(s)).name} for n, spent, s in each]
    return front, {"front": points, "knee": front.knee().row, "runs": runs}, []


def _table(front: Front, runs: int) -> list[str]:
    if front.status == Status.NON_FINITE:
        return ["No front: NO FINITE VALUE at any point tried"]
    count, knee = len(front.valid), int(front.knee().row)
    table = columns_of(front)[: -(front.ineq.shape[1] + front.eq.shape[1]) or None]
    room = front.fun.shape[1] + _MOST_VARIABLES
    shown = table[:room]
    if not front.count:
        title = "No front: INFEASIBLE. The least violating design"
        shown.append(("violation", front.violation.tolist()))
    else:
        title = f"Front: {counted(count, 'feasible point')}" + f" from {runs:,} runs" * (runs > 1)
    rows = sorted(
        {knee, *np.linspace(0, count - 1, min(count, _MOST_ROWS)).round().astype(int).tolist()}
    )
    cells = [
        [*(_text(values[row]) for _, values in shown), "knee" * (row == knee and count > 2)]
        for row in rows
    ]
    lines = columns([[*(one_line(name) for name, _ in shown), ""], *cells], range(len(shown)))
    if len(rows) < count:
        lines.append(f"  and {count - len(rows):,} more between these; --csv and --json have all")
    if len(table) > room:
        lines.append("  with more variables than fit here; --csv and --json have all")
    return [title, *lines]


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else one_line(str(value))


def write_files(front: Front, options: argparse.Namespace) -> None:
    """Write the CSV and the plot. With no feasible point, existing files are left as they are."""
    if front.count and options.csv is not None:
        front.to_csv(options.csv)
    if front.count and options.plot is not None:
        suffix = _suffix(options.plot)
        write_atomic(options.plot, figures.render(front.plot, (6, 4), [suffix])[suffix])
