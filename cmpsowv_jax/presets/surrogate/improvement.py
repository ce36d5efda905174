"""What a new point may gain: on the best value, or with several objectives on the hypervolume."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.jax_support.draws import Draws
from cmpsowv_jax.jax_support.pytree import take
from cmpsowv_jax.operators.compare.dominance import unbeaten
from cmpsowv_jax.operators.models import gaussian_process as gp
from cmpsowv_jax.operators.models.hypervolume import undominated_nodes
from cmpsowv_jax.operators.models.quantiles import quantile

from .archive import Known
from .posterior import Posteriors, predict, violations

_NODES = 384
# The reference point lies this share beyond the worst values of the front, or of nine results in
# ten: a front of few points says little about where its ends are.
_BEYOND = 0.1


class Improvement(NamedTuple):
    """`log_expected(mean, deviation)` is the acquisition (R,) of warped predictions (K, R).

    It is of use only if there `is_feasible` point to improve on. The search for its maximum starts
    from the first of the rows in `order`.
    """

    log_expected: Callable[[Array, Array], Array]
    is_feasible: Array
    order: Array


def improvement(known: Known, fitted: Posteriors, run: RunConstants, draws: Draws) -> Improvement:
    """For the run's goal. A pending point counts with its predicted values."""
    here, violation = predict(fitted, known, known.points, run), violations(known, run)
    counted = (violation <= 0) | known.out & (here.feasible + here.works > np.log(0.5))
    warps = take(fitted.models.warp, np.arange(len(here.mean), dtype=np.int32))
    rises = known.objectives.T - fitted.origin[:, None]
    if len(rises) == 1:
        told = jax.vmap(gp.Warp.__call__)(warps, rises)
        fun = jnp.where(known.worked & (not run.config.noisy), told[0], here.mean[0])
        best = jnp.where(counted, fun, jnp.inf).min()
        order = jnp.lexsort((fun, violation))
        return Improvement(lambda m, s: gp.log_improvement(best - m[0], s[0]), counted.any(), order)
    rises = jnp.where(known.worked[None], rises, jax.vmap(gp.Warp.inverse)(warps, here.mean)).T
    on_front = unbeaten(rises, counted)
    order = jnp.lexsort((draws.uniform(len(rises)), ~on_front, violation))
    return Improvement(_of_hypervolume(rises, on_front, known, warps, draws), counted.any(), order)


def _of_hypervolume(
    rises: Array, on_front: Array, known: Known, warps: gp.Warp, draws: Draws
) -> Callable[[Array, Array], Array]:
    """The log expected hypervolume improvement, for the objectives `rises` (M, K) of the rows."""
    ideal = jnp.where(on_front[:, None], rises, jnp.inf).min(axis=0)
    nadir = jnp.where(on_front[:, None], rises, -jnp.inf).max(axis=0)
    usual = quantile(rises, known.worked[:, None] & (rises > ideal[None]), 0.9, 1.0)
    extent = (1 + _BEYOND) * (jnp.maximum(nadir, usual) - ideal)
    reference, u = (ideal + extent)[None], draws.uniform(_NODES, len(ideal) + 1)
    nodes, log_weights = undominated_nodes((reference - rises) / extent[None], on_front, u)
    limits = jax.vmap(gp.Warp.__call__)(warps, (reference - nodes * extent[None]).T)

    def log_expected(mean: Array, deviation: Array) -> Array:
        chances = gp.log_chance(limits[:, None] - mean[:, :, None], deviation[:, :, None])
        return logsumexp(chances.sum(axis=0) + log_weights[None], axis=1)

    return log_expected
