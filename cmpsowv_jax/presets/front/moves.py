"""Variation with adaptive operator selection, within the archive's best and within the swarm.

Each kind of move is used about as often as its trials have lately survived.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import Proposal
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.draws import Draws
from cmpsowv_jax.jax_support.pytree import take
from cmpsowv_jax.operators.moves import differential_moves, mutation
from cmpsowv_jax.presets.shared.scatter import scattered
from cmpsowv_jax.presets.shared.streams import Stream
from cmpsowv_jax.presets.shared.trials import fitted

from .archive import seeks_feasibility

# MIXED takes half the coordinates from a mate, and FEW moves or mutates a few. The others move all
# by a difference: NEAR that of two neighbours on the front, and WHOLE that of any two points.
MIXED, FEW, NEAR, WHOLE = KINDS = range(4)
_LEAST_SHARE = 0.1
_CANDIDATES = 8
# A mixed trial mutates so many coordinates on average, and lands this close to its mate.
_MUTATIONS, _JITTER = 0.8, 0.01
_MUTATION_INDEX = 5
_FEW_RATE = 0.2
# Until a point is feasible, this share of the trials move one coordinate. Most mutate it, as all
# points may have it in one local minimum of the violation. The rest take a mate's, plus a whole
# difference: if that is between two minima, it may lead to a third.
_ONE_COORDINATE, _MUTATED = 0.8, 0.8
# That begins after so many evaluations a variable. Coupled constraints are mostly met sooner.
_ONE_COORDINATE_AFTER = 200


def first_payoffs() -> Array:
    return jnp.full(len(KINDS), 0.5, float)


def learnt(payoffs: Array, kinds: Array, won: Array, rate: Array) -> Array:
    """Update the success rates with trials of these `kinds`, of which some `won` a place."""
    used = kinds[None] == np.arange(len(KINDS), dtype=np.int32)[:, None]
    tried, wins = jnp.stack([used, used & won[None]]).sum(axis=2, dtype=payoffs.dtype)
    return payoffs + rate * (wins / jnp.maximum(tried, 1) - payoffs)


def _kinds(payoffs: Array, u: Array) -> Array:
    shares = payoffs + 1e-6
    shares = _LEAST_SHARE + (1 - _LEAST_SHARE * len(KINDS)) * shares / shares.sum()
    edges = (shares[None] * np.tri(len(KINDS) - 1, len(KINDS), dtype=shares.dtype)).sum(axis=1)
    return (u[None] > edges[:, None]).sum(axis=0, dtype=jnp.int32)


def _mates(scaled: Array, near: Array, draws: Draws) -> tuple[Array, Array]:
    """Mating selection within each group: any two others, or if `near` the nearest of a few."""
    n = len(scaled) // 2
    own = np.arange(2 * n, dtype=np.int32)[None, :, None]
    place = own % n + 1 + draws.index(n - 1, 2, 2 * n, _CANDIDATES)
    others = own // n * n + jnp.where(place < n, place, place - n)
    squares = jnp.square(take(scaled, others) - scaled[None, :, None]).sum(axis=3)
    nearest = jnp.argmin(jnp.where(near[None, :, None], squares, 0), axis=2)
    a, b = jnp.take_along_axis(others, nearest[..., None], 2, mode="promise_in_bounds")[..., 0]
    return a, jnp.where(a == b, own.ravel(), b)


def _jumps(parents: Array, run: RunConstants, u: Array) -> Array:
    """Polynomial mutation steps. A discrete variable moves at least to its next value."""
    jumps = mutation.polynomial(u, _MUTATION_INDEX) * run.box.extent(parents[0])[None]
    return jnp.where(run.box.discrete[None], jnp.sign(jumps) * jnp.maximum(abs(jumps), 1), jumps)


def propose(state: State, run: RunConstants) -> Proposal:
    """2 N trials, with their kinds as the note."""
    memory, swarm, n = state.memory, state.personal_best, run.population
    best = take(memory.archive, np.arange(n) % len(memory.archive.violation))
    parents = jnp.concatenate([run.box.positions(best.numbers), swarm.position])
    scaled = memory.scale.of(jnp.concatenate([best.objectives, memory.roaming]))
    draws, own = run.draws(state.key, Stream.CURRENT_SWARM), np.arange(2 * n, dtype=np.int32)
    (u, w), v = draws.uniform(2, 2 * n, run.dim), draws.uniform(5, 2 * n)
    is_hard = seeks_feasibility(state, run) & (state.n_evals > _ONE_COORDINATE_AFTER * run.dim)
    single = is_hard & (v[4] < _ONE_COORDINATE)
    kinds = jnp.where(single, FEW, _kinds(memory.payoffs, v[0]))
    mixed, few = kinds == MIXED, kinds == FEW

    a, b = _mates(scaled.astype(jnp.float32), kinds == NEAR, draws)
    guide, pull = draws.index(n, 2 * n) + own // n * n, mixed | single | few & (v[2] < 0.5)
    step = jnp.where(mixed, _JITTER * (v[1] - 0.5), run.config.min_step + 0.7 * v[1])
    moved = differential_moves.move(
        parents, guide, pull.astype(float), a, b, jnp.where(single, 1, step)
    )
    few_mutate = few & (v[3] < jnp.where(single, _MUTATED, 0.5))
    mutates = few_mutate[:, None] | mixed[:, None] & (u < _MUTATIONS / max(run.dim, 2))
    moved = jnp.where(mutates, parents + _jumps(parents, run, w), moved)
    rate = jnp.where(mixed, 0.5, jnp.where(few, _FEW_RATE * v[4] * ~single, 1))
    trials = differential_moves.cross(moved, parents, rate, u, draws.index(run.dim, 2 * n))
    trials = fitted(trials, parents, take(parents, guide), run, draws)

    lost = jnp.isinf(jnp.concatenate([best.violation, swarm.violation])) & (v[2] < 0.5)
    return Proposal(jnp.where(lost[:, None], scattered(run, u, draws, None), trials), note=kinds)
