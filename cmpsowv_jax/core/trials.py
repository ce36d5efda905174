"""The record of a run's trials."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import numpy as np

from cmpsowv_jax.jax_support.key_order import LooseKeyOrder, places_in_order
from cmpsowv_jax.jax_support.pytree import register
from cmpsowv_jax.problem.labels import Labels, dotted
from cmpsowv_jax.space.conditions import active, conditions_of
from cmpsowv_jax.space.plain_points import in_arrays, plain_points
from cmpsowv_jax.space.resource import Resource
from cmpsowv_jax.space.variables import is_variable, spans

from . import columns, trial_plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@register(key_order=lambda trials: LooseKeyOrder.of((trials._space, trials.extras)))
@dataclass(frozen=True, eq=False, repr=False)
class Trials:
    """Every trial of a run of `Config.surrogate()`, in the order in which they began.

    The fields are NumPy arrays with a row for each trial, and are of its last result.

    Attributes:
        fun: the objective, or a row of several; NaN if the trial failed or has no result yet.
        ineq, eq, feasible: as in `Result`.
        resource: how much of the space's `Resource` it has had; without one, 1 for a result.
        n_evals: the budget that the run had spent by then.
        extras: each further metric under its name, with NaN or None where a trial gave none.

    >>> from cmpsowv_jax import AskTell, Config, Real
    >>> optimizer = AskTell(0, {"rate": Real(0, 1)}, Config.surrogate(), x0={"rate": 0.5})
    >>> optimizer.tell(np.nan, x=optimizer.ask(2)[0], extras={"why": "diverged"})
    >>> trials = optimizer.result().trials
    >>> trials.x[0], trials.state.tolist(), trials.extras["why"].tolist()
    ({'rate': 0.5}, ['failed', 'running'], ['diverged', None])
    """

    STATES: ClassVar = ("complete", "stopped", "paused", "running", "failed")

    _space: Any
    extras: dict[str, np.ndarray]
    fun: np.ndarray
    ineq: np.ndarray
    eq: np.ndarray
    feasible: np.ndarray
    resource: np.ndarray
    n_evals: np.ndarray
    _states: np.ndarray
    _numbers: np.ndarray
    labels: Labels = Labels()  # noqa: RUF009

    def __len__(self) -> int:
        return len(self.fun)

    @property
    def x(self) -> Any:
        """The trials' points, as `AskTell.ask` gives them."""
        return plain_points(self._space, np.asarray(self._numbers))

    @property
    def state(self) -> np.ndarray:
        """Each trial's state: "complete", "failed", or "running" while its result is awaited. One
        that is trained in part is "paused" if it may yet go on, and else "stopped"."""
        return np.array(self.STATES)[np.asarray(self._states)]

    def to_frame(self) -> "DataFrame":
        """A pandas table: the variables, the values, the state and the extras of each trial.

        An inactive variable's cell is empty.
        """
        values = columns.scalars("fun", self.fun)
        values += [(n, getattr(self, n).tolist()) for n in ("feasible", "state", "n_evals")]
        extras = [(name, cells.tolist()) for name, cells in self.extras.items()]
        variables = [column for column, _ in self._variables()]
        limits = columns.constraint_columns(self.labels, self.ineq, self.eq)
        groups = {"x": variables, "": values, "constraint": limits, "extras": extras}
        return columns.frame(groups).rename_axis("trial")

    def plot_best(self, objective: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the best value so far against the budget spent, and return the axes.

        Args:
            objective: which one, of several.
            ax: where to draw; by default in a new figure.
        """
        resources = [name for (name, _), each in self._variables() if isinstance(each, Resource)]
        unit = resources[0] if resources else "evaluations"
        return trial_plots.best_so_far(self._shown(objective), unit, ax)

    def plot_parameters(self, objective: int = 0, *, axes: Any = None) -> Any:
        """Draw the objective against each variable, and return the axes, one for each.

        Args:
            objective: which one, of several.
            axes: where to draw; by default in a new figure.
        """
        panels = [
            trial_plots.Panel(*column, getattr(variable, "log", False))
            for column, variable in self._variables()
            if not isinstance(variable, Resource)
        ]
        return trial_plots.against_each(self._shown(objective), panels, axes)

    def _shown(self, objective: int) -> trial_plots.Shown:
        count = 1 if self.fun.ndim == 1 else self.fun.shape[1]
        if objective not in range(count):
            raise ValueError(f"objective must be from 0 to {count - 1}, not {objective!r}")
        fun, name = (
            (self.fun, "fun") if count == 1 else (self.fun[:, objective], f"fun[{objective}]")
        )
        maximize = bool(self.labels.maximize) and self.labels.maximize[objective]
        return trial_plots.Shown(name, fun, self.feasible, self.state, self.n_evals, maximize)

    def _variables(self) -> list[tuple[columns.Column, Any]]:
        """Each column with its variable, in the user's order. Inactive cells are None."""
        numbers, at = np.asarray(self._numbers), spans(self._space)
        mask = active(conditions_of(self._space), numbers)
        variables, found = jax.tree.leaves_with_path(self._space, is_leaf=is_variable), []
        structure: Any = jax.tree.structure(self._space, is_leaf=is_variable)
        x = in_arrays(self._space, numbers)
        for place in places_in_order(self._space, is_variable):
            path, variable = variables[place]
            values = structure.flatten_up_to(x)[place]
            is_on = mask[:, at[place]].all(axis=1)
            for name, cells in columns.scalars(dotted(path), values):
                shown = [cell if on else None for cell, on in zip(cells, is_on, strict=True)]
                found.append(((name, shown), variable))
        return found

    def __repr__(self) -> str:
        if not isinstance(self._states, np.ndarray):
            return "Trials(...)"
        counts = Counter(self.state.tolist())
        listed = ", ".join(f"{counts[state]} {state}" for state in self.STATES if counts[state])
        return f"Trials({listed or 'none'})"
