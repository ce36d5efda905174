"""What a local search tells the adaptive preset about itself."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jax import Array

from cmpsowv_jax.core.pieces import Piece
from cmpsowv_jax.core.run_constants import RunConstants


class LocalSearch(NamedTuple):
    """A search from one point. Its state is its *walker*, kept in `State.memory.search.walker`.

    The review decides when and where it starts. What it finds reaches Gbest through the engine,
    as every evaluated point does.

    Attributes:
        applies: whether it can serve a run, from shapes and static settings alone.
        idle: a walker with nothing to do.
        launch: `launch(run, wanted, start, radius)` is a walker at the position `start` (D,), whose
            first step is about `radius` in the unit box. It is idle unless `wanted`.
        walk: the pieces that take a launched walker to its end. They must leave an idle one as it
            is, since a batch walks while any of its runs does.
    """

    applies: Callable[[RunConstants], bool]
    idle: Callable[[RunConstants], Any]
    launch: Callable[[RunConstants, Array, Array, Array], Any]
    walk: Callable[[RunConstants], Sequence[Piece]]


def first_that_applies(searches: Sequence[LocalSearch], run: RunConstants) -> LocalSearch | None:
    return next((search for search in searches if search.applies(run)), None)
