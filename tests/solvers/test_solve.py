"""What one run promises: its answer, its budget, its stopping rules and its history."""

import itertools
import pathlib
import subprocess
import sys

import jax
import numpy as np
import pytest

import cmpsowv_jax as cm
from core_cases import (
    BEST_FUN,
    BEST_X,
    BUDGET,
    HISTORY,
    PATIENCE,
    POPULATION,
    PRESETS,
    assert_same,
    assert_solved,
    config,
    problem,
    run,
)

every_preset = pytest.mark.parametrize("preset", PRESETS)


@pytest.mark.parametrize("seed", range(5))
def test_the_default_finds_the_optimum_at_the_edge_of_the_equality_band(seed):
    result = run(problem(), seed=seed)
    assert_solved(result)
    np.testing.assert_allclose(result.x, BEST_X, atol=1e-4)


@pytest.mark.parametrize("rng", ["hash", "jax"])
def test_the_published_algorithm_mostly_finds_it_given_a_wider_band(rng):
    settings = {"eq_tol": 0.05, "max_evals": 10_000, "rng": rng}
    results = [run(problem(), "paper", seed, **settings) for seed in range(9)]
    assert all(result.feasible for result in results)
    assert np.median([result.fun for result in results]) == pytest.approx(0.54, abs=2e-3)


@every_preset
@pytest.mark.parametrize("floor", [1, 9])
def test_the_result_describes_its_own_point(preset, floor):
    result = run(problem(floor=floor), preset)
    x = result.x
    np.testing.assert_allclose(result.fun, x @ x)
    np.testing.assert_allclose(result.ineq, [floor - x[0] - x[1], x[0] - 1.5], atol=1e-14)
    np.testing.assert_allclose(result.eq, [x[2] - 0.25], atol=1e-14)
    violation = result.ineq.clip(0).sum() + (abs(result.eq) - 1e-4).clip(0).sum()
    np.testing.assert_allclose(result.violation, violation)
    assert result.feasible == (violation == 0)


@every_preset
@pytest.mark.parametrize("budget", [POPULATION, POPULATION + 1, 59, 60, 61, 333, 1999])
def test_the_budget_is_spent_exactly(preset, budget):
    assert run(problem(), preset, max_evals=budget).n_evals == budget


def test_steps_count_generations_begun():
    steps = [run(problem(), "cpsowv", max_evals=budget).n_steps for budget in (20, 21, 40, 41)]
    assert steps == [0, 1, 1, 2]


def test_the_published_mutation_comes_once_in_d_generations():
    result = run(problem(), "paper", max_evals=PATIENCE)
    generations = int(result.n_steps)
    mutations = PATIENCE - POPULATION - 2 * POPULATION * generations
    # The last generation may be cut short, which hides up to 2 N evaluations.
    spread = 4 * np.sqrt(generations * 2 / 9)
    assert generations / 3 - spread - 2 * POPULATION < mutations < generations / 3 + spread
    assert mutations > 0


@every_preset
@pytest.mark.parametrize("seed", range(3))
def test_the_best_never_worsens(preset, seed):
    result = run(problem(), preset, seed, eq_tol=0.05)
    ranks = list(zip(result.history.violation, result.history.fun, strict=True))
    assert all(later <= earlier for earlier, later in itertools.pairwise(ranks))
    assert ranks[0] > ranks[-1] == (result.violation, result.fun)


def test_history_is_evenly_spaced_and_ends_at_the_budget():
    marks = run(problem(), max_evals=1999).history.n_evals
    assert (len(marks), marks[0], marks[-1]) == (HISTORY, 10, 1999)
    assert set(np.diff(marks)) == {9, 10}


def test_history_holds_what_a_smaller_budget_would_have_found():
    history = run(problem(), "cpsowv").history
    for entry in (0, 3, 50):
        short = run(problem(), "cpsowv", max_evals=int(history.n_evals[entry]))
        assert (history.fun[entry], history.violation[entry]) == (short.fun, short.violation)


@pytest.mark.parametrize("preset", ["adaptive", "paper"])
def test_a_target_stops_the_run_in_the_generation_that_reaches_it(preset):
    whole = run(problem(), preset, eq_tol=0.05)
    reached = (whole.history.violation == 0) & (whole.history.fun <= 0.6)
    early = run(problem(), preset, eq_tol=0.05, target=0.6)
    assert early.status == cm.Status.TARGET_REACHED
    assert early.feasible and early.fun <= 0.6
    assert early.n_evals <= whole.history.n_evals[reached][0] + POPULATION < BUDGET
    assert early.history.fun[-1] == early.fun


def test_an_infeasible_point_does_not_reach_a_target():
    result = run(problem(floor=9), target=100.0)
    assert (result.status, result.n_evals) == (cm.Status.INFEASIBLE, BUDGET)


@every_preset
def test_patience_counts_evaluations_since_the_last_better_point(preset):
    # Every point is as good as the first.
    flat = problem(units=[0, 0, 0, 0])
    result = run(flat, preset, max_evals=10 * PATIENCE)
    assert (result.status, result.feasible) == (cm.Status.STAGNATED, True)
    assert PATIENCE < result.n_evals <= PATIENCE + POPULATION


@pytest.mark.parametrize("seed", range(3))
def test_patience_does_not_run_out_while_the_constraints_are_relaxed(seed):
    settings = {"eq_tol": 0.01, "local_share": 0, "max_evals": 10 * PATIENCE}
    result = run(problem(cap=0.25), seed=seed, **settings)
    assert result.feasible
    assert result.fun == pytest.approx(0.25**2 + 0.75**2 + 0.24**2, abs=1e-4)


def test_progress_renews_patience():
    result = run(problem(), "paper", max_evals=2 * PATIENCE, eq_tol=0.05)
    assert (result.status, result.n_evals) == (cm.Status.MAX_EVALS, 2 * PATIENCE)


@every_preset
def test_a_key_gives_one_run_and_another_key_another(preset):
    first, again, other = (run(problem(), preset, seed) for seed in (7, 7, 8))
    assert_same(again, first)
    assert (first.history.violation != other.history.violation).any()


@pytest.mark.parametrize(
    "key", [np.int64(7), lambda: jax.random.key(7), lambda: jax.random.PRNGKey(7)]
)
def test_a_seed_and_both_kinds_of_key_mean_the_same(key):
    assert_same(run(problem(), seed=key() if callable(key) else key), run(problem(), seed=7))


@pytest.mark.slow
@pytest.mark.every_jax
def test_a_key_gives_the_same_answer_in_a_new_process():
    script = (
        "import jax; jax.config.update('jax_enable_x64', True)\n"
        "from core_cases import problem, run\n"
        "result = run(problem(), seed=3)\n"
        "print([leaf.tolist() for leaf in jax.tree.leaves(result)])"
    )
    folder = pathlib.Path(__file__).parents[1]
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True)
    here = [leaf.tolist() for leaf in jax.tree.leaves(run(problem(), seed=3))]
    assert printed.strip() == str(here)


def test_starting_points_open_the_first_swarm():
    points = np.array([[2.0, 2.0, 2.0], BEST_X + 1e-9, [-2.0, 0.1, 0.3]])
    state = cm.init(0, problem(), config("cpsowv"), x0=points)
    np.testing.assert_array_equal(cm.swarm(state, problem())[:3], points)
    result = cm.result_of(state, problem())
    np.testing.assert_array_equal(result.x, points[1])
    assert result.fun == pytest.approx(BEST_FUN)
    assert (result.status, result.n_evals) == (cm.Status.RUNNING, POPULATION)
