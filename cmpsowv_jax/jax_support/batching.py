"""Control flow that stays control flow under `vmap`.

With a predicate per run, `cond` computes both branches and `while_loop` selects over its whole
carry each turn. A predicate shared by the batch avoids both. The price is that every body must
leave alone the runs that did not ask for it.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from .platforms import by_platform

T = TypeVar("T")


@jax.custom_batching.custom_vmap
def any_run(flag: Array) -> Array:
    """`flag` for one run; under any number of `vmap`s, whether it holds for any run."""
    return flag


@any_run.def_vmap
def _any_run_batched(axis_size: int, in_batched: Any, flag: Array) -> tuple[Array, bool]:
    return any_run(jnp.any(flag)), False


def while_any(wanted: Callable[[T], Array], body: Callable[[T], T], carry: T) -> T:
    """Apply `body` until no run of the batch wants it."""
    return jax.lax.while_loop(lambda carry: any_run(wanted(carry)), body, carry)


def seldom(wanted: Array, body: Callable[[T], T], value: T) -> T:
    """`body(value)`, for a `body` that changes nothing unless `wanted`.

    A CPU skips it when no run wants it. An accelerator would have to wait for the host to decide.
    """
    body = jax.jit(body)  # Or each of the two would trace it.

    def if_wanted(value: T) -> T:
        return jax.lax.cond(any_run(wanted), body, lambda value: value, value)

    return by_platform(value, cpu=if_wanted, accelerator=body)


def factorising(function: Callable[[Any], T], value: Any) -> T:
    """`function(value)`, for one that calls LAPACK. On a CPU, `vmap` takes its rows in turn.

    In JAX 0.10.2, a batched call waits for others of XLA's threads. So as many such calls at
    once as there are cores wait for ever.
    """
    in_turn = jax.custom_batching.sequential_vmap(function)
    return by_platform(value, cpu=in_turn, accelerator=function)


def repeated(body: Callable[[T], T], times: int) -> Callable[[T], T]:
    """`body` so many times over, in a loop whose length the compiler knows."""
    if times == 1:
        return body
    return lambda carry: jax.lax.fori_loop(0, times, lambda _, carry: body(carry), carry)


@jax.custom_batching.custom_vmap
def for_each_run(tree: T) -> T:
    """`tree`; under `vmap`, with a copy for each run of the leaves that they share.

    `vmap` traces a loop again whenever it finds that another leaf of its carry differs by run, and
    with it every loop inside.
    """
    return tree


@for_each_run.def_vmap
def _for_each_run_batched(axis_size: int, in_batched: Any, tree: T) -> tuple[T, Any]:
    def copies(leaf: Array, batched: bool) -> Array:
        return leaf if batched else jax.lax.broadcast(leaf, (axis_size,))

    return for_each_run(jax.tree.map(copies, tree, in_batched[0])), jax.tree.map(
        lambda _: True, tree
    )
