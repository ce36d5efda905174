"""A problem of pymoo as one of ours. Its own code evaluates each batch, in a callback."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cmpsowv_jax.space.choice import Choice
from cmpsowv_jax.space.variables import Integer, Real

from .definition import Problem


def is_problem(problem: Any) -> bool:
    """Whether `as_problem` takes it."""
    return isinstance(problem, Problem) or _is_pymoo(problem, "Problem")


def as_problem(problem: Any) -> Problem:
    if isinstance(problem, Problem):
        return problem
    if not is_problem(problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    return Problem.from_function(_Evaluator(problem), _space(problem))


def _is_pymoo(value: Any, name: str) -> bool:
    """By the names of its classes, so that pymoo need not be imported."""
    classes = type(value).__mro__
    return any(c.__name__ == name and c.__module__.startswith("pymoo.") for c in classes)


def _space(problem: Any) -> Any:
    if getattr(problem, "vars", None):
        return {name: _variable(name, variable) for name, variable in problem.vars.items()}
    if problem.n_var < 1:
        raise ValueError(f"the pymoo problem has n_var={problem.n_var}; give it n_var or vars")
    if problem.vtype is bool:
        return Integer(0, 1, shape=problem.n_var)
    lower, upper = (
        np.broadcast_to(np.asarray(none if bound is None else bound, float), problem.n_var)
        for bound, none in ((problem.xl, -np.inf), (problem.xu, np.inf))
    )
    whole = isinstance(problem.vtype, type) and issubclass(problem.vtype, int | np.integer)
    return (Integer if whole else Real)(lower, upper)


def _variable(name: str, variable: Any) -> Any:
    if _is_pymoo(variable, "Binary"):
        return Choice([False, True])
    if _is_pymoo(variable, "Choice"):
        return Choice(list(variable.options))
    if _is_pymoo(variable, "BoundedVariable"):
        lower, upper = variable.bounds
        kind = Integer if _is_pymoo(variable, "Integer") else Real
        return kind(-np.inf if lower is None else lower, np.inf if upper is None else upper)
    raise TypeError(f"the pymoo problem's variable {name!r} is a {type(variable).__name__}")


@dataclass(frozen=True)
class _Evaluator:
    """Equal for the same problem, so that calls share a compilation."""

    problem: Any

    def __call__(self, x: Any) -> Any:
        widths = self.problem.n_obj, self.problem.n_ieq_constr, self.problem.n_eq_constr
        dtype = jax.dtypes.canonicalize_dtype(float)
        shape, batch = jax.ShapeDtypeStruct((sum(widths),), dtype), _Batch(self.problem, dtype)
        values = jax.pure_callback(batch, shape, x, vmap_method="broadcast_all")
        return jnp.split(values, np.cumsum(widths[:2]))


@dataclass(frozen=True)
class _Batch:
    problem: Any
    dtype: Any

    def __call__(self, x: Any) -> np.ndarray:
        if isinstance(x, dict):
            shape, rows = self._named(x)
        else:
            kind = self.problem.vtype if self.problem.vtype is bool else _widest(x)
            shape, rows = x.shape[:-1], np.array(x, kind).reshape(-1, x.shape[-1])
        with np.errstate(all="ignore"):
            parts = self.problem.evaluate(rows, return_as_dictionary=True)
            values = np.hstack([parts[name] for name in "FGH" if name in parts]).astype(self.dtype)
        return values.reshape(*shape, -1)

    def _named(self, x: dict[str, Any]) -> tuple[tuple[int, ...], np.ndarray]:
        shape = np.shape(next(getattr(v, "index", v) for v in x.values()))
        columns = {name: _column(x[name]) for name in self.problem.vars}
        points = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        return shape, np.array(points, dtype=object)


def _widest(array: Any) -> type:
    return float if array.dtype.kind == "f" else int


def _column(values: Any) -> list[Any]:
    if hasattr(values, "options"):
        return [values.options[index] for index in np.ravel(values.index)]
    return np.ravel(values).tolist()
