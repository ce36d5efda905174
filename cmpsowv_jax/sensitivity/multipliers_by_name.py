"""What `multipliers` returns: a named tuple that also knows the constraints' names."""

from typing import Any, NamedTuple

import jax
from jax import Array

from cmpsowv_jax.core.printing import Printed, format_point, is_concrete
from cmpsowv_jax.problem.labels import Labels


class _Pair(NamedTuple):
    ineq: Array
    eq: Array


class Multipliers(Printed, _Pair):
    """The Lagrange multipliers of the inequalities (G,) and of the equalities (H,)."""

    labels = Labels()

    @classmethod
    def of(cls, labels: Labels, *parts: Any) -> "Multipliers":
        pair = cls(*parts)
        pair.labels = labels
        return pair

    def to_dict(self) -> dict[str, Array]:
        return self.labels.by_name(*self)

    def __getitem__(self, at: Any) -> Any:
        return self.to_dict()[at] if isinstance(at, str) else tuple(self)[at]

    def __repr__(self) -> str:
        return Printed.__repr__(self) if self._table() else _Pair.__repr__(self)

    def _table(self) -> tuple[str, list[tuple[str, str]]] | None:
        if not (is_concrete(self) and (self.labels.ineq or self.labels.eq)):
            return None
        return "Multipliers", [(name, format_point(v)) for name, v in self.to_dict().items()]


def _flattened(pair: Multipliers) -> tuple[Any, Labels]:
    return tuple(pair), pair.labels


jax.tree_util.register_pytree_node(
    Multipliers,
    _flattened,
    lambda labels, parts: Multipliers.of(labels, *parts),
)
