"""The interpolants of a run, centred on its best point, and their errors there."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.jax_support.pytree import take
from cmpsowv_jax.operators.compare.debs_rule import best_index
from cmpsowv_jax.operators.models.geometry import distances
from cmpsowv_jax.operators.models.interpolant import Interpolant, interpolant
from cmpsowv_jax.operators.models.quantiles import quantile

from .archive import Known
from .posterior import sizes, violations
from .unit_box import unordered


class Neighbourhood(NamedTuple):
    """The `model` takes offsets from the `centre` (D,) of the unit box. It gives f less its `level`
    there, g and h, in their `units` (1 + G + H,).

    D + 1 other points lie within `reach`. `errors` are the model's usual ones at points nearby.
    """

    model: Interpolant
    centre: Array
    level: Array
    units: Array
    reach: Array
    errors: Array


def neighbourhood(known: Known, run: RunConstants, u: Array) -> Neighbourhood:
    """Fit the interpolants. For half of the draws `u`, the centre may be slightly infeasible."""
    forgiven = jnp.where(u < 0.5, 0, 10.0 ** (12 * u - 14))
    violation, fun = violations(known, run), known.values[:, 0]
    row = best_index(fun, jnp.where(violation <= forgiven, 0, violation))
    centre, level = take((known.points, fun), row)
    pairwise = distances(known.points, known.points, unordered(run))
    away = jnp.where(known.worked, take(pairwise, row), jnp.inf)
    reach, edge = (jnp.sort(away)[min(k * (run.dim + 1), len(away) - 1)] for k in (1, 2))
    near = known.worked & (away <= edge)
    spread = quantile(abs(fun - level), near & (fun != level), 0.5, 1.0)
    units = jnp.concatenate([spread[None], sizes(known)])
    values = jnp.concatenate([(fun - level)[:, None], known.values[:, 1:]], axis=1) / units[None]
    model = interpolant(known.points - centre[None], values, known.worked, unordered(run))
    nearest = jnp.where(known.worked[None] & (pairwise > 0), pairwise, 1).min(axis=1)
    errors = jax.vmap(lambda each: quantile(each * nearest, near, 0.5, 1.0))(model.roughness)
    return Neighbourhood(model, centre, level, units, jnp.minimum(reach, 1), errors)
