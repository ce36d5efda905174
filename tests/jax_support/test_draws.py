"""The hashed random numbers, against what independent uniform ones would show.

Every statistic must have a p-value above `ALPHA`. The keys are fixed, so none fails by chance.
"""

import collections
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from cmpsowv_jax.jax_support.draws import Draws, as_key, distinct_others, following
from core_cases import precision

ALPHA = 1e-6
AXES = ["seeds", "generations", "streams", "particles", "coordinates"]


@jax.jit
def first_generations(keys):
    """(runs, generations, streams, particles, coordinates), keyed as the loop keys them."""

    def generation(key, _):
        key = jax.random.fold_in(key, 0)
        first, second = Draws(key, 2, True), Draws(key, 3, True)
        return key, jnp.stack([draws.uniform(32, 8) for draws in (first, first, second, second)])

    return jax.vmap(lambda key: jax.lax.scan(generation, key, length=16)[1])(keys)


@jax.jit
def first_swarms(keys):
    return jax.vmap(lambda key: Draws(key, 0, True).uniform(32, 8))(keys)


def keys_of(seeds):
    return jax.vmap(jax.random.key)(np.asarray(seeds))


@pytest.fixture(scope="module")
def numbers():
    return np.asarray(first_generations(keys_of(range(32))))


def test_normal_numbers_are_normal():
    z = np.asarray(Draws(jax.random.key(0), 0, True).normal(4096, 7))
    assert z.shape == (4096, 7) and stats.kstest(z.ravel(), "norm").pvalue > ALPHA


def assert_flat(cells, size):
    """Two-sided: counts that are too even are no more random than uneven ones."""
    p = stats.chisquare(np.bincount(cells.ravel(), minlength=size)).pvalue
    assert ALPHA < p < 1 - ALPHA


def assert_independent(a, b):
    assert stats.pearsonr(a.ravel(), b.ravel()).pvalue > ALPHA
    assert_flat((a * 16).astype(int) * 16 + (b * 16).astype(int), 256)
    assert_flat(((a - b) % 1 * 256).astype(int), 256)


def test_the_checks_catch_a_weak_hash():
    weyl = np.arange(20_000) * 0.6180339887 % 1
    with pytest.raises(AssertionError):
        assert_independent(weyl[:-1], weyl[1:])


def test_uniform_in_the_leading_and_in_the_trailing_bits(numbers):
    assert numbers.min() >= 0 and numbers.max() < 1
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > ALPHA
    assert_flat((numbers * 2**10).astype(int), 2**10)
    assert_flat((numbers * 2**31).astype(int) % 2**10, 2**10)


@pytest.mark.parametrize("axis", range(5), ids=AXES)
def test_every_slice_is_uniform(numbers, axis):
    for part in np.moveaxis(numbers, axis, 0):
        assert_flat((part * 32).astype(int), 32)


@pytest.mark.parametrize("lag", [1, 2])
@pytest.mark.parametrize("axis", range(5), ids=AXES)
def test_neighbours_are_independent(numbers, axis, lag):
    pairs = np.moveaxis(numbers, axis, 0).reshape(-1, 2, lag, numbers.size // numbers.shape[axis])
    assert_independent(pairs[:, 0], pairs[:, 1])


def test_triples_of_coordinates_fill_the_cube(numbers):
    assert_flat((numbers[..., :3] * 12).astype(int) @ [144, 12, 1], 12**3)


@pytest.mark.parametrize("stride", [1, 2**16, 2**32])
def test_the_first_swarms_of_neighbouring_seeds_are_unrelated(stride):
    swarms = np.asarray(first_swarms(keys_of(stride * np.arange(256))))
    assert_independent(swarms[::2], swarms[1::2])
    # Nor are they the same numbers in another order: by chance about one would repeat.
    assert swarms.size - len(np.unique(swarms)) < 12
    assert swarms.min() > 0


@pytest.mark.parametrize("hashed", [True, False])
def test_float32_numbers_and_indices_are_uniform(hashed):
    @jax.jit
    def draw(key):
        draws = Draws(key, 1, hashed)
        return draws.uniform(30_000, dtype=jnp.float32), draws.index(7, 30_000)

    uniform, index = jax.device_get(draw(jax.random.key(0)))
    assert uniform.dtype == np.float32 and uniform.max() < 1
    assert_flat((uniform * 7).astype(int) * 7 + index, 49)


@pytest.mark.parametrize("size", [4, 6])
def test_ranks_map_one_to_one_onto_the_triples_of_other_particles(size):
    own, *ranks = np.indices([size, size - 1, size - 2, size - 3], np.int32).reshape(4, -1)
    rows = np.transpose([own, *jax.jit(distinct_others)(own, size, ranks)])
    assert sorted(map(tuple, rows)) == list(itertools.permutations(range(size), 4))


def test_others_are_drawn_evenly_from_groups_of_different_sizes():
    own, size = np.tile(np.int32([[0, 3], [2, 4]]), (6000, 1)).T
    a, b = jax.jit(lambda key: Draws(key, 1, True).others(own, size, 2))(jax.random.key(0))
    pairs = list(zip(a.tolist(), b.tolist(), strict=True))
    for group, others in ((pairs[::2], [1, 2]), (pairs[1::2], [0, 1, 3])):
        counts = collections.Counter(group)
        assert set(counts) == set(itertools.permutations(others, 2))
        assert stats.chisquare(list(counts.values())).pvalue > ALPHA


@pytest.mark.parametrize("seed", [5, 2**31 + 5, 2**40 + 5, np.int64(2**40), -(2**40)])
def test_a_large_seed_is_the_same_key_in_both_precisions(seed):
    with precision(32):
        narrow = jax.random.key_data(as_key(seed)).tolist()
    assert narrow == jax.random.key_data(jax.random.key(seed)).tolist()


@pytest.mark.parametrize("hashed", [True, False])
@pytest.mark.parametrize("impl", ["rbg", "unsafe_rbg"])
def test_other_kinds_of_key_repeat_in_no_run_generation_or_turn(impl, hashed):
    def generation(key, _):
        turns = [Draws(key, 2, hashed, jnp.int32(turn)) for turn in (7, 8)]
        found = [
            draws.uniform(4) for draws in (Draws(key, 0, hashed), Draws(key, 2, hashed), *turns)
        ]
        return jax.random.wrap_key_data(following(key), impl=impl), jnp.stack(found)

    runs = jax.jit(
        jax.vmap(
            lambda seed: jax.lax.scan(generation, jax.random.key(seed, impl=impl), length=20)[1]
        )
    )
    numbers = np.asarray(runs(jnp.arange(3)))
    assert len(np.unique(numbers)) == numbers.size
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > ALPHA
    np.testing.assert_array_equal(runs(jnp.array([5, 1, 6]))[1], numbers[1])


@pytest.mark.parametrize("seed", [0, 7, 2**31, 2**32 + 5, 2**63 - 1, -1])
def test_a_seed_gives_jaxs_own_key(seed):
    assert as_key(seed) == jax.random.key(seed)


@pytest.mark.parametrize("hashed", [True, False])
def test_any_number_of_streams_and_arrays_are_independent(hashed):
    first, ninth = (Draws(jax.random.key(1), phase, hashed) for phase in (1, 9))
    arrays = [first.uniform(5000) for _ in range(17)]
    for other in (ninth.uniform(5000), arrays[16]):
        assert_independent(np.asarray(arrays[0]), np.asarray(other))
