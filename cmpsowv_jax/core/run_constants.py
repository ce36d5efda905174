"""What a `Config` comes to for one problem: sizes, budget, box."""

import copy
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.jax_support.draws import STREAM_LENGTH, Draws
from cmpsowv_jax.jax_support.pytree import assign
from cmpsowv_jax.problem.signature import Signature
from cmpsowv_jax.space.box import Box, make_box

from .config import Config


class Settings(NamedTuple):
    """A config with its sizes filled in and its budget moved out of the static part, so that
    budgets which lead to the same sizes share one compilation."""

    config: Config
    budget: Any
    checkpoints: Any


class Plan(NamedTuple):
    """Everything but the state that a phase may read. Made inside `jit` and closed over."""

    config: Config
    budget: Array
    checkpoints: Array
    box: Box
    signature: Signature

    @property
    def population(self) -> int:
        return self.config.population or 0

    @property
    def subswarms(self) -> int:
        return self.config.subswarms or 0

    @property
    def dim(self) -> int:
        return len(self.box.lower)

    @property
    def n_constraints(self) -> int:
        return self.signature.n_ineq + self.signature.n_eq

    def draws(self, key: Array, phase: int) -> Draws:
        return Draws(key, phase, self.config.rng == "hash")


def default_population(dim: int, budget: int) -> int:
    """As large as leaves the swarm enough generations to converge, and no larger than D needs."""
    wanted = min(budget**0.5 / 2, 20 + 8 * dim, 100)
    return max(8, round(wanted)) if wanted < 20 else 10 * round(wanted / 10)


def settle(config: Config, dim: int, n_starts: int = 0) -> Settings:
    """Fill in the defaults that depend on the problem, and refuse sizes that cannot work."""
    if not isinstance(config, Config):
        raise TypeError(f"config must be a Config, such as Config(max_evals=...), not {config!r}")
    budget = config.max_evals or min(20_000 * dim, 2_000_000)
    population = config.population or default_population(dim, budget)
    subswarms = config.subswarms or max(
        1, population // (20 if config.preset == "adaptive" else 10)
    )
    if population < 3 * subswarms:
        raise ValueError(
            f"population {population} is too small for {subswarms} subswarms: "
            "Eq. 8 needs three particles in each"
        )
    if population * dim > STREAM_LENGTH:
        raise ValueError(
            f"population {population:,} times {dim:,} variables is past the limit of "
            f"{STREAM_LENGTH:,} numbers in a swarm"
        )
    if n_starts > min(population, budget):
        raise ValueError(
            f"x0 holds {n_starts} points, but population is {population} and max_evals {budget}; "
            f"raise them to at least {n_starts}"
        )
    for path, leaf in jax.tree_util.tree_leaves_with_path(config):
        if np.ndim(leaf):
            raise ValueError(f"config{path[0]} must be one number; sweep it with jax.vmap")
    sized = copy.copy(config)
    # Only a budget below one swarm changes the program.
    short = budget if budget < population else None
    assign(sized, max_evals=short, population=population, subswarms=subswarms)
    marks = -(-budget * np.arange(1, config.history + 1) // max(config.history, 1))
    return Settings(sized, np.int32(budget), marks.astype(np.int32))


def make_plan(settings: Settings, space: Any, signature: Signature) -> Plan:
    settings, space = jax.lax.stop_gradient((settings, space))
    config = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), settings.config)
    budget, checkpoints = jnp.asarray(settings.budget), jnp.asarray(settings.checkpoints)
    return Plan(config, budget, checkpoints, make_box(space), signature)
