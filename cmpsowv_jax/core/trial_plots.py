"""Plots of a run's trials: the best value so far, and the objective against each variable."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cmpsowv_jax.system import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Shown(NamedTuple):
    """One objective of all trials, with the fields of `Trials` that say how to mark them."""

    name: str
    fun: np.ndarray
    feasible: np.ndarray
    state: np.ndarray
    n_evals: np.ndarray
    maximize: bool

    @property
    def counts(self) -> np.ndarray:
        """Which trials can be the answer."""
        return (self.state == "complete") & self.feasible


class Panel(NamedTuple):
    """A variable's value in each trial, or None where it is inactive."""

    name: str
    cells: list[Any]
    log: bool


def best_so_far(trials: Shown, unit: str, ax: "Axes | None") -> "Axes":
    _refuse_if_empty(trials)
    ax = figures.axes(ax)
    _scatter(ax, trials, trials.n_evals, np.ones(len(trials.fun), bool))
    rows = np.flatnonzero(trials.counts)[np.argsort(trials.n_evals[trials.counts], stable=True)]
    if len(rows):
        best = (np.maximum if trials.maximize else np.minimum).accumulate(trials.fun[rows])
        spent = [*trials.n_evals[rows], trials.n_evals.max()]
        ax.step(spent, [*best, best[-1]], where="post", color="C1", label="best so far")
    ax.set_xlabel(unit, **figures.PLAIN)
    ax.set_ylabel(trials.name)
    ax.legend(fontsize="small")
    return ax


def against_each(trials: Shown, panels: Sequence[Panel], axes: Any) -> Any:
    _refuse_if_empty(trials)
    axes = figures.grid(len(panels)) if axes is None else np.ravel(axes)
    if len(axes) != len(panels):
        raise ValueError(f"axes has {len(axes)} entries, for {len(panels)} variables")
    for ax, (name, cells, log) in zip(axes, panels, strict=True):
        shown = np.array([cell is not None for cell in cells])
        if all(isinstance(cell, Real | None) and not isinstance(cell, bool) for cell in cells):
            _scatter(ax, trials, np.array(cells, float), shown)
            ax.set_xscale("log" if log and shown.any() else "linear")
        else:
            labels = sorted({str(cell) for cell in cells if cell is not None})
            places = [np.nan if cell is None else labels.index(str(cell)) for cell in cells]
            _scatter(ax, trials, places + np.linspace(-0.25, 0.25, len(cells)), shown)
            ax.set_xticks(range(len(labels)), labels, **figures.PLAIN)
        ax.set_xlabel(name, **figures.PLAIN)
    axes[0].set_ylabel(trials.name)
    axes[0].legend(fontsize="x-small")
    return axes


def _refuse_if_empty(trials: Shown) -> None:
    if np.isnan(trials.fun).all():
        raise ValueError("there is nothing to draw: no trial has a value")


def _scatter(ax: Any, trials: Shown, x: np.ndarray, shown: np.ndarray) -> None:
    """Failures are marked along the top edge."""
    has_value, is_complete = ~np.isnan(trials.fun), trials.state == "complete"
    kinds: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "trained in part": (has_value & ~is_complete, {"color": "0.7", "s": 8}),
        "infeasible": (is_complete & ~trials.feasible, {"color": "0.4", "s": 16, "marker": "x"}),
        "complete": (trials.counts, {"color": "C0", "s": 16}),
    }
    for label, (rows, style) in kinds.items():
        if rows.any():
            ax.scatter(x[rows & shown], trials.fun[rows & shown], label=label, **style)
    if (failed := trials.state == "failed").any():
        top = {"transform": ax.get_xaxis_transform(), "color": "C3", "clip_on": False}
        ax.plot(
            x[failed & shown], np.ones((failed & shown).sum()), "v", ms=4, label="failed", **top
        )
    values = trials.fun[has_value]
    if 0 < 10 * values.min() < values.max() and not trials.maximize:
        ax.set_yscale("log")
        if values.max() > (highest := 10 * np.quantile(values, 0.9)):  # Some all but diverged.
            ax.set_ylim(0.8 * values.min(), highest)
