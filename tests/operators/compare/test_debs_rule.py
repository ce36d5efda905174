"""Eqs. 2 to 4 and Algorithm 1, against numbers worked by hand."""

import jax
import numpy as np
import pytest

from cmpsowv_jax.core.state import Swarm
from cmpsowv_jax.operators.compare import debs_rule, violation

INF, NAN = np.inf, np.nan


def test_violation_of_equations_2_to_4():
    # Two inequalities, then two equalities with a tolerance of 0.25.
    constraints = np.array([[-1, 0, 0.25, -0.25], [2, -3, 1, -0.75], [-INF, 0.5, 0, 0]])
    each = violation.excess(constraints, 2, 0.25)
    assert each.tolist() == [[0, 0, 0, 0], [2, 0, 0.75, 0.5], [0, 0.5, 0, 0]]
    assert violation.total(each).tolist() == [0, 3.25, 0.5]


@pytest.mark.parametrize("count", [0, 1, 48, 49])
def test_any_number_of_constraints_is_summed(count):
    each = np.arange(2.0 * count).reshape(2, count)
    assert jax.jit(violation.total)(each).tolist() == each.sum(axis=1).tolist()


def test_a_nan_constraint_is_never_met():
    assert np.isnan(violation.excess(np.array([[NAN, NAN]]), 1, 0.25)).all()


def test_what_failed_or_was_not_evaluated_ranks_last():
    fun, excess = np.array([1, NAN, -INF, 1, 1, 1]), np.array([2, 0, 0, NAN, INF, 0])
    fun, excess = violation.ranked(fun, excess, np.arange(6) < 5)
    assert (fun.tolist(), excess.tolist()) == ([1] + [INF] * 5, [2] + [INF] * 5)


@pytest.mark.parametrize(
    ("a", "b", "a_wins", "b_wins"),
    [
        ((1.0, 0.0), (2.0, 0.0), True, False),
        ((9.0, 0.0), (1.0, 0.1), True, False),
        ((9.0, 0.1), (1.0, 0.2), True, False),
        ((9.0, 9.0), (INF, INF), True, False),
        ((1.0, 0.0), (1.0, 0.0), False, False),
        ((1.0, 0.5), (2.0, 0.5), False, False),
    ],
)
def test_debs_rule(a, b, a_wins, b_wins):
    a, b = Swarm(None, *a), Swarm(None, *b)
    assert (debs_rule.beats(a, b), debs_rule.beats(b, a)) == (a_wins, b_wins)


def test_the_best_of_each_row():
    fun = np.array([[0, 5, 4], [0, 5, 4], [7, 3, 3], [INF, INF, INF]])
    excess = np.array([[1, 0, 0], [3, 1, 2], [1, 1, 1], [INF, INF, INF]])
    assert debs_rule.best_index(fun, excess).tolist() == [2, 1, 1, 0]
