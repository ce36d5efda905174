"""The result of a run, with its status and its convergence history."""

import dataclasses
import enum
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax import Array

from cmpsowv_jax.jax_support.key_order import LooseKeyOrder
from cmpsowv_jax.jax_support.precision import USE_FLOAT64
from cmpsowv_jax.jax_support.pytree import is_traced, register
from cmpsowv_jax.problem.labels import Labels

from . import activity, columns
from .printing import Printed, format_point, is_concrete
from .trials import Trials

if TYPE_CHECKING:
    from pandas import DataFrame


class Status(enum.IntEnum):
    """Why a run stopped.

    | name | meaning |
    |---|---|
    | `RUNNING` | not finished |
    | `MAX_EVALS` | feasible; the budget is spent |
    | `TARGET_REACHED` | feasible, and at or below `target` |
    | `STAGNATED` | feasible; `patience` ran out |
    | `INFEASIBLE` | no feasible point was found; `x` is the least violating |
    | `NON_FINITE` | every evaluation was NaN or infinite |
    | `INVALID_BOUNDS`, `INVALID_X0`, `INVALID_CONFIG` | a traced input was bad; nothing ran |
    | `OUTDATED` | a traced `result_of` got another problem than the state's last step did |
    | `UNBOUNDED` | feasible, but the objective kept falling as a variable with no bound grew |
    | `CONVERGED` | feasible; further search was not paying |
    | `EXHAUSTED` | feasible, and the best there is: a finite space is used up |
    | `TIME_LIMIT` | `max_time` ran out; `x` is the best so far, and may be infeasible |
    | `STOPPED` | likewise, by the callback or by Ctrl-C |
    """

    RUNNING = 0
    MAX_EVALS = 1
    TARGET_REACHED = 2
    STAGNATED = 3
    INFEASIBLE = 4
    NON_FINITE = 5
    INVALID_BOUNDS = 6
    INVALID_X0 = 7
    INVALID_CONFIG = 8
    OUTDATED = 9
    UNBOUNDED = 10
    CONVERGED = 11
    EXHAUSTED = 12
    TIME_LIMIT = 13
    STOPPED = 14

    @property
    def message(self) -> str:
        """What happened, and what to do next."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.RUNNING: "The run has not finished.",
    Status.MAX_EVALS: "Spent the budget; x is the best feasible point found.",
    Status.TARGET_REACHED: "Found a feasible point at or below the target.",
    Status.STAGNATED: "Found no better point within `patience`; x is the best feasible one.",
    Status.CONVERGED: "Further search was finding nothing better; x is the best feasible point.",
    Status.EXHAUSTED: "Evaluated every point of the space; x is the best feasible one.",
    Status.TIME_LIMIT: "Ran out of time; this is the best so far, which may be infeasible.",
    Status.STOPPED: "Was stopped; this is the best so far, which may be infeasible.",
    Status.INFEASIBLE: (
        "Found no feasible point; x is the least violating one. cmpsowv_jax.conflict(key, "
        "problem) looks for constraints that cannot hold together. Or raise max_evals."
    ),
    Status.NON_FINITE: (
        "The objective or a constraint was NaN or infinite at every point tried. "
        "Check problem.evaluate(x), narrow the bounds, or give a good x0."
    ),
    Status.INVALID_BOUNDS: (
        "The bounds are reversed, NaN, too wide, not positive on a log scale, infinite for a "
        "preset that needs finite ones, or hold no integer. Nothing was evaluated."
    ),
    Status.INVALID_X0: "x0 is outside the space. Nothing was evaluated.",
    Status.INVALID_CONFIG: "A number in the config is NaN or out of range. Nothing was evaluated.",
    Status.OUTDATED: (
        "The state's values were computed with other args, bounds or data than this problem has. "
        "Pass the problem of its last step; or step or resume with this one, which evaluates its "
        "points anew if max_evals leaves room."
    ),
    Status.UNBOUNDED: (
        "The problem seems unbounded: the objective kept falling as a variable with no bound grew, "
        "up to the limit of the search, so x is no minimum. See in x which are huge, and look for "
        "a missing bound or constraint, or a wrong sign."
    ),
}


class History(NamedTuple):
    """The best point's `fun` and `violation` (H,) within the first `n_evals` (H,) evaluations.

    Of the points that one phase evaluates together, only the best enters. Entries are inf (to
    maximise, -inf) before the first, and repeat the last value after an early stop.
    """

    n_evals: Array
    fun: Array
    violation: Array


@register(key_order=lambda result: LooseKeyOrder.of(result.x))
@dataclass(frozen=True, eq=False, repr=False)
class Result(Printed):
    """The best point of a run. A pytree; after `vmap` every field has a leading axis.

    Attributes:
        x: the point, with the structure of the space.
        fun: its objective; NaN if no evaluation was finite.
        violation: Eq. 4: the sum of max(g, 0) and of max(|h| - eq_tol, 0).
        feasible: whether `violation` is zero and `fun` finite.
        ineq, eq: the constraints at `x`.
        n_evals: the evaluations spent; a Jacobian counts as D, a reverse-mode gradient as 3.
        n_steps: the generations run.
        status: a `Status` code.
        history: a `History` if `Config(history=...)` asked for one, else None.
        standard_error: with `Config(noisy=True)`, the standard error of `fun`, which like the
            constraints is then an estimate; inf if the run was too short to tell. Else None.
        trials: with `Config.surrogate()`, the `Trials`. None for other presets, for a batch, and
            under `jit`.
        binding: which inequalities hold with no slack, up to rounding.
        at_bound: for each number of `x`, with the keys of dicts sorted: -1 on its lower bound, 1 on
            its upper, and else 0.
    """

    x: Any
    fun: Array
    violation: Array
    feasible: Array
    ineq: Array
    eq: Array
    n_evals: Array
    n_steps: Array
    status: Array
    history: History | None
    standard_error: Array | None = None
    trials: Trials | None = None
    binding: Array | None = None
    at_bound: Array | None = None
    labels: Labels = Labels()  # noqa: RUF009

    @property
    def constraints(self) -> dict[str, Array]:
        """`ineq` and `eq` under the names of the dicts that the functions returned."""
        return self.labels.by_name(self.ineq, self.eq)

    @property
    def message(self) -> str:
        """The status in words; for a batch, a line for each status in it."""
        lines = [Status(code).message for code in np.unique(self.status)]
        coarse = self.fun.dtype == np.float32 and self.eq.shape[-1] > 0
        if coarse and np.any(np.asarray(self.status) == Status.INFEASIBLE):
            lines.append(f"float32 may be too coarse to meet eq_tol: {USE_FLOAT64}.")
        return "\n".join(lines)

    def best(self) -> "Result":
        """The best run of a batch, by Deb's rule."""
        if not self.fun.shape:
            return self
        xp = np if isinstance(self.fun, np.ndarray) else jax.numpy
        first = xp.lexsort((self.labels.signed(self.fun).ravel(), self.violation.ravel()))[0]
        at = xp.unravel_index(first, self.fun.shape)
        return jax.tree.map(lambda leaf: leaf[at], self)

    def to_frame(self) -> "DataFrame":
        """A pandas table with a row for each run, instance or period; its index has their axes.

        The columns are the variables by name, the value, the status, and the constraints by name.
        """
        refuse_traced("to_frame", self)
        shape = np.shape(self.fun)
        runs = jax.tree.map(
            lambda leaf: np.reshape(leaf, (math.prod(shape), *np.shape(leaf)[len(shape) :])),
            jax.device_get(dataclasses.replace(self, history=None, trials=None)),
        )
        names = ("standard_error", "feasible", "violation", "n_evals")
        own = [(n, getattr(runs, n).tolist()) for n in names if getattr(runs, n) is not None]
        own.append(("status", [Status(code).name for code in runs.status]))
        return columns.frame_of(runs, own, batch_index(shape))

    def _table(self) -> tuple[str, list[tuple[str, str]]] | None:
        if not is_concrete(self) or not hasattr(self.fun, "size") or not self.fun.size:
            return None
        result = jax.device_get(self)
        if not np.ndim(result.fun):
            return "Result", list(_rows(result).items())
        good = result.fun[result.feasible]
        rows = {
            "feasible": f"{good.size} of {result.fun.size}",
            "status": status_counts(result.status),
        }
        if good.size:
            best, worst = sorted([good.min(), good.max()], key=self.labels.signed)
            rows["fun"] = (
                f"best {best:.10g}, mean {good.mean():.10g}, "
                f"worst {worst:.10g}, sd {good.std():.3g} (feasible runs)"
            )
        of_best = _rows(result.best())
        shown = ("x", "violation", "violated", "binding", "on a bound")
        rows |= {f"best {name}": of_best[name] for name in shown if name in of_best}
        return f"Result of {' x '.join(map(str, result.fun.shape))} runs", list(rows.items())


def refuse_traced(method: str, *trees: Any) -> None:
    if is_traced(*trees):
        raise TypeError(f"{method} needs the values, so call it outside jit and vmap")


def batch_index(shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """The levels of a table's index for a batch: "run", or else "axis 0", "axis 1" and so on."""
    levels = np.indices(shape).reshape(len(shape), math.prod(shape))
    return {"run" if len(shape) == 1 else f"axis {at}": each for at, each in enumerate(levels)}


def status_counts(status: Any) -> str:
    codes, counts = np.unique(status, return_counts=True)
    return ", ".join(f"{n} {Status(code).name}" for code, n in zip(codes, counts, strict=True))


def _rows(result: Result) -> dict[str, str]:
    error = result.standard_error
    rows = {
        "status": f"{Status(int(result.status)).name}: {' '.join(result.message.splitlines())}",
        "feasible": str(bool(result.feasible)),
        "fun": f"{result.fun:.10g}" + ("" if error is None else f" ± {error:.2g} (standard error)"),
        "x": format_point(result.x),
        "violation": f"{result.violation:.3g}",
    }
    rows |= activity.rows(result)
    rows |= {} if result.trials is None else {"trials": repr(result.trials)}
    return rows | {"n_evals": f"{result.n_evals:,} in {result.n_steps:,} steps"}
