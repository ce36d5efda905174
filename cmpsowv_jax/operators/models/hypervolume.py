"""Monte Carlo integration over the region that a front does not dominate.

The expected hypervolume improvement of a prediction Y is the integral of P(Y <= z) over all z of
that region (Emmerich et al., 2011). The nodes lie on rays from the reference point, as in the
hypervolume scalarisation (Zhang and Golovin, 2020), so any number of objectives will do.
"""

import jax.numpy as jnp
from jax import Array

# Nodes reach this far, where the reference point is 0 and each objective's best value 1.
_FURTHEST = 1.25
# The nearest that a node comes to the front, as a share of the ray beyond it.
_NEAREST = 2e-3


def undominated_nodes(front: Array, counted: Array, u: Array) -> tuple[Array, Array]:
    """Nodes (Z, K), and the logarithms of their weights (Z,) up to a constant, for uniform `u`.

    The `counted` rows of `front` (n, K) are gains over the reference point, so more is better. `u`
    is (Z, K + 1). The nodes are densest at the front.
    """
    rays = -jnp.log(1 - u[:, 1:]) + 1e-6
    rays /= rays.sum(axis=1, keepdims=True)
    reach = (front[None] / rays[:, None]).min(axis=2)
    covered = jnp.where(counted[None], reach, 0).max(axis=1, initial=0)
    beyond = jnp.maximum(_FURTHEST / rays.max(axis=1) - covered, 1e-6) * _NEAREST ** u[:, 0]
    length = covered + beyond
    return length[:, None] * rays, jnp.log(beyond) + (front.shape[1] - 1) * jnp.log(length)
