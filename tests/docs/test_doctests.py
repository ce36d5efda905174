"""Every example in a docstring of either package."""

import doctest
import importlib
import pathlib

import pytest

import cmpsowv_jax
import cmpsowv_problems

# Each of their examples compiles a solver of its own.
SLOW = ("core.front", "several_points", "tracking", "ask_tell")


def modules_with_examples(package):
    root = pathlib.Path(package.__file__).parent
    for path in sorted(root.rglob("*.py")):
        if ">>>" in path.read_text(encoding="utf-8"):
            parts = path.relative_to(root.parent).with_suffix("").parts
            name = ".".join(parts).removesuffix(".__init__")
            yield pytest.param(name, marks=[pytest.mark.slow] * name.endswith(SLOW))


@pytest.mark.parametrize(
    "name", [*modules_with_examples(cmpsowv_jax), *modules_with_examples(cmpsowv_problems)]
)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(name), verbose=False)
    assert attempted and not failed
