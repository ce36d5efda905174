"""Tune a small network for handwritten digits that must fit in 500 weights once it is pruned.

    python examples/tune_network.py [FOLDER]

A trial trains a network with optax and prunes it. The first search trains each in full. The second
has a third of that budget, and trains in rungs: each is one `vmap`, and the best trials go on from
their own weights. Large learning rates diverge to NaN, and both learn to keep away from them. Needs
scikit-learn, pandas and Matplotlib.
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from sklearn.datasets import load_digits

import cmpsowv_jax as cm

MAX_WIDTH = 32
MAX_WEIGHTS = 500
PRUNE_BELOW = 0.05
STEPS, MINIBATCH = 60, 32
ACTIVATIONS = [jax.nn.relu, jax.nn.leaky_relu, jnp.tanh]

SPACE = {
    "lr": cm.Real(1e-3, 1e2, log=True),
    "momentum": cm.Real(0, 0.99),
    "l1": cm.Real(1e-6, 1e-1, log=True),
    "width": cm.Integer(4, MAX_WIDTH),
    "activation": cm.Choice(ACTIVATIONS),
}

Weights = dict[str, jax.Array]


class Digits(NamedTuple):
    images: Any
    labels: Any


Data = dict[str, Digits]


def load_data() -> Data:
    """The minibatches to train on, and the validation and test sets."""
    images, labels = load_digits(return_X_y=True)
    images = (images / 8 - 0.6).astype(np.float32)
    rng = np.random.default_rng(0)
    train, validation, test = np.split(rng.permutation(len(labels)), [1000, 1400])
    parts = {"train": np.resize(train, (STEPS, MINIBATCH)), "validation": validation, "test": test}
    return {name: Digits(images[rows], labels[rows]) for name, rows in parts.items()}


def logits(weights: Weights, x: dict[str, Any], images: jax.Array) -> jax.Array:
    return x["activation"](images @ weights["hidden"]) @ weights["output"]


def loss(weights: Weights, x: dict[str, Any], digits: Digits) -> jax.Array:
    targets = jax.nn.one_hot(digits.labels, 10, dtype=jnp.float32)
    return optax.softmax_cross_entropy(logits(weights, x, digits.images), targets).mean()


def optimizer(x: dict[str, Any]) -> optax.GradientTransformation:
    return optax.sgd(jnp.float32(x["lr"]), jnp.float32(x["momentum"]))


def init(x: dict[str, Any], data: Data) -> tuple[Weights, Any]:
    # A mask in place of a shape lets networks of all widths share one program, and one `vmap`.
    used = jnp.arange(MAX_WIDTH) < x["width"]
    rng = np.random.default_rng(1)
    weights = {
        "hidden": used[None] * rng.normal(0, 0.125, (64, MAX_WIDTH)).astype(np.float32),
        "output": used[:, None] * rng.normal(0, 0.25, (MAX_WIDTH, 10)).astype(np.float32),
    }
    return weights, optimizer(x).init(weights)


def train(x: dict[str, Any], state: tuple[Weights, Any], step: Any, data: Data) -> Any:
    """One step, on one minibatch."""
    weights, moments = state
    slopes = jax.grad(loss)(weights, x, jax.tree.map(lambda rows: rows[step], data["train"]))
    slopes = jax.tree.map(lambda g, w: g + jnp.float32(x["l1"]) * jnp.sign(w), slopes, weights)
    updates, moments = optimizer(x).update(slopes, moments)
    return optax.apply_updates(weights, updates), moments


def judge(x: dict[str, Any], state: tuple[Weights, Any], data: Data) -> tuple[Any, ...]:
    """The pruned network's loss, its weights too many, no equality, and a metric for the record."""
    weights = jax.tree.map(lambda w: jnp.where(jnp.abs(w) < PRUNE_BELOW, 0, w), state[0])
    kept = sum(jnp.count_nonzero(w) for w in weights.values())
    right = logits(weights, x, data["test"].images).argmax(axis=1) == data["test"].labels
    extras = {"test accuracy": right.mean()}
    return loss(weights, x, data["validation"]), kept - MAX_WEIGHTS, None, extras


def trial(x: dict[str, Any], data: Data) -> tuple[Any, ...]:
    """A whole training."""
    data = jax.tree.map(jnp.asarray, data)
    state = jax.lax.fori_loop(0, STEPS, lambda at, now: train(x, now, at, data), init(x, data))
    return judge(x, state, data)


def main(folder: str | Path = ".", trainings: int = 90) -> tuple[cm.Result, cm.Result]:
    data = load_data()
    whole = cm.solve(
        0, cm.Problem.from_function(trial, SPACE, data), cm.Config.surrogate(trainings)
    )
    print(whole)

    space = SPACE | {"steps": cm.Resource(7, STEPS)}
    problem = cm.Problem.from_function(judge, space, data, init=init, train=train)
    halved = cm.solve(0, problem, cm.Config.surrogate(trainings * STEPS // 3))
    print(halved)

    table = halved.trials.to_frame()
    print(table[table.feasible & (table.state == "complete")].nsmallest(3, "fun").to_string())
    halved.trials.plot_best().figure.savefig(Path(folder) / "tuning-progress.png", dpi=90)
    halved.trials.plot_parameters()[0].figure.savefig(
        Path(folder) / "tuning-parameters.png", dpi=90
    )
    return whole, halved


if __name__ == "__main__":
    main(*sys.argv[1:2])
