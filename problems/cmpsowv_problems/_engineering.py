"""The four design problems of the paper's section 4.8 and Appendix A.

The appendix omits parts of three of them; docs/problems.md lists what is filled in.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cmpsowv_problems._definition import Definition, Values

_LOAD = 6000.0  # P, lb
_OVERHANG = 14.0  # L, in
_YOUNG = 30e6  # E, psi
_SHEAR_MODULUS = 12e6  # G, psi


class _Beam(NamedTuple):
    """The cost of a welded beam, and how far it exceeds each limit."""

    cost: jax.Array
    shear: jax.Array
    bending: jax.Array
    deflection: jax.Array
    buckling: jax.Array


def beam_of(x: jax.Array, throat: float, modulus: float) -> _Beam:
    """The two cases differ in the factor `throat` of J and the leading `modulus` of Pc."""
    weld, length, height, width = x
    radius = jnp.sqrt(length**2 + (weld + height) ** 2) / 2
    polar_moment = 2 * throat * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = _LOAD / (math.sqrt(2) * weld * length)
    torsion = _LOAD * (_OVERHANG + length / 2) * radius / polar_moment
    critical_load = 4.013 * modulus * height * width**3 / (6 * _OVERHANG**2)
    critical_load *= 1 - height / (2 * _OVERHANG) * math.sqrt(_YOUNG / (4 * _SHEAR_MODULUS))
    return _Beam(
        cost=1.10471 * weld**2 * length + 0.04811 * height * width * (_OVERHANG + length),
        shear=jnp.sqrt(direct**2 + direct * torsion * length / radius + torsion**2) - 13600,
        bending=6 * _LOAD * _OVERHANG / (width * height**2) - 30000,
        deflection=4 * _LOAD * _OVERHANG**3 / _YOUNG / (height**3 * width) - 0.25,
        buckling=_LOAD - critical_load,
    )


def welded_beam_1(x: jax.Array) -> Values:
    weld, _, _, width = x
    beam = beam_of(x, throat=1 / math.sqrt(2), modulus=math.sqrt(_YOUNG * _SHEAR_MODULUS))
    return beam.cost, [beam.shear, beam.bending, weld - width, beam.deflection, beam.buckling], None


def welded_beam_2(x: jax.Array) -> Values:
    weld, length, height, width = x
    beam = beam_of(x, throat=math.sqrt(2), modulus=_YOUNG)
    g = [
        beam.shear,
        beam.bending,
        weld - width,
        0.10471 * weld**2 + 0.04811 * height * width * (_OVERHANG + length) - 5,
        0.125 - weld,
        beam.deflection,
        beam.buckling,
    ]
    return beam.cost, g, None


def speed_reducer(x: jax.Array) -> Values:
    face, module, teeth, length1, length2, diameter1, diameter2 = x
    pitch = module * teeth
    f = (
        0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        - 1.508 * face * (diameter1**2 + diameter2**2)
        + 7.4777 * (diameter1**3 + diameter2**3)
        + 0.7854 * (length1 * diameter1**2 + length2 * diameter2**2)
    )
    ratios = [
        27 / (face * module * pitch),
        397.5 / (face * pitch**2),
        1.93 * length1**3 / (pitch * diameter1**4),
        1.93 * length2**3 / (pitch * diameter2**4),
        jnp.sqrt((745 * length1 / pitch) ** 2 + 16.9e6) / (110 * diameter1**3),
        jnp.sqrt((745 * length2 / pitch) ** 2 + 157.5e6) / (85 * diameter2**3),
        pitch / 40,
        5 * module / face,
        face / (12 * module),
        (1.5 * diameter1 + 1.9) / length1,
        (1.1 * diameter2 + 1.9) / length2,
    ]
    return f, [ratio - 1 for ratio in ratios], None


def pressure_vessel(x: Sequence[jax.Array]) -> Values:
    shell, head, radius, length = x
    f = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + shell**2 * (3.1661 * length + 19.84 * radius)
    )
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    g = [0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume, length - 240]
    return f, g, None


_PLATES = tuple(0.0625 * k for k in range(1, 100))

DEFINITIONS = {
    "welded-beam-1": Definition(
        "Welded beam, case 1",
        welded_beam_1,
        [(0.125, 10), (0.1, 10), (0.1, 10), (0.1, 10)],
        n_ineq=5,
        n_eq=0,
        best_known=2.380956580,
    ),
    "welded-beam-2": Definition(
        "Welded beam, case 2",
        welded_beam_2,
        [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)],
        n_ineq=7,
        n_eq=0,
        best_known=1.724852309,
    ),
    "speed-reducer": Definition(
        "Speed reducer",
        speed_reducer,
        [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5.0, 5.5)],
        n_ineq=11,
        n_eq=0,
        best_known=2994.471066,
    ),
    "pressure-vessel": Definition(
        "Pressure vessel, discrete plates",
        pressure_vessel,
        [(_PLATES[0], _PLATES[-1])] * 2 + [(10, 200)] * 2,
        n_ineq=4,
        n_eq=0,
        best_known=6059.714335,
        choices={0: _PLATES, 1: _PLATES},
    ),
}
