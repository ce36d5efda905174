"""`solve_front`, and the same run by the other entry points."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import cmpsowv_jax as cm
import cmpsowv_problems as problems
from cmpsowv_jax.jax_support.xla_cpu import kernels
from cmpsowv_jax.study import run_study
from core_cases import assert_same, precision
from front_cases import BUDGET, CONFIG, SIZE, SPACE, assert_on_the_arc, problem, tell


def run(seed=0, **changes):
    return jax.device_get(cm.solve_front(seed, problem(**changes), CONFIG))


def test_a_concave_front_on_a_constraint_is_covered_from_end_to_end():
    front = run()
    assert_on_the_arc(front)
    assert front.n_evals == BUDGET and front.count == SIZE
    assert list(front.x) == ["z", "alloy", "n"] and front.x["alloy"].value == ["tin"] * SIZE
    fun, ineq, _ = jax.vmap(problem().evaluate)(front.x)
    np.testing.assert_array_equal(front.fun, fun)
    np.testing.assert_allclose(front.ineq, ineq, atol=1e-15)
    assert (front.ineq <= 0).all() and moocore.is_nondominated(front.fun).all()


@pytest.mark.parametrize("units", [(1e-30, 1e30), (1e200, 1.0)])
def test_units_do_no_harm(units):
    assert_on_the_arc(run(units=units), units=units)


def test_a_nan_in_any_objective_fails_the_point():
    assert_on_the_arc(run(hole=0.5), first=np.arcsin(0.5))
    front = run(hole=3)
    assert front.status == cm.Status.NON_FINITE and not front.count and np.isnan(front.fun).all()


def test_equal_values_are_returned_once_and_the_rest_is_padding():
    front = run(steps=0.4)
    assert front.trimmed().fun.tolist() == [[0, 0.8], [0.4, 0.4], [0.8, 0]]
    assert front.valid.tolist() == [True] * 3 + [False] * (SIZE - 3)
    assert np.isnan(front.fun[3:]).all() and np.isinf(front.violation[3:]).all()
    assert run(radius=0, steps=0.4).trimmed().fun.tolist() == [
        [0, 0]
    ]  # The objectives do not conflict.


def test_with_nothing_feasible_the_first_row_is_the_least_violating_point():
    front = run(radius=3)
    assert front.status == cm.Status.INFEASIBLE and not front.valid.any()
    assert "no feasible point" in front.message and "violation  1 in" in repr(front)
    point = front.pick()
    assert not point.feasible and point.violation == pytest.approx(1)
    np.testing.assert_allclose(point.x["z"], [2, 2])
    np.testing.assert_array_equal(point.fun, problem(radius=3).evaluate(point.x)[0])


@pytest.mark.parametrize("budget", [40, 41, 79, 777])
def test_the_budget_is_spent_exactly(budget):
    config = cm.Config(max_evals=budget, population=20)
    front = cm.solve_front(0, problem(), config, SIZE)
    assert front.n_evals == budget and front.count > 0


def test_a_start_is_kept():
    start = {"z": [0.6, 0.8 + 1e-9], "alloy": "tin", "n": 3}
    front = cm.solve_front(0, problem(), cm.Config(max_evals=40, population=20), SIZE, x0=start)
    assert start["z"] in front.fun.tolist()


@pytest.mark.slow
def test_a_saved_run_goes_on_and_a_changed_problem_leaves_no_old_value(tmp_path):
    state = cm.step(cm.init(0, problem(), CONFIG), problem(), CONFIG)
    cm.save(tmp_path / "run", state, problem=problem(), config=CONFIG)
    state = cm.resume(cm.load(tmp_path / "run", config=CONFIG), problem(), CONFIG)
    assert_same(cm.result_of(state, problem()), run(), 1e-9)
    with pytest.raises(ValueError, match="other args"):
        cm.result_of(state, problem(radius=1.5))
    longer = cm.Config.front(SIZE, max_evals=3 * BUDGET, population=20)
    state = cm.resume(state, problem(radius=1.5), longer)
    assert_on_the_arc(cm.result_of(state, problem(radius=1.5)), radius=1.5)


@pytest.mark.slow
def test_ask_and_tell_survive_failures_a_refused_call_and_a_checkpoint(tmp_path):
    optimizer = cm.AskTell(0, SPACE, CONFIG)
    count = len(optimizer.ask())
    with pytest.raises(ValueError, match="a front needs several objectives"):
        optimizer.tell([1.0] * count)
    optimizer.tell([np.nan] * count)
    assert optimizer.result().count == 0
    tell(optimizer)
    count = len(optimizer.ask())
    with pytest.raises(ValueError, match="fun must give 2 numbers for every point, but gave 3"):
        optimizer.tell(np.ones((count, 3)), ineq=np.ones(count))
    cm.save(tmp_path / "run", optimizer.state)
    optimizer = cm.AskTell.resume(cm.load(tmp_path / "run"), SPACE, CONFIG)
    while not optimizer.done:
        tell(optimizer)
    front = optimizer.result()
    assert_on_the_arc(front)
    assert front.n_evals == BUDGET and list(front.x) == ["z", "alloy", "n"]
    assert front.knee().x["alloy"] == "tin"


@pytest.mark.slow
@pytest.mark.every_jax
def test_under_vmap_each_run_has_its_own_problem_and_budget():
    def solved(key, radius):
        stated = problem()
        stated = cm.Problem.from_function(stated.function, SPACE, stated.args | {"radius": radius})
        front = cm.solve_front(key, stated, CONFIG)
        return front, front.pick().fun

    keys, radii = jax.random.split(jax.random.key(0), 3), jnp.array([1.0, 1.5, 3.0])
    fronts, picks = jax.jit(jax.vmap(solved))(keys, radii)
    assert_on_the_arc(fronts[0])
    assert_on_the_arc(fronts[1], radius=1.5)
    assert fronts[2].status == cm.Status.INFEASIBLE and (fronts.n_evals == BUDGET).all()
    np.testing.assert_array_equal(picks, fronts.pick().fun)
    with pytest.raises(TypeError, match="only solve has derivatives"):
        jax.eval_shape(jax.grad(lambda radius: solved(keys[0], radius)[1].sum()), 1.0)


@pytest.mark.slow
@pytest.mark.users_flags
def test_many_runs_meet_an_equality_in_three_objectives_and_are_kernels(monkeypatch):
    fits, real = [], kernels.fits_in_a_kernel
    monkeypatch.setattr(kernels, "fits_in_a_kernel", lambda j: fits.append(real(j)) or fits[-1])
    sphere = cm.Problem(lambda x: x, cm.Real(0, None, shape=3), eq=lambda x: x @ x - 1)
    with precision(32):
        fronts = cm.solve_many(0, sphere, cm.Config.front(30, max_evals=5000), 3)
    assert fits and all(fits)
    assert fronts.valid.all() and abs(fronts.eq).max() <= 1e-4
    directions = np.random.default_rng(0).dirichlet(np.ones(3), 500) ** 0.5
    # The median is 0.052, and one run in ten is above 0.06.
    assert np.median([moocore.igd_plus(front.fun, ref=directions) for front in fronts]) < 0.06


@pytest.mark.slow
def test_eight_objectives_converge():
    def simplex(x):
        return (1 + ((x[8:] - 0.3) ** 2).sum()) * x[:8] / x[:8].sum()

    front = cm.solve_front(0, cm.Problem(simplex, [(1e-3, 1)] * 12), cm.Config(max_evals=8000), 40)
    assert front.valid.all() and np.median(front.fun.sum(axis=1)) < 1.05
    assert (front.fun.max(axis=0) > 0.4).all()


@pytest.mark.slow
def test_a_front_of_permutations_is_exact():
    weights = jnp.array([[1.0, 2, 3, 4, 5], [5, 1, 4, 2, 3]])
    orders = cm.Problem(lambda x: weights @ x, cm.Permutation(5))
    front = cm.solve_front(0, orders, cm.Config(max_evals=2000), 30).trimmed()
    every = np.array([p for p in np.ndindex(*[5] * 5) if len(set(p)) == 5]) @ np.array(weights).T
    assert front.fun.tolist() == sorted(moocore.filter_dominated(every).tolist())


@pytest.mark.slow
def test_a_large_problem_has_walks_too():
    def bowls(x):
        return [((x - 1) ** 2).mean(), ((x + 1) ** 2).mean()]

    config = cm.Config(max_evals=4000, population=10, local_share=0.5)
    front = cm.solve_front(0, cm.Problem(bowls, cm.Real(-5, 5, shape=700)), config, 5).trimmed()
    np.testing.assert_allclose(np.sqrt(front.fun).sum(axis=1), 2, atol=0.05)


@pytest.mark.slow
def test_a_front_of_few_switches_among_many_is_reached():
    worth = np.random.default_rng(0).random(200)
    problem = cm.Problem(lambda on: [-(on * worth).max(), on.sum()], cm.Integer(0, 1, shape=200))
    front = cm.solve_front(0, problem, cm.Config(max_evals=6000)).trimmed()
    assert front.fun[:, 1].min() == 0 and front.fun[:, 1].max() <= 3
    assert front.fun[:, 0].min() == -worth.max()


@pytest.mark.slow
def test_a_feasible_region_in_one_of_very_many_basins_is_mostly_found():
    def c1_dtlz1(x):
        z = x[2:] - 0.5
        height = 0.5 + 50 * (z**2 + 1 - jnp.cos(20 * jnp.pi * z)).sum()
        fun = height * jnp.array([x[0] * x[1], x[0] * (1 - x[1]), 1 - x[0]])
        return fun, fun[2] / 0.6 + fun[:2].sum() / 0.5 - 1, ()

    problem = cm.Problem.from_function(c1_dtlz1, [(0, 1)] * 12)
    fronts = cm.solve_many(0, problem, cm.Config.front(20, max_evals=20_000), runs=12)
    assert (fronts.count > 0).sum() >= 8


@pytest.mark.slow
def test_a_small_budget_meets_coupled_constraints():
    g18 = problems.get("g18")

    def function(x):
        fun, ineq, eq = g18.evaluate(x)
        return [fun, x.sum()], ineq, eq

    config = cm.Config.front(20, max_evals=1000, derivatives=False)
    fronts = cm.solve_many(0, cm.Problem.from_function(function, g18.space), config, runs=20)
    assert (fronts.count > 0).sum() >= 15


def test_a_dict_of_objectives_is_refused_since_its_order_would_be_lost():
    named = cm.Problem(lambda x: {"cost": x[0], "age": 1 - x[0]}, [(0, 1)])
    with pytest.raises(ValueError, match="returned a dict"):
        cm.solve_front(0, named)


def test_a_call_for_one_objective_says_what_to_use(tmp_path):
    beam, calls = problems.get("welded-beam-front"), [cm.solve, cm.solve_many, cm.init]
    for call in calls:
        with pytest.raises(ValueError, match=r"returned 2; .* use solve_front"):
            call(0, beam)
    with pytest.raises(ValueError, match=r"solve seeks one best point; .* solve_front"):
        cm.solve(0, beam, CONFIG)
    with pytest.raises(ValueError, match="minimize seeks one best point"):
        cm.minimize(np.sum, [(0, 1)], config=CONFIG)
    with pytest.raises(ValueError, match="a study seeks one best point"):
        run_study({"beam": beam}, tmp_path / "study", CONFIG)
    with pytest.raises(ValueError, match="different numbers of objectives"):
        cm.stack([beam, problems.get("g06")])


@pytest.mark.parametrize(
    ("name", "config", "size", "message"),
    [
        ("g06", cm.Config(), 5, "a front needs several objectives"),
        ("bnh", cm.Config.paper(), 5, r"cannot run Config.paper\(\)"),
        ("bnh", cm.Config(target=0), 5, "does not use target"),
        ("bnh", cm.Config(noisy=True), 5, "does not use noisy"),
        ("bnh", cm.Config(), 0, "size must be a whole number from 1"),
    ],
)
def test_what_makes_no_sense_for_a_front_is_refused(name, config, size, message):
    with pytest.raises(ValueError, match=message):
        cm.solve_front(0, problems.get(name), config, size)
