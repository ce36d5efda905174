"""The log of a run's trials, in plain Python values, and the `Trials` that users get from it."""

import reprlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cmpsowv_jax.core.trials import Trials
from cmpsowv_jax.space.resource import resource_in
from cmpsowv_jax.space.variables import dimension

Extras = tuple[tuple[str, Any], ...]


class Report(NamedTuple):
    """A trial's objectives, g and h after so much of the `resource`; no `values` if it failed."""

    resource: int
    values: tuple[float, ...]


class Trial(NamedTuple):
    """One point, with its results so far. Without a `Resource`, a full trial takes 1.

    Attributes:
        numbers: the point, with the full resource.
        asked: the resource that it is being trained up to, or 0 if it is not pending.
        closed: whether it will get no more.
        extras: those of its last report.
        n_evals: the budget spent by the time of its last report.
    """

    numbers: tuple[float, ...]
    reports: tuple[Report, ...] = ()
    asked: int = 0
    closed: bool = False
    extras: Extras = ()
    n_evals: int = 0

    @property
    def trained(self) -> int:
        return self.reports[-1].resource if self.reports else 0

    @property
    def values(self) -> tuple[float, ...]:
        return self.reports[-1].values if self.reports else ()

    @property
    def failed(self) -> bool:
        return bool(self.reports) and not self.values

    @property
    def paused(self) -> bool:
        return not (self.asked or self.closed)


def as_extras(extras: Any) -> Extras:
    """A dict of metrics as plain values. The names within a nested one are joined by dots."""

    def items(prefix: str, part: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
        for key, value in part.items():
            if isinstance(value, Mapping):
                yield from items(f"{prefix}{key}.", value)
            else:
                yield f"{prefix}{key}", _plain(f"{prefix}{key}", value)

    if not isinstance(extras, Mapping | None):
        raise TypeError(f"extras must be a dict for each point, not {reprlib.repr(extras)}")
    return tuple(items("", extras or {}))


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(name, item) for item in value]
    plain = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(plain, list):
        return _plain(name, plain)
    if not isinstance(plain, int | float | str | None):
        raise TypeError(f"extras: {name} must be numbers or text, not {reprlib.repr(value)}")
    return plain


def table_of(trials: Sequence[Trial], width: int) -> np.ndarray:
    """The last values (T, `width`), with NaN where there are none."""
    return np.reshape([t.values or [np.nan] * width for t in trials], (len(trials), width))


def violations(values: np.ndarray, widths: Sequence[int], eq_tol: float) -> np.ndarray:
    """Eq. 4 for rows of the objectives, g and h."""
    _, ineq, eq = np.split(values, np.cumsum(widths[:2]), axis=1)
    return np.maximum(np.hstack([ineq, abs(eq) - eq_tol]), 0).sum(axis=1)


def record_of(log: Sequence[Trial], space: Any, widths: Sequence[int], eq_tol: float) -> Trials:
    numbers = np.reshape([trial.numbers for trial in log], (len(log), dimension(space)))
    trained, found = np.array([trial.trained for trial in log], int), resource_in(space)
    if found:
        numbers[:, found.column] = trained
    values = table_of(log, sum(widths))
    fun, ineq, eq = np.split(values, np.cumsum(widths[:2]), axis=1)
    states = [Trials.STATES.index(_state(t, found.resource.most if found else 1)) for t in log]
    return Trials(
        fun=fun[:, 0] if widths[0] == 1 else fun,
        ineq=ineq,
        eq=eq,
        feasible=(violations(values, widths, eq_tol) <= 0) & ~np.isnan(fun[:, 0]),
        resource=trained,
        n_evals=np.array([trial.n_evals for trial in log], int),
        extras=_columns([dict(trial.extras) for trial in log]),
        _states=np.array(states, int),
        _numbers=numbers,
        _space=space,
    )


def _state(trial: Trial, most: int) -> str:
    if not trial.closed:
        return "running" if trial.asked else "paused"
    return "failed" if trial.failed else "complete" if trial.trained == most else "stopped"


def _columns(rows: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: _column([row.get(name) for row in rows]) for name in names}


def _column(cells: list[Any]) -> np.ndarray:
    """Numbers, with NaN where a trial has none; or else the objects as they are, with None."""
    if all(isinstance(cell, int | float | None) for cell in cells):
        return np.array([np.nan if cell is None else cell for cell in cells])
    return np.fromiter(cells, object, len(cells))
