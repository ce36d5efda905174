"""Design a plant that makes two products in batches: how many vessels at each stage, and how large.

python examples/batch_plant.py

Every batch passes a mixer, a reactor and a centrifuge. More vessels at a stage shorten the cycle,
and larger ones take larger batches. The model and its data are Kocis and Grossmann's (1988). The
least cost is 167,427.66, with two mixers, two reactors and one centrifuge.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import cmpsowv_jax as cm

STAGES = ("mixer", "reactor", "centrifuge")
PRICE = np.array([250.0, 500, 340])  # A vessel costs this times its litres to the power 0.6.
LITRES_A_KG = np.array([[2.0, 3, 4], [4, 6, 3]])  # A row for each product.
HOURS_A_BATCH = np.array([[8.0, 20, 4], [10, 12, 3]])
DEMAND = np.array([200_000.0, 150_000])  # kg
HOURS = 6000.0

SPACE = {
    "vessels": cm.Integer(1, 3, shape=3),
    "litres": cm.Real(250, 2500, shape=3),
    "batch_kg": cm.Real(0, None, shape=2),
}


def cost(x: dict[str, Any]) -> jax.Array:
    return (PRICE * x["vessels"] * x["litres"] ** 0.6).sum()


def overflow(x: dict[str, Any]) -> jax.Array:
    """Each product's batch must fit each stage's vessels."""
    return (LITRES_A_KG * x["batch_kg"][:, None] - x["litres"][None]).ravel()


def overtime(x: dict[str, Any]) -> jax.Array:
    """The slowest stage sets a product's cycle, and all batches must fit the hours there are."""
    cycle = jnp.max(HOURS_A_BATCH / x["vessels"][None], axis=1)
    return (DEMAND / x["batch_kg"] * cycle).sum() - HOURS


def main(max_evals: int = 20_000) -> cm.Result:
    problem = cm.Problem(cost, SPACE, ineq=[overflow, overtime])
    result = cm.solve(0, problem, cm.Config(max_evals=max_evals))
    print(f"{result.message} It costs {result.fun:,.2f}.")
    for stage, count, litres in zip(STAGES, result.x["vessels"], result.x["litres"], strict=True):
        print(f"  {stage:<10} {count} of {litres:,.0f} litres")
    return result


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
