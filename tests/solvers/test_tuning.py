"""Plain calls with `Config.surrogate()`: rungs, static variables, extras and several objectives."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.operators.models.hypervolume import undominated_nodes

SPACE = {"a": cm.Real(0, 1), "b": cm.Real(0, 1), "epochs": cm.Resource(1, 9)}
CONFIG = cm.Config.surrogate(100)
slow = pytest.mark.slow


def bowl(x):
    return (x["a"] - 0.3) ** 2 + (x["b"] - 0.6) ** 2


def counted(batches):
    """A training whose state is its own a, and the sum of the epochs that it has been through."""

    def seen(a):
        batches.append(np.size(a))
        return np.asarray(a)

    def train(x, state, epoch):
        like = jax.ShapeDtypeStruct((), state["a"].dtype)
        a = jax.pure_callback(seen, like, state["a"], vmap_method="expand_dims")
        return state | {"a": a, "sum": state["sum"] + (epoch + 1).astype(jnp.bfloat16)}

    def init(x):
        return {"a": x["a"], "sum": jnp.zeros((), jnp.bfloat16), "key": jax.random.key(0)}

    def loss(x, state):
        return bowl(x) + 1 / x["epochs"], {"sum": state["sum"], "own": state["a"], "by": "hand"}

    return cm.Problem(loss, SPACE, init=init, train=train)


@slow
@pytest.mark.every_jax
def test_a_rung_is_one_vmap_and_survivors_go_on_from_their_own_state(tmp_path):
    result = cm.solve(0, problem := counted(batches := []), CONFIG)
    table = result.trials.to_frame()
    assert batches[:9] == [9, 3, 3, 1, 1, 1, 1, 1, 1]
    assert sum(batches) == result.n_evals == table.epochs.sum() <= 100
    assert (table.own == table.a).all() and (table.by == "hand").all()
    assert (table["sum"] == table.epochs * (table.epochs + 1) / 2).all()
    assert result.fun == pytest.approx(problem.evaluate(result.x)[0]) and result.fun < 1 / 9 + 0.02

    state = cm.step(cm.init(0, problem, CONFIG), problem, CONFIG)
    cm.save(tmp_path / "run", state, problem=problem, config=CONFIG)
    state = cm.resume(cm.load(tmp_path / "run", problem=problem, config=CONFIG), problem, CONFIG)
    assert state.done and cm.result_of(state, problem).trials.to_frame().equals(table)
    with pytest.raises(ValueError, match=r"differs in x\['b'\]"):
        cm.result_of(state, cm.Problem(bowl, SPACE | {"b": cm.Real(0, 2)}))


@slow
def test_a_function_that_starts_anew_pays_in_full_and_may_scan_over_its_epochs():
    def loss(x):
        return bowl(x) + 1 / jax.lax.scan(lambda n, _: (n + 1, None), 0.0, length=x["epochs"])[0]

    result = cm.solve(0, cm.Problem(loss, SPACE), CONFIG)
    paid = {1: 1, 3: 4, 9: 13}
    assert 87 < result.n_evals == sum(paid[each] for each in result.trials.resource) <= 100


def descent(x):
    """Adam with a rate of 0.5 wins, in two layers of which the last is 4 wide."""
    optimizer, weights = x["optimizer"](x["rate"]), jnp.ones(x["layers"][-1])
    change, _ = optimizer.update(4 * weights, optimizer.init(weights))
    miss = jnp.abs(optax.apply_updates(weights, change) - 0.5).sum()
    return miss + abs(len(weights) - 4) + abs(len(x["layers"]) - 2) + (x["idle"] - 2) ** 2 / 99


STATIC = {
    "optimizer": cm.Choice([optax.sgd, optax.adam]),
    "layers": cm.Choice([(4,), (8, 4), (8, 8, 2)]),
    "rate": cm.Real(0.3, 1),
    "idle": cm.Integer(0, 5),
}


@slow
def test_optimizers_and_shapes_get_a_program_for_each_value_that_is_tried():
    traced = []
    problem = cm.Problem(lambda x: traced.append(x) or descent(x), STATIC)
    result = cm.solve(0, problem, cm.Config.surrogate(40))
    assert result.fun < 0.05 and result.x["optimizer"].value is optax.adam
    assert len(traced) < 25 and not isinstance(traced[-1]["idle"], int)
    assert problem.evaluate(result.x)[0] == pytest.approx(float(result.fun), abs=1e-9)


@slow
def test_a_value_that_raises_fails_only_its_own_trials():
    def loss(x):
        return jnp.ones(12).reshape(x["rows"], -1).sum(axis=0)[0] + x["a"]

    problem = cm.Problem(loss, {"rows": cm.Integer(2, 5), "a": cm.Real(0, 1)})
    with pytest.warns(UserWarning, match="a trial counts as failed"):
        trials = cm.solve(0, problem, cm.Config.surrogate(12)).trials
    assert [x["rows"] == 5 for x in trials.x] == list(trials.state == "failed")
    assert "reshape" in trials.extras["error"][trials.state == "failed"][0]


def test_a_fault_in_the_function_surfaces_as_itself():
    with pytest.raises(KeyError, match="depth"):
        cm.solve(0, cm.Problem(lambda x: descent(x) + x["depth"], STATIC), CONFIG)


@pytest.mark.parametrize(
    "loss", [descent, lambda x: jnp.ones(x["idle"]).sum(), lambda x: x["optimizer"].__name__]
)
def test_under_jit_the_error_says_what_to_do(loss):
    with pytest.raises(TypeError, match=r"Config.surrogate\(\), outside jit.* mask the rest"):
        jax.jit(lambda key: cm.solve(key, cm.Problem(loss, STATIC), CONFIG))(0)


def test_a_resource_is_refused_where_it_could_not_be_counted():
    problem = cm.Problem(bowl, SPACE)
    for call in (jax.jit(cm.solve), cm.solve_many):
        with pytest.raises(ValueError, match=r"x\['epochs'\] is a Resource"):
            call(0, problem, CONFIG)
    with pytest.raises(ValueError, match="need a Resource"):
        cm.Problem(bowl, [(0, 1)], init=bowl, train=bowl)


@slow
def test_a_state_has_its_trials_too(tmp_path):
    problem, config = cm.Problem(bowl, {n: SPACE[n] for n in "ab"}), cm.Config.surrogate(12)
    cm.save(tmp_path / "run", cm.resume(cm.init(0, problem, config), problem, config))
    trials = cm.result_of(cm.load(tmp_path / "run"), problem).trials
    assert len(trials) == 12 and trials.fun == pytest.approx([bowl(x) for x in trials.x])


@slow
def test_under_noise_each_trial_has_a_key_of_its_own():
    def loss(x, key):
        return bowl(x) + 0.05 * (noise := jax.random.normal(key)), {"noise": noise}

    problem = cm.Problem(loss, {n: SPACE[n] for n in "ab"}, args=jax.random.key(0))
    result = cm.solve(0, problem, cm.Config.surrogate(30, noisy=True))
    assert len(set(result.trials.extras["noise"])) == 30 and result.standard_error < 0.1


TRADE = cm.Problem(
    lambda x: [x[0], 1 - jnp.sqrt(x[0]) + x[1]], [(0, 1)] * 2, ineq=lambda x: 0.25 - x[0]
)


@slow
def test_forty_evaluations_find_a_constrained_front():
    front = cm.solve_front(0, TRADE, cm.Config.surrogate(40))
    assert front.hypervolume([1, 1]) > 0.96 * (2 / 3) * (1 - 0.25**1.5)
    assert (front.trimmed().fun[:, 0] >= 0.25).all() and front.trials.fun.shape == (40, 2)


@slow
def test_a_front_is_thinned_to_its_size_and_keeps_its_ends_also_under_vmap():
    def solve(key):
        return cm.solve_front(key, TRADE, cm.Config.surrogate(30), size=5)

    front = solve(0)
    ends = front.trials.fun[front.trials.feasible].min(axis=0)
    assert front.valid.all() and (front.fun.min(axis=0) == ends).all()
    fronts = jax.vmap(solve)(jax.random.split(jax.random.key(0), 2))
    assert fronts.valid.all() and (fronts.hypervolume([1, 1]) > 0.45).all()


@pytest.mark.parametrize(
    ("call", "problem", "settings", "words"),
    [
        (cm.solve, TRADE, {}, "use solve_front"),
        (cm.solve_front, TRADE, {"target": 0}, "target is for one objective"),
        (cm.solve_front, cm.Problem(jnp.sum, [(0, 1)] * 2), {}, "needs several objectives"),
    ],
)
def test_the_goal_must_fit_the_objectives(call, problem, settings, words):
    with pytest.raises(ValueError, match=words):
        call(0, problem, cm.Config.surrogate(**settings))


def test_the_nodes_measure_the_region_that_a_front_does_not_dominate():
    """Two points would add the areas 0.3 * 0.3 and 0.1 * 0.2 to this front."""
    front, u = jnp.array([[1.0, 0.4], [0.4, 1.0]]), np.random.default_rng(0).random((50_000, 3))
    nodes, log_weights = undominated_nodes(front, jnp.ones(2, bool), u)
    first, second = (
        np.exp(log_weights)[(nodes <= np.array([point])).all(axis=1)].sum()
        for point in ([0.7, 0.7], [1.1, 0.2])
    )
    assert first / second == pytest.approx(0.09 / 0.02, rel=0.1)
