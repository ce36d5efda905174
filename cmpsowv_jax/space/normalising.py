"""From a space as the user states it to a checked pytree of variables."""

from typing import Any

import numpy as np

from cmpsowv_jax.jax_support.pytree import assign

from .bounds_table import as_pairs
from .conditions import with_conditions_resolved
from .resource import resource_in
from .tables import as_dict, is_series
from .variables import Real, as_floats, check_size, dimension, is_variable, named_variables, none_as


def as_space(space: Any) -> Any:
    """Normalise to a pytree of variables. `(low, high)` pairs or their table become one `Real`."""
    if is_series(space) and any(map(is_variable, space)):
        space = as_dict(space, "space")
    variables = named_variables(space)
    if not any(is_variable(leaf) for _, leaf in variables) and not isinstance(space, dict):
        pairs, names = as_pairs(space, "space")
        try:
            pairs = as_floats(none_as(pairs, [-np.inf, np.inf]), "space")
        except (TypeError, ValueError):
            pairs = np.empty(0)
        if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
            raise ValueError(
                "space must be Real, Integer, Choice or Permutation, a dict or list of them, or a "
                f"list of (low, high) pairs, one per variable: {space!r}"
            )
        vector = Real(pairs[:, 0], pairs[:, 1])
        assign(vector, _names=names)
        return vector
    for name, leaf in variables:
        if not is_variable(leaf):
            raise TypeError(f"space: {name} is {leaf!r}; wrap bounds in Real, Integer or Choice")
    if not dimension(space):
        raise ValueError("space holds no variable")
    check_size("space", dimension(space))
    if resource_in(space) and len(variables) == 1:
        raise ValueError("space holds nothing to search beside its Resource")
    return with_conditions_resolved(space)
