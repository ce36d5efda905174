"""Users' names in a plot, where they stay plain text."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from cmpsowv_jax.study.formats.escaping import one_line
from cmpsowv_jax.system.figures import PLAIN

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def label(name: str) -> str:
    """A user's name, wrapped so that a long one cannot squeeze the plot away."""
    return textwrap.fill(one_line(name), 40, max_lines=2, placeholder="...")


def legend(ax: "Axes", entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    """A legend of (artist, name) pairs."""
    # The names are set afterwards, as matplotlib hides those that begin with an underscore.
    box = ax.legend(
        [artist for artist, _ in entries], [" "] * len(entries), fontsize="small", **options
    )
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set(text=label(name), **PLAIN)
