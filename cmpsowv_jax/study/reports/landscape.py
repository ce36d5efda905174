"""Draw a problem of two variables: its objective, its feasible region and the swarm."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpy.typing import NDArray

from cmpsowv_jax.problem.capture import capture
from cmpsowv_jax.problem.definition import Problem
from cmpsowv_jax.space.box import flat_limits
from cmpsowv_jax.space.points import flat_points, structured
from cmpsowv_jax.space.variables import named_variables
from cmpsowv_jax.system.figures import PLAIN, axes

from .labels import legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Floats = NDArray[np.float64]
_COLOURS = ("C2", "C0", "C1", "C4", "C5", "C6", "C8", "C9")
_FEASIBLE = "#b7e1b0"
# Stands in for infinity, which contours cannot interpolate.
_LARGE = 1e30


def plot_swarm(
    problem: Problem, swarm: Any = None, *, resolution: int = 201, ax: "Axes | None" = None
) -> "Axes":
    """Draw the objective's contours, the region where `ineq <= 0`, and each constraint's zeros.

    Up to eight constraints that have names get a colour each, and their names in the legend.

    Args:
        problem: one with two scalar variables in all. A `Choice` is drawn by its index.
        swarm: points to mark, in the structure of `x` with a leading axis, as `cm.swarm` gives.
        resolution: grid points along each axis. A region thinner than the grid is missed.
        ax: the axes to draw on and return; by default a new figure's.

    >>> problem = Problem(lambda x: x @ x, [(-2, 2)] * 2, ineq=lambda x: 1 - x.sum())
    >>> ax = plot_swarm(problem, [[0.5, 0.5], [1.0, 1.5]])
    >>> ax.get_xlabel()
    'x[0]'
    """
    if problem.dim != 2:
        raise ValueError(f"plot_swarm draws problems of two variables; this has {problem.dim}")
    if resolution < 2:
        raise ValueError(f"resolution must be at least 2, not {resolution}")
    first, last, discrete, log, place, *_ = flat_limits(problem.space)
    if np.any(place) or not np.isfinite([first, last]).all():
        raise ValueError(
            "plot_swarm draws the whole box: it needs finite bounds, and no Permutation"
        )
    if np.any(first == last):
        raise ValueError("plot_swarm needs two free variables, but one has equal bounds")
    points = None if swarm is None else np.asarray(flat_points(problem.space, swarm, "swarm"))
    ax = axes(ax)

    # An integer owns the half unit on each side of it.
    low, high = first - 0.5 * discrete, last + 0.5 * discrete
    ticks = [(np.geomspace if log[i] else np.linspace)(low[i], high[i], resolution) for i in (0, 1)]
    grid = np.stack(np.meshgrid(*ticks), axis=-1)
    numbers = np.clip(np.where(discrete, np.round(grid), grid), first, last)
    fun, ineq, eq = _evaluate(problem, numbers)
    labels = capture(problem).labels

    # One contour of the largest inequality is the region's edge; NaN anywhere is outside it.
    excess = np.max(ineq, axis=-1, initial=-_LARGE)
    excess = np.nan_to_num(np.where(np.isfinite(fun), excess, np.nan), nan=_LARGE).clip(max=_LARGE)
    entries: list[tuple[Any, str]] = []
    if (ineq.size or not eq.size) and excess.min() <= 0:
        ax.contourf(*ticks, excess, levels=[-2 * _LARGE, 0], colors=[_FEASIBLE])
        meaning = "inequalities hold" if eq.size else "feasible"
        entries.append((ax.fill([], [], color=_FEASIBLE)[0], meaning))
    if _contour(ax, ticks, fun, _levels(fun), colors="0.55", linewidths=0.6, linestyles="solid"):
        entries.append((ax.plot([], [], color="0.55", linewidth=0.6)[0], "objective"))
    # The inequalities' edges show where a region lies that is too thin to be seen, as in G06.
    g, h = np.moveaxis(ineq, -1, 0), np.moveaxis(eq, -1, 0)
    kinds = [("g = 0", g, "C2", 0.9), ("h = 0", h, "C0", 1.5)]
    if (labels.ineq or labels.eq) and len(g) + len(h) <= len(_COLOURS):
        named = zip(
            [*labels.names("ineq", len(g)), *labels.names("eq", len(h))], [*g, *h], strict=True
        )
        kinds = [
            (n, c[None], _COLOURS[i], 1.5 if i >= len(g) else 0.9) for i, (n, c) in enumerate(named)
        ]
    for meaning, values, color, width in kinds:
        curves = [
            _contour(ax, ticks, each, np.zeros(1), colors=color, linewidths=width)
            for each in values
        ]
        if any(curves):
            entries.append((ax.plot([], [], color=color, linewidth=width)[0], meaning))
    if points is not None:
        x, y = points.T
        dots = ax.scatter(x, y, s=16, color="C3", edgecolors="white", linewidths=0.4, zorder=3)
        entries.append((dots, "swarm"))

    names = [
        name + (str(list(index)) if index else "")
        for name, variable in named_variables(problem.space)
        for index in np.ndindex(variable.shape)
    ]
    ax.set(xscale="log" if log[0] else "linear", yscale="log" if log[1] else "linear")
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_xlabel(names[0], **PLAIN)
    ax.set_ylabel(names[1], **PLAIN)
    if entries:
        layout = {"ncols": min(len(entries), 5), "handlelength": 1.2, "columnspacing": 1}
        legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, **layout)
    return ax


def _evaluate(problem: Problem, numbers: Floats) -> list[Floats]:
    """f [R, R], g [R, R, G] and h [R, R, H] at the points [R, R, 2]."""
    evaluate = jax.jit(jax.vmap(lambda row: problem.evaluate(structured(problem.space, row))))
    return [
        np.asarray(value, np.float64).reshape(numbers.shape[:2] + value.shape[1:])
        for value in evaluate(numbers.reshape(-1, 2))
    ]


def _levels(fun: Floats) -> Floats:
    """Quantiles, as evenly spaced levels would all crowd onto a steep objective's walls."""
    finite = fun[np.isfinite(fun)]
    return (
        np.unique(np.quantile(finite, np.linspace(0.1, 0.95, 12) ** 2)) if finite.size else finite
    )


def _contour(ax: "Axes", ticks: list[Any], values: Floats, levels: Floats, **style: Any) -> bool:
    """Draw those `levels` that the values cross, and say whether there were any."""
    finite = values[np.isfinite(values)]
    levels = levels[(levels > finite.min(initial=np.inf)) & (levels < finite.max(initial=-np.inf))]
    if levels.size:
        ax.contour(*ticks, np.ma.masked_invalid(values), levels=levels, **style)
    return bool(levels.size)
