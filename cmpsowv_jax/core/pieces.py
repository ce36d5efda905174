"""The building blocks ("pieces") from which a preset composes a generation.

A generation is a list of these. They never call the user's function, so the compiled loop and
ask/tell can run the same list.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from cmpsowv_jax.operators.compare.margins import Margins

from .run_constants import RunConstants
from .state import State, Swarm

# The generations in a cycle. On an accelerator a `Fork` comes only in the first of a cycle, and a
# batch takes in new runs only between cycles. So all its runs fork together.
CYCLE = 32


class Proposal(NamedTuple):
    """Positions (M, D) to evaluate if `wanted`, and a `note` for `select`.

    `numbers`, if given, are the exact points that the positions stand for.
    """

    positions: Array
    wanted: Any = True
    note: Any = None
    numbers: Array | None = None


class Outcome(NamedTuple):
    """An evaluated proposal.

    `numbers` are the points, and `constraints` (M, G + H) are g then h. `evaluated` (M,) is false
    for points that were not wanted or that the budget did not cover.

    Of several `objectives` (a row a point), `trials.fun` is the first. With one they are None.
    """

    trials: Swarm
    constraints: Array
    evaluated: Array
    note: Any
    numbers: Array
    objectives: Array | None = None

    @property
    def values(self) -> Array:
        """f, g and h side by side, (M, 1 + G + H)."""
        return jnp.concatenate([self.trials.fun[:, None], self.constraints], axis=1)


class Phase(NamedTuple):
    """One batch of evaluations: propose points, have them evaluated, then select.

    A `whole` phase is evaluated in full or not at all. In a local search, `margins` gives the
    constraints' rounding margins at the current iterate.
    """

    propose: Callable[[State, RunConstants], Proposal]
    select: Callable[[State, RunConstants, Outcome], State]
    whole: bool = False
    margins: Callable[[State, RunConstants], Margins] | None = None


class Derivative(NamedTuple):
    """A Jacobian by autodiff at one proposed position, at the signature's `jacobian_cost`.

    `select` gets the Jacobian (1 + G + H, D) with respect to the numbers, and whether it was made.
    For a fit, the D rows of the Gauss-Newton matrix follow.
    If `weighted`, it gets the gradient (D,) of their sum with the weights in the proposal's `note`,
    at the `gradient_cost`. With a `bandwidth` the note has a second row, of weights for half the
    squares of their changes, and `select` gets the gradient and the `Banded` Hessian of all that.
    """

    propose: Callable[[State, RunConstants], Proposal]
    select: Callable[[State, RunConstants, Any, Array], State]
    weighted: bool = False


class Update(NamedTuple):
    """A change of state that needs no evaluation."""

    apply: Callable[[State, RunConstants], State]


class Repeat(NamedTuple):
    """A while loop: run `body` as long as `wanted` holds and the run is not done.

    In a batch it runs while any run wants it, so `body` must leave the other runs as they are. That
    also lets it run `stride` times for each test, which saves a GPU waits for the host. A body
    that is not needed at first `may_wait` to be compiled, where its program is a separate one.
    """

    wanted: Callable[[State, RunConstants], Array]
    body: Sequence["Piece"]
    stride: int = 1
    may_wait: bool = False


class Fork(NamedTuple):
    """Parallel starts: run `body` on `lanes` copies of the state, of which `busy` have work.

    `enter(state, run, index)` makes each copy. Their evaluations and their best point go to the
    run, and `leave(before, state, run, memories)` may keep more. Idle copies still call the
    function, and discard its values.
    """

    lanes: int
    busy: Callable[[State, RunConstants], Array]
    enter: Callable[[State, RunConstants, Array], State]
    body: Sequence["Piece"]
    leave: Callable[[State, State, RunConstants, Any], State]


class ByPlatform(NamedTuple):
    """Separate pieces for a CPU and an accelerator. Only the platform in use is compiled."""

    cpu: Sequence["Piece"]
    accelerator: Sequence["Piece"]


Piece = Phase | Derivative | Update | Repeat | Fork | ByPlatform


def mapped(pieces: Sequence[Piece], change: Callable[[Piece], Piece]) -> list[Piece]:
    """`pieces` with `change` applied to each, and to those within each `Repeat`."""
    return [
        change(p._replace(body=mapped(p.body, change)) if isinstance(p, Repeat) else p)
        for p in pieces
    ]
