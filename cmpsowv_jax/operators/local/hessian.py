"""SQP's model of the Lagrangian's curvature: damped BFGS, and for a fit Gauss-Newton.

A sum of squares takes Levenberg and Marquardt's matrix while that predicts well, and BFGS updates
of it where the residuals are large or constraints bind, after Fletcher and Xu (1987).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.jax_support.batching import seldom

from . import bfgs
from .line_search import Line, along
from .linear import inverse_factor, norm, vecmat

# The most that the inverse Hessian is scaled up: after the first step, and after a later one.
_FIRST_GROWTH, _GROWTH = 5.0, 2.0
# A search whose first step may be longer than this is not meant to stay near its start.
_NEAR = 0.1


class Model(NamedTuple):
    """The inverse Hessian is `factor` times its transpose. `age` counts the steps since it was set.

    `multipliers` and the gradient of the `lagrangian` are those of the last step, and `damping` is
    Levenberg's.
    """

    factor: Array
    age: Array
    multipliers: Array
    lagrangian: Array
    damping: Array


def scaled_identity(free: Array, gradient: Array, radius: Array) -> Array:
    """The factor (D, D) with which a step down the `gradient` has the length `radius`."""
    steepness = norm(gradient)
    return jnp.diag(jnp.where(free, jnp.sqrt(jnp.where(steepness > 0, radius / steepness, 1)), 0))


def self_scaled_bfgs(model: Model, line: Line, change: Array) -> Array:
    """The factor after the step of `line`, over which the Lagrangian's gradient moved by `change`.

    BFGS soon corrects a curvature that is too low, but hardly one that is too high. So the whole
    matrix is first scaled to the curvature seen (Oren and Luenberger, 1974): freely after the first
    step, and later only towards longer steps, if a full one was taken.
    """
    image = along(line, *line.images)
    curvature, length = (image * vecmat(change, model.factor)).sum(), norm(image)
    least, most = (
        jnp.where(model.age == 1, *ends) for ends in ((1e-6, 1.0), (_FIRST_GROWTH, _GROWTH))
    )
    scale = jnp.where(curvature > 0, jnp.clip(length * length / curvature, least, most), _GROWTH)
    root = jnp.sqrt(jnp.where(line.length == 1, scale, jnp.minimum(scale, 1)))
    return bfgs.update(root * model.factor, image / root, change)


def first_damping(gradient: Array, radius: Array) -> Array:
    return jnp.where(radius > _NEAR, 0.01, 1) * norm(gradient) / radius


def next_damping(model: Model, line: Line) -> Array:
    """Marquardt's rule: less after a full step, and else as much more as the step was cut."""
    return jnp.where(line.length < 1, 2 / line.length, 0.1) * model.damping


def suits_gauss_newton(model: Model, line: Line, fun: Array) -> Array:
    """Whether no constraint binds, and the last step, which ended at `fun`, either gained a fifth
    or gained about half of its slope, as the minimum of a quadratic does."""
    predicted = abs(2 * (fun - line.merit) / line.slope - 1) < 0.6
    return (model.multipliers == 0).all() & (predicted | (abs(fun) < 0.8 * line.merit))


def levenberg_marquardt(
    factor: Array, wanted: Array, matrix: Array, damping: Array, free: Array
) -> Array:
    """If `wanted`, the factor for the Gauss-Newton `matrix` (D, D) with this `damping`."""
    diagonal, both = jnp.diagonal(matrix), free[:, None] & free[None]
    wanted &= diagonal.max() > 0

    def replaced(factor: Array) -> Array:
        floor = 100 * float(jnp.finfo(matrix.dtype).eps) * diagonal
        ridge = jnp.diag(jnp.where(free, damping + floor, 1))
        new = inverse_factor(jnp.where(both, matrix, 0) + ridge)
        return jnp.where(wanted & jnp.isfinite(new).all(), jnp.where(both, new, 0), factor)

    return seldom(wanted, replaced, factor)
