"""The record of the trials: as a table, and in plots."""

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import cmpsowv_jax as cm
from cmpsowv_jax.host.tuning.log import Report, Trial, as_extras, record_of
from cmpsowv_jax.space.normalising import as_space

SPACE = {
    "state": cm.Choice(["$a$", jax.nn.relu]),
    "net": {"rate": cm.Real(0.01, 1, log=True, when={"state": "$a$"})},
    "epochs": cm.Resource(1, 3),
}


def ended(numbers, resource, values, n_evals, **extras):
    return Trial(numbers, (Report(resource, values),), 0, True, as_extras(extras), n_evals)


LOG = [  # The numbers are in the order of the sorted names.
    ended((3, 0.5, 0), 3, (4.0, -1.0), 3, z=np.float32(0.5), fun="text"),
    ended((3, 0.1, 1), 1, (9.0, -1.0), 4, curve=np.arange(2)),
    ended((3, 0.2, 0), 3, (1.0, 2.0), 7),
    ended((3, 0.3, 0), 1, (), 8),
    ended((3, 0.4, 0), 3, (2.0, 0.0), 11),
    Trial((3, 0.6, 0), asked=1),
]
TRIALS = record_of(LOG, as_space(SPACE), (1, 1, 0), 1e-4)


def test_the_table_has_the_users_names_and_order_and_loses_none_that_clash():
    table = TRIALS.to_frame()
    own = ["fun", "feasible", "state", "n_evals", "ineq[0]"]
    assert list(table) == ["x.state", "net.rate", "epochs", *own, "z", "extras.fun", "curve"]
    assert list(table["x.state"][:2]) == ["$a$", "relu"] and pd.isna(table["net.rate"][1])
    assert list(table.state) == ["complete", "stopped", "complete", "failed", "complete", "running"]
    assert list(table.feasible) == [True, True, False, False, True, False]
    assert list(table.epochs) == [3, 1, 3, 1, 3, 0]
    assert (table.z[0], table["extras.fun"][0], table.curve[1]) == (0.5, "text", [0, 1])
    assert TRIALS.x[1] == {"state": jax.nn.relu, "net": {}, "epochs": 1}
    assert jax.device_get(TRIALS).to_frame().equals(table)


def test_the_best_so_far_counts_only_feasible_trials_trained_in_full():
    ax = TRIALS.plot_best(ax=Figure().subplots())
    (line,) = (each for each in ax.lines if each.get_label() == "best so far")
    assert line.get_xydata().tolist() == [[3, 4], [11, 2], [11, 2]]
    assert ax.get_xlabel() == "epochs"


def test_each_variable_is_drawn_where_it_is_active():
    kinds, rates = TRIALS.plot_parameters(axes=Figure().subplots(1, 2))
    assert [label.get_text() for label in kinds.get_xticklabels()] == ["$a$", "relu"]
    assert not kinds.get_xticklabels()[0].get_parse_math()
    drawn = np.concatenate([dots.get_offsets()[:, 0] for dots in rates.collections])
    assert rates.get_xscale() == "log" and sorted(drawn) == [0.2, 0.4, 0.5]


def test_extras_that_cannot_be_stored_are_refused_and_the_point_stays_pending():
    optimizer = cm.AskTell(0, [(0, 1)], cm.Config.surrogate())
    points = optimizer.ask(1)
    with pytest.raises(TypeError, match="extras: model must be numbers or text"):
        optimizer.tell([1.0], extras={"model": object()})
    with pytest.raises(ValueError, match="a dict for each of 1 points, and has 2"):
        optimizer.tell([1.0], extras=pd.DataFrame({"size": [1, 2]}))
    assert optimizer.ask() == points
