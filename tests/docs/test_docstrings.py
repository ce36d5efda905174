"""Every public call documents each of its arguments, and shows an example."""

import enum
import importlib
import inspect
import re

import pytest

from promises.surface import INTERNAL, MODULES, NOT_BUILT

# Users get these from the library too, though their constructors are kept working.
RETURNED = {"cmpsowv_jax.Result", "cmpsowv_jax.History", "cmpsowv_jax.study.Study"}
RETURNED |= {"cmpsowv_jax.Trials"}
ENTRY = re.compile(r"^    (\*{0,2}\w+(?:, \*{0,2}\w+)*):", re.MULTILINE)


def arguments(call):
    return set(inspect.signature(call).parameters) - {"self"}


def described(docstring, title):
    """The names that have an entry under `title`. One entry may serve several, as `a, b: text`."""
    section = re.search(rf"^{title}:\n((?:(?: .*)?\n)*)", docstring + "\n", re.MULTILINE)
    entries = ENTRY.findall(section[1]) if section else []
    return {name.lstrip("*") for entry in entries for name in entry.split(", ")}


def own_docstring(value):
    """Not the text that Python, a dataclass or a base class supplies."""
    text = inspect.cleandoc(value.__doc__ or "")
    return "" if text.startswith((f"{value.__name__}(", "Initialize self.")) else text


def public_calls():
    """Each as its name, the call, its docstring, and that of its class."""
    for module in map(importlib.import_module, MODULES):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            docstring = own_docstring(value)
            if not inspect.isclass(value):
                yield name, value, docstring, ""
                continue
            if name not in NOT_BUILT | RETURNED and not issubclass(value, enum.Enum | Exception):
                yield name, value, f"{docstring}\n{own_docstring(value.__init__)}", ""
            for member in sorted(set(vars(value)) - INTERNAL.get(name, set())):
                method = getattr(value, member, None)
                if not member.startswith("_") and callable(method) and arguments(method):
                    yield f"{name}.{member}", method, own_docstring(method), docstring


CALLS = {name: facts for name, *facts in public_calls()}


def test_entries_are_read_from_their_own_section():
    text = (
        "Does.\n\nArgs:\n    a, *b: two\n        c: goes on.\n\n    d: one.\n\nRaises:\n    E: no."
    )
    assert described(text, "Args") == {"a", "b", "d"}
    assert {"cmpsowv_jax.Problem", "cmpsowv_jax.AskTell.tell", "cmpsowv_jax.solve"} <= set(CALLS)


@pytest.mark.parametrize("name", CALLS)
def test_a_call_documents_its_arguments_and_no_others(name):
    call, docstring, _ = CALLS[name]
    documented = described(docstring, "Args")
    if inspect.isclass(call):
        documented |= described(docstring, "Attributes") & arguments(call)
    assert documented == arguments(call)


@pytest.mark.parametrize("name", CALLS)
def test_a_call_or_its_class_has_an_example(name):
    _, docstring, of_class = CALLS[name]
    assert ">>> " in docstring + of_class
