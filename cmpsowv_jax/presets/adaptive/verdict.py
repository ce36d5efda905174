"""Whether further search still pays: the rule behind `Config.tol` and `Config.atol`.

A run gathers evidence that its best optimum is the best there is, and drops it all when it finds a
better one. A walk that starts far from that optimum and ends in it is some evidence. Where optima
are so many that this hardly happens, it takes a swarm that settles in it, or two that settle
elsewhere.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.config import MAX_EVALS
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.pytree import where
from cmpsowv_jax.presets.preset import remember

_ENOUGH, _SWARM_ELSEWHERE = 4, 2
# Whatever the evidence, a run makes this many evaluations for each variable.
_FEWEST = 700
# A start is far if its coordinates are this far off on average, in the unit box.
_FAR = 0.15
# Walks that end in one optimum agree far more closely than a loose `tol` asks.
_LOOSEST_VALUE, _LOOSEST_POINT = 1e-6, 1e-3


class Verdict(NamedTuple):
    """The `position` and `fun` of the best optimum, the `evidence` for it counted in walks, and
    whether the present walk began `afar`."""

    position: Array
    fun: Array
    evidence: Array
    afar: Array


def blank_verdict(run: RunConstants) -> Verdict:
    return Verdict(jnp.zeros(run.dim), jnp.full((), jnp.inf, float), jnp.int32(0), jnp.bool_(False))


def _distances(state: State, run: RunConstants, position: Array) -> Array:
    """From Gbest along each axis, in the unit box."""
    best = state.global_best.position
    return jnp.abs(position - best) * run.box.unit(best)


def _is_at_the_best(state: State, run: RunConstants, position: Array, fun: Array) -> Array:
    """By its value; or by its place, since no relative tolerance helps where the least is 0."""
    best, (tol, atol), noise = state.global_best, run.tolerances, run.signature.noise
    share = jnp.maximum(jnp.minimum(tol, _LOOSEST_VALUE), 8 * noise)
    reach = jnp.maximum(jnp.minimum(tol, _LOOSEST_POINT), noise ** (1 / 3))
    same_point = jnp.isfinite(fun) & (_distances(state, run, position).max() <= reach)
    return same_point | (fun <= best.fun + atol + share * jnp.abs(best.fun))


def at_a_launch(state: State, run: RunConstants, wanted: Array, start: Array) -> State:
    if not run.stops_when_done:
        return state
    free = jnp.maximum((run.box.width > 0).sum(dtype=start.dtype), 1)
    afar = wanted & (_distances(state, run, start).sum() / free >= _FAR)
    return remember(state, verdict=state.memory.verdict._replace(afar=afar))


def after_a_review(state: State, run: RunConstants, end: Any) -> State:
    """`end` is the position, objective and feasibility where its walk ended, or None."""
    if not run.stops_when_done:
        return state
    old, memory, best = state.memory.verdict, state.memory, state.global_best
    # In a batch, a run may be taken through a review that is not its own.
    counts = (memory.review.step == state.n_steps) & (best.violation <= 0) & ~state.done
    stands = _is_at_the_best(state, run, old.position, old.fun)
    hit = False if end is None else end[2] & _is_at_the_best(state, run, *end[:2])
    # The walk that found an optimum is no evidence for it.
    evidence = jnp.where(stands, old.evidence + (old.afar & hit).astype(jnp.int32), 0)
    # A settled swarm's last walk starts from its best.
    swarm = jnp.where(hit, np.int32(_ENOUGH), np.int32(_SWARM_ELSEWHERE))
    evidence += jnp.where(memory.restart & ~memory.relaxed, swarm, 0)
    new = Verdict(best.position, best.fun, evidence, jnp.bool_(False))
    return remember(state, verdict=where(counts, new, old))


def has_converged(state: State, run: RunConstants) -> Array:
    verdict = state.memory.verdict
    convinced = (verdict.evidence >= _ENOUGH) & ~is_early(state, run)
    return convinced & _is_at_the_best(state, run, verdict.position, verdict.fun)


def is_early(state: State, run: RunConstants, times: int = 1) -> Array:
    """Whether the run has made fewer than so many `times` its fewest evaluations."""
    return state.n_evals < min(times * _FEWEST * run.dim, MAX_EVALS)
