"""Why a problem is infeasible: an irreducible set of constraints, by QuickXplain (Junker, 2004).

Whether some constraints can be met together is asked of `solve`. A yes has a point to show for it,
and a no only the search that found none. Masks in `args` let all questions share one program.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cmpsowv_jax.core.printing import Printed
from cmpsowv_jax.core.settings import MAX_EVALS
from cmpsowv_jax.drivers import choose
from cmpsowv_jax.jax_support.draws import as_key
from cmpsowv_jax.jax_support.pytree import is_traced
from cmpsowv_jax.presets.config import DEFAULT, Config, check_config, refuse_several
from cmpsowv_jax.problem.capture import capture
from cmpsowv_jax.problem.definition import Problem
from cmpsowv_jax.problem.foreign import as_problem, with_its_own_errors

from .single_run import solve

# A search's budget, unless the config has one: so much for each variable, and at least the other.
_FOR_A_VARIABLE, _LEAST_BUDGET = 1000, 5000


@dataclass(frozen=True, repr=False)
class Conflict(Printed):
    """Constraints that no point was found to meet together. Without any one, the rest can be met.

    That they cannot be met is evidence, not proof. There may be other conflicts beside this one.

    Attributes:
        names: the constraints; empty if all of the problem's can be met.
        give: under each name, how far it would have to be relaxed if the others held, in its own
            units. It is inf for one that had no finite value there.
        x: if there is no conflict, a feasible point; else None.
        n_evals: the evaluations spent.

    >>> conflict(0, Problem(lambda x: x[0], [(0, 1)], ineq=lambda x: {"high": 3 - x[0]})).give
    {'high': 2.0}
    """

    names: list[str]
    give: dict[str, float]
    x: Any
    n_evals: int

    def _table(self) -> tuple[str, list[tuple[str, str]]]:
        spent = "n_evals", f"{self.n_evals:,}"
        if not self.names:
            found = "all constraints hold at x; give it to solve as x0"
            return "No conflict", [("feasible", found), spent]
        title = "Conflict: no point within the bounds was found to meet " + (
            "this"
            if len(self.names) == 1
            else "these together; without any one, the rest can be met"
        )
        rows = [(name, f"would have to give {give:.4g}") for name, give in self.give.items()]
        doubt = "this is evidence, not proof: a longer search might find a point"
        return title, [*rows, ("note", doubt), spent]


@with_its_own_errors
def conflict(key: Any, problem: Problem, config: Config = DEFAULT) -> Conflict:
    """Find a small set of constraints that cannot be met together. The bounds always hold.

    It makes about 2 k log₂(n / k) searches for a conflict of k among n constraints. It is a loop on
    the host, so it cannot go inside `jit` or `vmap`.

    Args:
        key: as for `solve`.
        problem: one for which `solve` finds no feasible point. Its objective plays no part.
        config: for each search. Its budget is 1,000 D by default, and at least 5,000.

    >>> def limits(x):
    ...     return {"light": x[0] - 1, "cheap": x[1] - 4, "strong": 3 - x[0]}
    >>> found = conflict(0, Problem(lambda x: x @ x, [(0, 5), (0, 5)], ineq=limits))
    >>> found.names, round(found.give["light"], 3)
    (['light', 'strong'], 2.0)
    """
    if choose.is_under_jit() or is_traced(key, problem, config):
        raise TypeError("conflict is a loop on the host, so call it outside jit, vmap and grad")
    check_config(config)
    refuse_several(config, "conflict")
    searches = _Searches(as_key(key), as_problem(problem), config)
    everything = list(range(len(searches.names)))
    while not searches.can_meet(everything):
        suspects = searches.suspects()
        among = everything if searches.can_meet(suspects) else suspects
        found = sorted(_irreducible(searches, [], among))
        give = {searches.names[at]: searches.least_excess(at, found) for at in found}
        if not searches.can_meet(found):  # Else one of those searches has met them after all.
            return Conflict(list(give), give, None, searches.n_evals)
    return Conflict([], {}, searches.nearest(everything)[0], searches.n_evals)


def _irreducible(searches: "_Searches", held: list[int], among: list[int]) -> list[int]:
    """The fewest `among` these that conflict with those `held`, given that all of them do."""
    if held and not searches.can_meet(held):
        return []
    if len(among) == 1:
        return among
    first, second = among[: len(among) // 2], among[len(among) // 2 :]
    of_second = _irreducible(searches, held + first, second)
    return _irreducible(searches, held + of_second, first) + of_second


class _Searches:
    """Searches under some of the constraints, which keep each answer with all its excesses."""

    def __init__(self, key: jax.Array, problem: Problem, config: Config) -> None:
        captured = capture(problem)
        _, n_ineq, n_eq = (part.size for part in captured.program.shapes)
        self.names = [*captured.labels.names("ineq", n_ineq), *captured.labels.names("eq", n_eq)]
        self.n_evals, self._key, self._problem = 0, key, problem
        budget = min(max(_FOR_A_VARIABLE * problem.dim, _LEAST_BUDGET), MAX_EVALS)
        self._config = dataclasses.replace(config, max_evals=config.max_evals or budget, target=0)
        self._points: list[tuple[Any, np.ndarray]] = []
        self._tried: set[frozenset[int]] = set()
        self._excess_at = jax.jit(lambda x: self._excess(*problem.evaluate(x)[1:]))

    def _excess(self, ineq: jax.Array, eq: jax.Array) -> jax.Array:
        """Each constraint's distance past its limit."""
        excess = jnp.concatenate([ineq, abs(eq) - self._config.eq_tol]).astype(float)
        return jnp.where(jnp.isnan(excess), jnp.inf, excess)

    def _masked(self, x: Any, masks: tuple[jax.Array, jax.Array]) -> Any:
        (held, relaxed), (_, ineq, eq) = masks, self._problem.evaluate(x)
        given = jnp.where(relaxed, jnp.maximum(self._excess(ineq, eq), 0), 0).sum()
        return given, jnp.where(held[: len(ineq)], ineq, -1), jnp.where(held[len(ineq) :], eq, 0)

    def _search(self, held: Sequence[int], relaxed: Sequence[int] = ()) -> None:
        masks = tuple(np.isin(np.arange(len(self.names)), each) for each in (held, relaxed))
        precision = self._problem.full_precision
        masked = Problem.from_function(
            self._masked, self._problem.space, masks, full_precision=precision
        )
        key, x0 = jax.random.fold_in(self._key, len(self._points)), self.nearest(held)[0]
        result = solve(key, masked, self._config, x0=x0)
        excess = np.array(self._excess_at(result.x))
        if result.feasible:  # Another program may round otherwise.
            excess[list(held)] = np.minimum(excess[list(held)], 0)
        self._points.append((result.x, excess))
        self.n_evals += int(result.n_evals) + 1

    def nearest(self, held: Sequence[int]) -> tuple[Any, float]:
        """The point so far that violates these least, and by how much."""
        each = ((x, np.maximum(excess[list(held)], 0).sum()) for x, excess in self._points)
        return min(each, key=lambda pair: pair[1], default=(None, np.inf))

    def can_meet(self, held: Sequence[int]) -> bool:
        if self.nearest(held)[1] > 0 and frozenset(held) not in self._tried:
            self._tried.add(frozenset(held))
            self._search(held)
        return bool(self.nearest(held)[1] <= 0)

    def suspects(self) -> list[int]:
        """The constraints with next to no slack at the first answer, the most violated first."""
        excess = self._points[0][1]
        near = excess >= -1e-3 * excess[np.isfinite(excess)].max(initial=0)
        return [int(at) for at in np.argsort(-excess, stable=True) if near[at]]

    def least_excess(self, relaxed: int, among: Sequence[int]) -> float:
        """How far one of some constraints is violated at least, where the others hold."""
        held = [at for at in among if at != relaxed]
        self._search(held, [relaxed])
        excesses = [excess for _, excess in self._points if (excess[held] <= 0).all()]
        return float(min((excess[relaxed] for excess in excesses), default=np.inf))
