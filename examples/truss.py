"""The lightest steel bridge truss that carries a lorry at any joint of its deck.

There are 41 cross-sections and 581 limits on stress and sag. The structure is solved inside the
function, and the solver gets its derivatives from JAX. No start and no setting are given.

python examples/truss.py
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection

import cmpsowv_jax as cm

BAYS, WIDTH, HEIGHT = 8, 3.0, 2.5  # In metres.
YOUNG, DENSITY, TENSION, COMPRESSION, SAG = 210e9, 7850, 235e6, 140e6, 0.04
LORRY, DECK = 300e3, 25e3  # In newtons, on one joint and on each.

NODES = np.array([(WIDTH * i, HEIGHT * j) for i in range(BAYS + 1) for j in (0, 1)])
CELL = np.array([(0, 2), (1, 3), (2, 3), (0, 3), (1, 2)])
BARS = np.concatenate([[(0, 1)], *(CELL + 2 * bay for bay in range(BAYS))])
SPANS = NODES[BARS[:, 1]] - NODES[BARS[:, 0]]
LENGTHS = np.linalg.norm(SPANS, axis=1)
# Each node moves along x and y, but the left end is pinned and the right one rolls.
FREE = np.setdiff1d(np.arange(NODES.size), [0, 1, 4 * BAYS + 1])
ENDS = np.eye(len(NODES))[BARS[:, 1]] - np.eye(len(NODES))[BARS[:, 0]]
STRAINS = np.einsum("bn,ba,b->bna", ENDS, SPANS, LENGTHS**-2).reshape(len(BARS), -1)[:, FREE]
ON_THE_DECK = np.eye(NODES.size)[FREE][:, 4 * np.arange(1, BAYS) + 1]
LOADS = -ON_THE_DECK @ (DECK + LORRY * np.eye(BAYS - 1))  # A column for each place of the lorry.


def bridge(areas: jax.Array) -> tuple:
    stiffness = YOUNG * STRAINS.T @ ((areas * LENGTHS)[:, None] * STRAINS)
    moves = jnp.linalg.solve(stiffness, LOADS)
    stresses, sags = YOUNG * STRAINS @ moves, -(ON_THE_DECK * moves).sum(axis=0)
    limits = [stresses / TENSION - 1, -stresses / COMPRESSION - 1, sags / SAG - 1]
    return DENSITY * areas @ LENGTHS, limits, None


def main(path: Path = Path("truss.png")) -> cm.Result:
    result = cm.solve(0, cm.Problem.from_function(bridge, cm.Real(1e-5, 2e-2, shape=len(BARS))))
    print(f"{result.fun:.1f} kg after {result.n_evals:,} evaluations: {result.message}")

    ax = plt.subplots(figsize=(9, 1.9), layout="constrained")[1]
    bars = LineCollection(NODES[BARS], linewidths=90 * np.sqrt(result.x), capstyle="round")
    bars.set(array=1e4 * np.asarray(result.x), cmap="viridis_r")
    ax.add_collection(bars)
    ax.plot(NODES[[0, -2], 0], [-0.35, -0.35], "k^", markersize=11)
    ax.set(aspect="equal", ylim=(-0.8, HEIGHT + 0.4), title=f"{result.fun:,.0f} kg")
    ax.axis("off")
    plt.colorbar(bars, label="area (cm²)", aspect=8)
    plt.savefig(path, dpi=110)
    return result


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
