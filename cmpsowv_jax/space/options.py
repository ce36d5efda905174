"""Telling the options of a `Choice` apart, which `==` does not: 1, 1.0 and True are equal."""

import types
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np

from .tables import unlabelled

_ATOMS = (bool, int, float, complex, str, bytes, np.number, np.bool_)
_ARRAYS = (np.ndarray, np.generic, jax.Array)
# From strict to lenient: whether the types of containers count, and whether those of numbers do.
_LOOKS = ((True, True), (False, True), (False, False))


class Options(tuple[Any, ...]):
    """Options as the static part of a pytree, by which `jit` finds a program and its output.

    Two are equal only if either can stand in for the other. Beside a plain tuple it is one.
    """

    @cached_property
    def _identity(self) -> Any:
        return tuple(map(_identity, self))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Options):
            return self is other or self._identity == other._identity
        return tuple(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return len(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Options, (tuple(self),)  # A copy has other objects, so it must not keep their ids.

    def looks_like(self, other: "Options") -> bool:
        """Whether they have the same types and contents, be they the same objects or not."""
        return self == other or _look(tuple(self), True, True) == _look(tuple(other), True, True)


def _identity(option: Any) -> Any:
    """What cannot change is known by its type and value, and anything else by being itself."""
    if isinstance(option, tuple):
        return type(option), *map(_identity, option)
    if isinstance(option, _ATOMS):
        return type(option), option if isinstance(option, int) else repr(option)
    if isinstance(option, types.MethodType | types.BuiltinMethodType):  # Made anew at each access.
        return option
    return id(option)


class _Equal:
    """An object that need be neither hashable nor sure what `==` means, as a key."""

    def __init__(self, item: Any) -> None:
        self.item = item

    def __hash__(self) -> int:
        try:
            return hash(self.item)
        except TypeError:
            return 0

    def __eq__(self, other: object) -> bool:
        try:
            return isinstance(other, _Equal) and (
                self.item is other.item or bool(self.item == other.item)
            )
        except (TypeError, ValueError):
            return False


def _look(item: Any, containers: bool, numbers: bool) -> Any:
    """The contents of `item`, with the types of its `containers` and `numbers` if asked for."""
    item = unlabelled(item)
    kind = np.ndarray if isinstance(item, _ARRAYS) else type(item)
    if isinstance(item, _ARRAYS):
        item = np.asarray(item).tolist()
    if isinstance(item, list | tuple):
        return containers and kind, tuple(_look(part, containers, numbers) for part in item)
    if isinstance(item, dict):
        return frozenset((key, _look(part, containers, numbers)) for key, part in item.items())
    if not numbers and isinstance(item, float) and item != item:
        item = None  # A table holds NaN where it was given None.
    return numbers and type(item), _Equal(item)


class Finder:
    """Finds the option that a value names: that very object, or else the one most like it."""

    def __init__(self, options: Sequence[Any]) -> None:
        self._options = options
        self._by_id = {id(option): at for at, option in reversed(list(enumerate(options)))}
        self._by_look: dict[tuple[bool, bool], dict[Any, int]] = {}

    def __call__(self, value: Any) -> int | None:
        if id(value) in self._by_id:
            return self._by_id[id(value)]
        for rule in _LOOKS:
            if rule not in self._by_look:
                looks = [(_look(option, *rule), at) for at, option in enumerate(self._options)]
                self._by_look[rule] = dict(reversed(looks))
            if (found := self._by_look[rule].get(_look(value, *rule))) is not None:
                return found
        return None
