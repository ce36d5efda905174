"""Optax trainings and scikit-learn's models, on scikit-learn's own data.

A task yields its validation loss and its size after each epoch, or once if it has no epochs. Folds
and seeds are fixed. Those of `TUNED_ON` served to make design choices, and those of `HELD_OUT` not.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from sklearn import ensemble, linear_model, neighbors, neural_network, svm, tree
from sklearn.kernel_ridge import KernelRidge

import cmpsowv_jax as cm
from benchmarks.costly import tasks as flat
from benchmarks.costly.tasks import Log, folds, loss_of, validated

EPOCHS = 27
_WIDTH, _MINIBATCH, _PRUNED_BELOW = 24, 32, 0.05
_ACTIVATIONS = {"relu": jax.nn.relu, "tanh": jnp.tanh, "sigmoid": jax.nn.sigmoid}

Curve = Iterator[tuple[float, float]]


class Task(NamedTuple):
    """With two objectives, a trial is feasible only if its loss is at most `worst`."""

    space: dict[str, Any]
    curve: Callable[[dict[str, Any]], Curve]
    worst: float | None = None

    def final(self, x: dict[str, Any]) -> tuple[float, float]:
        return list(self.curve(x))[-1]


def _optimizer(name: str, x: Any, steps: int) -> optax.GradientTransformation:
    rate = optax.cosine_decay_schedule(x["rate"], steps, x.get("floor", 1.0))
    rules = {
        "sgd": lambda: optax.sgd(rate, x.get("momentum", 0.0)),
        "adam": lambda: optax.adam(rate, x.get("b1", 0.9), 1 - x.get("forgetting", 1e-3)),
        "rmsprop": lambda: optax.rmsprop(rate, eps=x.get("eps", 1e-8)),
    }
    return optax.chain(optax.add_decayed_weights(x.get("decay", 0.0)), rules[name]())


def _network(data: str, default: str, space: dict[str, Any], worst: float | None = None) -> Task:
    """One hidden layer, by minibatches. Its size is the count of weights that pruning leaves."""
    train, labels, held, held_labels = folds(data.removesuffix(" autoencoder"), 3, 480)[0]
    if data.endswith("autoencoder"):
        labels, held_labels = train, held
    elif labels.dtype.kind == "f":
        labels, held_labels = labels[:, None], held_labels[:, None]
    outputs = labels.shape[1] if labels.ndim == 2 else labels.max() + 1
    random, count = np.random.default_rng(0), len(train) // _MINIBATCH
    shapes = (train.shape[1], _WIDTH), (_WIDTH, outputs)
    first = [random.normal(size=shape) / shape[0] ** 0.5 for shape in shapes]
    orders = [random.permutation(len(train))[: count * _MINIBATCH] for _ in range(EPOCHS)]

    def loss(activation: str, weights: Any, features: Any, targets: Any) -> Any:
        guess = _ACTIVATIONS[activation](features @ weights[0]) @ weights[1]
        if targets.ndim == 2:
            return jnp.square(guess - targets).mean()
        return optax.softmax_cross_entropy_with_integer_labels(guess, targets).mean()

    @partial(jax.jit, static_argnums=(0, 1))
    def epoch(name: str, activation: str, x: Any, state: Any, order: Any) -> Any:
        rule, used = (
            _optimizer(name, x, EPOCHS * count),
            jnp.arange(_WIDTH) < x.get("width", _WIDTH),
        )

        def masked(weights: Any) -> Any:
            return [weights[0] * used[None], weights[1] * used[:, None]]

        def penalised(weights: Any, rows: Any) -> Any:
            batch = jnp.asarray(train)[rows], jnp.asarray(labels)[rows]
            size = sum(abs(layer).sum() for layer in weights)
            return loss(activation, masked(weights), *batch) + x.get("l1", 0.0) * size

        def update(carry: Any, rows: Any) -> Any:
            change, inner = rule.update(jax.grad(penalised)(carry[0], rows), *carry[::-1])
            return (optax.apply_updates(carry[0], change), inner), None

        state = jax.lax.scan(update, state, order.reshape(count, -1))[0]
        least = _PRUNED_BELOW * ("l1" in x)
        kept = [jnp.where(abs(layer) > least, layer, 0) for layer in masked(state[0])]
        value = loss(activation, kept, held, held_labels)
        return state, jnp.where(value < 1e3, value, jnp.nan), sum(map(jnp.count_nonzero, kept))

    @partial(jax.jit, static_argnums=0)
    def start(name: str, x: Any) -> Any:
        weights = [x.get("scale", 1.0) * jnp.asarray(layer) for layer in first]
        return weights, _optimizer(name, x, 1).init(weights)

    def curve(x: dict[str, Any]) -> Curve:
        names = x.get("optimizer", default), x.get("activation", "tanh")
        x = {name: float(value) for name, value in x.items() if not isinstance(value, str)}
        state = start(names[0], x)
        for order in orders:
            state, value, size = epoch(*names, x, state, order)
            yield float(value), float(size)

    return Task(space, curve, worst)


def _incremental(model: Callable[..., Any], data: str, space: dict[str, Any]) -> Task:
    """An epoch is a call of `partial_fit`, or else three more trees."""
    train, labels, held, held_labels = folds(data, 3, 480)[0]
    classes = {} if labels.dtype.kind == "f" else {"classes": np.unique(labels)}

    def curve(x: dict[str, Any]) -> Curve:
        fit = model(random_state=0, **x)
        if not hasattr(fit, "partial_fit"):
            guesses = (
                fit.set_params(n_estimators=3 * EPOCHS).fit(train, labels).staged_predict(held)
            )
            errors = [np.square(guess - held_labels).mean() for guess in guesses]
            yield from ((error if error < 1e3 else np.nan, 0) for error in errors[2::3])
            return
        for _ in range(EPOCHS):
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                try:
                    value = loss_of(fit.partial_fit(train, labels, **classes), held, held_labels)
                except ValueError:
                    value = np.nan
            yield (value if value < 1e3 else np.nan), 0

    return Task(space, curve)


def _fitted(
    model: Callable[..., Any], data: str, space: dict[str, Any], size: Any = None, worst: Any = None
) -> Task:
    def curve(x: dict[str, Any]) -> Curve:
        value, sizes, _ = validated(model(**x), data, size)
        yield value, sum(sizes)

    return Task(space, curve, worst)


def _of_flat(name: str) -> Task:
    """A task of `benchmarks.costly`, whose limit on the size becomes an objective."""
    space, function = flat.task(name)

    def curve(x: dict[str, Any]) -> Curve:
        value, excess, _ = function(x)
        yield float(value), float(excess[0])

    return Task(space, curve)


def _any_model(kind: str, **x: Any) -> Any:
    models = {
        "neighbours": neighbors.KNeighborsRegressor,
        "tree": partial(tree.DecisionTreeRegressor, random_state=0),
        "svr": partial(svm.SVR, max_iter=5000),
    }
    return models[kind](**x)


def _perceptron(model: Any, width: int = 24, **x: Any) -> Any:
    return model(hidden_layer_sizes=(width,), batch_size=64, **x)


def _when(**parents: Any) -> dict[str, Any]:
    return {"when": parents}


_RATE, _DECAY, _SCALE = Log(1e-4, 10), Log(1e-6, 1), Log(1e-2, 10)
_UNITS, _ACTIVATION = cm.Integer(2, _WIDTH), cm.Choice(list(_ACTIVATIONS))
_TRAINING = {"rate": _RATE, "floor": cm.Real(0, 1), "decay": _DECAY, "scale": _SCALE}
_SGD = _TRAINING | {"momentum": cm.Real(0, 0.99), "width": _UNITS, "activation": _ACTIVATION}
_ADAM = _TRAINING | {"b1": cm.Real(0, 0.99), "width": _UNITS, "activation": _ACTIVATION}
_RMSPROP = _TRAINING | {"eps": Log(1e-9, 1), "width": _UNITS}
_PRUNING = {"rate": _RATE, "l1": Log(1e-6, 1e-1), "scale": _SCALE, "width": _UNITS}
_ANY_OPTIMIZER = {
    "optimizer": cm.Choice(["sgd", "adam", "rmsprop"]),
    "rate": _RATE,
    "decay": _DECAY,
    "scale": _SCALE,
    "momentum": cm.Real(0, 0.99, **_when(optimizer="sgd")),
    "b1": cm.Real(0, 0.99, **_when(optimizer="adam")),
    "forgetting": Log(1e-4, 0.5, **_when(optimizer="adam")),
    "eps": Log(1e-9, 1, **_when(optimizer="rmsprop")),
}
_DESCENT = {"alpha": Log(1e-6, 1), "eta0": Log(1e-5, 10), "l1_ratio": cm.Real(0, 1)}
_DESCENT |= {"power_t": cm.Real(0, 1)}
_LINEAR = {"penalty": "elasticnet", "learning_rate": "invscaling"}
_LOGISTIC = partial(linear_model.SGDClassifier, "log_loss", **_LINEAR)
_PERCEPTRON = {"learning_rate_init": _RATE, "alpha": Log(1e-6, 10)}
_PERCEPTRON |= {"activation": cm.Choice(["relu", "tanh", "logistic"])}
_WIDE = _PERCEPTRON | {"width": cm.Integer(4, 64, log=True), "beta_1": cm.Real(0, 0.99)}
_BOOSTING = {
    "learning_rate": Log(1e-3, 3),
    "max_depth": cm.Integer(1, 6),
    "min_samples_leaf": cm.Integer(1, 60, log=True),
    "subsample": cm.Real(0.2, 1),
    "max_features": cm.Real(0.1, 1),
}
_KERNELS = {
    "kernel": cm.Choice(["linear", "rbf", "poly", "sigmoid"]),
    "gamma": Log(1e-5, 10, **_when(kernel=["rbf", "poly", "sigmoid"])),
    "degree": cm.Integer(2, 5, **_when(kernel="poly")),
    "coef0": cm.Real(0, 3, **_when(kernel=["poly", "sigmoid"])),
}
_MODELS = {
    "kind": cm.Choice(["neighbours", "tree", "svr"]),
    "n_neighbors": cm.Integer(1, 100, log=True, **_when(kind="neighbours")),
    "weights": cm.Choice(["uniform", "distance"], **_when(kind="neighbours")),
    "max_depth": cm.Integer(1, 20, **_when(kind="tree")),
    "min_samples_leaf": cm.Integer(1, 60, **_when(kind="tree")),
    "C": Log(1e-2, 1e3, **_when(kind="svr")),
    "epsilon": Log(1e-2, 2, **_when(kind="svr")),
    "kernel": cm.Choice(["linear", "rbf"], **_when(kind="svr")),
    "gamma": Log(1e-4, 10, **_when(kernel="rbf")),
}
_SOLVERS = _PERCEPTRON | {
    "solver": cm.Choice(["sgd", "adam"]),
    "momentum": cm.Real(0, 0.99, **_when(solver="sgd")),
    "nesterovs_momentum": cm.Choice([False, True], **_when(solver="sgd")),
    "beta_1": cm.Real(0, 0.99, **_when(solver="adam")),
    "epsilon": Log(1e-9, 1, **_when(solver="adam")),
}
_SCHEDULES = {
    "learning_rate": cm.Choice(["optimal", "constant", "invscaling"]),
    "penalty": cm.Choice(["l2", "l1", "elasticnet"]),
    "alpha": Log(1e-6, 1),
    "eta0": Log(1e-5, 10, **_when(learning_rate=["constant", "invscaling"])),
    "power_t": cm.Real(0, 1, **_when(learning_rate="invscaling")),
    "l1_ratio": cm.Real(0, 1, **_when(penalty="elasticnet")),
}
_CLASSIFIER = partial(_perceptron, neural_network.MLPClassifier)
_TREES = partial(ensemble.GradientBoostingRegressor, random_state=0)
_SHORT = {"max_iter": 15, "tol": None, "random_state": 0}

TUNED_ON: dict[str, dict[str, Callable[[], Task]]] = {
    "epochs": {
        "adam-wine": partial(_network, "wine", "adam", _ADAM),
        "sgd-digits": partial(_network, "digits", "sgd", _SGD),
        "logistic-cancer": partial(_incremental, _LOGISTIC, "breast_cancer", _DESCENT),
        "perceptron-diabetes": partial(
            _incremental, partial(_perceptron, neural_network.MLPRegressor), "diabetes", _WIDE
        ),
    },
    "conditional": {
        "optimizers-wine": partial(_network, "wine", "", _ANY_OPTIMIZER),
        "kernels-ridge": partial(
            _fitted, KernelRidge, "diabetes", _KERNELS | {"alpha": Log(1e-5, 1e3)}
        ),
        "schedules-cancer": partial(
            _fitted,
            partial(linear_model.SGDClassifier, "log_loss", **_SHORT),
            "breast_cancer",
            _SCHEDULES,
        ),
    },
    "fronts": {
        "pruned-wine": partial(_network, "wine", "adam", _PRUNING),
        "svc-cancer": partial(_of_flat, "svc-cancer"),
        "sgd-cancer": partial(_of_flat, "sgd-cancer"),
    },
}
HELD_OUT: dict[str, dict[str, Callable[[], Task]]] = {
    "epochs": {
        "adam-digits": partial(_network, "digits", "adam", _ADAM),
        "sgd-diabetes": partial(_network, "diabetes", "sgd", _SGD),
        "rmsprop-autoencoder": partial(_network, "digits autoencoder", "rmsprop", _RMSPROP),
        "boosting-diabetes": partial(_incremental, _TREES, "diabetes", _BOOSTING),
        "perceptron-digits": partial(_incremental, _CLASSIFIER, "digits", _WIDE),
        "logistic-wine": partial(_incremental, _LOGISTIC, "wine", _DESCENT),
    },
    "conditional": {
        "optimizers-digits": partial(_network, "digits", "", _ANY_OPTIMIZER),
        "optimizers-cancer": partial(_network, "breast_cancer", "", _ANY_OPTIMIZER),
        "optimizers-autoencoder": partial(_network, "digits autoencoder", "", _ANY_OPTIMIZER),
        "kernels-cancer": partial(
            _fitted,
            partial(svm.SVC, max_iter=5000),
            "breast_cancer",
            _KERNELS | {"C": Log(1e-2, 1e4)},
        ),
        "models-diabetes": partial(_fitted, _any_model, "diabetes", _MODELS),
        "solvers-digits": partial(
            _fitted, partial(_CLASSIFIER, max_iter=6, random_state=0), "digits", _SOLVERS
        ),
    },
    "fronts": {
        "pruned-digits": partial(_network, "digits", "adam", _PRUNING, worst=1.0),
        "pruned-autoencoder": partial(_network, "digits autoencoder", "adam", _PRUNING),
        "pruned-cancer": partial(
            _network, "breast_cancer", "sgd", _PRUNING | {"momentum": cm.Real(0, 0.99)}
        ),
        "svr-diabetes": partial(_of_flat, "svr-diabetes"),
        "forest-wine": partial(_of_flat, "forest-wine"),
        "boosted-diabetes": partial(
            _fitted,
            _TREES,
            "diabetes",
            _BOOSTING | {"n_estimators": cm.Integer(1, 30, log=True)},
            lambda fit: sum(each.get_n_leaves() for each in fit.estimators_.ravel()),
            0.8,
        ),
    },
}


@cache
def task(name: str) -> Task:
    groups = *TUNED_ON.values(), *HELD_OUT.values()
    return next(group[name] for group in groups if name in group)()
