"""A day of economic dispatch: share each quarter hour's demand between three generators.

Steam valves open one after another, which puts ripples on each cost curve, so there are many local
optima. The generators are a standard test system; the day is made up.

python examples/economic_dispatch.py
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import cmpsowv_jax as cm

LEAST, MOST = [100, 100, 50], [600, 400, 200]  # MW
FIXED, LINEAR = np.array([561, 310, 78]), np.array([7.92, 7.85, 7.97])
SQUARE = np.array([0.001562, 0.00194, 0.00482])
RIPPLE, RATE = np.array([300, 200, 150]), np.array([0.0315, 0.042, 0.063])


def dispatch(power: jax.Array, demand: jax.Array) -> tuple:
    ripples = abs(RIPPLE * jnp.sin(RATE * (power - np.array(LEAST))))
    return (FIXED + LINEAR * power + SQUARE * power**2 + ripples).sum(), None, power.sum() - demand


def main(path: Path = Path("dispatch.png")) -> cm.Result:
    hours = np.arange(96) / 4
    demand = 850 + 200 * np.sin((hours - 9) * np.pi / 12) + 90 * np.sin((hours - 4) * np.pi / 6)
    problem = cm.Problem.from_function(dispatch, cm.Real(LEAST, MOST))
    day = cm.track(0, problem, demand, cm.Config(max_evals=3000))
    print(
        f"{day.feasible.sum()} of {len(hours)} periods met, at a cost of {day.fun.mean() * 24:,.0f}"
    )

    ax = plt.subplots(figsize=(6.5, 3.4), layout="constrained")[1]
    ax.stackplot(
        hours, day.x.T, step="mid", labels=[f"generator {n}" for n in (1, 2, 3)], alpha=0.8
    )
    ax.plot(hours, demand, "k", label="demand")
    ax.set(xlabel="hour", ylabel="MW", xlim=(0, hours[-1]))
    ax.legend(loc="upper left", fontsize="small")
    plt.savefig(path, dpi=110)
    return day


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
