"""The pieces of a whole run (Fig. 6), around those of a preset's generation."""

import jax
import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.core.pieces import Phase, Piece, Proposal, Repeat, Update
from cmpsowv_jax.core.run_constants import Plan
from cmpsowv_jax.core.state import State
from cmpsowv_jax.presets import PRESETS

from . import ledger


def first_state(key: Array, plan: Plan, starts: Array | None) -> State:
    """The state that `first_swarm` starts from."""
    return ledger.blank_state(key, plan, PRESETS[plan.config.preset].memory(plan), starts)


def first_swarm(plan: Plan, starts: Array | None) -> Phase:
    """Line 1 of Fig. 6: uniform points, the first of them replaced by `starts` (S, D)."""

    def propose(state: State, plan: Plan) -> Proposal:
        positions = plan.box.at(plan.draws(state.key, 0).uniform(plan.population, plan.dim))
        if starts is None:
            return Proposal(positions)
        rest = positions[len(starts) :]
        return Proposal(
            jnp.concatenate([plan.box.positions(starts), rest]),
            numbers=jnp.concatenate([starts, plan.box.numbers(rest)]),
        )

    return Phase(propose, PRESETS[plan.config.preset].adopt, whole=plan.config.max_evals is None)


def generation(plan: Plan) -> list[Piece]:
    """Lines 3 to 17 of Fig. 6, or what the preset puts in their place."""
    return [Update(_begin_generation), *PRESETS[plan.config.preset].generation(plan)]


def _begin_generation(state: State, plan: Plan) -> State:
    words = jax.random.key_data(jax.random.fold_in(state.key, 0))
    words = jnp.where(state.done, jax.random.key_data(state.key), words)
    return state._replace(
        key=jax.random.wrap_key_data(words, impl=jax.random.key_impl(state.key)),
        n_steps=state.n_steps + (~state.done).astype(jnp.int32),
    )


def until_done(plan: Plan) -> Repeat:
    """Line 2 of Fig. 6."""
    return Repeat(lambda state, plan: jnp.bool_(True), generation(plan))


def wants(repeat: Repeat, plan: Plan, state: State) -> Array:
    """Whether the run takes another turn of `repeat`."""
    return repeat.wanted(state, plan) & ~state.done
