"""Tuning tasks on scikit-learn's own data, and small designs with constraints.

Each is a space and a plain function of a point that returns f, g and h. Folds and seeds are fixed,
so a point has one value. Those of `TUNED_ON` served to set the preset's constants.
"""

import runpy
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from sklearn import datasets, ensemble, linear_model, neighbors, neural_network, svm, tree
from sklearn.kernel_ridge import KernelRidge

import cmpsowv_jax as cm
import cmpsowv_problems as problems
from cmpsowv_jax.space.points import flat_points, structured

Values = tuple[float, Any, Any]
Log = partial(cm.Real, log=True)


class Task(NamedTuple):
    space: Any
    function: Callable[[Any], Values]


@cache
def folds(name: str, count: int = 2, rows: int = 600) -> list[tuple[Any, ...]]:
    """Features and labels to train on, and those to validate on. All are standardised."""
    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    x = x / 8 - 0.6 if name == "digits" else (x - x.mean(axis=0)) / x.std(axis=0)
    y = (y - y.mean()) / y.std() if name == "diabetes" else y
    order = np.random.default_rng(0).permutation(len(y))[:rows]
    parts = [(np.setdiff1d(order, held), held) for held in np.array_split(order, count)]
    return [(x[train], y[train], x[held], y[held]) for train, held in parts]


def validated(model: Any, data: str, size: Callable[[Any], float] | None = None) -> Values:
    """The squared error or the log loss, and the mean `size` of the fitted models. NaN if a fit
    fails, as a diverging one does."""
    losses, sizes = [], []
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for x, y, held_x, held_y in folds(data):
            try:
                model.fit(x, y)
            except (ValueError, np.linalg.LinAlgError):
                return np.nan, [np.nan] * bool(size), []
            losses.append(loss_of(model, held_x, held_y))
            sizes += [size(model)] if size else []
    return float(np.mean(losses)), [np.mean(sizes)] if size else [], []


def loss_of(model: Any, x: np.ndarray, y: np.ndarray) -> float:
    if y.dtype.kind == "f":
        return np.square(model.predict(x) - y).mean()
    if isinstance(model, svm.SVC):
        return np.logaddexp(0, -2 * (2 * y - 1) * model.decision_function(x)).mean()
    return -np.log(np.clip(model.predict_proba(x)[np.arange(len(y)), y], 1e-3, 1)).mean()


def _support_classifier() -> Task:
    def function(x: Any) -> Values:
        model = svm.SVC(max_iter=5000, **x)
        return validated(model, "breast_cancer", lambda fit: fit.n_support_.sum() - 45)

    kernels = cm.Choice(["rbf", "poly", "sigmoid"])
    space = {"C": Log(1e-2, 1e4), "gamma": Log(1e-5, 10), "coef0": cm.Real(0, 3), "kernel": kernels}
    return Task(space, function)


def _regression_tree() -> Task:
    space = {
        "max_depth": cm.Integer(1, 15),
        "min_samples_leaf": cm.Integer(1, 60),
        "max_features": cm.Real(0.1, 1),
        "ccp_alpha": Log(1e-5, 0.3),
        "splitter": cm.Choice(["best", "random"]),
    }
    model = partial(tree.DecisionTreeRegressor, random_state=0)
    return Task(space, lambda x: validated(model(**x), "diabetes"))


def _sparse_descent() -> Task:
    def function(x: Any) -> Values:
        settings = {"penalty": "elasticnet", "max_iter": 15, "tol": None, "random_state": 0}
        model = linear_model.SGDClassifier("log_loss", **settings, **x)
        return validated(model, "breast_cancer", lambda fit: np.count_nonzero(fit.coef_) - 14)

    space = {
        "alpha": Log(1e-6, 1),
        "eta0": Log(1e-4, 10),
        "l1_ratio": cm.Real(0, 1),
        "power_t": cm.Real(0, 1),
        "learning_rate": cm.Choice(["constant", "invscaling", "optimal"]),
    }
    return Task(space, function)


def _kernel_ridge() -> Task:
    kernels = cm.Choice(["rbf", "laplacian", "poly"])
    space = {"alpha": Log(1e-5, 1e3), "gamma": Log(1e-4, 10), "kernel": kernels}
    space |= {"degree": cm.Integer(1, 4)}
    return Task(space, lambda x: validated(KernelRidge(**x), "diabetes"))


def _optax_network(optimizer: str) -> Task:
    """Two layers on the wine or the digits, for 40 steps on all of a fold."""
    x_train, y_train, x_held, y_held = folds("wine" if optimizer == "adamw" else "digits", 2, 200)[
        0
    ]
    random, width = np.random.default_rng(0), 16
    shapes = (x_train.shape[1], width), (width, y_train.max() + 1)
    first = [random.normal(size=shape) / shape[0] ** 0.5 for shape in shapes]

    def function(x: Any) -> tuple[Any, None, None]:
        def loss(weights: Any, features: Any, labels: Any) -> Any:
            hidden = x["activation"](features @ weights[0]) * (jnp.arange(width) < x["width"])[None]
            logits = hidden @ weights[1]
            return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean()

        rate = optax.cosine_decay_schedule(x["rate"], 40, x["floor"])
        rule = optax.adamw(rate, x["momentum"], weight_decay=x["decay"])
        if optimizer == "sgd":
            rule = optax.chain(
                optax.add_decayed_weights(x["decay"]), optax.sgd(rate, x["momentum"])
            )

        def update(_: Any, carry: Any) -> Any:
            change, state = rule.update(jax.grad(loss)(carry[0], x_train, y_train), *carry[::-1])
            return optax.apply_updates(carry[0], change), state

        weights = [x["scale"] * layer for layer in first]
        weights, _ = jax.lax.fori_loop(0, 40, update, (weights, rule.init(weights)))
        held = loss(weights, x_held, y_held)
        return jnp.where(held < 1e3, held, jnp.nan), None, None

    space = {
        "rate": Log(1e-4, 30),
        "floor": cm.Real(0, 1),
        "momentum": cm.Real(0, 0.99),
        "decay": Log(1e-5, 1),
        "scale": Log(1e-2, 10),
        "width": cm.Integer(2, width),
        "activation": cm.Choice([jax.nn.relu, jnp.tanh, jax.nn.sigmoid]),
    }
    return _of_problem(cm.Problem.from_function(function, space))


def _support_regressor() -> Task:
    def function(x: Any) -> Values:
        model = svm.SVR(max_iter=5000, **x)
        return validated(model, "diabetes", lambda fit: len(fit.support_) - 80)

    kernels = cm.Choice(["rbf", "poly", "sigmoid"])
    space = {
        "C": Log(1e-2, 1e3),
        "gamma": Log(1e-4, 10),
        "epsilon": Log(1e-2, 2),
        "kernel": kernels,
    }
    return Task(space, function)


def _forest() -> Task:
    def function(x: Any) -> Values:
        model = ensemble.ExtraTreesClassifier(6, random_state=0, **x)
        return validated(model, "wine", lambda fit: sum(t.get_n_leaves() for t in fit) - 60)

    space = {
        "max_depth": cm.Integer(1, 12),
        "min_samples_split": cm.Integer(2, 40),
        "max_features": cm.Real(0.05, 1),
        "min_impurity_decrease": Log(1e-5, 0.5),
        "criterion": cm.Choice(["gini", "entropy"]),
    }
    return Task(space, function)


def _boosting() -> Task:
    space = {
        "learning_rate": Log(1e-3, 3),
        "n_estimators": cm.Integer(2, 20),
        "max_depth": cm.Integer(1, 6),
        "min_samples_leaf": cm.Integer(1, 50),
        "subsample": cm.Real(0.2, 1),
        "max_features": cm.Real(0.1, 1),
        "loss": cm.Choice(["squared_error", "absolute_error", "huber"]),
    }
    model = partial(ensemble.GradientBoostingRegressor, random_state=0)
    return Task(space, lambda x: validated(model(**x), "diabetes"))


def _neighbours() -> Task:
    space = {"n_neighbors": cm.Integer(1, 60), "p": cm.Real(1, 4)}
    space |= {"weights": cm.Choice(["uniform", "distance"])}
    return Task(space, lambda x: validated(neighbors.KNeighborsClassifier(**x), "wine"))


def _perceptron() -> Task:
    def function(x: Any) -> Values:
        settings = x | {"hidden_layer_sizes": (x["hidden_layer_sizes"],)}
        model = neural_network.MLPClassifier(max_iter=6, random_state=0, **settings)
        return validated(model, "digits")

    space = {
        "hidden_layer_sizes": cm.Integer(4, 48),
        "learning_rate_init": Log(1e-4, 10),
        "alpha": Log(1e-6, 10),
        "batch_size": cm.Choice([32, 64, 128, 256]),
        "activation": cm.Choice(["relu", "tanh", "logistic"]),
        "solver": cm.Choice(["adam", "sgd"]),
    }
    return Task(space, function)


def _spring(x: Any) -> tuple[Any, Any, None]:
    """The coil spring of Arora's *Introduction to Optimum Design* (1989). The least is 0.012665."""
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (
        5108 * wire**2
    )
    limits = [1 - coil**3 * turns / (71785 * wire**4), shear - 1]
    limits += [1 - 140.45 * wire / (coil**2 * turns), (wire + coil) / 1.5 - 1]
    return (turns + 2) * coil * wire**2, limits, None


def _digits_network() -> Task:
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "tune_network.py"))
    data = jax.device_put(example["load_data"]())
    return _of_problem(cm.Problem.from_function(example["trial"], example["SPACE"], data))


def _of_problem(problem: cm.Problem) -> Task:
    at = jax.jit(lambda problem, numbers: problem.evaluate(structured(problem.space, numbers)))
    return Task(
        problem.space, lambda x: jax.device_get(at(problem, flat_points(problem.space, x, "x")[0]))
    )


def _bump(x: Any) -> tuple[Any, Any, None]:
    """G02 in any dimension."""
    squares, weights = jnp.cos(x) ** 2, np.arange(1, len(x) + 1)
    fun = -abs((squares**2).sum() - 2 * squares.prod()) / jnp.sqrt((weights * x**2).sum())
    return fun, [0.75 - x.prod(), x.sum() - 7.5 * len(x)], None


_OWN: dict[str, Callable[[], Task]] = {
    "svc-cancer": _support_classifier,
    "tree-diabetes": _regression_tree,
    "sgd-cancer": _sparse_descent,
    "ridge-diabetes": _kernel_ridge,
    "adamw-wine": partial(_optax_network, "adamw"),
    "sgd-digits": partial(_optax_network, "sgd"),
    "svr-diabetes": _support_regressor,
    "forest-wine": _forest,
    "boosting-diabetes": _boosting,
    "neighbours-wine": _neighbours,
    "perceptron-digits": _perceptron,
    "digits-network": _digits_network,
    "spring": lambda: _of_problem(
        cm.Problem.from_function(_spring, [(0.05, 2), (0.25, 1.3), (2, 15)])
    ),
    "g02, D = 5": lambda: _of_problem(cm.Problem.from_function(_bump, [(0, 10)] * 5)),
}
TUNED_ON = [*list(_OWN)[:6], "welded-beam-1", "g24"]
HELD_OUT = [*list(_OWN)[6:13], "pressure-vessel", "welded-beam-2", "speed-reducer"]


@cache
def task(name: str) -> Task:
    """One of this file, or of the problem collection."""
    return _OWN[name]() if name in _OWN else _of_problem(problems.get(name))
