"""Hops that are judged with the real variables adjusted, by a walk of SQP from each offer.

The chain moves if the walk ends below a merit drawn beforehand, by Metropolis's rule. So a walk
can be given up as soon as it shows that it will not get there.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.pieces import Piece, Repeat, Update
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.pytree import where
from cmpsowv_jax.operators.local import sqp
from cmpsowv_jax.operators.local.terrain import IDLE, Terrain

from . import hops
from .chain import (
    Chain,
    chain_of,
    digests,
    reweighted,
    temperature,
    violations,
    with_chain,
    with_visit,
)
from .local_search import is_walking, walker_of, with_walker
from .memory import Stream
from .scatter import scattered
from .timetable import may_hop

_FIRST_STEP = 0.2
# A walk may yet gain this many times what its next step promises.
_HOPE = 10.0


def walk(run: RunConstants, turn: list[Piece], launch: Callable[..., Any]) -> Piece:
    """The review's walk and then the chain's, as one loop over `turn`, which is a step of SQP."""
    hop = [Update(_settle), *hops.choice(run, judged=True), Update(partial(_launch, launch))]
    return Repeat(_goes_on, [*turn, Repeat(hops.is_choosing, hop)])


def _goes_on(state: State, run: RunConstants) -> Array:
    return is_walking(state, run) | chain_of(state).hopping


def _merit(chain: Chain, values: Array, run: RunConstants) -> Array:
    penalty = (chain.weights * violations(values, run) / chain.scales[1:]).sum()
    merit = values[0] + _gap(chain) * penalty
    return jnp.where(jnp.isnan(merit), jnp.inf, merit)


def _gap(chain: Chain) -> Array:
    return jnp.where(chain.gap > 0, chain.gap, chain.scales[0])


def after_derivatives(
    state: State, run: RunConstants, terrain: Terrain, slopes: Array, made: Array
) -> State:
    """Note what the reals can do, from `slopes` (1 + m, D) in the unit box. End a hopeless walk."""
    chain, walker = chain_of(state), walker_of(state)
    optimising = made & (walker.leg == sqp.OPTIMISING)
    rows = jnp.where(jnp.isfinite(slopes[1:]), slopes[1:], 0)
    width = jnp.where(terrain.width > 0, terrain.width, jnp.inf)
    down, up = (rows * ((end - walker.position) / width)[None] for end in terrain[:2])
    give = jnp.stack([-jnp.minimum(down, up).sum(axis=1), jnp.maximum(down, up).sum(axis=1)])
    offer = chain.offer._replace(prices=walker.model.multipliers, give=give)

    merit, best = walker.line.merit, state.global_best
    beyond_best = jnp.where(best.violation <= 0, merit - best.fun, 0)
    tolerance = jnp.maximum(merit - chain.score, jnp.minimum(0.03 * _gap(chain), beyond_best))
    hopeless = (walker.model.age >= 2) & (-run.config.c1 * walker.line.slope < tolerance)
    task = jnp.where(optimising & chain.offered & hopeless, IDLE, walker.task)
    return with_chain(with_walker(state, walker._replace(task=task)), optimising, offer=offer)


def _settle(state: State, run: RunConstants) -> State:
    """Move to where the walk ended, or stay. The review's own walk counts only to begin an epoch."""
    chain, walker = chain_of(state), walker_of(state)
    values = jnp.append(walker.fun, walker.constraints)
    values = jnp.where(walker.steps + walker.leg >= 0, values, jnp.inf)
    offer = chain.offer._replace(position=walker.position, values=values)
    begins = ~jnp.isfinite(chain.site.values[0])
    site = where(
        begins | chain.offered & (_merit(chain, values, run) < chain.score), offer, chain.site
    )
    change = abs(values[0] - chain.site.values[0])
    counts = chain.offered & jnp.isfinite(change) & (change > 1e-6 * abs(values[0]))
    gap = jnp.where(chain.gap > 0, chain.gap * jnp.clip(change / chain.gap, 0.1, 10) ** 0.1, change)
    return with_chain(
        state,
        hops.is_choosing(state, run),
        site=site,
        gap=jnp.where(counts, gap, chain.gap),
        weights=reweighted(chain.weights, site.values, run),
        hopping=may_hop(state, run),
        offered=jnp.bool_(False),
    )


def _launch(launch: Callable[..., Any], state: State, run: RunConstants) -> State:
    """An offer that was judged lately is judged from other reals, which may have another minimum."""
    chain, wanted = chain_of(state), hops.is_choosing(state, run)
    draws, offer = run.draws(state.key, Stream.LAUNCH, state.n_evals), chain.offer.position
    anywhere = scattered(run, draws.uniform(1, run.dim), draws, None)[0]
    share, luck = draws.uniform(2)
    again = (digests(offer[None], run) == chain.visited).any()
    redrawn = again & ~run.box.discrete & (draws.uniform(run.dim) < 2 * share)
    walker = launch(
        state, run, wanted, jnp.where(redrawn, anywhere, offer), jnp.full((), _FIRST_STEP, float)
    )
    allowance = -jnp.log1p(-luck) * run.config.c2 * temperature(state) * _gap(chain)
    state = with_chain(
        state,
        wanted,
        score=_merit(chain, chain.site.values, run) + allowance,
        visited=with_visit(chain.visited, offer, run),
        offered=jnp.bool_(True),
    )
    return with_walker(state, where(wanted, walker, walker_of(state)))
