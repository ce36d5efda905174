"""The BFGS update in product form (Brodlie, Gourlay and Greenstadt, 1973), with Powell's damping.

It updates a factor J of the inverse Hessian H = J Jᵀ, which so stays positive definite.
"""

import jax.numpy as jnp
from jax import Array

from .linear import matvec, vecmat


def update(factor: Array, image: Array, change: Array) -> Array:
    """J (D, D) after the gradient of the Lagrangian moved by `change` over the step J `image`.

    Powell's (1978) damping mixes the expected change into one that shows too little curvature, as
    the Lagrangian's may even at a minimum.
    """
    change = vecmat(change, factor)
    seen, assumed = (image * change).sum(), jnp.square(image).sum()
    trust = jnp.where(seen < 0.2 * assumed, 0.8 * assumed / (assumed - seen), 1)
    change = trust * change + (1 - trust) * image
    curvature = (image * change).sum()
    term = image / (jnp.sqrt(curvature) * jnp.sqrt(assumed)) - change / curvature
    usable = (curvature > 0) & jnp.isfinite(term).all()
    return factor + matvec(factor, image)[:, None] * jnp.where(usable, term, 0)[None]
