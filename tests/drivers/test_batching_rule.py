"""What stands behind `vmap(solve)`: a CPU's cores, and slots that are refilled."""

import runpy
from pathlib import Path

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.drivers import fused, slots
from cmpsowv_jax.drivers.footprint import bytes_of_a_run
from cmpsowv_jax.jax_support.platforms import known_platform
from cmpsowv_jax.jax_support.rows import Rows, batched_by, is_mapped
from cmpsowv_jax.solvers.common import prepare

TRIPS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/trips.py"))
SWARM = cm.Config.cpsowv(max_evals=3000, population=10, target=1e-3)
CENTRES = np.array([0.0, 9, 0.1, 0.2, -0.1, np.nan, 0.3, 0, 0.1, 9, -0.2])
KEYS = jax.random.split(jax.random.key(0), len(CENTRES))


def solve(key, centre):
    """Where the centre is outside the box, the target is out of reach."""
    return cm.solve(
        key, cm.Problem(lambda x, c: abs(x - c).sum(), [(-2, 2)] * 2, args=centre), SWARM
    )


def assert_each_is_the_run_alone(results):
    alone = jax.lax.map(lambda pair: solve(*pair), (KEYS, CENTRES))
    assert len(set(alone.n_evals.tolist())) > 3
    assert results.n_evals.tolist() == alone.n_evals.tolist()
    assert results.status.tolist() == alone.status.tolist()
    np.testing.assert_allclose(results.x, alone.x, rtol=1e-7)


@pytest.mark.every_jax
@pytest.mark.parametrize("inner", [solve, jax.jit(solve)], ids=["vmap(solve)", "vmap(jit(solve))"])
def test_on_a_cpu_the_runs_go_to_the_cores(inner):
    lowered = jax.jit(jax.vmap(inner)).lower(KEYS, CENTRES)
    assert "callback" in lowered.as_text() and "stablehlo.while" not in lowered.as_text()
    assert_each_is_the_run_alone(lowered.compile()(KEYS, CENTRES))


@pytest.mark.slow
@pytest.mark.every_jax
def test_a_batch_that_is_exported_for_a_cpu_stands_alone():
    exported = jax.export.export(jax.jit(jax.vmap(solve)))(KEYS, CENTRES)
    assert "callback" not in exported.mlir_module()
    assert_each_is_the_run_alone(exported.call(KEYS, CENTRES))


@pytest.mark.slow
@pytest.mark.every_jax
def test_a_slot_takes_the_next_job_and_no_block_waits_for_its_slowest_run():
    with TRIPS["as_on_a_gpu"](most_slots=3):
        assert_each_is_the_run_alone(jax.vmap(solve)(KEYS, CENTRES))
    centres = np.where(np.arange(len(KEYS)) % 3, 0.0, 9)  # Each three have one long run.
    results, trips = TRIPS["count"](jax.vmap(solve), KEYS, centres, most_slots=3)
    in_blocks = sum(results.n_steps[first : first + 3].max() for first in range(0, len(KEYS), 3))
    assert results.n_steps.sum() / 3 <= trips < 0.7 * in_blocks


@pytest.mark.slow
def test_runs_that_end_at_once_do_not_wait_a_cycle_for_the_few_that_go_on():
    def wide(key, centre):
        problem = cm.Problem(lambda x, c: abs(x - c).sum(), [(-2, 2)] * 2, args=centre)
        return cm.solve(key, problem, cm.Config.cpsowv(max_evals=1000, population=10, target=5.0))

    keys, centres = jax.random.split(KEYS[0], 40), np.where(np.arange(40) % 15, 0.0, 9)
    alone = jax.lax.map(lambda pair: wide(*pair), (keys, centres))
    results, trips = TRIPS["count"](jax.vmap(wide), keys, centres, most_slots=8)
    assert results.n_evals.tolist() == alone.n_evals.tolist() and (alone.n_evals > 10).sum() == 3
    np.testing.assert_allclose(results.x, alone.x, rtol=1e-7)
    assert trips < 1.5 * alone.n_steps.max()  # The three long runs go side by side.


def test_an_empty_batch_has_an_empty_answer():
    assert jax.vmap(solve)(KEYS[:0], CENTRES[:0]).x.shape == (0, 2)


def test_nested_maps_reach_the_rule_as_one_batch():
    sizes = []

    def many(rows):
        sizes.append(len(rows))
        return rows.vmap(lambda parts: parts[0] - parts[1] * parts[2])

    function = batched_by(lambda parts: parts[0] - parts[1] * parts[2], many)
    a, b = np.arange(2.0), np.arange(3.0)
    found = jax.vmap(lambda a: jax.vmap(lambda b: function((a, b, 10.0)))(b))(a)
    assert found.tolist() == (a[:, None] - 10 * b[None]).tolist() and sizes[-1] == 6


def test_a_map_is_seen_unless_a_jit_is_inside_it():
    seen = []

    def note(x):
        seen.append(is_mapped(x))
        return x.sum()

    for wrapped in (note, jax.jit(note), jax.grad(note), jax.vmap(note), jax.jit(jax.vmap(note))):
        wrapped(jnp.ones(3))
    assert seen == [False, False, False, True, True]


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "rows"), [(3, 1), (8, 2000), (30, 30)])
def test_the_footprint_is_above_what_the_compiler_takes_and_not_far(dim, rows):
    table = np.random.default_rng(0).normal(size=(rows, dim))
    problem = cm.Problem(jnp.sum, cm.Real(-1, 1, shape=dim), lambda x: jnp.tanh(table @ x) - 0.5)
    prepared = prepare(problem, cm.Config())
    shared = jax.tree.map(lambda _: False, prepared)

    def batch(keys):
        with known_platform(cpu=False):
            return slots.answers(Rows.of(fused.Job(keys, (), prepared), (True, shared)), 8)

    taken = jax.jit(batch).lower(KEYS).compile().memory_analysis().temp_size_in_bytes / 8
    assert taken < bytes_of_a_run(prepared) < 6 * taken
