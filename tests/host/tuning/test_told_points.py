"""Points that come back rounded settle those that were handed out."""

import jax
import numpy as np
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.host.tuning.told_points import matches
from cmpsowv_jax.presets.surrogate import archive
from cmpsowv_jax.space.variables import Limits

LIMITS = Limits(
    np.array([0, 1e-6, 0]), np.array([1e5, 1e-3, 9]), np.arange(3) == 2, np.arange(3) == 1
)
OUT = np.array([[12345.678912, 3.2109e-5, 4], [12345.678999, 7.654321e-4, 4]])


@pytest.mark.parametrize("form", [".4f", ".3g", ".2e", ".6f", ".17g"])
def test_each_usual_format_finds_its_point(form):
    told = np.array([[float(format(value, form)) for value in row] for row in OUT[::-1]])
    assert matches(told, OUT, LIMITS).tolist() == [1, 0]
    assert matches(told.astype(np.float32).astype(float), OUT, LIMITS).tolist() == [1, 0]


def test_other_points_and_repeats_find_none():
    told = np.array([[12345.7123, 3.2109e-5, 4], [1e4, 3e-5, 4], [12345.6789, 0, 5], *OUT[[0, 0]]])
    assert matches(told, OUT, LIMITS).tolist() == [-1, -1, -1, 0, -1]


@pytest.mark.slow
def test_a_run_ends_though_rounding_passes_a_bound():
    optimizer, calls = cm.AskTell(0, [(-np.pi, np.pi)] * 2, cm.Config.surrogate(25)), 0
    while not optimizer.done and calls < 50:
        x = np.round(optimizer.ask(), 4)
        calls += len(x)
        optimizer.tell((x[:, 0] - 1) ** 2 - x[:, 1], x=x)
    assert calls == 25 and 3.14 < optimizer.result().x[1] <= np.pi


@pytest.mark.slow
def test_a_full_archive_proposes_no_point_again(monkeypatch):
    monkeypatch.setattr(archive, "CAPACITY", 24)
    seen = []

    def bowl(x):
        jax.debug.callback(lambda x: seen.append(tuple(x.tolist())), x)
        return ((x - 3.3) ** 2).sum()

    problem = cm.Problem(bowl, cm.Integer(0, 9, shape=2))
    jax.block_until_ready(jax.jit(cm.solve)(0, problem, cm.Config.surrogate(63)))
    jax.effects_barrier()
    assert len(set(seen)) == len(seen) == 63
