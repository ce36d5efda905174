"""Small products at full precision: accelerators round the inputs of `@` by default."""

import jax
import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.jax_support.kernels import bars_products

# For larger matrices, a fast product is worth more than being in a kernel.
_MOST_BY_HAND = 32


def matvec(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[None]).sum(axis=1)


def matmul(a: Array, b: Array) -> Array:
    if bars_products() and max(*a.shape, *b.shape) <= _MOST_BY_HAND:

        def with_term(k: Array, total: Array) -> Array:
            term = jax.lax.dynamic_slice_in_dim
            return total + term(a, k, 1, axis=1) * term(b, k, 1, axis=0)

        zeros = jnp.zeros((len(a), b.shape[1]), a.dtype)
        return jax.lax.fori_loop(0, len(b), with_term, zeros) if len(b) else zeros
    return jnp.matmul(a, b, precision="highest")


def norm(a: Array) -> Array:
    """The length along the last axis, safe where the squares would overflow or vanish."""
    largest = jnp.abs(a).max(axis=-1, keepdims=True, initial=0)
    return largest[..., 0] * jnp.sqrt(jnp.square(a / jnp.where(largest > 0, largest, 1)).sum(-1))
