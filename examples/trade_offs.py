"""Trade the cost of a pressure tank against the floor that it takes up.

python examples/trade_offs.py
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import cmpsowv_jax as cm

VOLUME, PRESSURE, CEILING = 20.0, 2.0, 9.0  # m³, MPa, m
SPACE = {
    "radius": cm.Real(0.5, 2.5),
    "length": cm.Real(0, 12),
    "plate": cm.Choice([0.006, 0.008, 0.010, 0.012, 0.016, 0.020, 0.025]),
    # The stress that a steel bears (MPa), and its price for a tonne.
    "steel": cm.Choice([(140, 900), (210, 1500)]),
}


def tank(x: dict) -> tuple:
    """An upright cylinder with round ends. Tall ones need dearer footings."""
    radius, length, (strength, price) = x["radius"], x["length"], x["steel"]
    height, wall = length + 2 * radius, 2 * jnp.pi * radius * (length + 2 * radius)
    cost = 7.85 * wall * x["plate"] * price + 40 * height**2.5
    floor = jnp.pi * (radius + 0.6) ** 2
    limits = [PRESSURE * radius / x["plate"] - strength, height - CEILING]
    volume = jnp.pi * radius**2 * (length + 4 / 3 * radius)
    return [cost, floor], limits, volume - VOLUME


def main(folder: Path = Path()) -> cm.Front:
    problem = cm.Problem.from_function(tank, SPACE)
    front = cm.solve_front(0, problem, cm.Config(max_evals=20_000), size=40)
    knee, names = front.knee(), ["cost", "floor (m²)"]
    print(
        front, "At the knee:", *(f"  {name} = {value}" for name, value in knee.x.items()), sep="\n"
    )
    front.to_csv(folder / "tanks.csv", names)

    ax = front.plot(names=names, ax=plt.subplots(figsize=(6, 3.6), layout="constrained")[1])
    ax.annotate(
        "knee", knee.fun, (18, 18), textcoords="offset points", arrowprops={"arrowstyle": "->"}
    )
    plt.savefig(folder / "front.png", dpi=110)
    return front


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
