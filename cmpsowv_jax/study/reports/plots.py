"""Plots of a study: convergence, success against evaluations, and ranks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cmpsowv_jax.study.folder import History, Study
from cmpsowv_jax.study.statistics.comparison import Comparison
from cmpsowv_jax.study.statistics.summary import is_success

from .canvas import PLAIN, axes, label, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Floats = NDArray[np.float64]
# The height of one preset's strip of infeasible stretches, as a share of the axes.
_STRIP = 0.04
# Where a logarithmic scale turns linear, if the study's tolerance is zero.
_SMALLEST = 1e-12


class _Band(NamedTuple):
    """Quartiles over runs at each checkpoint; NaN where there is nothing to draw."""

    lower: Floats
    median: Floats
    upper: Floats


def plot_convergence(
    study: Study,
    problem: str,
    *,
    quantity: Literal["auto", "objective", "violation"] = "auto",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each preset's median run, and the band between its quartiles, against evaluations.

    Infeasible runs count as worse than all feasible ones, and their objective is never drawn:
    while the median run is infeasible, a dotted strip along the top stands in for the curve.

    Args:
        study: from `read_study`.
        problem: the name of one of its problems.
        quantity: "auto" is the objective, or the violation if no median run is ever feasible.
        ax: the axes to draw on and return; by default a new figure's.
    """
    histories = {
        p: study.histories[problem, p] for p in study.presets if (problem, p) in study.histories
    }
    if not histories:
        known = list(dict.fromkeys(name for name, _ in study.histories))
        raise ValueError(f"the study has no history of {problem!r}; it has those of {known}")
    if quantity not in ("auto", "objective", "violation"):
        raise ValueError(f"quantity must be 'auto', 'objective' or 'violation', not {quantity!r}")
    best_known = study.problems[problem].best_known
    bands = {preset: _objective_band(h, best_known or 0.0) for preset, h in histories.items()}
    infeasible = {
        preset: np.isnan(bands[preset].median) & np.isfinite(history.violation).any(axis=0)
        for preset, history in histories.items()
    }
    ever_feasible = any(np.isfinite(band.median).any() for band in bands.values())
    show_violation = quantity == "violation" or (quantity == "auto" and not ever_feasible)
    if show_violation:
        bands = {preset: _band(history.violation) for preset, history in histories.items()}

    ax = axes(ax)
    if show_violation or best_known is not None:
        _span_decades(ax, list(bands.values()), study.manifest.success_tol or _SMALLEST)
    entries: list[tuple[Any, str]] = []
    for row, (preset, history) in enumerate(histories.items()):
        color, (lower, median, upper) = f"C{study.presets.index(preset)}", bands[preset]
        ax.fill_between(history.n_evals, lower, upper, color=color, alpha=0.2, linewidth=0)
        # The marker shows a run that turns feasible only at the last checkpoint.
        (line,) = ax.plot(
            history.n_evals, median, color=color, marker=".", markevery=[-1], label=preset
        )
        entries.append((line, preset))
        if infeasible[preset].any():
            _mark_infeasible(ax, history.n_evals, infeasible[preset], row, color)
    if any(stretch.any() for stretch in infeasible.values()):
        _make_headroom(ax, _STRIP * len(histories))
        entries.append((ax.plot([], [], ":", color="0.4", linewidth=2.5)[0], "infeasible"))
    objective = "objective" if best_known is None else "objective − best known"
    ax.set(xlabel="evaluations", ylabel="violation" if show_violation else objective)
    ax.set_xlim(0, max(1, *(history.n_evals[-1] for history in histories.values())))
    ax.locator_params(axis="x", nbins=5)
    ax.set_title(label(problem), **PLAIN)
    ax.grid(alpha=0.25)
    legend(ax, entries, loc="best", bbox_to_anchor=(0, 0, 1, 1 - _STRIP * len(histories)))
    return ax


def plot_success(study: Study, problem: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the share of each preset's runs that had succeeded, against evaluations.

    Args:
        study: from `read_study`.
        problem: one problem's name; by default all that have a best known value.
        ax: the axes to draw on and return; by default a new figure's.
    """
    if problem is not None and problem not in study.problems:
        raise ValueError(f"the study has no problem {problem!r}; it has {list(study.problems)}")
    targets = {
        name: info.best_known
        for name, info in study.problems.items()
        if info.best_known is not None and problem in (None, name)
    }
    runs = [run for run in study.runs if run.problem in targets]
    if not runs:
        raise ValueError("success is measured from a best known value, and these runs have none")
    tolerance = study.manifest.success_tol
    times: dict[str, list[float]] = {}
    for run in runs:
        succeeded = is_success(run, targets[run.problem], tolerance)
        time = max(1, run.evals_to_success or run.n_evals) if succeeded else np.inf
        times.setdefault(run.preset, []).append(time)
    last = max(1, *(run.n_evals for run in runs))
    first = min(last / 100, *(min(values) / 2 for values in times.values()))

    ax = axes(ax)
    entries = []
    for preset, values in times.items():
        reached = np.sort(values)
        steps = np.unique([first, *reached[np.isfinite(reached)], last])
        share = 100 * np.searchsorted(reached, steps, side="right") / len(reached)
        color = f"C{study.presets.index(preset)}"
        entries.append((ax.step(steps, share, where="post", color=color, label=preset)[0], preset))
    ax.set(xscale="log", xlim=(first, last), ylim=(-2, 102))
    ax.set(xlabel="evaluations", ylabel="successful runs (%)")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    title = label(next(iter(targets))) if len(targets) == 1 else f"{len(targets)} problems"
    ax.set_title(title, **PLAIN)
    ax.grid(alpha=0.25)
    legend(ax, entries, loc="upper left")
    return ax


def plot_ranks(comparison: Comparison, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the mean ranks, best on top, and mark those that differ from the control's.

    Args:
        comparison: from `compare`.
        ax: the axes to draw on and return; by default a new figure's.
    """
    ranks = comparison.mean_ranks
    if not ranks:
        raise ValueError("there are no ranks to draw: no problem has a result of every algorithm")
    names = sorted(ranks, key=ranks.__getitem__)
    differs = [name for name, test in comparison.post_hoc.items() if test.holm < comparison.alpha]
    others = [name for name in names if name != comparison.control and name not in differs]

    ax = axes(ax)
    entries = []
    for group, color, meaning in [
        ([comparison.control], "C0", "control"),
        (differs, "C1", f"differs (Holm, p < {comparison.alpha:g})"),
        (others, "0.7", "no difference shown"),
    ]:
        if group:
            places = [names.index(name) for name in group]
            bars = ax.barh(places, [ranks[name] for name in group], height=0.6, color=color)
            ax.bar_label(bars, fmt="%.2f", padding=3, fontsize="small")
            entries.append((bars, meaning))
    ax.set_yticks(range(len(names)), [label(name) for name in names], **PLAIN)
    # The empty row at the bottom is the legend's.
    ax.set(ylim=(len(names) + 0.5, -0.6), xlim=(0, 1.12 * len(names)))
    ax.locator_params(axis="x", integer=True)
    count = len(comparison.ranked_problems)
    ax.set_xlabel(f"mean rank on {count} problem{'s' * (count > 1)} (1 is best)")
    legend(ax, entries, loc="lower left", ncols=3, frameon=False, handlelength=1, columnspacing=1)
    return ax


def _objective_band(history: History, offset: float) -> _Band:
    return _band(np.where(history.violation <= 0, history.fun - offset, np.inf))


def _band(values: Floats) -> _Band:
    """Quartiles of [runs, H] values, in which a run that is not finite comes last.

    Leaving such runs out would flatter a preset whose few feasible runs are good ones.
    """
    finite = np.isfinite(values)
    ordered = np.sort(np.where(finite, values, np.nan), axis=0)
    last = len(values) - 1
    median = (ordered[last // 2] + ordered[(last + 1) // 2]) / 2
    top = np.minimum(last - last // 4, finite.sum(axis=0) - 1)
    edges = ordered[last // 4], ordered[top, np.arange(len(top))]
    lower, upper = np.where(np.isnan(median), np.nan, edges)
    return _Band(lower, median, upper)


def _span_decades(ax: "Axes", bands: Sequence[_Band], linear_below: float) -> None:
    """A logarithmic scale that also holds zero, and values below the best known."""
    values = np.concatenate([edge for band in bands for edge in band])
    values = values[np.isfinite(values)]
    if values.size and values.min() > linear_below:
        # Within a decade, a logarithmic axis has nothing to label.
        ax.set_yscale("log" if values.max() > 10 * values.min() else "linear")
    else:
        ax.set_yscale("symlog", linthresh=linear_below)
        ax.locator_params(axis="y", numticks=8)
    if ax.get_yscale() != "linear":
        # Typeset powers and minor ticks take most of the time of a report with many problems.
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.minorticks_off()


def _mark_infeasible(
    ax: "Axes", n_evals: NDArray[np.int64], infeasible: NDArray[np.bool_], row: int, color: str
) -> None:
    # Up to the next checkpoint, where the curve begins, so that one checkpoint alone shows too.
    covered = infeasible | np.concatenate([[False], infeasible[:-1]])
    height = np.where(covered, 1 - _STRIP * (row + 0.7), np.nan)
    transform = ax.get_xaxis_transform()
    ax.plot(n_evals, height, ":", color=color, linewidth=2.5, transform=transform, gid="infeasible")


def _make_headroom(ax: "Axes", share: float) -> None:
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(*scale.inverted().transform(np.array([low, high + 1.2 * share * (high - low)])))
