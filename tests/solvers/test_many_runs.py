"""`solve_many` on one device. The tests of studies have several devices and hosts."""

import io
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.drivers import fused
from cmpsowv_jax.jax_support.platforms import known_platform
from cmpsowv_jax.jax_support.xla_cpu.kernels import allowing_kernels, fits_in_a_kernel
from cmpsowv_jax.solvers import blocks
from cmpsowv_jax.solvers.common import prepare
from compiles import compiled

CONFIG = cm.Config.cpsowv(max_evals=300, population=10, history=3)


def distance(x, centre):
    return (x - centre) @ (x - centre)


def bowl(centre=0.5, upper=2.0):
    return cm.Problem(distance, [(-2.0, upper)] * 2, args=centre)


def in_threes(runs, key=7, problem=None, config=CONFIG, **options):
    """Every call has three runs on the device, so all share one compilation."""
    return cm.solve_many(key, problem or bowl(), config, runs, runs_per_device=3, **options)


def test_run_i_is_solve_with_the_key_folded_with_i():
    results = in_threes(8)
    assert isinstance(results.fun, np.ndarray)
    assert len(set(results.fun)) == 8
    for run in range(8):
        alone = cm.solve(jax.random.fold_in(jax.random.key(7), run), bowl(), CONFIG)
        np.testing.assert_allclose(results.x[run], alone.x, rtol=1e-9)
        np.testing.assert_allclose(results.history.fun[run], alone.history.fun, rtol=1e-6)
        assert results.n_evals[run] == 300


@pytest.mark.every_jax
@pytest.mark.slow
@pytest.mark.parametrize(
    "space", [cm.Real(-np.inf, 2, shape=(3,)), [cm.Integer(0, 9), cm.Real(0, 1)] * 3]
)
def test_a_whole_run_of_the_default_fits_in_a_kernel(space):
    def values(x):
        x = jnp.hstack(x)
        return x @ x, (x > 0.5).sum() - 1, x.sum() - 1

    prepared = prepare(cm.Problem.from_function(values, space), cm.Config())
    with allowing_kernels(True), known_platform(cpu=True):
        traced = jax.make_jaxpr(lambda job: fused.answer(job))(
            fused.Job(jax.random.key(0), (), prepared)
        )
    assert fits_in_a_kernel(traced)


def test_more_runs_leave_the_first_ones_as_they_were():
    np.testing.assert_array_equal(in_threes(100).x[:3], in_threes(3).x)


def test_an_int_a_key_and_an_old_key_agree():
    for key in (jax.random.key(7), jax.random.PRNGKey(7)):
        np.testing.assert_array_equal(in_threes(3, key).x, in_threes(3).x)


def test_new_values_and_more_runs_compile_nothing():
    in_threes(3)
    config = cm.Config.cpsowv(max_evals=2000, population=10, history=3, c1=1.2)
    with compiled() as programs:
        results = in_threes(9, key=1, problem=bowl(-1.0, upper=3.0), config=config)
    assert not programs
    np.testing.assert_allclose(results.best().x, [-1, -1], atol=1e-2)


def test_x0_joins_every_run():
    assert in_threes(3, x0=[0.5, 0.5]).fun.tolist() == [0, 0, 0]


def width(runs, runs_per_device=None, **settings):
    prepared = prepare(bowl(), cm.Config.paper(**settings))
    return blocks.block_width(blocks.Runs(jax.random.key(0), prepared, runs), runs_per_device, 2)


def test_a_block_is_bounded_and_even(monkeypatch):
    assert [width(runs) for runs in (1, 25, 32, 34, 2**20)] == [1, 13, 16, 9, 2048]
    assert width(1000, 50) == 50
    monkeypatch.setattr(blocks, "is_cpu", lambda: False)
    assert width(2**20) == 8 * 4096
    assert width(2**20, batch_size=10) == 8


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"runs": 0}, ValueError, "runs must be a whole number from 1"),
        ({"runs": 2.5}, ValueError, "runs must be a whole number"),
        ({"runs": 10**9}, ValueError, "to 10,000,000"),
        ({"runs_per_device": 0}, ValueError, "runs_per_device"),
        ({"runs": 10**7, "config": cm.Config(history=100)}, ValueError, "lower runs or history"),
        ({"config": 25}, TypeError, "config must be a Config"),
        ({"progress": "yes"}, TypeError, "progress must be"),
    ],
)
def test_bad_arguments_are_named(options, error, words):
    with pytest.raises(error, match=words):
        cm.solve_many(0, bowl(), **options)


def test_under_jit_it_points_to_vmap():
    with pytest.raises(TypeError, match=r"use jax\.vmap"):
        jax.jit(lambda: in_threes(3))()


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "notebook", "progress", "shown"),
    [
        (io.StringIO, False, None, False),
        (io.StringIO, False, True, True),
        (io.StringIO, True, None, True),
        (Terminal, False, None, True),
        (Terminal, False, False, False),
    ],
)
def test_the_bar_shows_where_someone_watches(monkeypatch, stream, notebook, progress, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    if notebook:
        shell = types.SimpleNamespace(kernel=None)
        monkeypatch.setitem(
            sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell)
        )
        monkeypatch.setattr("cmpsowv_jax.system.progress.find_spec", lambda name: None)
    monkeypatch.setattr("cmpsowv_jax.drivers.watch._QUIET", 0)
    in_threes(6, progress=progress)
    assert ("/6 [" in sys.stderr.getvalue()) == shown
