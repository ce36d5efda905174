"""A problem whose functions judge the state of a training."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax

from cmpsowv_jax.space.points import replaced
from cmpsowv_jax.space.resource import resource_in
from cmpsowv_jax.space.variables import is_variable


@dataclass(frozen=True)
class Training:
    """The functions `init(x)`, `train(x, state, epoch)` and `judge(x, state)`; each takes any args.

    `init` and `train` see the full resource in `x`, so where a trial pauses changes nothing.
    """

    init: Callable[..., Any]
    train: Callable[..., Any]
    judge: Callable[..., Any]

    def continued(
        self, space: Any, x: Any, args: tuple[Any, ...], state: Any = None, trained: Any = None
    ) -> tuple[Any, Any]:
        """The state and the values at the resource of `x`; from a `state` if it is `trained`."""
        found = resource_in(space)
        assert found is not None
        structure: Any = jax.tree.structure(space, is_leaf=is_variable)
        until = structure.flatten_up_to(x)[found.place]
        full = replaced(space, x, {found.place: found.resource.most})
        if trained is None:
            state, trained = self.init(full, *args), 0

        def one_unit(epoch: Any, state: Any) -> Any:
            return self.train(full, state, epoch, *args)

        state = jax.lax.fori_loop(trained, until, one_unit, state)
        return state, self.judge(x, state, *args)
