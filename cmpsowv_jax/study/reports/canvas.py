"""What the plots share: matplotlib, imported only when one is drawn, and labels that stay text."""

import textwrap
from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from cmpsowv_jax.study.formats.escaping import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NO_MATPLOTLIB = "plots need matplotlib: pip install matplotlib"
# Without these, a name that holds dollar signs is parsed as mathematics, or handed to TeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def has_matplotlib() -> bool:
    return find_spec("matplotlib") is not None


def axes(ax: "Axes | None") -> "Axes":
    """`ax`, or the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    if not has_matplotlib():
        raise ModuleNotFoundError(NO_MATPLOTLIB, name="matplotlib")
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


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
