"""The API reference has every public name, and says truly where each is defined."""

import importlib
import inspect
import pathlib
import re

import pytest

from promises.surface import MODULES

DOCS = pathlib.Path(__file__).parents[2] / "docs"
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(importlib.import_module, MODULES)
    for name in module.__all__
}
SECTIONS = [
    (page, section)
    for page in sorted(DOCS.glob("api/*.md"))
    for section in page.read_text(encoding="utf-8").split("\n## ")[1:]
]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_on_one_page_and_in_the_index(name):
    module, short = name.rsplit(".", 1)
    found = [(page, text) for page, text in SECTIONS if f"::: {name}" in text.splitlines()]
    assert len(found) == 1, f"{name} needs one section in docs/api/"
    ((page, section),) = found
    assert section.startswith(f"`{short}`\n")
    assert "[Guide](" in section

    defined_in = inspect.getmodule(PUBLIC[name]).__name__.replace(".", "/")
    assert re.search(rf"\[Source\]\(\.\./\.\./(problems/)?{defined_in}(/__init__)?\.py\)", section)

    row = rf"\(api/{page.name}[#)].*\| `{module}` \|.*`{short}`"
    assert re.search(row, (DOCS / "api.md").read_text(encoding="utf-8"))


def test_the_reference_has_no_name_that_is_not_public():
    headed = {re.search(r"^::: (\S+)", section, re.MULTILINE)[1] for _, section in SECTIONS}
    assert headed <= set(PUBLIC)
    index = (DOCS / "api.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| `([\w.]+)` \| (.*) \|$", index, re.MULTILINE)
    listed = {f"{module}.{n}" for module, names in rows for n in re.findall(r"`(\w+)`", names)}
    assert listed == set(PUBLIC)
