"""The surrogate preset's state: the archive of results, and the training set chosen from it."""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import Outcome
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.draws import mix
from cmpsowv_jax.jax_support.pytree import take, where
from cmpsowv_jax.operators.compare.readings import Readings
from cmpsowv_jax.operators.models.gaussian_process import Kernel
from cmpsowv_jax.operators.models.geometry import distances, thinned

from .unit_box import in_unit_box, unordered

# Neither depends on the budget, so that a run may go on with a larger one.
CAPACITY, MOST_OUT = 1024, 64
# The models always see so many of the latest results, or they would ask for the same points again.
_LATEST = 16
# The Bloom filter's size. Holding 10,000 points, it has one false positive in 200.
_FILTER_BITS = 2**18


class Stream(enum.IntEnum):
    """The random streams used to choose a point. The initial design has stream 0."""

    CANDIDATES = 1
    REGION = 2
    REFINEMENT = 3
    GOAL = 4


class Archive(NamedTuple):
    """Results: `numbers` (N, D), and `values` (N, K + G + H), which are NaN for a failure.

    `arrival` (N,) counts them from 1, and is 0 in a free row. `dropped` is a Bloom filter of the
    points that made room for others.
    """

    numbers: Array
    values: Array
    arrival: Array
    dropped: Array

    @property
    def total(self) -> Array:
        """The number of results so far, dropped ones included."""
        return self.arrival.max()


class SurrogateMemory(NamedTuple):
    """The preset's state. `kernels`, one for each output, were last fitted to `fitted_to` results.

    `n_out` points are pending, and the first rows of `out` are the latest of them. The `planned`
    are the next to be proposed. While they are chosen, `n_planned` are ready, and the next may need
    `refining`. `readings` are the repeated evaluations of Gbest while the run is `confirming` it;
    None without noise. With several objectives, `front` has the archive's rows that make the
    answer, and then -1. `eq_tol` is the run's, for the record of the trials.
    """

    archive: Archive
    kernels: Kernel
    fitted_to: Array
    out: Array
    n_out: Array
    planned: Array
    confirming: Array
    readings: Readings | None
    n_planned: Array
    refining: Array
    front: Array | None
    eq_tol: Array


class Known(NamedTuple):
    """The training set, of M rows: points that `worked`, then those that `failed`, then those that
    are pending (`out`). `points` are in the unit box. `values` are the first objective, g and h,
    and `objectives` (M, K) are all of those. Both are 0 unless the point worked."""

    numbers: Array
    points: Array
    values: Array
    objectives: Array
    worked: Array
    failed: Array
    out: Array

    @property
    def taken(self) -> Array:
        return self.worked | self.failed | self.out


def blank_archive(run: RunConstants) -> Archive:
    values = jnp.full((CAPACITY, sum(run.signature.widths)), jnp.nan, float)
    none = jnp.zeros(CAPACITY, jnp.int32), jnp.zeros(_FILTER_BITS // 32, jnp.uint32)
    return Archive(some_numbers(run, CAPACITY), values, *none)


def some_numbers(run: RunConstants, count: int) -> Array:
    """Placeholders for free rows: the lower bounds, which are valid on every scale."""
    return jnp.tile(run.box.limits.lower, (count, 1))


def recorded(state: State, run: RunConstants, outcome: Outcome) -> Archive:
    """The archive with these results. A full one drops the point that is farthest from Gbest,
    and not on the front.

    Without noise, a point that it holds already is not added.
    """
    worked = jnp.isfinite(outcome.trials.fun)
    objectives = outcome.values[:, :1] if outcome.objectives is None else outcome.objectives
    values = jnp.concatenate([objectives, outcome.constraints], axis=1)
    values, front = jnp.where(worked[:, None], values, jnp.nan), state.memory.front
    on_front = front is not None and (
        np.arange(CAPACITY, dtype=np.int32)[:, None] == front[None]
    ).any(axis=1)
    best = in_unit_box(state.global_best.numbers[None], run)

    def with_row(archive: Archive, row: tuple[Array, Array, Array]) -> tuple[Archive, None]:
        numbers, values, evaluated = row
        used = archive.arrival > 0
        is_held = (used & (archive.numbers == numbers[None]).all(axis=1)).any()
        points = in_unit_box(archive.numbers, run)
        away = jnp.where(on_front, 0, distances(best, points, unordered(run))[0])
        slot = jnp.argmax(jnp.where(used, away, jnp.inf))
        goes = evaluated & (run.config.noisy | ~is_held) & (np.arange(CAPACITY) == slot)
        dropped = archive.dropped
        for word, bit in _bits(_digests(take(points, slot[None]))):
            is_there = (goes & used).any() & (np.arange(len(dropped), dtype=np.int32) == word)
            dropped |= jnp.where(is_there, bit, 0)
        kept = where(goes, (numbers[None], values[None], archive.total + 1), archive[:3])
        return Archive(*kept, dropped), None

    rows = outcome.numbers, values, outcome.evaluated
    return jax.lax.scan(with_row, state.memory.archive, rows)[0]


def with_one_pending(memory: SurrogateMemory, numbers: Array) -> SurrogateMemory:
    out = jnp.concatenate([numbers[None], memory.out[:-1]])
    return memory._replace(out=out, n_out=memory.n_out + 1)


def known(memory: SurrogateMemory, centre: Array, run: RunConstants) -> Known:
    """The training set: all points if they fit, else a subset that is densest near `centre`."""
    archive, slots = memory.archive, jnp.arange(MOST_OUT, dtype=jnp.int32)
    numbers = jnp.concatenate([archive.numbers, memory.out])
    values = jnp.pad(archive.values, ((0, MOST_OUT), (0, 0)), constant_values=jnp.nan)
    told = jnp.pad(archive.arrival > 0, (0, MOST_OUT))
    out = jnp.pad(slots < jnp.minimum(memory.n_out, run.model_rows // 2), (CAPACITY, 0))
    latest = jnp.pad(archive.arrival > archive.total - _LATEST, (0, MOST_OUT))
    points = in_unit_box(numbers, run)
    middle: Array | None = in_unit_box(centre[None], run)[0]
    is_centre = (numbers == centre[None]).all(axis=1)
    needed = out | latest | (jnp.cumsum(is_centre & told) == 1) & is_centre
    if memory.front is not None:  # No one point is the centre.
        rows, middle = np.arange(len(numbers), dtype=np.int32), None
        needed |= (rows[:, None] == memory.front[None, : run.model_rows // 4]).any(axis=1)
    chosen = thinned(points, told | out, needed, middle, unordered(run), run.model_rows)
    worked = chosen & ~jnp.isnan(values[:, 0])
    kinds = worked, chosen & told & ~worked, chosen & out
    order = jnp.argsort(jnp.select(kinds, [0, 1, 2], 3), stable=True)[: run.model_rows]
    # An inequality may be minus infinity, and squares of the rest must not overflow.
    largest, count = float(jnp.finfo(numbers.dtype).max) ** 0.25, run.signature.n_objectives
    values = jnp.where(worked[:, None], jnp.clip(values, -largest, largest), 0)
    first = jnp.concatenate([values[:, :1], values[:, count:]], axis=1)
    return take(Known(numbers, points, first, values[:, :count], *kinds), order)


def is_taken(points: Array, memory: SurrogateMemory, run: RunConstants) -> Array:
    """Whether each of `points` (R, D) is evaluated or pending, to float32's precision."""
    held = jnp.concatenate([memory.archive.numbers, memory.out])
    used = jnp.concatenate([memory.archive.arrival > 0, np.arange(MOST_OUT) < memory.n_out])
    marks = jnp.where(used, _digests(in_unit_box(held, run)), 0)
    own = _digests(points)
    first, second = (take(memory.archive.dropped, word) & bit > 0 for word, bit in _bits(own))
    return (own[:, None] == marks[None]).any(axis=1) | (first & second)


def _bits(digests: Array) -> list[tuple[Array, Array]]:
    """Two positions (R,) in the Bloom filter for each digest, as a word's index and a bit mask."""
    places = mix(digests) % _FILTER_BITS, mix(~digests) % _FILTER_BITS
    return [((at // 32).astype(jnp.int32), jnp.uint32(1) << at % 32) for at in places]


def _digests(points: Array) -> Array:
    """Hashes (R,) of the points. They are odd, so that 0 can mark a free row."""
    factors = np.random.default_rng(0).integers(2**32, size=points.shape[1], dtype=np.uint32)
    cells = jnp.round(points * 2**22).astype(jnp.int32).astype(jnp.uint32)
    return (mix(cells ^ factors[None])).sum(axis=1, dtype=jnp.uint32) | 1
