"""The solver turned inside out, for functions that the caller evaluates."""

from typing import Any

import jax
import numpy as np

from cmpsowv_jax.core.config import DEFAULT, Config
from cmpsowv_jax.core.result import Result
from cmpsowv_jax.engine import global_best
from cmpsowv_jax.jax_support.key_order import KeyOrder
from cmpsowv_jax.jax_support.precision import x64
from cmpsowv_jax.space.variables import Choice, Chosen, as_space, is_variable

from .flat_run import AskTellState, Run
from .values import Values, objective, reals, table


class AskTell:
    """Ask for points, evaluate them in any way, and tell their values.

    The run is that of `solve` with `derivatives=False`, up to rounding, in the precision that JAX
    has when the optimizer is made. The arguments are those of `solve`, with a space in place of
    the problem.

    >>> optimizer = AskTell(0, [(-2, 2), (-2, 2)], Config(max_evals=2000))
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell([x @ x for x in points], ineq=[1 - x[0] - x[1] for x in points])
    >>> result = optimizer.result()
    >>> bool(result.feasible), round(float(result.fun), 4)
    (True, 0.5)
    """

    def __init__(self, key: Any, space: Any, config: Config = DEFAULT, *, x0: Any = None) -> None:
        self._space = as_space(space)
        self._run = Run.start(key, self._space, config, x0)

    @classmethod
    def resume(cls, state: Any, space: Any, config: Config = DEFAULT) -> "AskTell":
        """Go on from `state`, with the space and config that it began with.

        Only the stopping rules may change. A run that is done goes on if they now let it.
        """
        if not isinstance(state, AskTellState):
            raise TypeError(f"state must come from AskTell.state, not be a {type(state).__name__}")
        optimizer = object.__new__(cls)
        optimizer._space = as_space(space)
        optimizer._run = Run.resume(state, optimizer._space, config)
        return optimizer

    @property
    def state(self) -> Any:
        """An immutable snapshot for `save` and `resume`, valid between any two calls."""
        return self._run.saved

    @property
    def done(self) -> bool:
        """Whether the run has stopped."""
        return self._run.done

    def ask(self) -> Any:
        """The points to evaluate next: at least one, and the same ones until they are told.

        For a space of one `Real` or `Integer` array, or of `(low, high)` pairs, they are the rows
        of a NumPy array. For any other they are a list, each point with the structure of the
        space, Python numbers for its scalars and the options themselves for its choices.
        """
        self._refuse_if_done()
        points = _points(self._space, self._run.points)
        self._run.saved = self._run.saved._replace(asked=True)
        return points

    def tell(self, fun: Any, *, ineq: Any = None, eq: Any = None) -> None:
        """Give the values at the points of `ask`, in their order. A refused call changes nothing.

        Args:
            fun: the objective at each point; NaN where the evaluation failed.
            ineq, eq: for each point a number or a row of numbers, to be <= 0 and = 0. There must
                always be as many. A lone NaN stands for a failed point's row.
        """
        self._refuse_if_done()
        if not self._run.saved.asked:
            raise RuntimeError("no points are waiting for values: call ask before each tell")
        count, (n_ineq, n_eq) = len(self._run.points), self._run.widths or (None, None)
        rows = [objective(value, "fun") for value in _per_point(fun, "fun", count)]
        self._run.tell(
            table(rows, "fun", 1),
            _constraints(ineq, "ineq", count, n_ineq),
            _constraints(eq, "eq", count, n_eq),
        )

    def result(self) -> Result:
        """The best point told so far, as `solve` returns it but in NumPy arrays."""
        signature = self._run.saved.signature
        with x64(self._run.x64):
            n_ineq = signature.n_ineq if signature else 0
            result = global_best.summarize(self._run.state, self._space, n_ineq)
            return jax.tree.map(np.array, result)

    def _refuse_if_done(self) -> None:
        if self.done:
            raise RuntimeError("the run is done: loop `while not optimizer.done`, and see result()")


def _points(space: Any, numbers: np.ndarray) -> Any:
    """`box.structured` for many points, on the host."""
    variables, structure = jax.tree.flatten(space, is_leaf=is_variable)
    columns, start = [], 0
    for variable in variables:
        stop = start + int(np.prod(variable.shape))
        column = numbers[:, start:stop].reshape(len(numbers), *variable.shape)
        columns.append(_column(variable, column))
        start = stop
    if is_variable(space):
        return columns[0]
    order = KeyOrder.of(space)
    return [
        order.restore(jax.tree.unflatten(structure, point)) for point in zip(*columns, strict=True)
    ]


def _column(variable: Any, numbers: np.ndarray) -> Any:
    """One variable's value at each point, sharing no memory with the run."""
    if not isinstance(variable, Choice):
        values = np.array(variable.value(numbers))
    elif variable.options:
        return Chosen(numbers.astype(int), variable.options).value
    else:
        values = variable.values[numbers.astype(int)]
    return values.tolist() if values.ndim == 1 else values


def _per_point(values: Any, name: str, count: int) -> list[Any]:
    if isinstance(values, jax.Array):
        values = np.asarray(values)
    if isinstance(values, str | dict | set) or not np.iterable(values):
        raise TypeError(f"{name} must be a list or array with an entry for each point asked for")
    rows = list(values)
    if len(rows) != count:
        raise ValueError(f"{name} has {len(rows)} entries, but ask gave {count} points")
    return rows


def _constraints(values: Any, name: str, count: int, width: int | None) -> Values:
    if values is None:
        if width:
            raise ValueError(f"{name} is missing: earlier calls gave {width} for each point")
        return Values(np.zeros((count, 0)))
    return table([reals(row, name) for row in _per_point(values, name, count)], name, width)
