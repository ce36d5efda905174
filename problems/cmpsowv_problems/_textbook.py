"""Problems with known optima from outside the CEC suites, held out from all tuning of the solver.

`hsNNN` is problem NNN of Hock and Schittkowski, *Test Examples for Nonlinear Programming Codes*.
Where a variable is unbounded in the source, its box here is wide and not centred on the optimum.
The optima are those of exact equalities; the tolerance on h admits slightly lower values.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from cmpsowv_problems._definition import Definition, Values, constant


def hs006(x: jax.Array) -> Values:
    x1, x2 = x
    return (1 - x1) ** 2, None, [10 * (x2 - x1**2)]


def hs039(x: jax.Array) -> Values:
    x1, x2, x3, x4 = x
    return -x1, None, [x2 - x1**3 - x3**2, x1**2 - x2 - x4**2]


def hs040(x: jax.Array) -> Values:
    x1, x2, x3, x4 = x
    return -x1 * x2 * x3 * x4, None, [x1**3 + x2**2 - 1, x1**2 * x4 - x3, x4**2 - x2]


def hs043(x: jax.Array) -> Values:
    x1, x2, x3, x4 = x
    f = x1**2 + x2**2 + 2 * x3**2 + x4**2 - 5 * x1 - 5 * x2 - 21 * x3 + 7 * x4
    g = [
        x1**2 + x2**2 + x3**2 + x4**2 + x1 - x2 + x3 - x4 - 8,
        x1**2 + 2 * x2**2 + x3**2 + 2 * x4**2 - x1 - x4 - 10,
        2 * x1**2 + x2**2 + x3**2 + 2 * x1 - x2 - x4 - 5,
    ]
    return f, g, None


def hs044(x: jax.Array) -> Values:
    x1, x2, x3, x4 = x
    g = [
        x1 + 2 * x2 - 8,
        4 * x1 + x2 - 12,
        3 * x1 + 4 * x2 - 12,
        2 * x3 + x4 - 8,
        x3 + 2 * x4 - 8,
        x3 + x4 - 5,
    ]
    return x1 - x2 - x3 + (x1 - x2) * (x4 - x3), g, None


def hs071(x: jax.Array) -> Values:
    x1, x2, x3, x4 = x
    return x1 * x4 * (x1 + x2 + x3) + x3, [25 - x1 * x2 * x3 * x4], [jnp.sum(x**2) - 40]


def hs079(x: jax.Array) -> Values:
    x1, x2, x3, x4, x5 = x
    f = (x1 - 1) ** 2 + (x1 - x2) ** 2 + (x2 - x3) ** 2 + (x3 - x4) ** 4 + (x4 - x5) ** 4
    h = [
        x1 + x2**2 + x3**3 - 2 - 3 * math.sqrt(2),
        x2 - x3**2 + x4 + 2 - 2 * math.sqrt(2),
        x1 * x5 - 2,
    ]
    return f, None, h


# In equilibrium the slopes of a chain's links rise in equal steps. Choosing them fixes the span,
# and gives the optimum without solving an equation.
_CHAIN_SLOPES = [(link - 7.5) / 4 for link in range(16)]
_CHAIN_SPAN = sum(1 / math.hypot(1, slope) for slope in _CHAIN_SLOPES)
_CHAIN_ENERGY = -4 * sum(slope**2 / math.hypot(1, slope) for slope in _CHAIN_SLOPES)


def hanging_chain(x: jax.Array) -> Values:
    """Sixteen unit links between (0, 0) and (span, 0); x holds the inner joints' positions."""
    joints = x.reshape(15, 2)
    path = jnp.concatenate([constant([[0, 0]], x), joints, constant([[_CHAIN_SPAN, 0]], x)])
    return jnp.sum(joints[:, 1]), None, jnp.sum(jnp.diff(path, axis=0) ** 2, axis=1) - 1


def simplex_projection(x: jax.Array) -> Values:
    """The nearest point to c_i = i/10 that sums to 46.5. It is max(c_i - 3, 0)."""
    return jnp.sum((x - constant(np.arange(1, 61) / 10, x)) ** 2), None, [jnp.sum(x) - 46.5]


def rayleigh_quotient(x: jax.Array) -> Values:
    """The lowest mode of a string of 20 beads. Every higher mode is a stationary point."""
    return jnp.sum(jnp.diff(jnp.pad(x, 1)) ** 2), None, [jnp.sum(x**2) - 100]


def _squared_distances(points: jax.Array) -> jax.Array:
    first, second = np.triu_indices(len(points), 1)
    identity = np.eye(len(points))
    # Indexing would turn into a scatter in reverse mode.
    pairing = constant(identity[first] - identity[second], points)
    return jnp.sum(jnp.matmul(pairing, points, precision="highest") ** 2, axis=1)


def thomson(x: jax.Array) -> Values:
    """Twelve unit charges on the unit sphere. They settle on an icosahedron."""
    charges = x.reshape(12, 3)
    return jnp.sum(_squared_distances(charges) ** -0.5), None, jnp.sum(charges**2, axis=1) - 1


# 30 edges, 30 second neighbours and 6 diameters.
_ICOSAHEDRON_ENERGY = (
    30 / math.sqrt(2 - 2 / math.sqrt(5)) + 30 / math.sqrt(2 + 2 / math.sqrt(5)) + 3
)


def point_packing(x: jax.Array) -> Values:
    """Seven points in the unit square, as far apart as can be; the last variable is the gap."""
    gap = x[-1]
    return -gap, gap**2 - _squared_distances(x[:-1].reshape(7, 2)), None


def process_synthesis(x: Sequence[jax.Array]) -> Values:
    """Kocis and Grossmann's non-convex example: two flows and three yes-or-no decisions."""
    x1, x2, y1, y2, y3 = x
    y1, y2, y3 = (jnp.asarray(y, dtype=jnp.result_type(x1)) for y in (y1, y2, y3))
    f = 2 * x1 + 3 * x2 + 1.5 * y1 + 2 * y2 - 0.5 * y3
    g = [x1 + y1 - 1.6, 1.333 * x2 + y2 - 3, y3 - y1 - y2]
    return f, g, [x1**2 + y1 - 1.25, x2**1.5 + 1.5 * y2 - 3]


def cantilever_si(x: jax.Array) -> Values:
    """The mass of a steel bar 2 m long, under limits of 1.6e8 Pa on stress and 2e-3 m on sway.

    The tip carries 10 kN downwards and 500 N sideways. With both limits active,
    width * height**2 = 7.5e-4 and width**3 * height = 4e-5.
    """
    width, height = x
    length, density, young = 2.0, 7850.0, 2e11
    stress = 6 * 1e4 * length / (width * height**2)
    sway = 4 * 500 * length**3 / young / (height * width**3)
    return density * length * width * height, [stress - 1.6e8, sway - 2e-3], None


def sparse_in_ball(x: jax.Array) -> Values:
    """The least 1-norm in a ball about (1, -2, ..., -10).

    The optimum moves each coordinate 3.5 towards zero, which leaves three of them at the kink.
    """
    centre = constant([1, -2, 3, -4, 5, -6, 7, -8, 9, -10], x)
    return jnp.sum(jnp.abs(x)), [jnp.sum((x - centre) ** 2) - 99.75], None


DEFINITIONS = {
    "hs006": Definition("Along a parabola", hs006, [(-70, 130), (-150, 60)], 0, 1, 0.0),
    "hs039": Definition("Between a square and a cube", hs039, [(-35, 20)] * 4, 0, 2, -1.0),
    "hs040": Definition("Product on a curve", hs040, [(-12, 25)] * 4, 0, 3, -0.25),
    "hs043": Definition("Rosen-Suzuki", hs043, [(-60, 140)] * 4, 3, 0, -44.0),
    "hs044": Definition("Bilinear on a polytope", hs044, [(0, 50)] * 4, 6, 0, -15.0),
    "hs071": Definition("Cubic on a sphere", hs071, [(1, 5)] * 4, 1, 1, 17.01401729),
    "hs079": Definition(
        "Quartic on a branched surface", hs079, [(-30, 18)] * 5, 0, 3, 0.0787768209
    ),
    "hanging-chain": Definition(
        "Chain of 16 links", hanging_chain, [(-6, 25), (-12, 20)] * 15, 0, 16, _CHAIN_ENERGY
    ),
    "simplex-projection": Definition(
        "Projection with 30 active bounds", simplex_projection, [(0, 40)] * 60, 0, 1, 364.55
    ),
    "rayleigh-quotient": Definition(
        "Lowest mode of a string",
        rayleigh_quotient,
        [(-15, 40)] * 20,
        n_ineq=0,
        n_eq=1,
        best_known=200 * (1 - math.cos(math.pi / 21)),
    ),
    "thomson": Definition(
        "Twelve charges on a sphere", thomson, [(-3, 7)] * 36, 0, 12, _ICOSAHEDRON_ENERGY
    ),
    "point-packing": Definition(
        "Seven points in a square",
        point_packing,
        [(0, 1)] * 14 + [(0, 3)],
        n_ineq=21,
        n_eq=0,
        best_known=2 * math.sqrt(3) - 4,
    ),
    "process-synthesis": Definition(
        "Mixed-integer process synthesis",
        process_synthesis,
        [(0, 20)] * 2 + [(0, 1)] * 3,
        n_ineq=3,
        n_eq=2,
        best_known=math.sqrt(5) + 3 * 1.5 ** (2 / 3) + 1.5,
        integers=(2, 3, 4),
    ),
    "cantilever-si": Definition(
        "Limits in pascals and in metres",
        cantilever_si,
        [(0.005, 1), (0.005, 2)],
        n_ineq=2,
        n_eq=0,
        best_known=15700 * 7.5e-4**0.4 * 4e-5**0.2,
    ),
    "sparse-in-ball": Definition(
        "Non-smooth 1-norm in a ball", sparse_in_ball, [(-40, 90)] * 10, 1, 0, 24.5
    ),
}
