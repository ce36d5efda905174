"""Bayesian optimization: fit the models to the results so far, and propose `parallel` points."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import Outcome, Phase, Piece, Proposal, Repeat, Update
from cmpsowv_jax.core.run_constants import ResolvedConfig, RunConstants
from cmpsowv_jax.core.state import State, Swarm
from cmpsowv_jax.jax_support.draws import Draws
from cmpsowv_jax.jax_support.pytree import take, where
from cmpsowv_jax.operators.compare.readings import no_readings
from cmpsowv_jax.presets.preset import (
    FOR_ONE_POINT,
    AnyOrder,
    PointSetGoal,
    Preset,
    remember,
    swarm_agrees,
)
from cmpsowv_jax.problem.signature import Signature

from . import estimate
from .archive import (
    CAPACITY,
    MOST_OUT,
    Archive,
    SurrogateMemory,
    blank_archive,
    known,
    recorded,
    some_numbers,
)
from .planning import planning
from .posterior import first_kernels, refitted
from .trade_offs import blank_front, front_of, front_rows
from .unit_box import numbers_at

_MOST_OBJECTIVES = 8  # Each has a Gaussian process.


def blank_memory(run: RunConstants) -> SurrogateMemory:
    return SurrogateMemory(
        archive=blank_archive(run),
        kernels=first_kernels(run),
        fitted_to=jnp.int32(0),
        out=some_numbers(run, MOST_OUT),
        n_out=jnp.int32(0),
        planned=some_numbers(run, run.config.parallel),
        confirming=jnp.bool_(False),
        readings=no_readings(1 + run.n_constraints) if run.config.noisy else None,
        n_planned=jnp.int32(0),
        refining=jnp.bool_(False),
        front=blank_front(run),
        eq_tol=run.config.eq_tol,
    )


def latin_hypercube(run: RunConstants, u: Array, draws: Draws, starts: Array | None) -> Array:
    """Each variable has one of the N points in each Nth of its range."""
    strata = jnp.argsort(draws.uniform(*u.shape), axis=0).astype(u.dtype)
    points, log_integer = (strata + u) / len(u), run.box.limits.log_integer
    if not log_integer.any():
        return run.box.at(points)
    return jnp.where(log_integer[None], numbers_at(points, run), run.box.at(points))


def adopt(state: State, run: RunConstants, outcome: Outcome) -> State:
    """Start from these points with an empty archive, as earlier results are of another problem."""
    state = state._replace(personal_best=outcome.trials, memory=blank_memory(run))
    return _with_results(state, run, outcome)


def _with_results(state: State, run: RunConstants, outcome: Outcome) -> State:
    archive = recorded(state, run, outcome)
    front = None if state.memory.front is None else front_rows(archive, run)
    return remember(state, archive=archive, front=front, eq_tol=run.config.eq_tol)


def generation(run: RunConstants) -> list[Piece]:
    stage: list[Piece] = [Update(estimate.with_stage)] if run.config.noisy else []
    return [*stage, Repeat(is_stale, [Update(refit)]), *planning(run), Phase(propose, select)]


def is_stale(state: State, run: RunConstants) -> Array:
    return (state.memory.fitted_to < state.memory.archive.total) & ~state.done


def refit(state: State, run: RunConstants) -> State:
    rows = known(state.memory, state.global_best.numbers, run)
    return state._replace(memory=refitted(state.memory, rows, run, is_stale(state, run)))


def propose(state: State, run: RunConstants) -> Proposal:
    return Proposal(run.box.positions(state.memory.planned), numbers=state.memory.planned)


def select(state: State, run: RunConstants, outcome: Outcome) -> State:
    """Record the results. The swarm holds the best points so far."""
    pool = Swarm(*map(jnp.concatenate, zip(state.personal_best, outcome.trials, strict=True)))
    best = take(pool, jnp.lexsort((pool.fun, pool.violation))[: run.population])
    state = state._replace(personal_best=where(outcome.evaluated.any(), best, state.personal_best))
    state = _with_results(state, run, outcome)
    return estimate.estimated(state, run, outcome) if run.config.noisy else state


def has_converged(state: State, run: RunConstants) -> Array:
    return swarm_agrees(state, run) & (state.n_evals >= 20 + 10 * run.dim)


def has_seen_all(state: State, run: RunConstants) -> Array:
    box = run.box
    counts = jnp.where(box.discrete, box.limits.upper - box.limits.lower + 1, jnp.inf)
    size = jnp.where(box.width > 0, counts, 1).prod()
    seen = state.memory.archive.total.astype(size.dtype)
    return (size <= CAPACITY) & (seen >= size) & (not run.config.noisy)


def with_pending(
    memory: SurrogateMemory, numbers: np.ndarray, stopped: np.ndarray, estimates: np.ndarray
) -> SurrogateMemory:
    out: Any = np.concatenate([numbers[::-1], memory.out[len(numbers) :]])[:MOST_OUT]
    memory = memory._replace(out=out, n_out=np.int32(len(numbers)))  # type: ignore[arg-type]
    if not len(stopped):
        return memory
    points, values, arrival = map(np.array, memory.archive[:3])
    free = np.flatnonzero(arrival == 0)[: len(stopped)]
    latest = slice(len(stopped) - len(free), None)
    points[free], values[free] = stopped[latest], estimates[latest]
    arrival[free] = arrival.max() + 1 + np.arange(len(free))
    archive: Any = points, values, arrival, memory.archive.dropped
    fitted_to: Any = np.minimum(memory.fitted_to, arrival.max() - 1)  # Estimates keep changing.
    return memory._replace(archive=Archive(*archive), fitted_to=fitted_to)


def without_estimates(memory: SurrogateMemory, before: SurrogateMemory) -> SurrogateMemory:
    return memory._replace(archive=before.archive)


def results(memory: SurrogateMemory) -> tuple[np.ndarray, np.ndarray, float]:
    numbers, values, arrival = map(np.asarray, memory.archive[:3])
    rows = np.argsort(arrival)[(arrival == 0).sum() :]
    return numbers[rows], values[rows], float(memory.eq_tol)


def footprint(dim: int, resolved: ResolvedConfig, signature: Signature) -> tuple[int, int]:
    """The archive, and for each output a kernel matrix with its derivatives."""
    outputs = sum(signature.widths)
    return CAPACITY * (dim + outputs) + resolved.model_rows**2 * (dim + 4 * outputs), 0


SURROGATE = Preset(
    blank_memory=blank_memory,
    adopt=adopt,
    generation=generation,
    revision=3,
    options=(*FOR_ONE_POINT, "noisy", "parallel", "size"),
    subswarm_size=2**31,
    most_variables=300,
    any_order=AnyOrder(SurrogateMemory, with_pending, without_estimates, results, CAPACITY),
    for_several_objectives=PointSetGoal(SurrogateMemory, front_of, _MOST_OBJECTIVES),
    population=lambda dim, budget: min(max(dim + 3, 6), 20),
    scatter=latin_hypercube,
    has_converged=has_converged,
    has_seen_all=has_seen_all,
    model_rows=lambda n_points: 64 if n_points <= 64 else 128,
    calls_lapack=lambda dim, config: True,
    footprint=footprint,
)
