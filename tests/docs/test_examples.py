"""The short examples, at a small size."""

import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
from matplotlib.image import imread

import cmpsowv_problems as problems

pytestmark = pytest.mark.slow


def main_of(name):
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))["main"]


def test_every_seed_solves_its_problem():
    results = main_of("vmap_seeds")(runs=4)
    assert results.feasible.all()
    np.testing.assert_allclose(results.fun, problems.best_known("g06"), atol=1e-4, rtol=0)


def test_one_call_solves_different_problems():

    names = ["g01", "g05", "g21"]
    results = main_of("vmap_problems")(names)
    assert results.feasible.all()
    best = [problems.best_known(name) for name in names]
    np.testing.assert_allclose(results.fun, best, atol=1e-4, rtol=0)


def test_the_batch_plant_has_its_published_design():
    result = main_of("batch_plant")()
    assert result.feasible and result.x["vessels"].tolist() == [2, 2, 1]
    assert result.fun == pytest.approx(167_427.66, abs=0.01)


def test_the_swarm_is_drawn(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    result = main_of("watch_the_swarm")(tmp_path / "swarm.png")
    assert result.feasible
    assert imread(tmp_path / "swarm.png").std() > 0.05


def test_each_tank_on_the_front_holds_its_volume_and_its_pressure(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    front = main_of("trade_offs")(tmp_path)
    assert front.valid.all() and abs(front.eq).max() <= 1e-4 and front.ineq.max() <= 0
    # The slimmest tank reaches the ceiling.
    assert front.x["length"][-1] + 2 * front.x["radius"][-1] == pytest.approx(9, abs=1e-3)
    assert len((tmp_path / "tanks.csv").read_text().splitlines()) == 41


def test_the_arm_has_two_poses_on_each_side_of_the_post(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    found = main_of("robot_poses")(tmp_path / "poses.png")
    assert (found.x[:, 0] > 0.7).tolist() == [False, True, False, True]
    assert abs(found.eq).max() <= 1e-4 and found.ineq.max() <= 0


def test_the_days_dispatch_is_as_cheap_as_a_fine_grid_shows(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    main = main_of("economic_dispatch")
    with jax.numpy_rank_promotion("allow"):
        day = main(tmp_path / "dispatch.png")
        cost = jax.jit(jax.vmap(lambda power: main.__globals__["dispatch"](power, 0)[0]))
    first, second = np.mgrid[100:600:1001j, 100:400:601j].reshape(2, -1)
    assert day.feasible.all()
    for period in range(0, 96, 8):
        third = day.x[period].sum() - first - second
        costs = np.array(cost(np.c_[first, second, third]))
        assert day.fun[period] <= 1.001 * costs[(third >= 50) & (third <= 200)].min()


def test_the_bridge_has_the_least_weight(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    with jax.numpy_rank_promotion("allow"):
        result = main_of("truss")(tmp_path / "truss.png")
    assert result.feasible and len(result.ineq) == 581
    assert result.fun == pytest.approx(2754.7776, abs=1e-3)  # As SLSQP finds.
    assert imread(tmp_path / "truss.png").std() > 0.05


def test_the_decays_of_the_features_that_matter_are_the_least():
    result = main_of("tune_weights")()
    assert result.n_evals == 120 and result.fun < 1.2  # From 3.47; L-BFGS-B reaches 1.13.
    assert result.x[:5].max() < np.median(result.x[5:]) - 1
