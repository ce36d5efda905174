"""A space flattened to one unnamed vector variable."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cmpsowv_jax.jax_support.pytree import register

from .conditions import Conditions
from .variables import Limits, Variable

_TYPES = bool, bool, np.int32, bool, bool


@register("discrete", "log", "place", "unordered", "log_integer", "conditions")
@dataclass(frozen=True, eq=False)
class Vector(Variable):
    """Any space as one vector, so that spaces which differ in names share their compilation.

    The masks are static, and bytes hash faster than tuples.
    """

    first: Any
    last: Any
    discrete: bytes
    log: bytes
    place: bytes
    unordered: bytes
    log_integer: bytes
    conditions: Conditions

    @classmethod
    def of(
        cls,
        first: Any,
        last: Any,
        discrete: Any,
        log: Any = False,
        place: Any = 0,
        unordered: Any = False,
        log_integer: Any = False,
        conditions: Conditions = (),
    ) -> "Vector":
        masks = zip((discrete, log, place, unordered, log_integer), _TYPES, strict=True)
        held: Any = [np.broadcast_to(m, len(first)).astype(kind).tobytes() for m, kind in masks]
        return cls(first, last, *held, conditions=conditions)  # type: ignore[misc]

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return (len(self.log),)

    def limits(self) -> Limits:
        held = self.discrete, self.log, self.place, self.unordered, self.log_integer
        return Limits(self.first, self.last, *map(np.frombuffer, held, _TYPES))
