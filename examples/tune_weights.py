"""Tune 30 weight decays of an optax run, by gradients through the training itself.

A linear model has 30 features, few of which matter, and too little data. Each weight gets its own
decay. A gradient of the validation loss counts as 3 evaluations, however many decays there are.

python examples/tune_weights.py
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import cmpsowv_jax as cm

FEATURES, STEPS = 30, 80
# The logarithms of the decays.
BOUNDS, START = [(-7.0, 2.0)] * FEATURES, np.full(FEATURES, -3.0)

random = np.random.default_rng(0)
INPUTS = random.normal(size=(340, FEATURES))
TARGETS = INPUTS[:, :5] @ [2, -1.5, 1, 0.7, -0.5] + random.normal(size=340)
TRAINING, VALIDATION = slice(40), slice(40, None)


def error(weights: jax.Array, rows: slice) -> jax.Array:
    return jnp.mean((INPUTS[rows] @ weights - TARGETS[rows]) ** 2)


def validation_loss(log_decays: jax.Array) -> jax.Array:
    optimizer = optax.sgd(0.05, momentum=0.7)

    def update(carry: tuple, _: None) -> tuple:
        weights, state = carry
        gradient = jax.grad(error)(weights, TRAINING) + 2 * jnp.exp(log_decays) * weights
        change, state = optimizer.update(gradient, state)
        return (optax.apply_updates(weights, change), state), None

    first = jnp.zeros(FEATURES)
    (weights, _), _ = jax.lax.scan(update, (first, optimizer.init(first)), length=STEPS)
    return error(weights, VALIDATION)


def main() -> cm.Result:
    result = cm.solve(0, cm.Problem(validation_loss, BOUNDS), cm.Config(max_evals=120), x0=START)
    print(f"validation loss: {validation_loss(START):.3f} with one decay, {result.fun:.3f} tuned")
    print("decays:", np.exp(result.x).round(2))
    return result


if __name__ == "__main__":
    main()
