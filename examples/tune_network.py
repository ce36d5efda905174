"""Tune a small network for handwritten digits that must fit in 500 weights once it is pruned.

    python examples/tune_network.py [FOLDER]

One evaluation trains a network with optax and prunes it. Large learning rates diverge to NaN, and
the search learns to keep away from them. It draws the best loss against evaluations, beside Optuna
if that is installed, and the loss against each parameter. Needs scikit-learn and Matplotlib.
"""

import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from matplotlib.figure import Figure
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


def load_data() -> dict[str, Digits]:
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


def train(x: dict[str, Any], minibatches: Digits) -> Weights:
    """The pruned weights after training with the hyperparameters `x`."""
    lr, momentum, l1 = (jnp.float32(x[name]) for name in ("lr", "momentum", "l1"))
    # Shapes cannot depend on x, so a narrow network is a wide one whose other units stay at zero.
    used = jnp.arange(MAX_WIDTH) < x["width"]
    rng = np.random.default_rng(1)
    weights = {
        "hidden": used[None] * rng.normal(0, 0.125, (64, MAX_WIDTH)).astype(np.float32),
        "output": used[:, None] * rng.normal(0, 0.25, (MAX_WIDTH, 10)).astype(np.float32),
    }
    optimizer = optax.sgd(lr, momentum)

    def update(carry: tuple[Weights, Any], minibatch: Digits) -> tuple[Any, None]:
        weights, state = carry
        slopes = jax.grad(loss)(weights, x, minibatch)
        slopes = jax.tree.map(lambda slope, w: slope + l1 * jnp.sign(w), slopes, weights)
        updates, state = optimizer.update(slopes, state)
        return (optax.apply_updates(weights, updates), state), None

    (weights, _), _ = jax.lax.scan(update, (weights, optimizer.init(weights)), minibatches)
    return jax.tree.map(lambda w: jnp.where(jnp.abs(w) < PRUNE_BELOW, 0, w), weights)


def trial(x: dict[str, Any], data: dict[str, Digits]) -> tuple[jax.Array, jax.Array, None]:
    """One training gives both the objective and the constraint."""
    weights = train(x, data["train"])
    kept = sum(jnp.count_nonzero(w) for w in weights.values())
    return loss(weights, x, data["validation"]), kept - MAX_WEIGHTS, None


class Log(NamedTuple):
    """The points of a search in their order, with each one's loss and its weights too many."""

    points: list[dict[str, Any]]
    loss: np.ndarray
    excess: np.ndarray


@partial(jax.jit, static_argnames="activation")
def evaluate(data: dict[str, Digits], **x: Any) -> tuple[jax.Array, jax.Array]:
    return trial(x, data)[:2]


def search(seed: int, max_evals: int, data: dict[str, Digits]) -> tuple[cm.Result, Log]:
    """`cm.solve(seed, cm.Problem.from_function(trial, SPACE, data), config)` would do the same in
    one program. Asking and telling leaves us the log."""
    optimizer, points, values = cm.AskTell(seed, SPACE, cm.Config.surrogate(max_evals)), [], []
    while not optimizer.done:
        (x,) = optimizer.ask(1)
        points.append(x)
        values.append(evaluate(data, **x))
        optimizer.tell(values[-1][0], ineq=values[-1][1], x=x)
    return optimizer.result(), Log(points, *np.array(values).T)


def search_with_optuna(seed: int, max_evals: int, data: dict[str, Digits]) -> Log:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, points, values = (
        optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)),
        [],
        [],
    )
    for _ in range(max_evals):
        asked, x = study.ask(), {}
        for name in ("lr", "momentum", "l1"):
            bounds = float(SPACE[name].lower), float(SPACE[name].upper)
            x[name] = asked.suggest_float(name, *bounds, log=SPACE[name].log)
        x["width"] = asked.suggest_int("width", 4, MAX_WIDTH)
        x["activation"] = ACTIVATIONS[asked.suggest_categorical("activation", [0, 1, 2])]
        points.append(x)
        values.append(np.nan_to_num(evaluate(data, **x), nan=np.inf, posinf=np.inf))
        asked.set_constraint("weights", values[-1][1])
        study.tell(asked, values[-1][0])
    return Log(points, *np.array(values).T)


def plot_progress(logs: dict[str, list[Log]], path: Path) -> None:
    chart = Figure(figsize=(6.5, 3.6), layout="constrained")
    ax = chart.subplots()
    for label, runs in logs.items():
        losses = [np.where(log.excess <= 0, np.nan_to_num(log.loss, nan=9), 9) for log in runs]
        best = np.minimum.accumulate(losses, axis=1)
        low, median, high = np.quantile(best, [0.25, 0.5, 0.75], axis=0)
        count = np.arange(1, len(median) + 1)
        ax.step(count, median, where="post", label=label)
        ax.fill_between(count, low, high, step="post", alpha=0.2)
    ax.set(xlabel="trainings", ylabel="best validation loss within 500 weights", ylim=(0.18, 0.6))
    ax.legend(frameon=False, title=f"median and quartiles of {len(runs)} seeds")
    chart.savefig(path, dpi=110)


def plot_parameters(log: Log, path: Path) -> None:
    chart = Figure(figsize=(11, 2.8), layout="constrained")
    fits, loss = log.excess <= 0, np.fmin(log.loss, 3)
    for ax, (name, variable) in zip(chart.subplots(1, 5, sharey=True), SPACE.items(), strict=True):
        values = np.array([getattr(x[name], "__name__", x[name]) for x in log.points])
        ax.scatter(values[~fits], loss[~fits], marker="x", color="0.6", label="too many weights")
        dots = ax.scatter(values[fits], loss[fits], c=np.flatnonzero(fits) + 1, s=18)
        ax.set(xlabel=name, yscale="log")
        if getattr(variable, "log", False):
            ax.set_xscale("log")
    chart.axes[0].set_ylabel("validation loss (3: or diverged)")
    chart.axes[0].legend(fontsize="small", loc="lower left")
    chart.colorbar(dots, label="training")
    chart.savefig(path, dpi=100)


def main(
    folder: str | Path = ".", max_evals: int = 100, seeds: int = 10
) -> tuple[cm.Result, float]:
    """Tune, and return the first seed's result with its accuracy on digits that no search saw."""
    data = jax.device_put(load_data())
    results, ours = zip(*(search(seed, max_evals, data) for seed in range(seeds)), strict=True)
    logs = {"Config.surrogate()": list(ours)}
    if find_spec("optuna"):
        logs["Optuna's TPE"] = [search_with_optuna(seed, max_evals, data) for seed in range(seeds)]
    plot_progress(logs, Path(folder) / "tuning-progress.png")
    plot_parameters(ours[0], Path(folder) / "tuning-parameters.png")

    result, test = results[0], data["test"]
    weights = train(result.x, data["train"])
    accuracy = float((logits(weights, result.x, test.images).argmax(axis=1) == test.labels).mean())
    print(result)
    print(f"{MAX_WEIGHTS + result.ineq[0]:.0f} weights, test accuracy {accuracy:.1%}")
    return result, accuracy


if __name__ == "__main__":
    main(*sys.argv[1:2])
