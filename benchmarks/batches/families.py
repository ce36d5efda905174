"""Families of instances. The default was tuned on those in `TUNED_ON`, and never on the others."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import cmpsowv_jax as cm


class Family(NamedTuple):
    """`values(x, data)` is f, g and h of a vector, whose last `n_whole` entries are integers.

    `draw(key)` is one instance's data.
    """

    values: Callable[[Array, Any], tuple[Array, Any, Any]]
    lower: list[float]
    upper: list[float]
    draw: Callable[[Array], Any]
    n_whole: int = 0

    def problem(self, data: Any) -> cm.Problem:
        if not self.n_whole:
            return cm.Problem.from_function(self.values, cm.Real(self.lower, self.upper), data)
        cut = len(self.lower) - self.n_whole
        space = [
            cm.Real(self.lower[:cut], self.upper[:cut]),
            cm.Integer(self.lower[cut:], self.upper[cut:]),
        ]
        return cm.Problem.from_function(lambda x, data: self.values(flat(x), data), space, data)

    def instances(self, seed: int, count: int) -> tuple[Array, Any]:
        """A key for each run, and each one's data."""
        keys, for_data = jax.random.split(jax.random.key(seed), (2, count))
        return keys, jax.vmap(self.draw)(for_data)


def flat(x: Any) -> Array:
    return jnp.concatenate([part.astype(float) for part in jax.tree.leaves(x)], axis=-1)


def _between(key: Array, lower: Any, upper: Any, shape: Any = None) -> Array:
    lower, upper = jnp.asarray(lower, float), jnp.asarray(upper, float)
    return lower + (upper - lower) * jax.random.uniform(key, shape or lower.shape)


def _noisy(model: Callable[[Array], Array], lower: Any, upper: Any, noise: float) -> Any:
    """Readings of `model` at parameters drawn from that range."""

    def draw(key: Array) -> Array:
        first, second = jax.random.split(key)
        exact = model(_between(first, lower, upper))
        return exact + noise * jax.random.normal(second, exact.shape)

    return draw


def _arm(angles: Array, goal: Array) -> Any:
    """A planar arm of six links reaches a point with the least bending, its joints off a disc."""
    links, heading = jnp.array([1, 0.9, 0.8, 0.6, 0.5, 0.3]), jnp.cumsum(angles)
    x, y = jnp.cumsum(links * jnp.cos(heading)), jnp.cumsum(links * jnp.sin(heading))
    return angles @ angles, 0.36 - (x - 1.4) ** 2 - (y - 0.7) ** 2, jnp.stack([x[-1], y[-1]]) - goal


def _goal(key: Array) -> Array:
    reach, bearing = _between(key, [2.4, -0.5], [3.4, 2])
    return jnp.stack([reach * jnp.cos(bearing), reach * jnp.sin(bearing)])


def _two_decays(x: Array) -> Array:
    b = jnp.array([0, 1, 2, 4, 6, 10, 15, 20, 40, 60, 80, 100]) / 100
    size, share, fast, slow = x
    return size * (share * jnp.exp(-fast * b) + (1 - share) * jnp.exp(-slow * b))


def voxel_residuals(x: Array, readings: Array) -> Array:
    return (_two_decays(x) - readings) / 0.02


def _voxel(x: Array, readings: Array) -> Any:
    """The fit of intravoxel incoherent motion, in diffusion MRI."""
    return jnp.square(voxel_residuals(x, readings)).sum(), 5 * x[3:] - x[2:3], None


def _plants(power: Array, demand: Array) -> Any:
    """Economic dispatch with valve-point ripples and losses: hundreds of local minima."""
    linear, square = jnp.array([[2, 1.8, 2.2, 2.5, 1.9], [0.3, 0.5, 0.2, 0.1, 0.4]])
    height, pitch = jnp.array([[0.9, 0.7, 0.8, 0.5, 0.6], [4, 5, 6, 7, 5.5]])
    costs = (linear + square * power) * power + height * jnp.sin(pitch * power) ** 2
    return costs.sum(), None, (power - 0.01 * power**2).sum(keepdims=True) - demand


def _ranges(place: Array) -> Array:
    beacons = jnp.array([[0, 0, 0], [8, 1, 0.4], [1, 9, 0.2], [9, 8, 0.9], [4, 4, 0.1]])
    return jnp.sqrt(jnp.square(beacons - place[None]).sum(axis=1))


def _ranging(place: Array, ranges: Array) -> Any:
    """A position from its distances to beacons, which lie nearly in a plane and so mirror it."""
    return jnp.square((_ranges(place) - ranges) / 0.05).sum(), None, None


def _wells(x: Array, wells: Array) -> Any:
    """Shekel's function with seven random wells, in a ball."""
    depths = 1 / (jnp.square(x[None] - wells[:, :4]).sum(axis=1) + wells[:, 4])
    return -depths.sum(), jnp.square(x - 5).sum(keepdims=True) - 30, None


def _commitment(x: Array, demand: Array) -> Any:
    """Which of four plants to run, and at what power."""
    power, on = x[:4], x[4:]
    fixed, linear, square = jnp.array([[3, 2, 1.2, 0.4], [1, 1.4, 2, 2.9], [0.05, 0.1, 0.2, 0.3]])
    least, most = jnp.array([[2, 1.2, 0.6, 0.2], [6, 4, 3, 2]])
    cost = (fixed * on + (linear + square * power) * power).sum()
    limits = jnp.concatenate([least * on - power, power - most * on])
    return cost, limits, power.sum(keepdims=True) - demand


def _wave(x: Array) -> Array:
    t = jnp.linspace(0, 1, 32)
    return x[0] * jnp.exp(-x[1] * t) * jnp.sin(x[2] * t + x[3])


def _tone(x: Array, readings: Array) -> Any:
    """A damped sine of unknown frequency, with a minimum at each side lobe."""
    return jnp.square((_wave(x) - readings) / 0.1).sum(), None, None


def _spectrum(x: Array) -> Array:
    lines = x.reshape(3, 2, 1)
    offsets = (jnp.linspace(0, 10, 40)[None] - lines[1]) / lines[2]
    return (lines[0] / (1 + offsets**2)).sum(axis=0)


def _peaks(x: Array, readings: Array) -> Any:
    """Two Lorentzian lines, in order."""
    return jnp.square((_spectrum(x) - readings) / 0.03).sum(), x[2:3] - x[3:4], None


def _portfolio(weights: Array, market: Array) -> Any:
    """The best return of ten assets under a limit on risk. It is convex."""
    returns, own, shared = market
    risk = jnp.square(own * weights).sum() + (shared @ weights) ** 2
    return -100 * returns @ weights, 100 * risk[None] - 2.5, weights.sum(keepdims=True) - 1


def _market(key: Array) -> Array:
    return _between(key, [[0.02], [0.1], [0.02]], [[0.15], [0.4], [0.2]], (3, 10))


def _detour(x: Array, discs: Array) -> Any:
    """The shortest path through four free corners, on either side of each of three discs."""
    corners = jnp.concatenate([jnp.zeros((1, 2)), x.reshape(4, 2), jnp.array([[10.0, 0]])])
    legs = jnp.diff(corners, axis=0)
    points = jnp.concatenate([corners[1:-1], corners[:-1] + legs / 2])
    gaps = jnp.square(points[:, None] - discs[None, :, :2]).sum(axis=2)
    return jnp.square(legs).sum(), (discs[None, :, 2] ** 2 - gaps).ravel(), None


def _discs(key: Array) -> Array:
    lower = [[2, -1, 0.8], [4.5, -1, 0.8], [7, -1, 0.8]]
    return _between(key, lower, np.add(lower, [1, 2, 0.7]))


def _packing(x: Array, radii: Array) -> Any:
    """The smallest circle around four unequal ones. Every rotation of an optimum is one too."""
    centres, outer = x[:8].reshape(4, 2), x[8]
    a, b = np.triu_indices(4, 1)
    apart = (radii[a] + radii[b]) ** 2 - jnp.square(centres[a] - centres[b]).sum(axis=1)
    inside = jnp.square(centres).sum(axis=1) - (outer - radii) ** 2
    return outer, jnp.concatenate([apart, inside]), None


def _vessel(x: Array, volume: Array) -> Any:
    """The pressure vessel, with plates in sixteenths of an inch, for a given volume."""
    radius, length, shell, head = x * jnp.array([1, 1, 1 / 16, 1 / 16])
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += shell**2 * (3.1661 * length + 19.84 * radius)
    held = jnp.pi * radius**2 * (length + 4 / 3 * radius)
    return (
        cost,
        jnp.stack([0.0193 * radius - shell, 0.00954 * radius - head, 1 - held / volume]),
        None,
    )


TUNED_ON = {
    "arm": Family(_arm, [-2.5] * 6, [2.5] * 6, _goal),
    "voxel": Family(
        _voxel,
        [0.5, 0, 3, 0.1],
        [1.5, 0.6, 150, 4],
        _noisy(_two_decays, [0.8, 0.05, 15, 0.5], [1.2, 0.4, 80, 2.5], 0.02),
    ),
    "plants": Family(_plants, [0.1] * 5, [2.5] * 5, lambda key: _between(key, 2, 10)),
    "ranging": Family(
        _ranging, [-5, -5, -6], [15, 15, 6], _noisy(_ranges, [-2, -2, -4], [12, 12, 4], 0.05)
    ),
    "wells": Family(
        _wells,
        [0] * 4,
        [10] * 4,
        lambda key: _between(key, [[1] * 4 + [0.1]], [[9] * 4 + [0.7]], (7, 5)),
    ),
    "commitment": Family(
        _commitment, [0] * 8, [6, 4, 3, 2] + [1] * 4, lambda key: _between(key, 1, 14), n_whole=4
    ),
}
HELD_OUT = {
    "tone": Family(
        _tone, [0, 0, 3, -4], [3, 5, 90, 4], _noisy(_wave, [1, 0, 6, -3], [2, 3, 80, 3], 0.1)
    ),
    "peaks": Family(
        _peaks,
        [0, 0, 0, 0, 0.1, 0.1],
        [2, 2, 10, 10, 2, 2],
        _noisy(_spectrum, [0.4, 0.4, 1, 5, 0.3, 0.3], [1.5, 1.5, 5, 9, 1, 1], 0.03),
    ),
    "portfolio": Family(_portfolio, [0] * 10, [1] * 10, _market),
    "detour": Family(_detour, [0, -4] * 4, [10, 4] * 4, _discs),
    "packing": Family(
        _packing, [-3] * 8 + [1], [3] * 8 + [4], lambda key: _between(key, 0.4, 1, (4,))
    ),
    "vessel": Family(
        _vessel, [10, 10, 1, 1], [200, 200, 99, 99], lambda key: _between(key, 3e5, 3e6), n_whole=2
    ),
}
FAMILIES = TUNED_ON | HELD_OUT
