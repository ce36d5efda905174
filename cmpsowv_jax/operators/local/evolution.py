"""The matrix adaptation evolution strategy (Beyer and Sendhoff, 2017).

It follows the trend of a rugged function, where gradients mislead. It does what CMA-ES does with
products alone, so it needs no factorisation. A large population may come in broods, each ranked by
itself: the mean of their gradients is that of the whole (Ollivier et al., 2017).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.jax_support.pytree import take

from .linear import matmul, matvec, norm


class Strategy(NamedTuple):
    """The distribution `mean` + `step` `shape` z for normal z, and its evolution `path` (D,)."""

    mean: Array
    step: Array
    shape: Array
    path: Array

    @property
    def reach(self) -> Array:
        """How far from the mean its points lie."""
        return self.step * norm(self.shape.ravel())


class Gradient(NamedTuple):
    """The natural gradient in the `mean` (D,) and in the `covariance` (D, D), in terms of z."""

    mean: Array
    covariance: Array


def begun(mean: Array, step: Array) -> Strategy:
    return Strategy(mean, step, jnp.eye(len(mean), dtype=mean.dtype), jnp.zeros_like(mean))


def points(strategy: Strategy, z: Array) -> Array:
    """The offspring (n, D) for normal draws (n, D)."""
    return strategy.mean[None] + strategy.step * matmul(z, strategy.shape.T)


def _weights(count: int) -> np.ndarray:
    """By rank, those of the better half and those of the worse (2, n). Each row sums to 1."""
    logs = np.log((count + 1) / (2 * np.arange(count) + 2))
    weights = np.maximum([logs, -logs], 0)
    return weights / weights.sum(axis=1, keepdims=True)


def effective_parents(count: int) -> float:
    """μ_eff, for a brood of `count`."""
    return float(1 / np.square(_weights(count)[0]).sum())


def _covariance_rates(mu_eff: Any, dim: int) -> tuple[Any, Any]:
    c_1 = 2 / ((dim + 1.3) ** 2 + mu_eff)
    return c_1, jnp.minimum(1 - c_1, 2 * (mu_eff + 1 / mu_eff - 2) / ((dim + 2) ** 2 + mu_eff))


def active_weight(mu_eff: Any, dim: int) -> Array:
    """A weight for the worse half that keeps the matrix regular (Jastrebski and Arnold, 2006)."""
    c_mu = _covariance_rates(mu_eff, dim)[1]
    return jnp.minimum(2 * (1 - c_mu) / jnp.sqrt(dim * c_mu), 1)


def gradient(z: Array, ranks: Array, active: Any = 0) -> Gradient:
    """From the `ranks` (n,) of the offspring for `z`; 0 is the best. With an `active` weight, the
    variance also shrinks in the directions of the worse half."""
    count, dim = z.shape
    better, worse = take(jnp.asarray(_weights(count).T, z.dtype), ranks).T
    weights = better - active * worse * dim / (jnp.square(z).sum(axis=1) + 1e-9)
    covariance = matmul((weights[:, None] * z).T, z) - (1 - active) * jnp.eye(dim, dtype=z.dtype)
    return Gradient((better[:, None] * z).sum(axis=0), covariance)


def adapted(strategy: Strategy, slope: Gradient, mu_eff: Any) -> Strategy:
    """The next distribution, along a gradient that is worth `mu_eff` parents."""
    dim = len(strategy.mean)
    c_path, (c_1, c_mu) = (mu_eff + 2) / (mu_eff + dim + 5), _covariance_rates(mu_eff, dim)
    path = (1 - c_path) * strategy.path + (mu_eff * c_path * (2 - c_path)) ** 0.5 * slope.mean
    change = c_1 * path[:, None] * path[None] + c_mu * slope.covariance
    shape = (1 - c_1 / 2) * strategy.shape + matmul(strategy.shape, change) / 2
    growth = jnp.minimum(c_path / 2 * (jnp.square(path).sum() / dim - 1), 0.5)
    mean = strategy.mean + strategy.step * matvec(strategy.shape, slope.mean)
    return Strategy(mean, strategy.step * jnp.exp(growth), shape, path)


def with_deviations(strategy: Strategy, least: Array, most: float) -> Strategy:
    """Stretch or shrink each coordinate, so that its standard deviation is within these limits."""
    deviations = strategy.step * norm(strategy.shape)
    factors = jnp.maximum(jnp.minimum(deviations, most), least) / deviations
    return strategy._replace(shape=factors[:, None] * strategy.shape)
