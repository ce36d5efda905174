"""Runs of a problem whose functions JAX cannot trace, by ask and tell."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from cmpsowv_jax.engine.preparation import resolve_config
from cmpsowv_jax.host.ask_tell import AskTell
from cmpsowv_jax.host.values import reals
from cmpsowv_jax.jax_support.draws import as_key
from cmpsowv_jax.presets.config import Config
from cmpsowv_jax.problem.definition import Problem, four_parts
from cmpsowv_jax.system.progress import bar

NOTE = (
    "The functions are plain Python, so they are called a point at a time, as by minimize. "
    "In jax.numpy they would run far faster."
)


class First(NamedTuple):
    """The first point of the first run and its values, which show how many objectives there are."""

    x: Any
    values: tuple[Any, np.ndarray, np.ndarray]

    @property
    def n_objectives(self) -> int:
        return reals(self.values[0], "objective", booleans=True).array.size


def first_of(seed: int, problem: Problem, config: Config, x0: Any) -> First:
    optimizer = AskTell(jax.random.fold_in(as_key(seed), 0), problem.space, config, x0=x0)
    return First(optimizer.ask()[0], _values(problem, optimizer.ask()[0]))  # It may modify x.


def solve_plain(
    seed: int, problem: Problem, config: Config, runs: int, x0: Any, first: First
) -> Any:
    """As `solve_many`, one run after another. The `first` point is not evaluated again."""
    budget, results = int(resolve_config(config, problem.space).budget), []
    known = [first.values]
    with bar(runs * budget, "eval", None, leave=False) as shown:
        for run in range(runs):
            start = [first.x] if known and config.size and x0 is None else x0
            key = jax.random.fold_in(as_key(seed), run)
            optimizer = AskTell(key, problem.space, config, x0=start)
            while not optimizer.done:
                values = [known.pop() if known else _values(problem, x) for x in optimizer.ask()]
                fun, ineq, eq = zip(*values, strict=True)
                optimizer.tell(fun, ineq=ineq, eq=eq)
                shown.update(len(fun))
            result = optimizer.result()
            results.append(dataclasses.replace(result, trials=None))
            shown.update((run + 1) * budget - shown.n)
    return jax.tree.map(lambda *leaves: np.stack(leaves), *results)


def _values(problem: Problem, x: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    operands = (x,) if problem.args is None else (x, problem.args)
    fun, ineq, eq, _ = four_parts(problem.function(*operands))
    return fun, _row(ineq, "ineq"), _row(eq, "eq")


def _row(values: Any, name: str) -> np.ndarray:
    """Flatten `values` to one vector, in the lowest precision among them."""
    parts = [reals(leaf, name) for leaf in jax.tree.leaves(values)]
    row = np.concatenate([np.zeros(0), *(part.array.ravel() for part in parts)])
    return row.astype(np.float32) if any(part.noise for part in parts) else row
