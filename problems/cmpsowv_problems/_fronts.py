"""Constrained problems with several objectives, scaled as in pymoo; the docs give sources."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from cmpsowv_problems._definition import Definition, Values
from cmpsowv_problems._engineering import beam_of


def bnh(x: jax.Array) -> Values:
    a, b = x
    g = [((a - 5) ** 2 + b**2) / 25 - 1, 1 - ((a - 8) ** 2 + (b + 3) ** 2) / 7.7]
    return [4 * (a**2 + b**2), (a - 5) ** 2 + (b - 5) ** 2], g, None


def srn(x: jax.Array) -> Values:
    a, b = x
    f = [2 + (a - 2) ** 2 + (b - 1) ** 2, 9 * a - (b - 1) ** 2]
    return f, [a**2 + b**2 - 225, a - 3 * b + 10], None


def tnk(x: jax.Array) -> Values:
    ripple = 0.1 * jnp.cos(16 * jnp.arctan2(x[0], x[1]))
    return x, [1 + ripple - (x**2).sum(), 2 * ((x - 0.5) ** 2).sum() - 1], None


def osy(x: jax.Array) -> Values:
    a, b, c, d, e, f = x
    distance = 25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2
    g = [1 - (a + b) / 2, (a + b) / 6 - 1, (b - a) / 2 - 1, (a - 3 * b) / 2 - 1]
    g += [((c - 3) ** 2 + d) / 4 - 1, 1 - ((e - 3) ** 2 + f) / 4]
    return [-distance, (x**2).sum()], g, None


def _linked_distance(x: jax.Array) -> jax.Array:
    """g₃ of Ma and Wang: 1 where each variable lies on a parabola of the one before."""
    return 1 + 2 * ((x[1:] + (x[:-1] - 0.5) ** 2 - 1) ** 2).sum()


def mw3(x: jax.Array) -> Values:
    distance = _linked_distance(x)
    wave = jnp.sin(0.75 * math.pi * math.sqrt(2) * (distance - 2 * x[0]))
    g = [distance - 1.05 - 0.45 * wave**6, 0.85 - distance + 0.3 * wave**2]
    return [x[0], distance - x[0]], g, None


def mw7(x: jax.Array) -> Values:
    radius, wave = _linked_distance(x), jnp.sin(4 * jnp.arccos(x[0]))
    g = [radius**2 - (1.2 + 0.4 * wave**16) ** 2, (1.15 - 0.2 * wave**8) ** 2 - radius**2]
    return [radius * x[0], radius * jnp.sqrt(1 - x[0] ** 2)], g, None


def c2_dtlz2(x: jax.Array) -> Values:
    """Of a sphere's octant, only caps at the corners and at the centre are feasible."""
    radius, (up, around) = 1 + ((x[2:] - 0.5) ** 2).sum(), math.pi / 2 * x[:2]
    f = radius * jnp.stack(
        [jnp.cos(up) * jnp.cos(around), jnp.cos(up) * jnp.sin(around), jnp.sin(up)]
    )
    towards_a_cap = jnp.maximum(f.max(), f.sum() / math.sqrt(3))
    return f, [radius**2 - 2 * towards_a_cap + 1 - 0.4**2], None


def two_bar_truss(x: jax.Array) -> Values:
    """The volume (m³) and the larger stress (kPa), for two cross-sections and the height."""
    left, right, height = x
    long, short = jnp.sqrt(16 + height**2), jnp.sqrt(1 + height**2)
    stress = jnp.maximum(20 * long / (height * left), 80 * short / (height * right))
    return [left * long + right * short, stress], [stress - 1e5], None


def welded_beam(x: jax.Array) -> Values:
    """The cost, and the deflection of the end."""
    weld, _, height, width = x
    beam = beam_of(x, throat=1 / math.sqrt(2), modulus=0)
    critical_load = 64746.022 * (1 - 0.0282346 * height) * height * width**3
    g = [beam.shear / 13600, beam.bending / 30000, (weld - width) / 4.875, 1 - critical_load / 6000]
    return [beam.cost, 2.1952 / (width * height**3)], g, None


def clutch(x: list[Any]) -> Values:
    """The mass (kg) and the stopping time (s) of a multiple-disc clutch brake."""
    inner, outer, thickness, force, surfaces = (value.astype(x[2].dtype) for value in x)
    area, turning = math.pi * (outer**2 - inner**2), 250 * math.pi / 30
    radius = 2 / 3 * (outer**3 - inner**3) / (outer**2 - inner**2)
    torque, pressure, speed = 0.5 * force * surfaces * radius / 1000, force / area, turning * radius
    time = 55 * turning / (torque + 3)
    g = [inner + 20 - outer, (surfaces + 1) * (thickness + 0.5) - 30, pressure - 1]
    g += [pressure * speed - 1e4, speed - 1e4, 60 - torque, -time, time - 15]
    return [7.8e-6 * area * thickness * (surfaces + 1), time], g, None


def car_side(x: jax.Array) -> Values:
    """The weight, the force on a passenger, and the mean speed of pillar and door."""
    a, b, c, d, e, f, k = x
    weight = 1.98 + 4.9 * a + 6.67 * b + 6.98 * c + 4.01 * d + 1.78 * e + 1e-5 * f + 2.73 * k
    force = 4.72 - 0.5 * d - 0.19 * b * c
    pillar, door = 10.58 - b * (0.674 * a + 0.67275), 16.45 - 0.489 * c * k - 0.843 * e * f
    abdomen = 1.16 - 0.3717 * b * d - 0.0092928 * c
    middle = 0.214 - 0.0587118 * a + 0.030408 * c + e * (0.00817 - 0.00364 * f)
    viscous = [
        0.261 - a * (0.0159 * b + 0.06486) - 0.019 * b * k + 0.0144 * c * e + 0.0154464 * f,
        middle + b * (0.03099 * f - 0.018 * (k + b)),
        0.74 + b * (0.227 * b - 0.61) - 0.031296 * c - 0.031872 * k,
    ]
    ribs = [
        28.98 + 3.818 * c - 4.2 * a * b + 1.27296 * f - 2.68065 * k,
        35.31728 + 2.95 * c - b * (5.057 * a + 3.795) - 3.4431 * k,
        46.36 - 9.9 * b - 4.4505 * a,
    ]
    shares = [abdomen, *(v / 0.32 for v in viscous), *(r / 32 for r in ribs)]
    shares += [force / 4, pillar / 9.9, door / 15.7]
    return [weight, force, (pillar + door) / 2], [share - 1 for share in shares], None


def water(x: jax.Array) -> Values:
    """Five costs of a storm drainage system, for its storage, treatment rate and overflow rate."""
    storage, treatment, overflow = x
    strain = 1 / (storage * treatment)
    f = [
        106780.37 * (treatment + overflow) + 61704.67,
        3000 * storage,
        305700 * 2289 * treatment / (0.06 * 2289) ** 0.65,
        250 * 2289 * jnp.exp(2.74 - 39.75 * treatment + 9.9 * overflow),
        25 * (1.39 * strain + 4940 * overflow - 80),
    ]
    limits = [
        (0.00139, 4.94, 1.08),
        (0.000306, 1.082, 1.0986),
        (12.307, 49408.24, 45948.98),
        (2.098, 8046.33, 16696.71),
        (2.138, 7883.39, 10705.04),
        (0.417, 1721.26, 2136.54),
        (0.164, 631.13, 604.58),
    ]
    return f, [p * strain + q * overflow - most for p, q, most in limits], None


def _front(
    title: str, function: Any, bounds: Any, n_ineq: int, n_objectives: int = 2, **discrete: Any
) -> Definition:
    return Definition(
        title, function, bounds, n_ineq, 0, None, n_objectives=n_objectives, **discrete
    )


_CAR = [(0.5, 1.5), (0.45, 1.35), (0.5, 1.5), (0.5, 1.5), (0.875, 2.625), (0.4, 1.2), (0.4, 1.2)]
DEFINITIONS = {
    "bnh": _front("Binh and Korn", bnh, [(0, 5), (0, 3)], 2),
    "srn": _front("Srinivas and Deb", srn, [(-20, 20)] * 2, 2),
    "tnk": _front("Tanaka: a rippled front in pieces", tnk, [(0, math.pi)] * 2, 2),
    "osy": _front(
        "Osyczka and Kundu: five joined pieces",
        osy,
        [(0, 10), (0, 10), (1, 5), (0, 6), (1, 5), (0, 10)],
        6,
    ),
    "mw3": _front("Ma and Wang 3: a narrow band", mw3, [(0, 1)] * 15, 2),
    "mw7": _front("Ma and Wang 7: a front on the boundary", mw7, [(0, 1)] * 15, 2),
    "c2-dtlz2": _front("Four caps on a sphere", c2_dtlz2, [(0, 1)] * 12, 1, 3),
    "two-bar-truss": _front(
        "Two-bar truss: volume and stress", two_bar_truss, [(0, 0.01), (0, 0.01), (1, 3)], 1
    ),
    "welded-beam-front": _front(
        "Welded beam: cost and deflection",
        welded_beam,
        [(0.125, 5), (0.1, 10), (0.1, 10), (0.125, 5)],
        4,
    ),
    "clutch": _front(
        "Clutch brake: mass and stopping time",
        clutch,
        [(60, 80), (90, 110), (1, 3), (600, 1000), (2, 9)],
        8,
        choices={2: (1.0, 1.5, 2.0, 2.5, 3.0)},
        integers=(0, 1, 3, 4),
    ),
    "car-side": _front("Car in a side impact", car_side, _CAR, 10, 3),
    "water": _front("Storm drainage", water, [(0.01, 0.45), (0.01, 0.1), (0.01, 0.1)], 7, 5),
}
