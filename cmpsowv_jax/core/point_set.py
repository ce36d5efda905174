"""The base of `Front` and `Optima`: a result of several points, in a fixed number of rows."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Number
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
from jax import Array

from cmpsowv_jax.problem.labels import Labels
from cmpsowv_jax.system.atomic import write_atomic
from cmpsowv_jax.system.spreadsheets import csv_text

from .columns import constraint_columns, frame_of, variable_columns
from .printing import Printed, is_concrete
from .result import Status, batch_index, refuse_traced, status_counts

if TYPE_CHECKING:
    from pandas import DataFrame

ROW_FIELDS = ("x", "fun", "valid", "violation", "ineq", "eq")
_MESSAGES = {
    Status.MAX_EVALS: "Spent the budget; the valid rows are the best points found.",
    Status.EXHAUSTED: "Evaluated every point of the space; the valid rows are the best points.",
    Status.INFEASIBLE: (
        "Found no feasible point, so no row is valid; the first is the least violating point. "
        "cmpsowv_jax.conflict(key, problem) looks for constraints that cannot hold together. Or "
        "raise max_evals."
    ),
}


@dataclass(frozen=True, eq=False, repr=False)
class PointSet(Printed):
    """A set of points, padded to a fixed number of rows. The valid rows come first."""

    x: Any
    fun: Array
    valid: Array
    violation: Array
    ineq: Array
    eq: Array
    n_evals: Array
    n_steps: Array
    status: Array
    labels: Labels = dataclasses.field(default=Labels(), kw_only=True)

    @property
    def count(self) -> Array:
        """How many rows are valid."""
        return self.valid.sum(axis=-1)

    @property
    def message(self) -> str:
        """The status in words; for a batch, a line for each status in it."""
        codes = map(Status, np.unique(self.status))
        return "\n".join(_MESSAGES.get(code, code.message) for code in codes)

    @property
    def constraints(self) -> dict[str, Array]:
        """`ineq` and `eq` under the names of the dicts that the functions returned."""
        return self.labels.by_name(self.ineq, self.eq)

    def __getitem__(self, run: Any) -> Self:
        """One run of a batch."""
        if not self.status.shape:
            raise TypeError("this is one run, not a batch; its points are the rows of x and fun")
        if isinstance(run, int):
            run = range(len(self.status))[run]  # JAX would clip, and a loop would never end.
        return jax.tree.map(lambda leaf: leaf[run], self)

    def trimmed(self) -> Self:
        """The valid rows alone, in NumPy arrays. For one run, outside `jit`."""
        whole = self._one_run("trimmed")
        return whole._with_rows(lambda rows: rows[whole.valid])

    def to_frame(self) -> "DataFrame":
        """A pandas table of the valid rows, with the columns of `Result.to_frame`.

        Its index has the axes of a batch, and then the row.
        """
        refuse_traced("to_frame", self)
        whole = jax.device_get(self)
        valid, status = whole.valid, np.broadcast_to(whole.status[..., None], whole.valid.shape)
        *levels, row = np.nonzero(valid)
        index = dict(zip(batch_index(valid.shape[:-1]), levels, strict=True)) | {"row": row}
        own = [("status", [Status(code).name for code in status[valid]])]
        return frame_of(whole._with_rows(lambda rows: rows[valid]), own, index)

    def to_csv(self, path: str | os.PathLike[str], names: Sequence[str] | None = None) -> None:
        """Write the valid rows of one run: the objectives, the variables, then the constraints.

        Text that a spreadsheet would run as a formula gets an apostrophe before it.

        Args:
            path: the file.
            names: the objectives' names, for the header.
        """
        header, columns = zip(*columns_of(self._one_run("to_csv").trimmed(), names), strict=True)
        cells = [[c if isinstance(c, Number | None) else str(c) for c in each] for each in columns]
        write_atomic(path, csv_text([header, *zip(*cells, strict=True)]).encode())

    def _with_rows(self, change: Any) -> Self:
        rows = {name: getattr(self, name) for name in ROW_FIELDS}
        changed = dataclasses.replace(self, **jax.tree.map(change, rows))
        return jax.tree.unflatten(jax.tree.structure(self), jax.tree.leaves(changed))

    def _one_run(self, method: str) -> Self:
        refuse_traced(method, self)
        if self.status.shape:
            raise ValueError(f"{method} is for one run, and this is a batch; take one with [i]")
        return jax.device_get(self)

    def _names(self, names: Sequence[str] | None) -> list[str]:
        count = self.fun.shape[-1] if self.fun.ndim > self.valid.ndim else 1
        if names is None:
            return [f"f[{index}]" for index in range(count)] if count > 1 else ["f"]
        listed = [names] if isinstance(names, str) else list(map(str, names))
        if len(listed) != count:
            raise ValueError(f"names has {len(listed)} entries, for {count} objectives")
        return listed

    def _summary(self) -> dict[str, str]:
        """The lines of `repr` that tell what one run found."""
        raise NotImplementedError

    def _table(self) -> tuple[str, list[tuple[str, str]]] | None:
        if not is_concrete(self) or not np.size(self.status):
            return None
        name, points = type(self).__name__, jax.device_get(self)
        if points.status.shape:
            counts = points.count
            rows = {"status": status_counts(points.status)}
            rows["valid"] = f"{counts.min()} to {counts.max()} of {points.valid.shape[-1]} rows"
            return f"{name} of {' x '.join(map(str, points.status.shape))} runs", [*rows.items()]
        message = " ".join(points.message.splitlines())
        rows = {"status": f"{Status(int(points.status)).name}: {message}"}
        rows["valid"] = f"{points.count} of {len(points.valid)} rows"
        if points.count:
            rows |= points.trimmed()._summary()
        elif len(points.valid):
            rows["violation"] = f"{points.violation[0]:.3g} in the first row"
        return name, [*rows.items(), ("n_evals", f"{points.n_evals:,} in {points.n_steps:,} steps")]


def columns_of(points: PointSet, names: Sequence[str] | None = None) -> list[tuple[str, list[Any]]]:
    """The heading and the cells of each column, as Python values."""
    headings = points._names(names)
    objectives = points.fun.reshape(len(points.valid), len(headings)).T.tolist()
    columns = list(zip(headings, objectives, strict=True))
    columns += variable_columns(points.x, lambda path: f"x{jax.tree_util.keystr(path)}")
    return columns + constraint_columns(points.labels, points.ineq, points.eq, "gh")
