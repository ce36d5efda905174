"""The Pareto front that a run with several objectives returns, and ways to choose from it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.jax_support.key_order import LooseKeyOrder, ordered_like
from cmpsowv_jax.jax_support.pytree import is_traced, register

from . import front_plots
from .point_set import ROW_FIELDS, PointSet
from .result import refuse_traced
from .trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# So that an objective with no weight still settles a tie.
_TIE_BREAK = 1e-6


class FrontPoint(NamedTuple):
    """One point of a `Front`, with the index `row` that it has there.

    `feasible` is false if the front had no valid row; this is then the least violating point.
    """

    x: Any
    fun: Array
    feasible: Array
    violation: Array
    ineq: Array
    eq: Array
    row: Array


@register(key_order=lambda front: LooseKeyOrder.of(front.x))
@dataclass(frozen=True, eq=False, repr=False)
class Front(PointSet):
    """An approximation of the Pareto front: the best trade-offs of a run, in `size` rows.

    It is a pytree; after `vmap` every field has a leading axis, and `front[i]` is one run.

    The valid rows come first, from the best in the first objective. The rest are padding, with
    NaN for values. If nothing is feasible, the first row is the least violating point.

    Attributes:
        x: the points: the structure of the space, with an axis of rows on each leaf.
        fun: their objectives, (size, M).
        valid: which rows are feasible, and dominated by no other.
        violation, ineq, eq: as in `Result`, for each row.
        n_evals, n_steps, status, trials: as in `Result`.

    >>> from cmpsowv_jax import Config, Problem, solve_front
    >>> problem = Problem(lambda x: [x[0], 1 - x[0] + x[1]], [(0, 1), (0, 1)])
    >>> front = solve_front(0, problem, Config(max_evals=2000), size=5)
    >>> front.pick([1, 0]).fun.round(3).tolist(), round(front.hypervolume([1, 1]), 1)
    ([0.0, 1.0], 0.4)
    """

    trials: Trials | None = None

    def pick(self, weights: Any = None) -> FrontPoint:
        """A compromise point: that with the least weighted Chebyshev norm. Also under `jit`.

        The norm is the largest weighted objective. Each objective is first scaled from 0 to 1 over
        the front, so units do not matter.

        Args:
            weights: how much each objective matters; by default all alike.
        """
        count = self.fun.shape[-1]
        given = np.ones(count) if weights is None else weights
        given = jnp.asarray(given) if is_traced(given) else np.asarray(given, float)
        if given.shape != (count,):
            raise ValueError(f"weights must be {count} numbers, one for each objective")
        if not is_traced(given) and not (given.min() >= 0 and 0 < given.max() < np.inf):
            raise ValueError(f"weights must be finite, at least 0 and not all 0, not {weights}")
        return self._point(self._compromise(self._scaled(), given / given.max()))

    def knee(self) -> FrontPoint:
        """The knee point: that with the least sum of the scaled objectives. Also under `jit`.

        A straight or concave front has no knee, and gives `pick()`.
        """
        scaled = self._scaled()
        sums = scaled.sum(axis=-1)
        xp, best = self._module(), self._least(sums)
        ends = self._least(xp.moveaxis(scaled, -1, 0) + _TIE_BREAK * sums[None])
        at_ends = xp.take_along_axis(sums, xp.moveaxis(ends, 0, -1), axis=-1).min(axis=-1)
        bulges = xp.take_along_axis(sums, best[..., None], axis=-1)[..., 0] < at_ends - 1e-3
        middle = self._compromise(scaled, np.ones(scaled.shape[-1]))
        return self._point(xp.where(bulges, best, middle))

    def hypervolume(self, reference: Any) -> Any:
        """The hypervolume that the valid rows dominate, by moocore; for a batch, that of each run.

        Args:
            reference: the point (M,) that bounds it. Compare only volumes with the same one.
        """
        import moocore

        refuse_traced("hypervolume", self, reference)
        point = np.asarray(reference, float)
        if point.shape != self.fun.shape[-1:] or not np.isfinite(point).all():
            raise ValueError(f"reference must be {self.fun.shape[-1]} finite numbers, not {point}")
        fun, point = map(self.labels.signed, (np.asarray(self.fun, float), point))
        valid = np.asarray(self.valid)
        volumes = np.zeros(valid.shape[:-1])
        for run in np.ndindex(volumes.shape):
            if len(inside := fun[run][valid[run] & (fun[run] < point).all(axis=1)]):
                volumes[run] = moocore.hypervolume(inside, ref=point)
        return volumes if volumes.shape else float(volumes)

    def merged(self) -> "Front":
        """The non-dominated points of all runs of a batch, as one front with no padding.

        If nothing is feasible, its one row is the least violating point.
        """
        import moocore

        refuse_traced("merged", self)
        runs, axes = jax.device_get(self), self.valid.ndim
        pool = runs._with_rows(lambda rows: rows.reshape(runs.valid.size, *rows.shape[axes:]))
        rows = np.flatnonzero(pool.valid)
        if len(rows):
            fun = self.labels.signed(pool.fun.astype(float))
            rows = rows[moocore.is_nondominated(fun[rows])]
            rows = rows[np.lexsort(fun[rows].T[::-1])]
        else:
            rows = np.argmin(pool.violation, keepdims=True)
        return dataclasses.replace(
            pool._with_rows(lambda leaf: leaf[rows]),
            n_evals=np.sum(runs.n_evals, dtype=np.int64),
            n_steps=np.sum(runs.n_steps, dtype=np.int64),
            status=np.ravel(runs.status)[rows[0] // runs.valid.shape[-1]],
        )

    def plot(
        self,
        kind: str | None = None,
        *,
        names: Sequence[str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the valid rows of one run with matplotlib, and return the axes.

        Args:
            kind: "scatter", for two or three objectives, or "parallel", for parallel coordinates.
                By default a scatter where there can be one.
            names: the objectives' names.
            ax: where to draw; by default in a new figure. Unless it is 3-D, a third objective is
                the colour.
        """
        fun = np.asarray(self._one_run("plot").trimmed().fun)
        return front_plots.draw(fun, kind, self._names(names), ax)

    def _module(self) -> Any:
        return np if isinstance(self.fun, np.ndarray) else jnp

    def _scaled(self) -> Any:
        if not self.valid.shape[-1]:
            raise ValueError("this front has no rows: nothing feasible was found")
        xp, valid = self._module(), self.valid[..., None]
        fun = self.labels.signed(xp.where(valid, self.fun, xp.nan_to_num(self.fun[..., :1, :])))
        least = fun.min(axis=-2, keepdims=True)
        span = fun.max(axis=-2, keepdims=True) - least
        return (fun - least) / xp.where(span > 0, span, 1)

    def _least(self, costs: Any) -> Any:
        xp = self._module()
        return xp.where(xp.broadcast_to(self.valid, costs.shape), costs, xp.inf).argmin(axis=-1)

    def _compromise(self, scaled: Any, weights: Any) -> Any:
        weights = weights.reshape(*[1] * (scaled.ndim - 1), -1)
        return self._least((scaled * weights).max(axis=-1) + _TIE_BREAK * scaled.sum(axis=-1))

    def _point(self, row: Any) -> FrontPoint:
        xp = jnp if is_traced(row) else self._module()

        def at_row(rows: Any) -> Any:
            index = xp.reshape(row, row.shape + (1,) * (rows.ndim - row.ndim))
            return xp.take_along_axis(rows, index, axis=row.ndim).squeeze(row.ndim)

        x, *values = (jax.tree.map(at_row, getattr(self, name)) for name in ROW_FIELDS)
        return FrontPoint._make([ordered_like(self.x, x), *values, row])

    def _summary(self) -> dict[str, str]:
        ranges = zip(self._names(None), self.fun.min(axis=0), self.fun.max(axis=0), strict=True)
        return {name: f"{least:.7g} to {most:.7g}" for name, least, most in ranges}
