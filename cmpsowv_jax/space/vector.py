"""A space without its names."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cmpsowv_jax.jax_support.pytree import register

from .variables import Limits, Variable


@register("discrete", "log", "place", "unordered")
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

    @classmethod
    def of(
        cls,
        first: Any,
        last: Any,
        discrete: Any,
        log: Any = False,
        place: Any = 0,
        unordered: Any = False,
    ) -> "Vector":
        masks = discrete, log, unordered
        whole, logged, loose = (np.broadcast_to(mask, len(first)).astype(bool) for mask in masks)
        places = np.broadcast_to(place, len(first)).astype(np.int32)
        return cls(
            first, last, whole.tobytes(), logged.tobytes(), places.tobytes(), loose.tobytes()
        )

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return (len(self.log),)

    def limits(self) -> Limits:
        masks = np.frombuffer(self.discrete, bool), np.frombuffer(self.log, bool)
        place, unordered = np.frombuffer(self.place, np.int32), np.frombuffer(self.unordered, bool)
        return Limits(self.first, self.last, *masks, place, unordered)
