"""Maximising the acquisition function, the constrained expected improvement, by evolution."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.jax_support.draws import Draws
from cmpsowv_jax.jax_support.pytree import take
from cmpsowv_jax.operators.models import gaussian_process as gp
from cmpsowv_jax.operators.models.geometry import weighted_squares

from .archive import Known, Stream, SurrogateMemory, is_taken
from .improvement import improvement
from .posterior import Posteriors, predict
from .unit_box import cells, snapped, unordered

_ROUNDS, _CANDIDATES, _PARENTS = 6, 192, 8
# The steps of the first round, in the unit box, and how much shorter those of each next are.
_SHORTEST, _LONGEST, _SHRINKING = 0.01, 0.5, 0.6
# By the end of the budget, the predicted standard deviation is reduced by this share.
_GREED = 0.5
# How far a trust region reaches from the best point, at the start and at the end of the budget.
_FIRST_RADIUS, _LAST_RADIUS = 0.5, 0.08
_LEAST_TO_LEARN_FROM = 2


class Context(NamedTuple):
    """The context of one proposal: its generation's `key`, its `turn` in the batch, the share of
    the budget that is handed out, and whether the last result `improved` on the best."""

    key: Array
    turn: Array
    progress: Array
    improved: Array


def is_designing(known: Known, run: RunConstants) -> Array:
    """Whether too little is known for a model, so that points should fill the space."""
    told = (known.worked | known.failed).sum()
    return (known.worked.sum() < _LEAST_TO_LEARN_FROM) | (2 * told < min(run.population, 16))


def most_promising(
    now: Context, memory: SurrogateMemory, known: Known, fitted: Posteriors, run: RunConstants
) -> Array:
    """The best candidate (D,) in the unit box. Until a point is feasible, the likeliest to be."""
    gain = improvement(known, fitted, run, run.draws(now.key, Stream.GOAL, now.turn))
    caution, designing = 1 - _GREED * now.progress**2, is_designing(known, run)
    first, objective = take(known.points, gain.order[:_PARENTS]), take(fitted.models, np.int32(0))
    radius = _trust_region(now, objective, ~designing & gain.is_feasible, run)

    def scores(points: Array) -> Array:
        there = predict(fitted, known, points, run)
        score = gain.log_expected(there.mean, caution * jnp.sqrt(there.variance))
        score = jnp.where(gain.is_feasible, score, 0) + there.feasible + there.works
        squares = weighted_squares(points, known.points, unordered(run), jnp.ones(run.dim))
        room = jnp.where(known.taken[None], squares, 1e3).min(axis=1)
        score = jnp.where(designing | ~jnp.isfinite(score).any(), room, score)
        barred = jnp.isnan(score)
        if not run.config.noisy:
            barred |= is_taken(points, memory, run)
        return jnp.where(barred, -jnp.inf, score)

    def bred(parents: tuple[Array, Array], number: Array) -> tuple[Any, None]:
        draws = run.draws(now.key, Stream.CANDIDATES, _ROUNDS * now.turn + number)
        points = _children(parents[0], number, designing, draws, run)
        # The trust region is given up if it has no new point.
        stuck = (number > 1) & jnp.isneginf(parents[1][0])
        points = snapped(jnp.where(stuck, points, _within(points, first[0], radius, draws)), run)
        pool = jax.tree.map(lambda *a: jnp.concatenate(a), (points, scores(points)), parents)
        return take(pool, jnp.argsort(-pool[1], stable=True)[:_PARENTS]), None

    rounds = jnp.arange(_ROUNDS, dtype=jnp.int32)
    return jax.lax.scan(bred, (first, jnp.full(_PARENTS, -jnp.inf, float)), rounds)[0][0][0]


def _trust_region(
    now: Context, objective: gp.Posterior, may_narrow: Array, run: RunConstants
) -> Array:
    """The trust region's half-widths (D,), in proportion to the length scales as in TuRBO (Eriksson
    et al., 2019). It applies to a growing share of the points; for the rest it is the whole box."""
    narrows = run.draws(now.key, Stream.REGION, now.turn).uniform() < 0.25 + now.progress / 2
    lengths = objective.logs[: run.dim]
    shape = jnp.clip(jnp.exp(lengths - lengths.mean()), 0.3, 3)
    radius = _FIRST_RADIUS * (_LAST_RADIUS / _FIRST_RADIUS) ** now.progress * shape
    return jnp.where(may_narrow & narrows & ~unordered(run), radius, 1)


def _within(points: Array, centre: Array, radius: Array, draws: Draws) -> Array:
    """A coordinate that is beyond `radius` lands anywhere on its side of the `centre`."""
    offsets = jnp.clip(points, 0, 1) - centre[None]
    nearer = centre[None] + jnp.sign(offsets) * radius[None] * draws.uniform(*points.shape)
    return jnp.where(abs(offsets) > radius[None], nearer, points)


def _children(
    parents: Array, number: Array, designing: Array, draws: Draws, run: RunConstants
) -> Array:
    """Mutate some variables of each parent. In early rounds, many children are uniform instead."""
    shape = _CANDIDATES, run.dim
    start = jnp.tile(parents, (_CANDIDATES // _PARENTS, 1))
    length, share = draws.uniform(2, _CANDIDATES, 1)
    length = _SHORTEST * (_LONGEST / _SHORTEST) ** length * _SHRINKING ** number.astype(float)
    u, chance, anywhere = draws.uniform(3, *shape)
    moves = (chance < share) | (chance == chance.min(axis=1, keepdims=True))
    # A step of an integer is long enough to reach a neighbour now and then.
    step = jnp.maximum(length, 0.4 * cells(run)[None])
    moved = start + step * jnp.log((u + 1e-6) / (1 - u + 1e-6)) / 2
    redrawn = jnp.where(chance < share / 3, anywhere, start)
    moved = jnp.where(moves, jnp.where(unordered(run)[None], redrawn, moved), start)
    afar = jnp.where(number < 2, _CANDIDATES // 2, _CANDIDATES // 16)
    return jnp.where(((np.arange(_CANDIDATES) < afar) | designing)[:, None], anywhere, moved)
