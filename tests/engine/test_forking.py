"""An accelerator's branch of the default, which makes its walks side by side, run on the CPU."""

import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm
import cmpsowv_problems as problems
from cmpsowv_jax.core.pieces import Fork, Phase, Proposal
from cmpsowv_jax.drivers.fused import evaluate_first_swarm, with_constants
from cmpsowv_jax.engine import loop
from cmpsowv_jax.jax_support import compaction
from cmpsowv_jax.jax_support.precision import x64
from cmpsowv_jax.solvers.common import prepare

TRIPS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/trips.py"))


@pytest.mark.parametrize(("left", "made", "least"), [(100, 6, 1.0), (7, 6, 1.0), (5, 3, 1.5)])
def test_lanes_share_the_budget_and_count_as_if_one_after_another(left, made, least):
    """Three lanes of four are busy, each with two points. The second's last is the best."""
    points = jnp.array([[3.0, 2.5], [1.5, 1.0], [2.0, 1.25], [0.0, 0.0]])
    config = cm.Config.cpsowv(max_evals=4 + left, population=4, history=4 + left)
    problem, resolved, _ = prepare(cm.Problem(lambda x: x[0], [(0, 9)]), config)

    def propose(state, run):
        return Proposal(points[state.memory, :, None], state.memory < 3)

    fork = Fork(
        lanes=4,
        busy=lambda state, run: 3,
        enter=lambda state, run, lane: state._replace(memory=lane),
        body=[Phase(propose, lambda state, run, outcome: state)],
        leave=lambda before, state, run, memories: state,
    )

    @jax.jit
    def forked(problem, resolved):
        problem, run = with_constants(problem, resolved)
        state = evaluate_first_swarm(jax.random.key(0), problem, run, np.full((4, 1), 8.0))
        return loop.run_pieces([fork], problem, run, state)

    state = forked(problem, resolved)
    found_at = 4 + (4 if made == 6 else 2)
    assert (state.n_evals, state.global_best.fun) == (4 + made, least)
    assert state.global_best.found_at == found_at
    assert state.history.fun[found_at - 2 : found_at].tolist() == [8, least]


@pytest.mark.slow
@pytest.mark.every_jax
def test_a_batch_seldom_waits_for_the_host():
    with x64(False):
        problem, config = problems.get("g09"), cm.Config(max_evals=50_000)
        runs = jax.vmap(lambda key: cm.solve(key, problem, config))
        results, trips = TRIPS["count"](runs, jax.random.split(jax.random.key(0), 16))
    assert 100 < trips <= 480
    assert results.feasible.all() and (results.n_evals == 50_000).all()
    np.testing.assert_allclose(results.fun, problems.best_known("g09"), rtol=1e-5)


@pytest.mark.slow
def test_parallel_starts_keep_any_budget_and_a_run_goes_on_on_another_platform(tmp_path):
    def few(w):  # A count, which the lanes learn of too.
        return (w > 1e-4).sum() - 2.0

    risk = np.arange(1.0, 5)
    problem = cm.Problem(lambda w: risk @ w**2, [(0, 1)] * 4, few, lambda w: w.sum() - 1)
    config = cm.Config(max_evals=6000, population=12)
    with TRIPS["as_on_a_gpu"]():
        state = cm.init(0, problem, config)
        for budget in (int(state.n_evals) + more for more in (1, 30, 100, 4000)):
            last, shorter = state, cm.Config(max_evals=budget, population=12)
            while not last.done:
                last = cm.step(last, problem, shorter)
            assert last.n_evals == budget
    cm.save(tmp_path / "run.ckpt", state)
    for end in (last, cm.resume(cm.load(tmp_path / "run.ckpt"), problem, config)):
        result = cm.result_of(end, problem)
        assert result.feasible and result.fun == pytest.approx(2 / 3, abs=1e-3)


@pytest.mark.slow
def test_with_more_starts_than_a_trip_takes_each_run_gets_its_own_answer(monkeypatch):
    monkeypatch.setattr(compaction, "WIDTH", 24)
    levels = np.linspace(1, 3, 7)

    def solve(level):
        return cm.solve(0, cm.Problem(lambda x: x @ x, [(-3, 3)] * 2, lambda x: level - x.sum()))

    with TRIPS["as_on_a_gpu"](most_slots=3):
        results = jax.vmap(solve)(levels)
    np.testing.assert_allclose(results.fun, levels**2 / 2, rtol=1e-7)
    assert (results.n_steps == 1).all() and (results.status == cm.Status.CONVERGED).all()


def test_a_function_with_effects_gets_no_idle_lanes():
    def branches(function):
        problem = cm.Problem(function, [(-2, 2)] * 2)
        return str(jax.make_jaxpr(lambda: cm.solve(0, problem).fun)()).count("platform_index")

    def printing(x):
        jax.debug.print("{}", x)
        return x @ x

    assert branches(printing) < branches(lambda x: x @ x)
