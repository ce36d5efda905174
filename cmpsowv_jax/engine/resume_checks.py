"""Checks that a resumed run has the config and problem that it began with, kept as plain data."""

import dataclasses
import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cmpsowv_jax.presets.config import DEFAULT, Config, uses
from cmpsowv_jax.problem.definition import Problem
from cmpsowv_jax.problem.foreign import as_problem
from cmpsowv_jax.space.variables import named_variables

# These say when a run ends, or only how it is computed.
_MAY_CHANGE = ("max_evals", "target", "patience", "tol", "atol", "batch_size")


def of_config(config: Any) -> dict[str, Any]:
    """The settings that a run must keep."""
    if not isinstance(config, Config):
        raise TypeError(f"config must be a Config, not {type(config).__name__}")
    names = (field.name for field in dataclasses.fields(config) if field.name not in _MAY_CHANGE)
    values = {name: getattr(config, name) for name in names}
    return {
        name: _digest(value) if np.ndim(value) else np.asarray(value).item()
        for name, value in values.items()
    }


def of_space(space: Any) -> dict[str, str]:
    """A digest of each variable's kind and bounds, under its name."""

    def described(variable: Any) -> list[Any]:
        # The text of other options, such as functions, differs from process to process.
        options = [o for o in getattr(variable, "options", None) or () if isinstance(o, str)]
        limits = variable.limits()
        scale = ["log"] * bool(np.any(limits.log_integer))
        kind = [type(variable).__name__, *options, *scale, variable._active_if]
        return [kind, limits[:4], variable]

    return {name: _digest(described(variable)) for name, variable in named_variables(space)}


def of_problem(problem: Problem) -> dict[str, str]:
    """Digests of the variables and `args`. Functions have no reliable identity, so are left out."""
    problem = as_problem(problem)
    return of_space(problem.space) | {"args": _digest(problem.args)}


def config_change(began: dict[str, Any], given: dict[str, Any]) -> str | None:
    """The difference between two results of `of_config`, in words, or None.

    A setting that `began` lacks had its default. One that the preset does not use is ignored:
    earlier releases accepted it, and it changed nothing.
    """
    began = of_config(DEFAULT) | began
    names = [name for name in given if began[name] != given[name] and uses(given["preset"], name)]
    if not names:
        return None
    before, now = (", ".join(f"{n}={side[n]!r}" for n in names) for side in (began, given))
    return f"began with {before}, not {now}; only {', '.join(_MAY_CHANGE)} may change"


def problem_change(began: dict[str, str], given: dict[str, str]) -> str | None:
    """The difference in words, between two results of `of_space` or of `of_problem`."""
    names = [name for name in began | given if began.get(name) != given.get(name)]
    return f"began on another problem, which differs in {', '.join(names)}" if names else None


def _digest(tree: Any) -> str:
    """A hash that is the same for equal numbers of any type, on any machine."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, str):
            digest.update(repr(leaf).encode())
            continue
        if isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        array = np.asarray(leaf).astype("<c16" if np.iscomplexobj(leaf) else "<f8")
        digest.update(repr(array.shape).encode() + array.tobytes())
    return f"sha256:{digest.hexdigest()[:16]}"
