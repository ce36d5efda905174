"""`Preset`, the interface between an algorithm and the engine, and helpers for its pieces."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import Outcome, Piece
from cmpsowv_jax.core.run_constants import ResolvedConfig, RunConstants
from cmpsowv_jax.core.settings import Settings
from cmpsowv_jax.core.state import Best, State
from cmpsowv_jax.jax_support.draws import Draws
from cmpsowv_jax.jax_support.pytree import where
from cmpsowv_jax.operators.compare.violation import excess, total
from cmpsowv_jax.problem.signature import Signature


def swarm_size(dim: int, budget: int) -> int:
    """The default N: no larger than D needs, and small enough to leave generations to converge."""
    wanted = min(budget**0.5 / 2, 20 + 8 * dim, 100)
    return max(8, round(wanted)) if wanted < 20 else 10 * round(wanted / 10)


def uniformly(run: RunConstants, u: Array, draws: Draws, starts: Array | None) -> Array:
    return run.box.at(u)


def swarm_agrees(state: State, run: RunConstants, least: float = 0.0) -> Array:
    """The stopping rule of SciPy's `differential_evolution`: all are feasible, and values agree.

    `least` stands in for `tol` where neither that nor `atol` is set.
    """
    (_, fun, violation), (tol, atol) = state.personal_best, run.tolerances
    tol = least if run.config.tol is None and run.config.atol is None else tol
    alike = fun.std() <= atol + tol * abs(fun.mean())
    return (state.n_steps > 1) & (violation <= 0).all() & alike


def remember(state: State, **fields: Any) -> State:
    return state._replace(memory=state.memory._replace(**fields))


def if_evaluated(outcome: Outcome, after: State, before: State) -> State:
    """`before`, with the swarm and the memory of `after` if the phase evaluated any point."""
    new, old = ((each.personal_best, each.memory) for each in (after, before))
    swarm, memory = where(outcome.evaluated[0], new, old)
    return before._replace(personal_best=swarm, memory=memory)


def with_estimate(
    state: State, run: RunConstants, wanted: Array, numbers: Array, values: Array, error: Array
) -> State:
    """If `wanted`, set Gbest to the point `numbers`, with these estimates of f, g and h."""
    old = state.global_best
    violation = total(excess(values[None, 1:], run.signature.n_ineq, run.config.eq_tol))[0]
    found_at = jnp.where((numbers == old.numbers).all(), old.found_at, state.n_evals)
    position = run.box.positions(numbers[None])[0]
    new = Best(position, numbers, values[0], violation, values[1:], found_at, error)
    return state._replace(global_best=where(wanted & jnp.isfinite(values[0] + violation), new, old))


class PointSetGoal(NamedTuple):
    """The result of a preset that returns several points, kept in a memory of `memory_type`.

    `answer(state, space, n_ineq)` builds it. The preset takes from 2 to `most_objectives`
    objectives, or just one.
    """

    memory_type: type
    answer: Callable[[State, Any, int], Any]
    most_objectives: int = 1


class AnyOrder(NamedTuple):
    """Hooks for asynchronous ask/tell. The preset's generation must have just one phase.

    The functions get the preset's memory, of `memory_type`, in NumPy arrays.

    Attributes:
        with_pending: `with_pending(memory, numbers, stopped, estimates)` records that these points
            (K, D) are pending, and takes `estimates` of the values at trials that `stopped` early.
        without_estimates: `without_estimates(memory, before)` takes those out again.
        results: the numbers and the values of the results that it holds, in their order; and the
            `eq_tol` that they were judged by.
        capacity: the most results that it can hold.
    """

    memory_type: type
    with_pending: Callable[[Any, np.ndarray, np.ndarray, np.ndarray], Any]
    without_estimates: Callable[[Any, Any], Any]
    results: Callable[[Any], tuple[np.ndarray, np.ndarray, float]]
    capacity: int


# The settings of every preset that seeks one best point.
FOR_ONE_POINT = ("target", "patience", "tol", "atol", "history")


class Preset(NamedTuple):
    """An algorithm, and what it can do. The engine reads these fields, and never its name.

    Attributes:
        blank_memory: its `State.memory` before any evaluation, whose shapes never change.
        adopt: takes in an evaluated swarm: the first, or its own under a changed problem.
        generation: the pieces of one generation. They also run on a run that is done, when others
            of its batch are not, and must then change nothing.
        revision: raised whenever the search changes, so that a study can tell whose runs it holds.
        options: the fields of `Config` that it uses, beside those that all presets do.
        subswarm_size: the particles in a sub-swarm, unless `Config.subswarms` is set.
        population: N for D variables and a budget, unless `Config.population` is set.
        most_variables: the limit on D.
        takes_any_space: whether it can search infinite ranges and permutations.
        point_set: None if it answers with one point.
        for_several_objectives: its `point_set` for several objectives, if it also takes one.
        any_order: None if all points of a phase must be told at once.
        scatter: `scatter(run, u, draws, starts)` are the positions of a first swarm for uniform
            `u` (N, D), given the positions of x0 or None.
        has_converged: the stopping rule of a run that is to stop when done.
        stops_by_itself: whether a run that is given no rule for stopping does so.
        has_seen_all: whether every point of the space has been evaluated; None if it cannot tell.
        has_run_away: whether it has evidence that the problem is unbounded, beside Gbest's.
        model_rows: the most points that its models are fitted to, in a run that may come to know so
            many.
        calls_lapack: whether it may call LAPACK, for D variables and these settings.
        compares_all_pairs: whether a generation's work is quadratic in the points that it holds.
        kept: the positions that are re-evaluated, for `adopt`, when the problem has changed.
        carried: the numbers (K, D) that a period of a changing problem hands to the next.
        footprint: for D variables, the numbers in its own large arrays on an accelerator, and the
            most points that its local searches evaluate at once.
        broods: the most offspring of a swarm phase, in multiples of N. The first swarm has as many,
            so that ask/tell can begin anew with any points if all before them have failed.
    """

    blank_memory: Callable[[RunConstants], Any]
    adopt: Callable[[State, RunConstants, Outcome], State]
    generation: Callable[[RunConstants], Sequence[Piece]]
    revision: int
    options: tuple[str, ...]
    subswarm_size: int = 20
    population: Callable[[int, int], int] = swarm_size
    most_variables: float = math.inf
    takes_any_space: bool = False
    point_set: PointSetGoal | None = None
    for_several_objectives: PointSetGoal | None = None
    any_order: AnyOrder | None = None
    scatter: Callable[[RunConstants, Array, Draws, Array | None], Array] = uniformly
    has_converged: Callable[[State, RunConstants], Array] = swarm_agrees
    stops_by_itself: bool = False
    has_seen_all: Callable[[State, RunConstants], Any] | None = None
    has_run_away: Callable[[State], Any] = lambda state: False
    model_rows: Callable[[int], int] = lambda n_points: 0
    calls_lapack: Callable[[int, Settings], bool] = lambda dim, config: False
    compares_all_pairs: bool = False
    kept: Callable[[State, RunConstants], Array] = lambda state, run: state.personal_best.position
    carried: Callable[[State], Array] = lambda state: state.global_best.numbers[None]
    footprint: Callable[[int, ResolvedConfig, Signature], tuple[int, int]] = lambda *_: (0, 0)
    broods: int = 1

    def goal(self, n_objectives: int) -> PointSetGoal | None:
        """The goal of a run with so many objectives; None for one best point."""
        return self.point_set or (self.for_several_objectives if n_objectives > 1 else None)

    @property
    def uses_derivatives(self) -> bool:
        """Whether its pieces may ask for Jacobians."""
        return "derivatives" in self.options
