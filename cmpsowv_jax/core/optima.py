"""The result of a multimodal search: several distinct local optima."""

from dataclasses import dataclass

from jax import Array

from cmpsowv_jax.jax_support.key_order import LooseKeyOrder
from cmpsowv_jax.jax_support.pytree import register

from .point_set import PointSet
from .printing import format_point

_MOST_SHOWN = 10


@register(key_order=lambda optima: LooseKeyOrder.of(optima.x))
@dataclass(frozen=True, eq=False, repr=False)
class Optima(PointSet):
    """The distinct local optima of a run, best first, in `size` rows. A pytree; after `vmap` every
    field has a leading axis, and `found[i]` is one run.

    The rows that are not valid are padding, with NaN for values. If none is valid, the first is the
    best point evaluated: it is infeasible, or was not shown to be an optimum.

    Attributes:
        x: the points: the structure of the space, with an axis of rows on each leaf.
        fun: their objectives, (size,).
        valid: which rows are feasible, converged local optima.
        more: whether more than `size` were found. There may be more though it is false.
        violation, ineq, eq: as in `Result`, for each row.
        n_evals, n_steps, status: as in `Result`.
    """

    more: Array

    @property
    def message(self) -> str:
        """The status in words; for a batch, a line for each message that applies to any run."""
        lines = [super().message]
        if self.more.any():
            lines.append("There are more optima than rows: raise size, or set a window.")
        if self.valid.shape[-1] and ((self.count == 0) & (self.violation[..., 0] <= 0)).any():
            lines.append("No feasible point was shown to be an optimum: raise max_evals.")
        return "\n".join(lines)

    def _summary(self) -> dict[str, str]:
        points = (self._with_rows(lambda rows, row=row: rows[row]) for row in range(len(self.fun)))
        return {
            f"[{row}]": f"{point.fun:.10g} at {format_point(point.x)}"
            for row, point in zip(range(_MOST_SHOWN), points, strict=False)
        }
