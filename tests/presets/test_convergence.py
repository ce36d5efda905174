"""`tol` and `atol`: stopping once further search is not paying."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm


def landscape(x, args):
    """A bowl about `centre`, with `ripples` that make a local minimum at each whole step."""
    gap = x - args["centre"]
    return (
        (gap**2 + args["ripples"] * (1 - jnp.cos(2 * jnp.pi * gap))).sum(),
        x @ x - args["r2"],
        None,
    )


def problem(centre=0.3, ripples=0.0, r2=50.0):
    args = {"centre": centre, "ripples": ripples, "r2": r2}
    return cm.Problem.from_function(landscape, [(-5, 5)] * 3, args)


def config(**changes):
    return cm.Config(**{"tol": 0.01, "population": 40, "derivatives": False} | changes)


@pytest.mark.parametrize(("own", "least"), [(problem(), 0), (problem(2.0, r2=3.0), 3)])
def test_a_smooth_problem_of_three_variables_takes_under_3000_evaluations(own, least):
    for seed in range(5):
        result = cm.solve(seed, own, config())
        assert result.status == cm.Status.CONVERGED and result.n_evals <= 3000
        assert result.fun == pytest.approx(least, abs=1e-7)


def test_among_a_thousand_local_minima_it_goes_on_to_the_best():
    results = [cm.solve(seed, problem(ripples=10.0), config()) for seed in range(5)]
    assert all(r.status == cm.Status.CONVERGED and r.fun < 1e-8 for r in results)
    assert all(3000 < r.n_evals < 30_000 for r in results)


def test_a_run_with_no_feasible_point_never_converges():
    result = cm.solve(0, problem(r2=-1.0), config(max_evals=8000))
    assert (result.status, result.n_evals) == (cm.Status.INFEASIBLE, 8000)


def test_a_changed_problem_loses_the_evidence():
    state = cm.resume(cm.init(0, problem(), config()), problem(), config())
    assert cm.resume(state, problem(), config()).n_evals == state.n_evals
    moved = cm.result_of(cm.resume(state, problem(-2.0), config()), problem(-2.0))
    assert moved.status == cm.Status.CONVERGED and moved.n_evals > state.n_evals + 100
    np.testing.assert_allclose(moved.x, -2, atol=1e-4)


def test_the_papers_preset_stops_when_its_swarm_agrees():
    own, settings = problem(2.0, r2=3.0), cm.Config.paper(atol=1e-3, population=40)
    state = cm.resume(cm.init(0, own, settings), own, settings)
    assert state.status == cm.Status.CONVERGED and state.n_evals < 240_000
    assert 1e-4 < state.personal_best.fun.std() <= 1e-3


@pytest.mark.slow
def test_runs_of_a_batch_stop_each_for_itself():
    problems = cm.stack([problem(), problem(ripples=10.0)])
    results = jax.vmap(lambda own: cm.solve(0, own, config(derivatives="auto")))(problems)
    assert (results.status == cm.Status.CONVERGED).all() and (results.fun < 1e-8).all()
    assert results.n_evals[0] <= 3000 < results.n_evals[1]


@pytest.mark.parametrize("name", ["tol", "atol"])
def test_a_negative_tolerance_is_refused(name):
    with pytest.raises(ValueError, match=f"{name} must be finite and in"):
        cm.Config(**{name: -1})


def unset(**changes):
    return cm.Config(**{"population": 40, "derivatives": False} | changes)


def test_with_no_setting_a_smooth_problem_stops_soon_and_a_rugged_one_goes_on():
    for seed in range(3):
        smooth, rugged = (cm.solve(seed, problem(ripples=r), unset()) for r in (0.0, 10.0))
        assert smooth.status == rugged.status == cm.Status.CONVERGED
        assert smooth.fun < 1e-8 and rugged.fun < 1e-8
        assert smooth.n_evals < 1500 and 12_000 < rugged.n_evals < 60_000


def test_a_stated_budget_is_spent_and_revives_a_run_that_stopped():
    state = cm.resume(cm.init(0, problem(), unset()), problem(), unset())
    assert state.status == cm.Status.CONVERGED
    state = cm.resume(state, problem(), unset(max_evals=4000))
    assert (state.status, state.n_evals) == (cm.Status.MAX_EVALS, 4000)


def test_with_no_setting_a_hopeless_run_gives_up():
    infeasible, undefined = (cm.solve(0, p, unset()) for p in (problem(r2=-1.0), problem(np.nan)))
    assert infeasible.status == cm.Status.INFEASIBLE and infeasible.n_evals < 30_000
    assert infeasible.violation == pytest.approx(1, abs=1e-3)
    assert undefined.status == cm.Status.NON_FINITE and undefined.n_evals < 4000


def of_three(objective):
    return cm.Problem(objective, [(-5, 5)] * 3, ineq=lambda x: x @ x - 50)


def test_endless_optima_of_one_value_count_as_one():
    result = cm.solve(0, of_three(lambda x: (x @ x - 4) ** 2), unset())
    assert result.status == cm.Status.CONVERGED and result.fun < 1e-12 and result.n_evals < 5000


def test_searches_that_end_on_a_plateau_prove_nothing():
    result = cm.solve(0, of_three(lambda x: jnp.minimum(((x - 3) ** 2).sum(), 0.5)), unset())
    assert result.fun < 1e-8


@pytest.mark.slow
def test_the_history_of_an_open_ended_run_covers_its_beginning():
    result = cm.solve(0, problem(), unset(history=20))
    marks = np.asarray(result.history.n_evals)
    assert (marks[0], marks[-1]) == (40, 60_000) and (marks < result.n_evals).sum() >= 5
