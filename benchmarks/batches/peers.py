"""What a JAX user would write in the library's place: a multistart, and a particle swarm."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .families import Family

_PENALTIES, _NEWTON_STEPS = (10.0, 30.0, 100.0, 100.0, 100.0), 12


def _parts(family: Family, x: Array, data: Any) -> tuple[Array, Array, Array]:
    f, g, h = family.values(x, data)
    return f, jnp.zeros(0) if g is None else g, jnp.zeros(0) if h is None else h


def score(family: Family, x: Array, data: Any) -> Array:
    """The objective; inf unless the point is feasible to 1e-4, which the multistart needs."""
    f, g, h = _parts(family, x, data)
    return jnp.where((g <= 1e-4).all() & (abs(h) <= 1.01e-4).all() & jnp.isfinite(f), f, jnp.inf)


def _solved(matrix: Array, vector: Array) -> Array:
    """By unrolled elimination, which for a batch of small matrices is faster than LAPACK."""
    table = jnp.column_stack([matrix, vector])
    for k in range(len(vector)):
        row = table[k] / table[k, k]
        table = (table - jnp.outer(table[:, k], row)).at[k].set(row)
    return table[:, -1]


def multistart(family: Family, starts: int, key: Array, data: Any) -> Array:
    """The best end of damped Newton searches on an augmented Lagrangian, all of one length."""
    lower, upper = jnp.array(family.lower, float), jnp.array(family.upper, float)

    def at(u: Array) -> tuple[Array, Array, Array]:
        return _parts(family, lower + u * (upper - lower), data)

    def one_round(carry: Any, penalty: Array) -> tuple[Any, None]:
        u, for_g, for_h = carry

        def merit(u: Array) -> Array:
            f, g, h = at(u)
            pushed = jnp.concatenate([jax.nn.relu(for_g + penalty * g), for_h + penalty * h])
            return f + pushed @ pushed / (2 * penalty)

        def newton(_: Any, now: tuple[Array, Array]) -> tuple[Array, Array]:
            (u, damping), (value, slope) = now, jax.value_and_grad(merit)(now[0])
            moves = jnp.where(slope > 0, u > 0, u < 1)
            matrix = jnp.where(moves[:, None] & moves[None], jax.hessian(merit)(u), 0)
            trial = (u - _solved(matrix + damping * jnp.eye(len(u)), moves * slope)).clip(0, 1)
            gains = merit(trial) < value
            return jnp.where(gains, trial, u), damping * jnp.where(gains, 0.25, 8)

        u, _ = jax.lax.fori_loop(0, _NEWTON_STEPS, newton, (u, jnp.full((), 30.0, float)))
        _, g, h = at(u)
        return (u, jax.nn.relu(for_g + penalty * g), for_h + penalty * h), None

    def search(u: Array) -> Array:
        first = u, *map(jnp.zeros_like, at(u)[1:])
        return lower + jax.lax.scan(one_round, first, jnp.array(_PENALTIES))[0][0] * (upper - lower)

    ends = jax.vmap(search)(jax.random.uniform(key, (starts, len(lower))))
    return ends[jax.vmap(lambda x: score(family, x, data))(ends).argmin()]


def particle_swarm(
    evaluate: Callable[[Array], Any], lower: Array, upper: Array, budget: int, key: Array
) -> Array:
    """The best feasible value of 100 particles, with Clerc and Kennedy's (2002) coefficients."""

    def penalised(swarm: Array) -> tuple[Array, Array]:
        f, g, h = jax.vmap(evaluate)(swarm)
        violation = jax.nn.relu(g).sum(axis=1) + jax.nn.relu(abs(h) - 1e-4).sum(axis=1)
        return f + 1e6 * violation, jnp.where(violation <= 0, f, jnp.inf).min()

    def step(carry: Any, key: Array) -> tuple[Any, Array]:
        swarm, velocity, bests, values = carry
        own, social = 1.496 * jax.random.uniform(key, (2, *swarm.shape))
        velocity = (
            0.73 * velocity + own * (bests - swarm) + social * (bests[values.argmin()] - swarm)
        )
        swarm = (swarm + velocity).clip(lower, upper)
        new, feasible = penalised(swarm)
        bests = jnp.where((new < values)[:, None], swarm, bests)
        return (swarm, velocity, bests, jnp.minimum(new, values)), feasible

    first, later = jax.random.split(key, 2)
    swarm = jax.random.uniform(first, (100, len(lower)), minval=lower, maxval=upper)
    start = swarm, 0 * swarm, swarm, penalised(swarm)[0]
    return jax.lax.scan(step, start, jax.random.split(later, budget // 100 - 1))[1].min()
