"""The ask/tell interface, for functions that the caller evaluates."""

import dataclasses
import math
from collections.abc import Sized
from numbers import Number
from typing import Any, NamedTuple

import jax
import numpy as np

from cmpsowv_jax.core.result import Result
from cmpsowv_jax.core.settings import MAX_EVALS, checked_count
from cmpsowv_jax.engine.preparation import check_objectives
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.presets.config import DEFAULT, Config, refuse_several
from cmpsowv_jax.problem.labels import Labels, ranges_in
from cmpsowv_jax.space.normalising import as_space
from cmpsowv_jax.space.plain_points import best_point, in_arrays, plain_points
from cmpsowv_jax.space.points import checked_points, flat_points, starting_points
from cmpsowv_jax.space.tables import as_dict, columns, is_table, unlabelled
from cmpsowv_jax.space.variables import dimension

from .flat_run import AskTellState, Run
from .tuning.answers import with_trials
from .tuning.log import Extras, as_extras
from .tuning.open_run import OpenRun
from .values import Values, failed, reals, table


class AskTell:
    """Ask for points, evaluate them in any way, and tell their values.

    The run is that of `solve` with `derivatives=False`, up to rounding, in the precision that JAX
    has when the optimizer is made. It is computed on the CPU, and keeps real variables slightly
    inside their bounds. In a finite space it asks for no point twice, and ends with the last one.

    With `Config.surrogate()`, `ask(n)` and `tell(..., x=...)` serve workers as they come free,
    and the space may hold a `Resource`. It takes several objectives, as `Config.front()` does.

    Args:
        key: a `jax.random` key, or an integer seed.
        space: as for `Problem`: a variable such as `Real`, a pytree of them, or `(low, high)`
            pairs, also as the rows of a table.
        config: the algorithm, its budget and its stopping rules.
        x0: a point to start from, or several in a list, along a leading axis or as the rows of a
            table. They are asked for first and as given, also on a bound.

    >>> optimizer = AskTell(0, [(-2, 2), (-2, 2)], Config(max_evals=2000))
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell([x @ x for x in points], ineq=[1 - x[0] - x[1] for x in points])
    >>> result = optimizer.result()
    >>> bool(result.feasible), round(float(result.fun), 4)
    (True, 0.5)
    """

    def __init__(self, key: Any, space: Any, config: Config = DEFAULT, *, x0: Any = None) -> None:
        self._space, self._config = as_space(space), config
        starts = None if x0 is None else starting_points(self._space, x0)
        self._run = _run_for(config).start(key, self._space, config, starts)

    @classmethod
    def resume(cls, state: Any, space: Any, config: Config = DEFAULT) -> "AskTell":
        """Go on from `state`, with the space and config that it began with.

        Only the stopping rules may change. A run that is done goes on if they now let it.

        Args:
            state: an optimizer's `state`, or one that `load` has read.
            space: the run's space.
            config: the run's, apart from `max_evals`, `target`, `patience`, `tol` and `atol`.

        >>> space, config = [(0, 1)], Config.cpsowv(max_evals=40, population=20)
        >>> optimizer = AskTell(0, space, config)
        >>> points = optimizer.ask()
        >>> bool((AskTell.resume(optimizer.state, space, config).ask() == points).all())
        True
        """
        if not isinstance(state, AskTellState):
            raise TypeError(f"state must come from AskTell.state, not be a {type(state).__name__}")
        optimizer = object.__new__(cls)
        optimizer._space, optimizer._config = as_space(space), config
        optimizer._run = _run_for(config).resume(state, optimizer._space, config)
        return optimizer

    @property
    def state(self) -> Any:
        """An immutable snapshot for `save` and `resume`, valid between any two calls.

        >>> from cmpsowv_jax import save
        >>> save("search.ckpt", AskTell(0, [(0, 1)], Config.cpsowv(population=20)).state)
        """
        return self._run.saved

    @property
    def done(self) -> bool:
        """Whether the run has stopped.

        >>> AskTell(0, [(0, 1)], Config.cpsowv(population=20)).done
        False
        """
        return self._run.done

    def ask(self, n: int | None = None) -> Any:
        """The points to evaluate next: at least one, and the same ones until they are told.

        For a space of one `Real` or `Integer` array, or of `(low, high)` pairs, they are the rows
        of a NumPy array. For any other they are a list, each point with the structure of the
        space, Python numbers for its scalars and the options themselves for its choices. Inactive
        variables are left out of a dict. A `Resource` has the amount to train the point up to.

        Args:
            n: with `Config.surrogate()`, hand out this many new points, beside any pending ones.
                There are fewer, or none, once the whole budget is handed out. Without `n` you get
                all pending points, if there are any.

        >>> AskTell(0, [(0, 1)], Config.cpsowv(population=20)).ask().shape
        (20, 1)
        """
        if n is not None:
            run = self._in_any_order("ask(n)")
            return plain_points(self._space, run.hand_out(checked_count("n", n, 0, MAX_EVALS)))
        self._refuse_if_done()
        points = plain_points(self._space, self._run.points)
        self._run.asked = True
        return points

    def tell(
        self, fun: Any, *, ineq: Any = None, eq: Any = None, x: Any = None, extras: Any = None
    ) -> None:
        """Give the values at the points of `ask`, in their order. A refused call changes nothing.

        Args:
            fun: the objective at each point, or a row of several; NaN where the evaluation failed.
            ineq: for each point a number or a row of numbers, to be <= 0. There must always be as
                many. A lone NaN stands for a failed point's row. A table or a Series is read row
                by row, whatever its index.
            eq: likewise, to be = 0.
            x: with `Config.surrogate()`, the points that these values belong to, in a list, an
                array or a table: any pending points, in any order, also after the run is done. With
                one point, the values need no list. A point that is not pending counts as an earlier
                result, which costs no budget.
            extras: with `Config.surrogate()`, a dict of further metrics for each point, or a table
                of them. They are numbers, arrays or text, and go into the result's `trials`.

        >>> space, config = [(0, 1)], Config.cpsowv(max_evals=40, population=20)
        >>> optimizer = AskTell(0, space, config)
        >>> while not optimizer.done:
        ...     optimizer.tell([x[0] ** 2 for x in optimizer.ask()])
        """
        if x is not None:
            run = self._in_any_order("tell(..., x=...)")
            numbers = checked_points(self._space, run.within_bounds(self._numbers(x)), "x")
            if isinstance(fun, Number) or getattr(fun, "ndim", None) == 0:
                fun, ineq, eq = (None if part is None else [part] for part in (fun, ineq, eq))
            values = self._values(len(numbers), "x has", fun, ineq, eq)
            run.take(numbers, *values, _extras(extras, len(numbers)))
            return
        self._refuse_if_done()
        if not self._run.asked:
            raise RuntimeError("no points are waiting for values: call ask before each tell")
        values = self._values(len(self._run.points), "ask gave", fun, ineq, eq)
        if extras is None:
            self._run.tell(*values)
        else:
            self._in_any_order("extras").tell(*values, _extras(extras, len(self._run.points)))

    def trial(self, x: Any) -> tuple[int, int]:
        """The number of a pending point's trial, and the resource that it has had so far.

        A worker keeps a training's state under that number. It is its row in `Result.trials`.

        Args:
            x: one point that `ask` gave, and that is not yet told.

        >>> from cmpsowv_jax import Real, Resource
        >>> optimizer = AskTell(0, [Real(0, 1), Resource(1, 9)], Config.surrogate(90))
        >>> [optimizer.trial(x) for x in optimizer.ask(2)]
        [(0, 0), (1, 0)]
        """
        run = self._in_any_order("trial")
        numbers = run.trials_at(self._numbers(x))
        if len(numbers) != 1 or numbers[0] < 0:
            raise ValueError("x must be one point that ask gave, and that is not yet told")
        return int(numbers[0]), run.log[numbers[0]].trained

    def next_period(self) -> None:
        """Begin anew, with a full budget, because the function has changed.

        The first points asked for are the last answer and, with `Config.track()`, the other optima
        that were found. No earlier value is kept, and pending points are dropped.

        >>> optimizer = AskTell(0, [(0, 1)], Config.track(max_evals=50))
        >>> for goal in (0.2, 0.3):
        ...     optimizer.next_period()
        ...     while not optimizer.done:
        ...         optimizer.tell([(x[0] - goal) ** 2 for x in optimizer.ask()])
        >>> optimizer.result().x.round(3).tolist()
        [0.3]
        """
        refuse_several(self._config, "next_period")
        self._run = self._run.carried_over(self._space, self._config)

    def _numbers(self, x: Any) -> np.ndarray:
        if isinstance(x, Sized) and np.iterable(x) and not len(x):
            return np.zeros((0, dimension(self._space)))
        return flat_points(self._space, x, "x")

    def _values(
        self, count: int, source: str, fun: Any, ineq: Any, eq: Any
    ) -> tuple[Values, Values, Values]:
        n_objectives, n_ineq, n_eq = self._run.widths or (None, None, None)
        expected = _Expected(count, source)
        rows = _per_point(fun, "fun", expected, booleans=True)
        if shown := [row.array.size for row in rows if not failed(row)]:
            rule = "fun must give one number for a point, but gave"
            check_objectives(max(shown), self._config, rule)
        if isinstance(self._run, OpenRun) and all(map(failed, rows)):
            lost = [math.nan] * count
            ineq = lost if ineq is None and n_ineq else ineq
            eq = lost if eq is None and n_eq else eq
        return (
            table(rows, "fun", n_objectives),
            _constraints(ineq, "ineq", expected, n_ineq),
            _constraints(eq, "eq", expected, n_eq),
        )

    def _in_any_order(self, call: str) -> OpenRun:
        if not isinstance(self._run, OpenRun):
            raise TypeError(
                f"{call} needs Config.surrogate(); a swarm must have all of its points told at once"
            )
        return self._run

    def result(self) -> Result | Any:
        """The best point told so far, as `solve` returns it but in NumPy arrays; with
        several objectives, the `Front`.

        In `x`, a choice among numbers, or among tuples or arrays of them, is the option itself.
        Any other is a `Chosen`, whose `value` is the option.

        >>> space, config = [(0, 1)], Config.cpsowv(max_evals=40, population=20)
        >>> optimizer = AskTell(0, space, config)
        >>> optimizer.tell(range(len(optimizer.ask())))
        >>> float(optimizer.result().fun)
        0.0
        """
        result, run = self._run.summary(), self._run
        if isinstance(run, OpenRun):
            widths = run.widths or (1, 0, 0)
            result = with_trials(result, run.log, self._space, widths, self._config.eq_tol)
        result = dataclasses.replace(result, labels=Labels(ranges=ranges_in(self._space)))
        if isinstance(result, Result):
            return dataclasses.replace(result, x=best_point(self._space, result.x))
        return dataclasses.replace(result, x=in_arrays(self._space, result.x))

    def _refuse_if_done(self) -> None:
        if self.done:
            raise RuntimeError("the run is done: loop `while not optimizer.done`, and see result()")


def _run_for(config: Config) -> type[Run]:
    return OpenRun if isinstance(config, Config) and preset_of(config).any_order else Run


def _extras(extras: Any, count: int) -> list[Extras]:
    if extras is None:
        return [()] * count
    if is_table(extras):
        named = as_dict(extras, "extras")
        extras = [dict(zip(named, row, strict=True)) for row in zip(*named.values(), strict=True)]
    rows = extras if isinstance(extras, list | tuple) else [extras]
    if len(rows) != count:
        raise ValueError(f"extras must have a dict for each of {count} points, and has {len(rows)}")
    return list(map(as_extras, rows))


class _Expected(NamedTuple):
    """The expected number of points, and a phrase for error messages that says why."""

    n_points: int
    source: str


def _per_point(values: Any, name: str, expected: _Expected, booleans: bool = False) -> list[Values]:
    count = expected.n_points
    if is_table(values):
        parts = [_per_point(column, name, expected, booleans) for column in columns(values)]
        return [_side_by_side([part[row] for part in parts]) for row in range(count)]
    values = np.asarray(values) if isinstance(values, jax.Array) else unlabelled(values)
    if isinstance(values, str | dict | set) or not np.iterable(values):
        raise TypeError(f"{name} must be a list or array with an entry for each point asked for")
    rows = list(values)
    if len(rows) != count:
        raise ValueError(f"{name} has {len(rows)} entries, but {expected.source} {count} points")
    return [reals(row, name, booleans=booleans) for row in rows]


def _side_by_side(cells: list[Values]) -> Values:
    """One row of a table, whose cells may hold arrays."""
    array = np.concatenate([np.zeros(0), *(cell.array.ravel() for cell in cells)])
    return Values(array, max((cell.noise for cell in cells), default=0.0))


def _constraints(values: Any, name: str, expected: _Expected, width: int | None) -> Values:
    if values is None:
        if width:
            raise ValueError(f"{name} is missing: earlier calls gave {width} for each point")
        return Values(np.zeros((expected.n_points, 0)))
    return table(_per_point(values, name, expected), name, width)
