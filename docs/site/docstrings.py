"""A Griffe extension for the two ways in which our docstrings depart from Google's style.

An example needs no `Examples:` title, and one entry may describe several names, as `a, b: text`.
"""

import re
from typing import Any

import griffe

# A fence that is already there matches first, and is kept as it is.
EXAMPLE = re.compile(r"^```(?s:.*?)^```|(^>>> .*(?:\n.+)*)", re.MULTILINE)
SHARED_ENTRY = re.compile(r"^    (\*{0,2}\w+(?:, \*{0,2}\w+)+): (.*(?:\n {8}.*)*)", re.MULTILINE)


def fenced(match: re.Match[str]) -> str:
    return f"```pycon\n{match[1]}\n```" if match[1] else match[0]


def an_entry_each(match: re.Match[str]) -> str:
    first, *others = match[1].split(", ")
    together = f"(with {', '.join(f'`{name}`' for name in others)})"
    entries = [f"{first}: {together} {match[2]}", *(f"{name}: see `{first}`." for name in others)]
    return "\n".join(f"    {entry}" for entry in entries)


class HouseStyle(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            text = SHARED_ENTRY.sub(an_entry_each, obj.docstring.value)
            obj.docstring.value = EXAMPLE.sub(fenced, text)
