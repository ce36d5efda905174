"""Tables and series in `tell` and `minimize` make the run that arrays make."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import cmpsowv_jax as cm
from host_cases import BOX, SMALL, answer, assert_same, eq, ineq, objective

INDEX = list(range(40, 20, -1))
minimize = partial(cm.minimize, rng=0, config=SMALL, max_evals=100)


@pytest.mark.parametrize(
    "labelled",
    [
        lambda values: pd.Series(values, INDEX),
        lambda values: pd.Series(values, INDEX, dtype="Float64"),
        lambda values: pd.Series([[value] for value in values], INDEX),
        lambda values: pd.DataFrame(values, INDEX),
        lambda values: pd.DataFrame({"name": values}),
    ],
)
def test_tell_reads_rows_whatever_their_labels(labelled):
    optimizer, expected = (cm.AskTell(0, BOX, SMALL) for _ in range(2))
    answer(expected)
    x = optimizer.ask().T
    optimizer.tell(labelled(objective(x)), ineq=labelled(ineq(x)), eq=labelled(eq(x)))
    assert_same(optimizer.state.pause, expected.state.pause)


def test_tell_reads_each_column_in_its_own_type():
    optimizer = cm.AskTell(0, BOX, SMALL)
    optimizer.ask()
    with pytest.raises(TypeError, match="ineq gave booleans"):
        optimizer.tell(np.zeros(20), ineq=pd.DataFrame({"g": np.zeros(20), "ok": True}))
    with pytest.raises(ValueError, match="ineq has 2 entries, but ask gave 20"):
        optimizer.tell(np.zeros(20), ineq=pd.DataFrame(np.zeros((2, 20))))
    limits = pd.DataFrame({"g": pd.array([None, *[-1] * 19], "Int64"), "h": -0.5})
    optimizer.tell(pd.Series(np.arange(20.0)), ineq=limits)
    assert optimizer.result().fun == 1 and optimizer.result().ineq.tolist() == [-1, -0.5]


def test_minimize_reads_bounds_x0_and_integrality_by_name():
    seen = []
    bounds = pd.DataFrame({"max": [5, 2], "min": [3, 0]}, index=["n", "r"])
    named = {"x0": pd.Series({"r": 0.5, "n": 3.6}), "integrality": pd.Series({"r": 0, "n": 1})}
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: seen.append(x.tolist()) or 1 / 0, bounds, **named)
    assert seen == [[4, 0.5]]
    with pytest.raises(ValueError, match="x0 is read by name, and lacks 'n'"):
        minimize(objective, bounds, x0=pd.Series({"r": 1}))


LOWER, UPPER = pd.Series({"g": -np.inf, "h": 0}), pd.Series({"h": 0, "g": 0})


@pytest.mark.parametrize(
    ("function", "vectorized"),
    [
        (lambda x: pd.Series({"h": eq(x), "g": ineq(x)}), False),
        (lambda x: pd.DataFrame({"h": [eq(x)], "g": [ineq(x)]}), False),
        (lambda x: [ineq(x), eq(x)], False),
        (lambda x: pd.DataFrame([eq(x), ineq(x)], index=["h", "g"]), True),
        (lambda x: pd.DataFrame({"h": eq(x), "g": ineq(x)}), True),
    ],
)
def test_results_and_limits_of_constraints_meet_by_name(function, vectorized):
    plain = NonlinearConstraint(lambda x: [ineq(x), eq(x)], [-np.inf, 0], 0)
    result = minimize(
        lambda x: pd.Series(objective(x)),
        pd.DataFrame(BOX),
        constraints=NonlinearConstraint(function, LOWER, UPPER),
        vectorized=vectorized,
    )
    np.testing.assert_equal(dict(result), dict(minimize(objective, BOX, constraints=plain)))


def test_a_table_is_a_matrix():
    matrix, upper = pd.DataFrame({"p": [1, 1], "q": [0, 1]}, index=["g", "h"]), [1.5, 1]
    results = [
        minimize(objective, BOX, constraints=LinearConstraint(a, [-np.inf, 1], b))
        for a, b in ((matrix, pd.Series(upper, matrix.index)), (matrix.to_numpy(), upper))
    ]
    np.testing.assert_equal(*map(dict, results))
