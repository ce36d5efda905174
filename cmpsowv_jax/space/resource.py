"""The resource of multi-fidelity optimization, such as epochs."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np

from cmpsowv_jax.jax_support.pytree import assign, register

from .variables import Limits, Variable, named_variables, spans

# One trial in so many goes on from a rung, and gets about so many times the resource.
REDUCTION = 3


@register("least", "most", "resumable")
@dataclass(frozen=True, eq=False, init=False)
class Resource(Variable):
    """How much a trial is trained, in whole units such as epochs. For `Config.surrogate()`.

    It stands in a space like a variable, but is not searched. Each trial first gets `least`, the
    best third get about three times as much, and so on up to `most`. `max_evals` and `n_evals` then
    count this resource.

    Args:
        least: the least amount that says something about a trial.
        most: the amount of a full trial.
        resumable: whether a trial goes on from where it stood, and so is charged only for what it
            gets beyond that. Under `solve`, that also takes a `Problem` with `init` and `train`.

    >>> Resource(1, 27).rungs
    (1, 3, 9, 27)
    """

    least: int
    most: int
    resumable: bool

    shape = ()

    def __init__(self, least: int, most: int, *, resumable: bool = True) -> None:
        ends = least, most
        if not all(isinstance(end, Real) and end % 1 == 0 for end in ends):
            raise TypeError(f"Resource: least and most must be whole numbers, not {ends}")
        if not 1 <= least <= most:
            raise ValueError(f"Resource: it needs 1 <= least <= most, and has {ends}")
        assign(self, least=int(least), most=int(most), resumable=bool(resumable))

    @property
    def rungs(self) -> tuple[int, ...]:
        """The amounts at which trials are compared."""
        steps = max(round(math.log(self.most / self.least, REDUCTION)), 1)
        return tuple(sorted({round(at) for at in np.geomspace(self.least, self.most, steps + 1)}))

    def limits(self) -> Limits:
        return Limits(float(self.least), float(self.most), discrete=True)

    def value(self, numbers: jax.Array) -> Any:
        return numbers.astype(int)


class Found(NamedTuple):
    """A space's resource, with its `place` among the variables and its `column` of the numbers."""

    resource: Resource
    name: str
    place: int
    column: int


def resource_in(space: Any) -> Found | None:
    named = named_variables(space)
    places = [at for at, (_, variable) in enumerate(named) if isinstance(variable, Resource)]
    if len(places) > 1:
        names = " and ".join(named[at][0] for at in places)
        raise ValueError(f"space: there can be one Resource, and it has {names}")
    return next((Found(*named[at][::-1], at, spans(space)[at].start) for at in places), None)
