"""Variables whose values must be compiled into a problem's functions.

A width that sets a shape, or a choice of optimizers, cannot be traced. Such *static* variables are
found by trying: a discrete one is static if the functions can be traced only with its value.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from cmpsowv_jax.space.choice import Choice
from cmpsowv_jax.space.resource import Resource
from cmpsowv_jax.space.variables import Integer, is_variable, spans

ADVICE = (
    "An Integer or a Choice that sets a shape, decides an `if`, or gives what is no array, such "
    "as an optimizer, needs a program for each of its values. solve and solve_front compile those "
    "with Config.surrogate(), outside jit, vmap and grad. Anywhere else, build the widest shape "
    "and mask the rest, or solve once for each option"
)


class Static(NamedTuple):
    """The `places` of the static variables. A choice comes as its option, unless `as_chosen`."""

    places: tuple[int, ...] = ()
    as_chosen: bool = False

    def values(self, space: Any, numbers: np.ndarray) -> dict[int, Any]:
        """Their values at the point `numbers` (D,), as plain Python gets them."""
        variables, columns = jax.tree.leaves(space, is_leaf=is_variable), spans(space)

        def value(variable: Any, own: np.ndarray) -> Any:
            if self.as_chosen and getattr(variable, "options", None):
                return variable.value(own.reshape(variable.shape))
            return variable._plain(own.reshape(1, *variable.shape))[0]

        return {place: value(variables[place], numbers[columns[place]]) for place in self.places}

    def key(self, space: Any, numbers: np.ndarray) -> tuple[Any, ...]:
        """Equal for points that share a program."""
        columns = spans(space)
        return self, *(numbers[columns[place]].tobytes() for place in self.places)


def candidates(space: Any) -> tuple[int, ...]:
    """The places of the variables that can be static."""
    variables = enumerate(jax.tree.leaves(space, is_leaf=is_variable))
    return tuple(at for at, each in variables if isinstance(each, Choice | Integer | Resource))


def needed(space: Any, attempt: Callable[[Static], Any], at_least: Static) -> Static:
    """The fewest static variables with which `attempt` raises nothing.

    Raises:
        Exception: what it raises with all the discrete variables static.
    """
    static = Static(candidates(space), at_least.as_chosen)

    def works(static: Static) -> bool:
        try:
            attempt(static)
        except Exception:
            return False
        return True

    try:
        attempt(static)
    except AttributeError as error:
        if error.name not in ("value", "index", "options"):
            raise
        attempt(static := static._replace(as_chosen=True))
    for place in sorted(set(static.places) - set(at_least.places)):
        fewer = static._replace(places=tuple(each for each in static.places if each != place))
        static = fewer if works(fewer) else static
    return static
