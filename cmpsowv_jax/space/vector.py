"""A space without its names."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cmpsowv_jax.jax_support.pytree import register

from .variables import Limits, Variable


@register("discrete", "log")
@dataclass(frozen=True, eq=False)
class Vector(Variable):
    """Any space as one vector, so that spaces which differ in names share their compilation.

    The masks are static, and bytes hash faster than tuples.
    """

    first: Any
    last: Any
    discrete: bytes
    log: bytes

    @classmethod
    def of(cls, first: Any, last: Any, discrete: Any, log: Any = False) -> "Vector":
        masks = (np.broadcast_to(mask, len(first)).astype(bool) for mask in (discrete, log))
        return cls(first, last, *(mask.tobytes() for mask in masks))

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return (len(self.log),)

    def limits(self) -> Limits:
        masks = np.frombuffer(self.discrete, bool), np.frombuffer(self.log, bool)
        return Limits(self.first, self.last, *masks)
