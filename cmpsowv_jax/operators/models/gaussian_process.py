"""A Gaussian process for one output, with a Matérn 5/2 kernel.

It learns a length scale and an input warp (a *skew*) for each variable, and how far to warp the
output to a log scale. Its rows are padded to a fixed number. An unused one has the identity's row
and column in the covariance, which leaves the likelihood and the posterior of the others exact.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.scipy.linalg import solve_triangular

from cmpsowv_jax.jax_support.batching import factorising, while_any
from cmpsowv_jax.jax_support.pytree import where
from cmpsowv_jax.operators.local.linear import matmul, matvec

from .geometry import weighted_squares
from .quantiles import quantile

_STEP = 0.1
_ADAM = optax.scale_by_adam(b1=0.7, b2=0.98)
# No parameter strays further from the middle of its prior than so many of its deviations.
_FURTHEST = 4.0


class Kernel(NamedTuple):
    """The hyperparameters: `logs` (2 D + 3,) of the lengths, skews, variance, noise and knee.

    The rest is Adam's state, as each fit goes on from the last.
    """

    logs: Array
    steps: Array
    momentum: Array
    squares: Array


class Prior(NamedTuple):
    """A normal distribution for each of a kernel's `logs`."""

    middle: Array
    deviation: Array


class Sample(NamedTuple):
    """The training targets at M points: an output's `rise` over an origin, and where it is `known`.

    Known rows come first. The further ones that are `taken` count as having the posterior mean.
    """

    rise: Array
    known: Array
    taken: Array


class Warp(NamedTuple):
    """The output warp: a logarithmic scale past the `knee`, then standardisation."""

    knee: Array
    mean: Array
    deviation: Array

    def __call__(self, rise: Array) -> Array:
        return (_bent(rise, self.knee) - self.mean) / self.deviation

    def inverse(self, warped: Array) -> Array:
        bent = warped * self.deviation + self.mean
        return jnp.sign(bent) * self.knee * jnp.expm1(abs(bent))

    def stretch(self, rise: Array) -> Array:
        """The derivative of the inverse warp, at this `rise`."""
        return self.deviation * (self.knee + abs(rise))


class Posterior(NamedTuple):
    """All that a prediction needs. `whitening` (M, M) is the inverse of the Cholesky factor."""

    logs: Array
    warp: Warp
    level: Array
    whitening: Array
    whitened: Array
    taken: Array

    @property
    def noise(self) -> Array:
        """The noise variance, on the warped scale."""
        return jnp.exp(self.logs[..., -2])


def first_kernel(prior: Prior) -> Kernel:
    zeros = jnp.zeros_like(prior.middle)
    return Kernel(prior.middle, jnp.int32(0), zeros, zeros)


def _bent(rise: Array, knee: Array) -> Array:
    return jnp.sign(rise) * jnp.log1p(abs(rise) / knee)


def _typical(sample: Sample) -> Array:
    return quantile(abs(sample.rise), sample.known & (sample.rise != 0), 0.5, 1.0)


def _warp(sample: Sample, knee: Array) -> Warp:
    share = sample.known.astype(knee.dtype) / jnp.maximum(sample.known.sum(dtype=knee.dtype), 1)
    bent = _bent(sample.rise, knee)
    mean = (share * bent).sum()
    variance = (share * jnp.square(bent - mean)).sum()
    return Warp(knee, mean, jnp.sqrt(jnp.where(variance > 1e-12, variance, 1e-2)))


def _matern(squares: Array) -> Array:
    r = jnp.sqrt(5 * squares + 1e-20)
    return (1 + r + r * r / 3) * jnp.exp(-r)


def _cross_covariance(logs: Array, a: Array, b: Array, unordered: Any) -> Array:
    """The covariance (A, B) of points (A, D) and (B, D), without the noise."""
    lengths, skews = jnp.split(logs[:-3], 2)
    squares = weighted_squares(
        _skewed(a, skews, unordered), _skewed(b, skews, unordered), unordered, jnp.exp(-2 * lengths)
    )
    return jnp.exp(logs[-3]) * _matern(squares)


def _skewed(points: Array, skews: Array, unordered: Any) -> Array:
    """The input warp: each axis of the unit box is stretched e^skew times as much at 1 as at 0."""
    skews = skews[None] + jnp.where(abs(skews[None]) < 0.01, 0.02, 0)  # 0 would give 0 / 0.
    return jnp.where(unordered[None], points, jnp.expm1(skews * points) / jnp.expm1(skews))


def _covariance(logs: Array, rows: Array, unordered: Any, used: Array) -> Array:
    # Short lengths magnify the rounding of the distances.
    weight = jnp.exp(-2 * jax.lax.stop_gradient(logs[: rows.shape[1]])).sum()
    eps = float(jnp.finfo(logs.dtype).eps)
    jitter = jnp.exp(logs[-3]) * (1e-9 + eps * (500 + 8 * weight))
    own = jnp.diag(jnp.where(used, jnp.exp(logs[-2]) + jitter, 1))
    both = used[:, None] & used[None]
    return jnp.where(both, _cross_covariance(logs, rows, rows, unordered), 0) + own


def _whitening(covariance: Array) -> Array:
    factor = jax.lax.linalg.cholesky(covariance, symmetrize_input=False)
    return solve_triangular(factor, jnp.eye(len(factor), dtype=factor.dtype), lower=True)


def _whitened(covariance: Array, targets: Array, known: Array) -> tuple[Array, Array, Array]:
    """The whitening, the likeliest constant mean, and the whitened targets less that mean."""
    whitening = factorising(_whitening, covariance)
    ones, targets = (
        jnp.where(known, matvec(whitening, jnp.where(known, column, 0)), 0)
        for column in (jnp.ones_like(targets), targets)
    )
    level = (ones * targets).sum() / ((ones * ones).sum() + 1e-3)
    return whitening, level, targets - level * ones


def _gradient(
    logs: Array, prior: Prior, rows: Array, unordered: Any, sample: Sample, typical: Array
) -> Array:
    """The gradient of the negative log posterior. The factorisation is not differentiated: its part
    is (K⁻¹ - α αᵀ) / 2 for each entry of K (Rasmussen and Williams, 2006, Eq. 5.9)."""

    def parts(logs: Array) -> tuple[Array, Array, Array]:
        warp = _warp(sample, typical * jnp.exp(logs[-1]))
        stretch = jnp.where(sample.known, jnp.log(warp.stretch(sample.rise)), 0).sum()
        minus_log_prior = jnp.square((logs - prior.middle) / prior.deviation).sum() / 2
        covariance = _covariance(logs, rows, unordered, sample.known)
        return covariance, warp(sample.rise), stretch + minus_log_prior

    (covariance, targets, rest), backwards = jax.vjp(parts, logs)
    whitening, _, whitened = _whitened(covariance, targets, sample.known)
    alpha = matvec(whitening.T, whitened)
    entries = (matmul(whitening.T, whitening) - alpha[:, None] * alpha[None]) / 2
    return backwards((entries, alpha, jnp.ones_like(rest)))[0]


def fitted(
    kernel: Kernel, prior: Prior, rows: Array, unordered: Any, sample: Sample, steps: Array
) -> Kernel:
    """`kernel` after so many `steps` of Adam, for a sample at the points `rows` (M, D)."""
    typical, last = _typical(sample), kernel.steps + steps
    reach = _FURTHEST * prior.deviation

    def stepped(old: Kernel) -> Kernel:
        gradient = _gradient(old.logs, prior, rows, unordered, sample, typical)
        gradient = jnp.where(jnp.isfinite(gradient).all(), gradient, 0)
        move, state = _ADAM.update(gradient, optax.ScaleByAdamState(*old[1:]))
        logs: Any = optax.apply_updates(old.logs, jax.tree.map(lambda a: -_STEP * a, move))
        new = Kernel(jnp.clip(logs, prior.middle - reach, prior.middle + reach), *state)
        return where(old.steps < last, new, old)

    return while_any(lambda now: now.steps < last, stepped, kernel)


def posterior(kernel: Kernel, rows: Array, unordered: Any, sample: Sample) -> Posterior:
    logs = kernel.logs
    warp = _warp(sample, _typical(sample) * jnp.exp(logs[-1]))
    covariance = _covariance(logs, rows, unordered, sample.taken)
    whitening, level, whitened = _whitened(covariance, warp(sample.rise), sample.known)
    return Posterior(logs, warp, level, whitening, whitened, sample.taken)


def predicted(model: Posterior, points: Array, rows: Array, unordered: Any) -> tuple[Array, Array]:
    """The posterior mean and variance (R,) at `points` (R, D), warped and without the noise. The
    `rows` (M, D) are the points of the sample."""
    cross = _cross_covariance(model.logs, points, rows, unordered)
    white = matmul(jnp.where(model.taken[None], cross, 0), model.whitening.T)
    variance = jnp.maximum(jnp.exp(model.logs[-3]) - jnp.square(white).sum(axis=1), 1e-12)
    return model.level + matvec(white, model.whitened), variance


def log_improvement(gain: Array, deviation: Array) -> Array:
    """Log expected improvement, log E max(0, N(`gain`, `deviation`²)), safe from underflow (Ament
    et al., 2023). Far out it takes the asymptotic series of the normal's tail.

    >>> round(float(jnp.exp(log_improvement(jnp.zeros(()), jnp.ones(())))), 4)
    0.3989
    """
    z = gain / deviation
    near, far = jnp.maximum(z, -4), jnp.minimum(z, -4)
    direct = jnp.log(jnp.exp(_log_density(near)) + near * _normal_cdf(near))
    series = _log_density(far) - 2 * jnp.log(-far) + jnp.log1p(-3 / far**2 + 11 / far**4)
    return jnp.log(deviation) + jnp.where(z > -4, direct, series)


def log_chance(room: Array, deviation: Array) -> Array:
    """The log probability that N(`room`, `deviation`²) is above 0, likewise.

    >>> round(float(log_chance(jnp.array(-10.0), jnp.ones(()))), 2)
    -53.23
    """
    z = room / deviation
    near, far = jnp.maximum(z, -8), jnp.minimum(z, -8)
    factor = jnp.where(z > -8, _normal_cdf(near), (1 / far**2 - 1) / far)
    return jnp.log(factor) + jnp.where(z > -8, 0, _log_density(far))


def _normal_cdf(z: Array) -> Array:
    return jax.lax.erfc(-(0.5**0.5) * z) / 2


def _log_density(z: Array) -> Array:
    return -(z * z) / 2 - 0.9189385332046727
