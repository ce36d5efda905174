"""When and where the multi-objective preset launches local searches.

One extends an end of the front, fills a gap, polishes a member, or starts from the swarm.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.pieces import Piece, Repeat, Update
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.draws import Draws
from cmpsowv_jax.jax_support.pytree import take, where
from cmpsowv_jax.operators.compare.dominance import LEAST_TRADE
from cmpsowv_jax.operators.moves.distances import squared_distances
from cmpsowv_jax.presets.preset import remember
from cmpsowv_jax.presets.shared.local_search import (
    NO_SEARCH,
    Launch,
    LocalSearch,
    Search,
    one_search,
    plain_memory,
)
from cmpsowv_jax.presets.shared.pacing import spent, with_higher_odds
from cmpsowv_jax.presets.shared.streams import Stream

from .archive import FrontMemory, no_members, seeks_feasibility
from .scalarising import Scalarisation

_PERIOD = 4
_GAPS_DRAWN, _GAPS_KEPT = 16, 64
_WAIT = 0.45  # The share of the budget before the first local search.
# If so many searches find nothing feasible, the violation probably has local minima. The rest then
# wait for a feasible point, or for this share of the budget.
_FAILURES, _LONGEST_WAIT = 4, 0.9
# Shares of the local searches. The rest polish the best member that is not yet polished.
_FROM_THE_SWARM, _TO_AN_END, _INTO_A_GAP = 0.1, 0.05, 0.25
_FIRST_STEP = 0.1


def blank(search: LocalSearch, run: RunConstants) -> tuple[Search | None, Scalarisation | None]:
    if (memory := plain_memory(search, run)) is None:
        return None, None
    zero, row = jnp.int32(0), jnp.zeros(run.signature.n_objectives)
    tried = jnp.zeros((_GAPS_KEPT, len(row)))
    return memory, Scalarisation(row, row, no_members(run, 1), zero, zero, tried)


def pieces(search: LocalSearch, run: RunConstants) -> list[Piece]:
    """Every few generations, local searches until they have had their share of the budget."""
    if search is NO_SEARCH:
        return []
    one = one_search(search, _launch, search.pieces(run), _finish)
    return [Update(_begin), Repeat(_wants_a_search, one)]


def _begin(state: State, run: RunConstants) -> State:
    scalarisation = state.memory.scalarisation
    return remember(
        state,
        scalarisation=scalarisation._replace(made=jnp.where(state.done, scalarisation.made, 0)),
    )


def _share(state: State, run: RunConstants) -> Array:
    """The share of the evaluations so far that local search may have.

    It starts late, as a polished point would draw all others to its local optimum. With equalities,
    which trials hardly ever meet, it starts at once.
    """
    share, gone = run.config.local_share, spent(state, run)
    if run.signature.n_eq:
        return with_higher_odds(share)
    have_failed = seeks_feasibility(state, run) & (state.memory.search.launches >= _FAILURES)
    wait = jnp.where(have_failed, _LONGEST_WAIT, _WAIT).astype(float)
    return share * (gone - wait) / (1 - wait) / gone


def _wants_a_search(state: State, run: RunConstants) -> Array:
    memory, made = state.memory, state.n_evals.astype(float)
    affordable = memory.search.n_evals.astype(float) < _share(state, run) * made
    has_room = memory.scalarisation.made < len(memory.archive.violation) // 4
    return (state.n_steps % _PERIOD == 0) & affordable & has_room & ~state.done


def _projected(scaled: Array) -> Array:
    """Points (n, M) projected along the diagonal, so that a front's bulge adds no distance."""
    return (scaled - scaled.mean(axis=1, keepdims=True)).astype(jnp.float32)


def _n_leading(memory: FrontMemory) -> Array:
    """How many of the archive's first rows are on the front."""
    return jax.lax.argmin(jnp.append(memory.archive.leading, False), 0, jnp.int32)


def _widest_gap(
    memory: FrontMemory, scaled: Array, n_leading: Array, draws: Draws
) -> tuple[Array, Array]:
    """A point (M,) between members, far from them and from gaps tried; and the nearest member."""
    leading = memory.archive.leading
    a, b, c = take(scaled, draws.index(jnp.maximum(n_leading, 1), 3, _GAPS_DRAWN))
    u = draws.uniform(2, _GAPS_DRAWN, 1)
    points = a + u[0] * (b - a)
    points += u[1] ** 2 * (c - points)
    known = jnp.concatenate([scaled, memory.scale.of(memory.scalarisation.tried)])
    counted = jnp.concatenate([leading, jnp.ones(_GAPS_KEPT, bool)])
    squares = squared_distances(_projected(known).T, _projected(points), 1)
    squares = jnp.where(counted[None], squares, jnp.inf)
    widest = jnp.argmax(squares.min(axis=1))
    return take(points, widest), jnp.argmin(take(squares, widest)[: len(scaled)])


class _Plan(NamedTuple):
    """A scalarisation and its start: the archive's row `member`, unless it is `from_swarm`."""

    weights: Array
    limits: Array
    member: Array
    from_swarm: Array
    polishes: Array
    fills: Array
    gap: Array


def _plan(memory: FrontMemory, run: RunConstants, draws: Draws) -> _Plan:
    archive, count = memory.archive, run.signature.n_objectives
    scaled, u = memory.scale.of(archive.objectives), draws.uniform(2 + count)
    unpolished, n_leading = archive.leading & ~archive.polished, _n_leading(memory)
    thin, empty = n_leading <= count, n_leading == 0
    explores = empty | (u[0] < jnp.where(thin, 0.5, _FROM_THE_SWARM))
    ends = ~explores & (thin | (u[0] > 1 - _TO_AN_END))
    fills = ~explores & ~ends & ((u[1] < _INTO_A_GAP) | ~unpolished.any())
    polishes = ~(explores | ends | fills)

    gap, beside = _widest_gap(memory, scaled, n_leading, draws)
    # To fill a gap, the limits are on the objectives that must fall to get there.
    freed = jnp.where(fills, jnp.argmax(gap - take(scaled, beside)), draws.index(count))
    is_free = jnp.arange(count, dtype=freed.dtype) == freed
    alone = jnp.where(is_free, 1.0, LEAST_TRADE)
    costs = jnp.where(ends, (scaled * alone[None]).sum(axis=1), archive.polished.astype(float))
    member = jnp.where(fills, beside, jnp.argmin(jnp.where(archive.leading, costs, jnp.inf)))
    weights = jnp.where(fills | ends, alone, jnp.where(explores, u[2:] ** 2 + LEAST_TRADE, 1))
    limits = jnp.where(fills & ~is_free, gap, jnp.inf)
    limits = jnp.where(polishes, take(scaled, member) + 8 * run.signature.noise, limits)
    return _Plan(weights, limits, member, explores & (~empty | (u[1] < 0.7)), polishes, fills, gap)


def _launch(state: State, run: RunConstants) -> tuple[State, Launch]:
    memory, wanted = state.memory, _wants_a_search(state, run)
    archive, old, launches = memory.archive, memory.scalarisation, memory.search.launches
    draws = run.draws(state.key, Stream.LAUNCH, launches)
    plan = _plan(memory, run, draws)
    gap = memory.scale.least + plan.gap * memory.scale.span
    tried = jnp.where(plan.fills, jnp.concatenate([gap[None], old.tried[:-1]]), old.tried)
    longest = jnp.minimum(jnp.maximum(run.budget // 10, 8 * run.dim), run.budget - state.n_evals)
    scalarisation = Scalarisation(
        plan.weights, plan.limits, old.best, state.n_evals + longest, old.made + 1, tried
    )
    is_member = jnp.arange(len(archive.polished), dtype=plan.member.dtype) == plan.member
    archive = archive._replace(polished=archive.polished | (is_member & plan.polishes & wanted))
    state = remember(state, scalarisation=where(wanted, scalarisation, old), archive=archive)
    start = jnp.where(
        plan.from_swarm,
        take(state.personal_best.position, draws.index(run.population)),
        run.box.positions(take(archive.numbers, plan.member[None]))[0],
    )
    return state, Launch(wanted, wanted, start, jnp.full((), _FIRST_STEP, float))


def _finish(state: State, run: RunConstants) -> State:
    """The search's best point replaces one of the archive's last rows, which matter least."""
    archive, scalarisation = state.memory.archive, state.memory.scalarisation
    row, found = (
        len(archive.violation) - scalarisation.made,
        jnp.isfinite(scalarisation.best.violation[0]),
    )
    best = scalarisation.best._replace(
        leading=scalarisation.best.violation <= 0, polished=jnp.ones(1, bool)
    )

    def put(rows: Array, new: Array) -> Array:
        old = jax.lax.dynamic_slice_in_dim(rows, row, 1)
        return jax.lax.dynamic_update_slice_in_dim(rows, jnp.where(found, new, old), row, 0)

    archive = jax.tree.map(put, archive, best)
    return remember(
        state, archive=archive, scalarisation=scalarisation._replace(best=no_members(run, 1))
    )
