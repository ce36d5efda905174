"""All the restful poses in which a robot arm reaches a point, clear of a post.

An arm of four links can reach a point in endless ways. Those that bend its joints least, each among
its neighbours, are a handful: elbow up or down, and either way round the post.

python examples/robot_poses.py
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import cmpsowv_jax as cm

LINKS = jnp.array([1.0, 0.9, 0.7, 0.5])
GOAL, POST, CLEARANCE = 1.5 + 0.9j, 0.75 + 0.55j, 0.25
LIMIT = 2.6  # Of each joint, in radians.


def joints(angles: jax.Array) -> jax.Array:
    """The base, each joint and the hand, as points of the complex plane."""
    return jnp.cumsum(jnp.append(0, LINKS * jnp.exp(1j * jnp.cumsum(angles))))


def pose(angles: jax.Array) -> tuple:
    points = joints(angles)
    starts, links = points[:-1], jnp.diff(points)
    nearest = starts + jnp.clip(((POST - starts) / links).real, 0, 1) * links
    miss = points[-1] - GOAL
    return angles @ angles, CLEARANCE - abs(nearest - POST), [miss.real, miss.imag]


def main(path: Path = Path("poses.png")) -> cm.Optima:
    problem = cm.Problem.from_function(pose, cm.Real(-LIMIT, LIMIT, shape=4))
    found = cm.solve_optima(0, problem, cm.Config(max_evals=20_000), size=8).trimmed()
    print(found)

    ax = plt.subplots(figsize=(6, 4), layout="constrained")[1]
    for angles, bending in zip(found.x, found.fun, strict=True):
        points = joints(angles)
        ax.plot(points.real, points.imag, "o-", label=f"{bending:.2f}")
    ax.add_patch(plt.Circle((POST.real, POST.imag), CLEARANCE, color="0.7"))
    ax.plot(GOAL.real, GOAL.imag, "k*", markersize=14)
    ax.set_aspect("equal")
    ax.legend(title="bending", loc="center left", bbox_to_anchor=(1, 0.5))
    plt.savefig(path, dpi=110)
    return found


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
