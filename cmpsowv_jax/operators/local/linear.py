"""Small products at full precision: accelerators round the inputs of `@` by default."""

import jax.numpy as jnp
from jax import Array


def matvec(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[None]).sum(axis=1)


def matmul(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def norm(a: Array) -> Array:
    """The length along the last axis, safe where the squares would overflow or vanish."""
    largest = jnp.abs(a).max(axis=-1, keepdims=True, initial=0)
    return largest[..., 0] * jnp.sqrt(jnp.square(a / jnp.where(largest > 0, largest, 1)).sum(-1))
