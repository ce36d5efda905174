"""All that a run needs to go on."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from jax import Array

from cmpsowv_jax.jax_support.pytree import register

from .result import History, Status


class Swarm(NamedTuple):
    """Positions (N, D) with their objective (N,) and violation (N,); both are inf for a point
    whose evaluation failed or was not made."""

    position: Array
    fun: Array
    violation: Array


class Best(NamedTuple):
    """Gbest: the best point evaluated so far by Deb's rule, and the count at which it was found.

    `numbers` is kept beside `position` so that the answer is, to the bit, the point evaluated.
    """

    position: Array
    numbers: Array
    fun: Array
    violation: Array
    constraints: Array
    found_at: Array


@register()
@dataclass(frozen=True, eq=False)
class State:
    """An immutable pytree that `init` makes and `step` advances.

    Read `n_evals`, `n_steps`, `status` and `done`; `result_of` and `swarm` give the rest in the
    problem's own terms. The other fields belong to the solver.
    """

    key: Array
    n_evals: Array
    n_steps: Array
    status: Array
    personal_best: Swarm
    global_best: Best
    history: History | None
    memory: Any

    @property
    def done(self) -> Array:
        """Whether the run has stopped."""
        return self.status != int(Status.RUNNING)

    def _replace(self, **fields: Any) -> "State":
        return replace(self, **fields)
