"""Evaluations a second: this library and its peers in turn, on the same budget."""

from argparse import Namespace
from functools import partial
from multiprocessing.pool import Pool
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

from . import batched, peers
from .markdown import figure, note, table
from .trial import POPULATION, Solver, Task, Timing, median

PYGMO = "pygmo `de`"
FLOOR = "the floor: evaluations alone"


class Entry(NamedTuple):
    label: str
    solver: Solver
    runs: int
    repeats: int
    compiles: bool = False


class Measured(NamedTuple):
    """`first` is the call that compiles, or `typical` again where nothing is compiled."""

    first: Timing
    typical: Timing


def _many(preset: str) -> str:
    return f"`solve_many`, {batched.LABELS[preset]}"


def _plain(preset: str) -> str:
    return f"`jit(vmap(solve))`, {batched.LABELS[preset]}"


def _entries(pool: Pool, options: Namespace) -> list[Entry]:
    compiled = {_many(p): partial(batched.solve_many, p) for p in options.presets}
    compiled |= {_plain(p): partial(batched.plain_vmap, p) for p in options.plain}
    compiled |= {FLOOR: batched.evaluations_alone, "evosax `PSO`": partial(batched.evosax, "PSO")}
    pygmo = partial(peers.pygmo_de, peers.PygmoSettings("rand/1/exp", 0.8, POPULATION, 1e6))
    # Runs in a process are serial, so a few on each core give the rate of any number.
    serial = [
        (PYGMO, pygmo, 8, options.repeats),
        ("SciPy `differential_evolution`", peers.scipy_de, 1, options.repeats),
        ("pymoo `DE`", peers.pymoo_de, 1, options.slow_repeats),
        ("the NumPy oracle", peers.numpy_oracle, 1, options.slow_repeats),
    ]
    return [
        Entry(label, solver, options.runs, options.repeats, compiles=True)
        for label, solver in compiled.items()
    ] + [
        Entry(label, peers.on_all_cores(pool, solve), each * peers.CORES, repeats)
        for label, solve, each, repeats in serial[: 1 if options.pygmo_only else None]
    ]


def _measure(entries: list[Entry], task: Task) -> dict[str, Measured]:
    first = {e.label: e.solver(task, e.runs) for e in entries if e.compiles}
    timings: dict[str, list[Timing]] = {entry.label: [] for entry in entries}
    # In turn, so that a slow spell of the machine falls on all alike.
    for repeat in range(max(entry.repeats for entry in entries)):
        for entry in entries:
            if repeat < entry.repeats:
                timings[entry.label].append(entry.solver(task, entry.runs))
    typical = {label: median(repeats) for label, repeats in timings.items()}
    return {label: Measured(first.get(label, t), t) for label, t in typical.items()}


def run(pool: Pool, options: Namespace) -> None:
    entries, names = _entries(pool, options), options.throughput_problems
    measured = [_measure(entries, Task(name, options.throughput_evals)) for name in names]
    apart = {e.label: geometric_mean(m[e.label].typical.rate for m in measured) for e in entries}
    included = {e.label: geometric_mean(m[e.label].first.rate for m in measured) for e in entries}

    def row(entry: Entry) -> list[str]:
        results = [m[entry.label] for m in measured]
        compiling = sum(max(0, r.first.seconds - r.typical.seconds) for r in results) / len(names)
        return [
            entry.label,
            f"{results[0].typical.runs} × {entry.repeats}",
            *(figure(result.typical.rate / 1e6) for result in results),
            figure(apart[entry.label] / 1e6),
            figure(apart[entry.label] / apart[PYGMO]),
            f"{compiling:.1f}" if entry.compiles else "-",
            figure(included[entry.label] / 1e6),
        ]

    header = ["solver", "runs × repeats", *map(str.upper, names), "geometric mean", "× pygmo"]
    table(
        f"Millions of evaluations a second, {options.throughput_evals:,} evaluations a run",
        [*header, "compile (s)", "mean with compile"],
        map(row, entries),
    )
    for preset in options.presets:
        rate = apart[_many(preset)]
        text = f"{_many(preset)}: {figure(apart[FLOOR] / rate)} times the floor's time."
        if preset in options.plain:
            text += (
                f" On one device, plain `vmap` takes {rate / apart[_plain(preset)]:.2f}× as long."
            )
        note(text)
    if not options.pygmo_only:
        _draw(apart, included, options)


def _draw(apart: dict[str, float], included: dict[str, float], options: Namespace) -> None:
    from matplotlib.figure import Figure

    labels = sorted(apart.keys() - {FLOOR}, key=apart.__getitem__)
    ours = {*map(_many, options.presets), *map(_plain, options.plain)}
    chart = Figure(figsize=(7.5, 1.4 + 0.34 * len(labels)), layout="constrained")
    ax = chart.subplots()
    names = [label.replace("`", "") for label in labels]
    colors = ["C0" if label in ours else "0.7" for label in labels]
    bars = ax.barh(names, [apart[label] / 1e6 for label in labels], height=0.65, color=colors)
    ax.bar_label(bars, fmt=figure, padding=4)
    marks = [(included[x] / 1e6, i) for i, x in enumerate(labels) if included[x] != apart[x]]
    ax.plot(*zip(*marks, strict=True), "|", color="black", markersize=12, label="compile included")
    ax.legend(loc="lower right", frameon=False)
    ax.margins(x=0.1)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel("millions of evaluations a second")
    problems = ", ".join(map(str.upper, options.throughput_problems))
    chart.suptitle(f"Geometric mean over {problems}\n{options.machine}", fontsize="medium")
    path = Path(options.chart)
    path.parent.mkdir(parents=True, exist_ok=True)
    chart.savefig(path, dpi=130)
    note(f"The chart is in {path}.")
