"""The Gaussian processes of a run: one for each objective, some for the constraints, and one for
where evaluations fail."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.jax_support.pytree import take
from cmpsowv_jax.operators.compare.debs_rule import best_index
from cmpsowv_jax.operators.compare.violation import excess
from cmpsowv_jax.operators.models import gaussian_process as gp
from cmpsowv_jax.operators.models.quantiles import quantile

from .archive import Known, SurrogateMemory
from .unit_box import unordered

# With more constraints than this, one process models the worst of them.
_MOST_MODELLED = 3
# An equality counts as met within this share of its typical size; the repair by SQP does the rest.
_BAND = 0.1
# The share of the objective's fitted noise that a new point may hope to gain from.
_ROUGHNESS = 0.3
# A noise below this counts as none: the logarithm of a variance, on the warped scale.
_NO_NOISE = -9.0
# A fit takes `_STEPS` times the share of the results that are new, within these limits.
_STEPS, _FEWEST_STEPS, _MOST_STEPS = 300, 3, 40


class Posteriors(NamedTuple):
    """The posterior `models`, along a leading axis: first of the objectives less `origin` (K,)."""

    models: gp.Posterior
    origin: Array


class Prediction(NamedTuple):
    """At R points: the objectives' warped `mean` and `variance` (K, R), and the log probabilities
    that the constraints hold and that the evaluation works."""

    mean: Array
    variance: Array
    feasible: Array
    works: Array


def models_each_constraint(run: RunConstants) -> bool:
    return run.n_constraints <= _MOST_MODELLED


def _n_limits(run: RunConstants) -> int:
    return run.n_constraints if models_each_constraint(run) else 1


def seems_smooth(memory: SurrogateMemory) -> Array:
    """Whether the objective's process needs next to no noise to explain the results."""
    return memory.kernels.logs[0, -2] < _NO_NOISE


def priors(run: RunConstants) -> gp.Prior:
    """Priors whose length scales grow as √D, as distances do (Hvarfner et al., 2024)."""
    noises = [-2.5 if run.config.noisy else -7.0] * run.signature.n_objectives
    noises += [*[-7.0] * _n_limits(run), -4.0]
    axes = np.repeat([math.log(math.sqrt(run.dim) / 2), 0.0], run.dim)
    middle = jnp.array([[*axes, 0.0, noise, 0.0] for noise in noises], float)
    deviation = jnp.array([*np.repeat([1.0, 2.0], run.dim), 1.0, 2.5, 1.0], float)
    return gp.Prior(middle, jnp.broadcast_to(deviation, middle.shape))


def first_kernels(run: RunConstants) -> gp.Kernel:
    return jax.vmap(gp.first_kernel)(priors(run))


def sizes(known: Known) -> Array:
    """The typical size (G + H,) of each constraint."""
    size = abs(known.values[:, 1:])
    return quantile(size, known.worked[:, None] & (size > 0), 0.75, 1.0)


def violations(known: Known, run: RunConstants) -> Array:
    """Each row's violation (M,), in units of those sizes; inf unless it worked."""
    each = excess(known.values[:, 1:], run.signature.n_ineq, run.config.eq_tol)
    return jnp.where(known.worked, (each / sizes(known)[None]).sum(axis=1), jnp.inf)


def _samples(known: Known, run: RunConstants) -> tuple[gp.Sample, Array]:
    """The training targets of each process, and each objective's origin: its best value."""
    violation = violations(known, run)
    origin = jnp.stack([take(each, best_index(each, violation)) for each in known.objectives.T])
    limits = known.values[:, 1:] / sizes(known)[None]
    if not models_each_constraint(run):
        is_eq = np.arange(run.n_constraints)[None] >= run.signature.n_ineq
        limits = jnp.where(is_eq, abs(limits) - _BAND, limits).max(axis=1, keepdims=True)
    rises = jnp.concatenate([known.objectives - origin[None], limits], axis=1).T
    labels = jnp.where(known.failed, 1, -1).astype(rises.dtype)
    rises = jnp.concatenate([rises, labels[None]])
    told = known.worked | known.failed
    has_value = jnp.stack([*[known.worked] * (len(rises) - 1), told])
    taken = jnp.stack([*[known.taken] * (len(rises) - 1), told])
    return gp.Sample(jnp.where(has_value, rises, 0), has_value, taken), origin


def refitted(
    memory: SurrogateMemory, known: Known, run: RunConstants, wanted: Array
) -> SurrogateMemory:
    """Refit the hyperparameters to take in the new results."""
    total, rows = memory.archive.total, (known.points, unordered(run))
    new = total - memory.fitted_to
    steps = jnp.clip(_STEPS * new // jnp.maximum(total, 1), _FEWEST_STEPS, _MOST_STEPS)
    steps = jnp.where(wanted, steps, 0)
    last = np.arange(len(memory.kernels.steps)) == len(memory.kernels.steps) - 1
    steps = jnp.where(last & ~known.failed.any(), 0, steps)
    given = memory.kernels, priors(run), _samples(known, run)[0], steps
    kernels = jax.lax.map(lambda each: gp.fitted(each[0], each[1], *rows, each[2], each[3]), given)
    return memory._replace(kernels=kernels, fitted_to=jnp.where(wanted, total, memory.fitted_to))


def posteriors(memory: SurrogateMemory, known: Known, run: RunConstants) -> Posteriors:
    samples, origin = _samples(known, run)
    models = jax.vmap(
        lambda kernel, sample: gp.posterior(kernel, known.points, unordered(run), sample)
    )(memory.kernels, samples)
    return Posteriors(models, origin)


def predict(fitted: Posteriors, known: Known, points: Array, run: RunConstants) -> Prediction:
    """The prediction at `points` (R, D) of the unit box."""
    models, where = fitted.models, (points, known.points, unordered(run))
    means, variances = jax.vmap(lambda model: gp.predicted(model, *where))(models)
    # Unless the run is `noisy`, fitted noise is roughness, of which a new point has its share.
    count = run.signature.n_objectives
    shares = np.array([_ROUGHNESS] * count + [1.0] * (len(means) - count), means.dtype)
    shares[:-1] *= not run.config.noisy
    variances += (shares * models.noise)[:, None]

    def log_probability(output: int, is_eq: bool = False) -> Array:
        warp, mean = take(models.warp, np.int32(output)), means[output]
        room = warp(jnp.zeros(())) - mean
        if is_eq:
            room = jnp.minimum(warp(jnp.full((), _BAND)) - mean, mean - warp(jnp.full((), -_BAND)))
        return gp.log_chance(room, jnp.sqrt(variances[output]))

    separate, feasible = models_each_constraint(run), jnp.zeros_like(means[0])
    for limit in range(_n_limits(run)):
        feasible += log_probability(count + limit, separate and limit >= run.signature.n_ineq)
    works = jnp.where(known.failed.any(), log_probability(len(means) - 1), 0)
    return Prediction(means[:count], variances[:count], feasible, works)
