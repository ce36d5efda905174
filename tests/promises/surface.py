"""The public surface as plain data: names, parameters, members and the command's flags.

`python tests/promises/surface.py NAME` writes the installed package's to `data/NAME/api.json`.
"""

import argparse
import dataclasses
import enum
import importlib
import inspect
import json
import sys
from pathlib import Path

from cmpsowv_jax.cli.arguments import parser

MODULES = (
    "cmpsowv_jax",
    "cmpsowv_jax.study",
    "cmpsowv_jax.cli",
    "cmpsowv_jax.integrations.optuna",
    "cmpsowv_problems",
)
_OF_THE_SOLVER = {"key", "personal_best", "global_best", "history", "memory", "fingerprint"}
# Members that have no underscore, but that the docs leave to the solver.
INTERNAL = {
    "cmpsowv_jax.State": _OF_THE_SOLVER,
    "cmpsowv_jax.Problem": {"function"},
    **{f"cmpsowv_jax.{n}": {"limits", "numbers", "value"} for n in ("Real", "Integer", "Choice")},
    "cmpsowv_jax.Permutation": {"limits", "value"},
    "cmpsowv_jax.Resource": {"limits", "value"},
}
# Users get these from the library, and never build one.
NOT_BUILT = {
    *(f"cmpsowv_jax.{name}" for name in ("Front", "FrontPoint", "Optima")),
    "cmpsowv_jax.State",
    "cmpsowv_jax.study.Comparison",
    "cmpsowv_jax.study.StudyError",
}


def parameters(function):
    """Each as [name, kind, default]. A default that is no plain value is known by its type."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        plain = value is None or isinstance(value, bool | int | float | str | tuple)
        return repr(value) if plain else f"<{type(value).__name__}>"

    given = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in given]


def members(name, cls):
    if issubclass(cls, enum.Enum):
        yield from ((f"{name}.{member.name}", member.value) for member in cls)
    elif name not in NOT_BUILT:
        yield f"{name}()", parameters(cls)
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for member in {*fields, *vars(cls)} - INTERNAL.get(name, set()):
        value = getattr(cls, member, None)
        if not member.startswith("_") and not isinstance(value, enum.Enum):
            yield f"{name}.{member}", parameters(value) if callable(value) else None


def flags(name, command):
    """Each as how many words it takes, whether it is required, its default and its choices."""
    place = 0
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, subcommand in action.choices.items():
                yield from flags(f"{name} {word}", subcommand)
            continue
        place += not action.option_strings
        for flag in action.option_strings or [f"#{place}"]:
            facts = {"nargs": action.nargs, "required": action.required, "default": action.default}
            yield f"{name} {flag}", facts | {"choices": list(action.choices or [])}


def surface():
    found = dict(flags("cmpsowv", parser()))
    for module in map(importlib.import_module, MODULES):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            found[name] = None if inspect.isclass(value) else parameters(value)
            if inspect.isclass(value):
                found |= dict(members(name, value))
    return dict(sorted(found.items()))


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(facts)}" for name, facts in surface().items())
    with (Path(__file__).parent / "data" / sys.argv[1] / "api.json").open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
