"""The short examples, at a small size."""

import runpy
from pathlib import Path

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
