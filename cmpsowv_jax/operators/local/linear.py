"""Small products at full precision: accelerators round the inputs of `@` by default."""

import jax
import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.jax_support.kernels import bars_products, may_be_in_a_kernel
from cmpsowv_jax.jax_support.pytree import take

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


def inverted(matrix: Array) -> Array:
    """The inverse of a positive definite matrix. A kernel cannot call LAPACK, so there it takes
    Goodnight's (1979) sweeps."""
    if not may_be_in_a_kernel() or len(matrix) > _MOST_BY_HAND:
        return jnp.linalg.inv(matrix)

    def swept(k: Array, matrix: Array) -> Array:
        row, at_k = take(matrix, k), jnp.arange(len(matrix), dtype=k.dtype) == k
        pivot, row = take(row, k), jnp.where(at_k, -1, row)
        return jnp.where(at_k[:, None] | at_k[None], 0, matrix) - (row / pivot)[:, None] * row[None]

    return -jax.lax.fori_loop(jnp.int32(0), jnp.int32(len(matrix)), swept, matrix)


def norm(a: Array) -> Array:
    """The length along the last axis, safe where the squares would overflow or vanish."""
    largest = jnp.abs(a).max(axis=-1, keepdims=True, initial=0)
    return largest[..., 0] * jnp.sqrt(jnp.square(a / jnp.where(largest > 0, largest, 1)).sum(-1))
