"""The BFGS update of an inverse Hessian, damped so that it stays positive definite."""

import jax.numpy as jnp
from jax import Array

from .linear import matvec


def update(inverse_hessian: Array, step: Array, change: Array, expected: Array) -> Array:
    """H (D, D) after the gradient of the Lagrangian moved by `change` over `step`.

    `expected` is H⁻¹ `step`. Powell's (1978) damping mixes it into a change that shows too little
    curvature, as the Lagrangian's may even at a minimum.
    """
    seen, assumed = (step * change).sum(), (step * expected).sum()
    trust = jnp.where(seen < 0.2 * assumed, 0.8 * assumed / (assumed - seen), 1)
    change = trust * change + (1 - trust) * expected
    curvature = (step * change).sum()
    image = matvec(inverse_hessian, change) / curvature
    half = 0.5 * (1 + (change * image).sum()) / curvature * step - image
    usable = (curvature > 0) & jnp.isfinite(half).all()
    updated = inverse_hessian + (half[:, None] * step[None] + step[:, None] * half[None])
    return jnp.where(usable, updated, inverse_hessian)
