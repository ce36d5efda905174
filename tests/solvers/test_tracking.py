"""`track` and its one-period forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm
from compiles import compiled

CONFIG = cm.Config(max_evals=400)
LEFT, RIGHT = np.array([-2.0, 0, 0]), np.array([3.0, 1, 1])


def two_wells(x, args, xp=jnp):
    """The right well is narrow. A floor on x1 moves up and down."""
    left, right = ((x - LEFT) ** 2).sum(), 30 * ((x - RIGHT) ** 2).sum() + args["depth"]
    return xp.minimum(left, right), args["floor"] - x[1], None


PROBLEM = cm.Problem.from_function(two_wells, cm.Real(-5, 5, shape=3))
ARGS = {
    "depth": np.array([-1, 1, 2, 2, 2, 0.5, -1.0]),
    "floor": np.array([0, 0, 0.5, 6, 0.3, 0.9, 0.0]),
}
LEAST = np.array([-1, 0, 0.25, np.nan, 0.09, 0.5, -1])
PERIODS = [{name: values[t] for name, values in ARGS.items()} for t in range(len(LEAST))]


def assert_followed(results):
    """The narrow well is remembered through periods in which it is worse or infeasible."""
    assert results.feasible.tolist() == np.isfinite(LEAST).tolist()
    assert results.status[3] == cm.Status.INFEASIBLE and (results.n_evals == 400).all()
    np.testing.assert_allclose(np.where(results.feasible, results.fun, np.nan), LEAST, atol=1e-6)
    fresh = [two_wells(x, now, np)[:2] for x, now in zip(results.x, PERIODS, strict=True)]
    np.testing.assert_allclose(np.c_[results.fun, results.ineq], fresh, atol=1e-12)


def stacked(results):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *results)


@pytest.mark.slow
@pytest.mark.every_jax
def test_the_best_basin_is_followed_in_each_run_of_a_batch():
    keys = jax.random.split(jax.random.key(0), 3)
    runs = jax.vmap(lambda key: cm.track(key, PROBLEM, ARGS, CONFIG, x0=RIGHT + 0.1))(keys)
    for run in range(3):
        assert_followed(jax.tree.map(lambda leaf, run=run: np.asarray(leaf[run]), runs))


@pytest.mark.slow
def test_a_live_loop_compiles_once_and_survives_a_checkpoint_and_new_bounds(tmp_path):
    state, first = cm.track_step(0, PROBLEM, PERIODS[0], CONFIG, x0=RIGHT + 0.1)
    state, second = cm.track_step(state, PROBLEM, PERIODS[1], CONFIG)
    cm.save(tmp_path / "state", state)
    state, results = cm.load(tmp_path / "state"), [first, second]
    with compiled() as programs:
        for now in PERIODS[2:]:
            state, result = cm.track_step(state, PROBLEM, now, CONFIG)
            results.append(result)
    assert not programs
    assert_followed(stacked(results))
    narrow = cm.Problem.from_function(two_wells, cm.Real(-5, 2, shape=3))
    assert cm.track_step(state, narrow, PERIODS[-1], CONFIG)[1].fun == pytest.approx(0, abs=1e-9)
    with pytest.raises(ValueError, match="x0 is for the first period"):
        cm.track_step(state, PROBLEM, PERIODS[0], CONFIG, x0=LEFT)
    with pytest.raises(ValueError, match="must come from track_step with this problem and preset"):
        cm.track_step(state, PROBLEM, PERIODS[0], cm.Config.cpsowv(population=16))


@pytest.mark.slow
def test_ask_and_tell_follow_it_too():
    config = cm.Config.track(max_evals=400)
    optimizer, results = cm.AskTell(0, PROBLEM.space, config, x0=RIGHT + 0.1), []
    for now in PERIODS:
        optimizer.next_period()
        assert optimizer.result().n_evals == 0 and not optimizer.result().feasible
        while not optimizer.done:
            fun, ineq, _ = zip(*(two_wells(x, now, np) for x in optimizer.ask()), strict=True)
            optimizer.tell(fun, ineq=ineq)
        results.append(optimizer.result())
    assert_followed(stacked(results))


@pytest.mark.slow
def test_whole_numbers_and_an_equality_are_tracked():
    def plant(x, demand):
        return 3 * x["n"] + x["each"] ** 2 * x["n"], None, x["n"] * x["each"] - demand

    problem = cm.Problem.from_function(plant, {"n": cm.Integer(1, 9), "each": cm.Real(0, 5)})
    results = cm.track(0, problem, np.array([2.0, 7, 12, 3.5]), cm.Config(max_evals=1500))
    assert results.feasible.all() and results.x["n"].tolist() == [1, 4, 7, 2]


@pytest.mark.parametrize(
    "args", [None, 1.0, [1.0, 2.0], np.zeros(0), {"depth": np.ones(2), "floor": np.ones(3)}]
)
def test_args_without_one_axis_of_periods_are_refused(args):
    with pytest.raises(ValueError, match="an entry for each period"):
        cm.track(0, PROBLEM, args, CONFIG)


def test_args_that_shape_the_function_are_refused():
    problem = cm.Problem(lambda x, count: x[:count].sum(), [(0, 1)] * 3)
    with pytest.raises(TypeError, match="cannot change from period to period"):
        cm.track(0, problem, np.array([1, 2]), CONFIG)


def test_under_noise_no_basin_waits_for_a_walk_that_never_comes():
    problem = cm.Problem(
        lambda x, key: x[0] + jax.random.normal(key), [(0, 1)], args=jax.random.key(0)
    )
    config = cm.Config.track(max_evals=100, noisy=True)
    assert not jax.jit(lambda: cm.init(0, problem, config))().memory.basins.waiting.any()
