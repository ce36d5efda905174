"""Results as a small table of text, for a terminal and for a notebook."""

import html
from collections.abc import Iterable
from itertools import islice
from typing import Any

import jax
import numpy as np

from cmpsowv_jax.jax_support.key_order import ordered_like

_MOST_LISTED = 12


class Printed:
    """Prints the `_table` of a subclass."""

    def _table(self) -> tuple[str, list[tuple[str, str]]] | None:
        """A title and rows; None if there are no values to show, as while it is traced."""
        raise NotImplementedError

    def __repr__(self) -> str:
        if (table := self._table()) is None:
            fields = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
            return f"{type(self).__name__}({fields})"
        rows = [(printable(name), printable(text)) for name, text in table[1]]
        width = max(len(name) for name, _ in rows)
        return "\n".join([table[0], *(f"  {name:<{width}}  {text}" for name, text in rows)])

    def _repr_html_(self) -> str | None:
        if (table := self._table()) is None:
            return None
        left = 'style="text-align: left; vertical-align: top"'
        cells = [[html.escape(printable(cell)) for cell in row] for row in table[1]]
        rows = "".join(
            f"<tr><th {left}>{name}</th><td {left}>{text}</td></tr>" for name, text in cells
        )
        above = 'style="caption-side: top; text-align: left"'
        caption = f"<caption {above}>{html.escape(table[0])}</caption>"
        # The classes keep a notebook from typesetting a name with dollar signs.
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{rows}</table>'


def printable(text: str) -> str:
    """`text` with escapes for line breaks, and for what a terminal would take as a command."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def listed(items: Iterable[str], count: int) -> str:
    """The first few of `count` items."""
    more = f", and {count - _MOST_LISTED:,} more" * (count > _MOST_LISTED)
    return ", ".join(islice(items, _MOST_LISTED)) + more


def is_concrete(tree: Any) -> bool:
    """Whether all leaves are numbers, and none is a tracer or another placeholder of JAX's."""
    return all(
        isinstance(leaf, np.ndarray | np.generic | jax.Array | int | float)
        and not isinstance(leaf, jax.core.Tracer)
        and getattr(leaf, "dtype", None) != jax.dtypes.float0
        for leaf in jax.tree.leaves(tree)
    )


class _Bare(str):
    """Text that prints without quotes inside a container."""

    __repr__ = str.__str__


def format_point(x: Any) -> str:
    """A point of any structure on one line."""

    def text(leaf: Any) -> _Bare:
        if hasattr(leaf, "options"):
            return _Bare(repr(leaf))
        leaf = np.asarray(leaf)
        digits = "{:.7g}" if leaf.dtype == np.float32 else "{:.10g}"
        printed = np.array2string(
            leaf, 10**6, separator=", ", formatter={"float": digits.format}, threshold=100
        )
        return _Bare(" ".join(printed.split()))

    return repr(
        ordered_like(x, jax.tree.map(text, x, is_leaf=lambda node: hasattr(node, "options")))
    )
