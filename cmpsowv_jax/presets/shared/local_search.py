"""The local search as a preset sees it: its interface, its memory, and launching it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.core.pieces import Piece, Repeat, Update
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.core.settings import Settings
from cmpsowv_jax.core.state import State
from cmpsowv_jax.jax_support.pytree import is_traced
from cmpsowv_jax.operators.local.linear import MOST_BY_HAND
from cmpsowv_jax.operators.local.setup import DERIVING, IDLE, TRYING, SearchSetup
from cmpsowv_jax.presets.preset import remember
from cmpsowv_jax.problem.signature import Signature, is_dense

# The settings of every preset that has a local search.
OPTIONS = ("derivatives", "local_share", "repair_steps")
# Parallel starts test for termination only this often, since each test stalls an accelerator.
_TURNS_A_TEST = 4


class LocalSearch(NamedTuple):
    """A local method over the real variables. Its state is the `iterate` of a `Search`.

    The preset decides when and where it starts. What it finds reaches Gbest through the engine,
    as every evaluated point does.

    Attributes:
        applies: whether it suits a run, from shapes and static settings alone.
        idle: its state with nothing to do.
        launch: `launch(state, run, wanted, start, radius)` is its state at the position `start`,
            with a first step of about `radius` in the unit box. It is idle unless `wanted`.
        pieces: the pieces that run a launched search to its end. They must leave an idle one as it
            is, since a batch goes on while any of its runs does.
        solves_subproblems: whether those pieces also run the search over discrete variables.
        end: from its state, the position, the objective and the feasibility where it stopped.
        size: about how many numbers it holds, for D variables and m constraints.
    """

    applies: Callable[[RunConstants], bool]
    idle: Callable[[RunConstants], Any]
    launch: Callable[[State, RunConstants, Array, Array, Array], Any]
    pieces: Callable[[RunConstants], Sequence[Piece]]
    solves_subproblems: bool = False
    end: Callable[[Any], tuple[Array, Array, Array]] | None = None
    size: Callable[[int, int], int] = lambda dim, n_constraints: dim + n_constraints


# For a space with no real variable.
NO_SEARCH = LocalSearch(lambda run: True, lambda run: None, lambda *_: None, lambda *_: [])


class Search(NamedTuple):
    """What a preset keeps of its local searches, in `State.memory.search`.

    Attributes:
        iterate: the state of the running search; idle between searches.
        launches: how many have begun.
        n_evals: the evaluations of those that have ended.
        began_at: the run's count of evaluations when the running search began, or else 0.
        polished: Gbest's objective when a search last began there, or inf.
        tried: the objective of the swarm's best particle when a search last began there, or inf.
        annealer: the default's search over discrete variables, or None.
        counts: the default's state for cardinality constraints, or None.
        last_round: the generation of an accelerator's last round of parallel starts.
        ran_away: whether a search has diverged; see `unbounded.py`.
    """

    iterate: Any
    launches: Array
    n_evals: Array
    began_at: Array
    polished: Array
    tried: Array
    annealer: Any
    counts: Any
    last_round: Array
    ran_away: Array


class Launch(NamedTuple):
    """A request, if `wanted`, for a search from `start` (D,) with a first step of `radius`. One
    that is `counted` adds to `Search.launches`."""

    wanted: Array
    counted: Array
    start: Array
    radius: Array


def blank_search(iterate: Any, annealer: Any = None, counts: Any = None) -> Search:
    zero, never = jnp.int32(0), jnp.full((), jnp.inf, float)
    return Search(iterate, zero, zero, zero, never, never, annealer, counts, zero, jnp.bool_(False))


def with_search(state: State, **fields: Any) -> State:
    return remember(state, search=state.memory.search._replace(**fields))


def first_that_applies(searches: Sequence[LocalSearch], run: RunConstants) -> LocalSearch:
    return next((search for search in searches if search.applies(run)), NO_SEARCH)


def plain_memory(search: LocalSearch, run: RunConstants) -> Search | None:
    """The memory for `search` alone, or None if there is nothing to search."""
    return None if search is NO_SEARCH else blank_search(search.idle(run))


def with_upgraded_search(state: State, blank: State) -> State:
    """`state`, with each search of `blank` of which it has another kind or lacks a part.

    That is so in some runs that an earlier release stored.
    """
    if type(state.memory) is not type(blank.memory) or not hasattr(blank.memory, "search"):
        return state
    held, needed = state.memory._asdict(), blank.memory._asdict()
    lacking = {
        name: needed[name]
        for name in {"search", "gaussian"} & set(needed)
        if len({jax.tree.structure(each[name]) for each in (held, needed)}) > 1
    }
    return remember(state, **lacking) if lacking else state


def calls_lapack(dim: int, config: Settings) -> bool:
    return dim > MOST_BY_HAND and not config.noisy


def footprint(searches: Sequence[LocalSearch], dim: int, signature: Signature) -> tuple[int, int]:
    """The numbers that one search holds, and the points that it evaluates at once.

    The first of `searches` is for dense problems, and the last for the others.
    """
    count = signature.n_ineq + signature.n_eq
    if is_dense(dim, count):
        return searches[0].size(dim, count), dim + 1
    return searches[-1].size(dim, count), 9 + 8 * signature.bandwidth


def one_search(
    search: LocalSearch,
    plan: Callable[[State, RunConstants], tuple[State, Launch]],
    pieces: Sequence[Piece],
    at_end: Callable[[State, RunConstants], State],
) -> list[Piece]:
    """Launch `search` as `plan` says, run its `pieces`, apply `at_end`, and count its cost."""

    def begin(state: State, run: RunConstants) -> State:
        return launched(search, *plan(with_search(state, began_at=state.n_evals), run), run)

    def end(state: State, run: RunConstants) -> State:
        state = at_end(state, run)
        idle, n_evals = search.idle(run), evaluations_so_far(state)
        return with_search(state, iterate=idle, n_evals=n_evals, began_at=jnp.int32(0))

    return [Update(begin), *pieces, Update(end)]


def launched(search: LocalSearch, state: State, launch: Launch, run: RunConstants) -> State:
    return with_search(
        state,
        launches=state.memory.search.launches + launch.counted.astype(jnp.int32),
        iterate=search.launch(state, run, launch.wanted, launch.start, launch.radius),
    )


def evaluations_so_far(state: State) -> Array:
    """The evaluations of all local searches, with the running one. Valid only while that runs."""
    return state.memory.search.n_evals + state.n_evals - state.memory.search.began_at


def turns(
    run: RunConstants, wanted: Callable[[State, RunConstants], Array], body: Sequence[Piece]
) -> Repeat:
    """The loop of a local search."""
    return Repeat(wanted, body, _TURNS_A_TEST if run.in_parallel else 1)


def smooth(run: RunConstants) -> np.ndarray:
    """The coordinates that may be continuous."""
    discrete = run.box.discrete
    return np.arange(run.dim) if is_traced(discrete) else np.flatnonzero(~discrete)


def setup_at(reach: Array, run: RunConstants, steps: int = 0) -> SearchSetup:
    """The `SearchSetup` of a search whose unit box has sides of at most `reach` (D,)."""
    box, signature, config = run.box, run.signature, run.config
    width = jnp.where(box.discrete, 0, jnp.minimum(box.width, reach))
    settings = config.eq_tol, signature.noise, config.repair_steps, steps
    return SearchSetup(box.lower, box.upper, width, signature.n_ineq, *settings)


def just_inside(position: Array, setup: SearchSetup) -> Array:
    """Keep a margin from the bounds, on which a root or a logarithm has no finite derivative."""
    margin = setup.noise**0.75 * setup.width
    return jnp.clip(position, setup.lower + margin, setup.upper - margin)


def iterate_of(state: State) -> Any:
    return state.memory.search.iterate


def with_iterate(state: State, iterate: Any) -> State:
    return with_search(state, iterate=iterate)


def is_searching(state: State, run: RunConstants) -> Array:
    return iterate_of(state).task != IDLE


def is_deriving(state: State, run: RunConstants) -> Array:
    return iterate_of(state).task == DERIVING


def is_trying(state: State, run: RunConstants) -> Array:
    return iterate_of(state).task == TRYING
