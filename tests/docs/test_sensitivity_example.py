"""The example that redraws the paper's Figs. 7 to 9."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import cmpsowv_problems as problems

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def example():
    path = Path(__file__).parents[2] / "examples" / "sensitivity.py"
    return SimpleNamespace(**runpy.run_path(str(path)))


def test_every_setting_reaches_the_solver_and_each_figure_is_written(example, tmp_path):
    sizes = {"runs": 2, "max_evals": 900, "populations": [20], "subswarm_sizes": [25]}
    results = example.main(tmp_path, names=["g24"], **sizes)
    small, large = results["population"]["g24"]["20"], results["subswarm-size"]["g24"]["25"]
    assert small.n_evals.tolist() == large.n_evals.tolist() == [900, 900]
    assert np.all(small.n_steps > 4 * large.n_steps)
    ratios = results["coefficients"]["g24"]
    assert list(ratios) == ["1:1:2", "1:2:1", "2:1:1", "1:1:1"]
    # The ratios share their keys, so only the coefficients can set them apart.
    assert len({tuple(result.fun) for result in ratios.values()}) > 1
    for figure in results:
        assert imread(tmp_path / f"{figure}.png").std() > 0


def test_infeasible_runs_are_counted_and_not_averaged(example):
    fun = problems.best_known("g01") + np.array([1.0, 3.0, -50.0])
    sweep = {
        label: SimpleNamespace(fun=fun, feasible=np.array(feasible))
        for label, feasible in {"some": [True, True, False], "none": [False] * 3}.items()
    }
    ax = Figure().subplots()
    example.draw_panel(ax, "g01", sweep)
    np.testing.assert_equal(ax.lines[-1].get_ydata(), [2, np.nan])
    assert [text.get_text() for text in ax.get_xticklabels()] == ["some\n(2/3)", "none\n(0/3)"]
