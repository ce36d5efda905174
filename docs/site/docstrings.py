"""A Griffe extension for the ways in which our docstrings depart from Google's style.

An example needs no `Examples:` title, one entry may describe several names, as `a, b: text`, and
`Returns:` never begins with a type.
"""

import re
from typing import Any

import griffe

# A fence that is already there matches first, and is kept as it is.
EXAMPLE = re.compile(r"^```(?s:.*?)^```|(^>>> .*(?:\n.+)*)", re.MULTILINE)
SHARED_ENTRY = re.compile(r"^    \*{0,2}\w+(, \*{0,2}\w+)+:", re.MULTILINE)


class HouseStyle(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        text = EXAMPLE.sub(
            lambda m: f"```pycon\n{m[1]}\n```" if m[1] else m[0], obj.docstring.value
        )
        # Griffe reads a type after the first plain space of an entry, and before a colon here.
        text = SHARED_ENTRY.sub(lambda m: m[0].replace(", ", ",\N{NO-BREAK SPACE}"), text)
        obj.docstring.value = text.replace("\nReturns:\n    ", "\nReturns:\n    : ")

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        for parameter in func.parameters:
            if str(parameter.default) == "DEFAULT":  # An internal name.
                parameter.default = "Config()"
