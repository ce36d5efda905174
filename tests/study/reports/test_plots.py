"""The plots draw the right numbers on the axes they are given."""

from math import inf, nan
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import cmpsowv_jax as cm
from cmpsowv_jax.study import (
    Study,
    compare,
    plot_convergence,
    plot_ranks,
    plot_success,
    plot_swarm,
    read_study,
)
from cmpsowv_jax.study.records import History, Manifest, ProblemInfo, Run


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def study():
    return read_study(Path(__file__).parents[1] / "data" / "format-1")


def curve(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def study_of(fun, violation):
    runs = [Run("p", "s", seed, 0.0, 0.0, True, 40, None, ()) for seed in range(len(fun))]
    history = History(10 * np.arange(1, len(fun[0]) + 1), np.array(fun), np.array(violation))
    return Study(Manifest([ProblemInfo("p", 0, 1.0)]), runs, {("p", "s"): history})


def test_convergence_counts_infeasible_runs_as_worst(ax):
    fun = [[inf, 5, 3, 2], [inf, -9, 7, 4], [inf, -9, -9, 8]]
    violation = [[inf, 0, 0, 0], [inf, 1, 0, 0], [inf, 1, 1, 0]]
    assert plot_convergence(study_of(fun, violation), "p", ax=ax) is ax
    np.testing.assert_equal(curve(ax, "s").get_ydata(), [nan, nan, 6, 3])
    (band,) = ax.collections[0].get_paths()
    assert set(map(tuple, band.vertices)) == {(30, 2), (30, 6), (40, 1), (40, 7)}
    (strip,) = (line for line in ax.lines if line.get_gid() == "infeasible")
    assert strip.get_xdata()[np.isfinite(strip.get_ydata())].tolist() == [20, 30]


def test_convergence_shows_the_violation_if_nothing_is_feasible(ax):
    plot_convergence(study_of([[0.0, 0.0]] * 2, [[4.0, 1.0], [6.0, 2.0]]), "p", ax=ax)
    assert ax.get_ylabel() == "violation"
    assert curve(ax, "s").get_ydata().tolist() == [5, 1.5]


def test_convergence_without_a_single_finite_value(ax):
    plot_convergence(study_of([[inf]], [[inf]]), "p", ax=ax).figure.draw_without_rendering()
    assert np.isnan(curve(ax, "s").get_ydata()).all()


def test_curves_have_a_log_axis_and_differ_without_colour(study, ax):
    plot_convergence(study, "disc", ax=ax)
    assert ax.get_xscale() == "log"
    for drawn in (ax, plot_success(study, ax=Figure().subplots())):
        first, second = (curve(drawn, preset) for preset in study.presets)
        assert first.get_linestyle() != second.get_linestyle()
        assert first.get_marker() != second.get_marker()


@pytest.mark.parametrize(("last", "scale"), [(1e-3, "log"), (-5.0, "symlog"), (9e5, "linear")])
def test_an_objective_without_a_best_known_value_is_not_flattened(ax, last, scale):
    known = study_of([[1e6, last]], [[0.0, 0.0]])
    unknown = Study(Manifest([ProblemInfo("p", 0)]), known.runs, known.histories)
    assert plot_convergence(unknown, "p", ax=ax).get_yscale() == scale


def test_success(study, ax):
    assert plot_success(study, ax=ax) is ax
    assert curve(ax, "adaptive").get_xydata()[1:].tolist() == [[200, 50], [300, 100]]
    assert not curve(ax, "paper").get_ydata().any()


def test_ranks(study, ax):
    assert plot_ranks(compare(study, control="paper"), ax=ax) is ax
    names = [text.get_text() for text in ax.get_yticklabels()]
    widths = {names[round(bar.get_center()[1])]: bar.get_width() for bar in ax.patches}
    assert (names, widths) == (["adaptive", "paper"], {"adaptive": 1, "paper": 2})


def test_refusals(study, ax):
    with pytest.raises(ValueError, match=r"no history of 'g01'.*disc"):
        plot_convergence(study, "g01", ax=ax)
    with pytest.raises(ValueError, match="best known value"):
        plot_success(study, "=beam, wide", ax=ax)
    with pytest.raises(ValueError, match="two variables; this has 3"):
        plot_swarm(cm.Problem(jnp.sum, [(0, 1)] * 3), ax=ax)


def test_swarm_on_a_named_space(ax):
    problem = cm.Problem(
        lambda x: jnp.log(x["rate"]) + jnp.sqrt(x["depth"] - 1),
        {"depth": cm.Real(0, 4), "rate": cm.Real(0.01, 100, log=True)},
        ineq=lambda x: x["rate"] - 1,
        eq=lambda x: x["depth"] - 3,
    )
    swarm = {"depth": np.array([1.0, 2.0, 3.0]), "rate": np.array([0.1, 1.0, 10.0])}
    assert plot_swarm(problem, swarm, resolution=30, ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_yscale()) == ("x['depth']", "log")
    region, _, edge, equality, dots = ax.collections
    np.testing.assert_allclose(edge.get_paths()[0].vertices[:, 1], 1)
    inside = region.get_paths()[0].contains_points([(2, 0.5), (2, 2), (0.5, 0.5)])
    assert inside.tolist() == [True, False, False]
    np.testing.assert_allclose(equality.get_paths()[0].vertices[:, 0], 3)
    assert dots.get_offsets().tolist() == [[1, 0.1], [2, 1], [3, 10]]
