"""The user's names and sign in a result: in print, in tables and in multipliers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import cmpsowv_jax as cm
from cmpsowv_jax.core.activity import excesses
from cmpsowv_jax.study import plot_swarm, run_study

CONFIG, slow = cm.Config(max_evals=2000, history=4), pytest.mark.slow
SPACE = {"wide": cm.Real(0, 9), "tall": cm.Real(0, 2)}


def limits(x, fence):
    return {"<b>fence</b>": x["wide"] + x["tall"] - fence, "sides": [x["wide"] - 8, x["tall"] - 8]}


def area(fence=6.0):
    """Highest at wide 4 and tall 2, where a unit more of fence gives 2."""
    return cm.Problem(lambda x, _: x["wide"] * x["tall"], SPACE, limits, args=fence, maximize=True)


@pytest.fixture(scope="module")
def result():
    return cm.solve(0, area(), CONFIG)


def test_the_value_the_history_and_the_target_are_in_the_users_sign(result):
    assert result.fun == pytest.approx(8) and area().evaluate(result.x)[0] == result.fun
    assert (np.diff(result.history.fun) > -1e-9).all() and result.history.fun[-1] == result.fun
    early = cm.solve(0, area(), cm.Config(max_evals=2000, target=7))
    assert early.status == cm.Status.TARGET_REACHED and early.fun >= 7


def test_print_shows_what_binds_and_what_is_on_a_bound(result):
    lines = repr(result).splitlines()
    assert "  binding     <b>fence</b>" in lines and "  on a bound  tall (upper)" in lines
    assert result.constraints["sides"] == pytest.approx(np.array([-4, -6]))
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;fence" in result._repr_html_()


def test_what_is_violated_is_listed_worst_first_and_by_how_much():
    values = 0.0, 3.3, False, [0.5, -1], [0.05, -2.1, 0.9], 1, 1, int(cm.Status.INFEASIBLE)
    result = cm.Result(np.zeros(1), *map(np.asarray, values), None)
    assert excesses(result) == pytest.approx([0.5, 0, 0, 2, 0.8])  # So `eq_tol` was 0.1.
    assert "eq[1] by 2, eq[2] by 0.8, ineq[0] by 0.5" in repr(result)
    assert "conflict(" in result.message


def test_a_name_cannot_command_the_terminal():
    problem = cm.Problem(jnp.sum, [(0, 1)], ineq=lambda x: {"\x1b[2J\nred": 0.5 - x[0]})
    text = repr(cm.solve(0, problem, cm.Config.cpsowv(max_evals=100)))
    assert "\x1b" not in text and r"\x1b[2J\nred = " in text


@slow
def test_multipliers_and_gradients_have_names_and_the_users_sign(result):
    duals = cm.multipliers(result, area())
    ineq, eq = duals
    assert duals["<b>fence</b>"] == ineq[0] == pytest.approx(-2) and not eq.size
    assert list(duals.to_dict()) == ["<b>fence</b>", "sides"] and "sides" in repr(duals)
    value, slope = jax.value_and_grad(lambda fence: cm.solve(0, area(fence), CONFIG).fun)(6.0)
    assert (value, slope) == (pytest.approx(8), pytest.approx(2))


@slow
@pytest.mark.every_jax
def test_a_table_has_a_row_for_each_run_and_columns_by_name(result):
    table = result.to_frame()
    own = ["fun", "feasible", "violation", "n_evals", "status"]
    assert list(table) == ["wide", "tall", *own, "<b>fence</b>", "sides[0]", "sides[1]"]
    assert len(table) == 1 and table.status[0] == "MAX_EVALS"
    runs = cm.solve_many(0, area(), cm.Config.cpsowv(max_evals=500), 3, args=np.array([4.0, 6]))
    table = runs.to_frame()
    assert table.index.tolist() == list(np.ndindex(2, 3)) and table.fun[1, 2] == runs.fun[1, 2]
    assert runs.best().fun == runs.fun.max() and f"best {runs.fun.max():.10g}" in repr(runs)


@slow
@pytest.mark.parametrize("config", [cm.Config(max_evals=2000), cm.Config.surrogate(25)])
def test_a_front_has_a_flag_for_each_objective(config, tmp_path):
    problem = cm.Problem(
        lambda x: [x[0], x[0] - x[1]],
        [(0, 1)] * 2,
        ineq=lambda x: {"=most": x[0] - 0.8},
        maximize=[False, True],
    )
    front = cm.solve_front(0, problem, config, size=5)
    table = front.to_frame()
    assert table["fun[1]"].tolist() == pytest.approx(table["fun[0]"].tolist(), abs=0.02)
    assert front.pick([0, 1]).fun[1] == table["fun[1]"].max() > 0.7 and "=most" in table
    assert front.hypervolume([1, 0]) > 0.35 and front.merged().count == 5
    front.to_csv(tmp_path / "front.csv")
    assert (tmp_path / "front.csv").read_text().splitlines()[0].endswith("'=most")


@slow
def test_optima_and_periods_keep_the_sign_and_have_tables():
    hills = cm.Problem(lambda x: x[0] / 10 - (x[0] ** 2 - 1) ** 2, [(-2, 2)], maximize=True)
    table = cm.solve_optima(0, hills, cm.Config(max_evals=1000)).to_frame()
    assert table.fun.round(1).tolist() == [0.1, -0.1]
    periods = cm.track(0, area(), np.array([6.0, 7]), cm.Config(max_evals=500)).to_frame()
    assert periods.fun.tolist() == pytest.approx([8, 10])


def test_a_plot_names_the_constraints():
    legend = plot_swarm(area(), ax=Figure().subplots(), resolution=21).get_legend()
    assert {"<b>fence</b>", "sides[0]"} <= {text.get_text() for text in legend.get_texts()}


def test_what_cannot_keep_the_sign_is_refused(tmp_path):
    with pytest.raises(ValueError, match="2 flags, for 1 objectives"):
        cm.solve(0, cm.Problem(jnp.sum, [(0, 1)], maximize=[True, False]))
    with pytest.raises(TypeError, match="maximize must be True or False"):
        cm.Problem(jnp.sum, [(0, 1)], maximize="yes")
    with pytest.raises(ValueError, match="differ in maximize"):
        cm.stack([cm.Problem(jnp.sum, [(0, 1)], maximize=flag) for flag in (True, False)])
    with pytest.raises(ValueError, match="negate the objective"):
        run_study({"area": area()}, tmp_path, CONFIG)
