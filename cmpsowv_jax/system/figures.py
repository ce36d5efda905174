"""matplotlib, imported only when a plot is drawn."""

import io
import warnings
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NO_MATPLOTLIB = "plots need matplotlib: pip install matplotlib"
# Without these, a name that holds dollar signs is parsed as mathematics, or handed to TeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# Without dates, so that the same study gives the same files.
_SAVING: dict[str, dict[str, Any]] = {
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"dpi": 200},
}


def has_matplotlib() -> bool:
    return find_spec("matplotlib") is not None


def axes(ax: "Axes | None") -> "Axes":
    """`ax`, or the axes of a new pyplot figure."""
    return _pyplot().subplots(layout="constrained")[1] if ax is None else ax


def grid(count: int) -> Any:
    """An array of `count` axes in a new pyplot figure, which share their y axis."""
    rows = -(-count // 5)
    columns = -(-count // rows)
    size = 0.6 + 2.2 * columns, 2.8 * rows
    style = {"sharey": True, "squeeze": False, "figsize": size, "layout": "constrained"}
    cells = _pyplot().subplots(rows, columns, **style)[1].ravel()
    for unused in cells[count:]:
        unused.remove()
    return cells[:count]


def _pyplot() -> Any:
    if not has_matplotlib():
        raise ModuleNotFoundError(NO_MATPLOTLIB, name="matplotlib")
    from matplotlib import pyplot

    return pyplot


def render(
    draw: Callable[..., "Axes"], size: tuple[float, float], formats: Sequence[str]
) -> dict[str, bytes]:
    """Render `draw(ax=...)` on a figure of `size` inches, in each format: svg, pdf or png."""
    # Without pyplot, so that a report needs no display and leaves no figure open in a notebook.
    import matplotlib
    from matplotlib.figure import Figure

    files = {}
    with matplotlib.rc_context(), warnings.catch_warnings():
        # A browser draws an SVG's text, and has the glyphs that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        matplotlib.rcdefaults()
        # The salt replaces random ids. Publishers refuse the Type 3 fonts of a default PDF.
        matplotlib.rcParams.update(
            {"svg.fonttype": "none", "svg.hashsalt": "", "pdf.fonttype": 42, "font.size": 9}
        )
        figure = Figure(figsize=size, layout="constrained")
        draw(ax=figure.subplots())
        for suffix in formats:
            buffer = io.BytesIO()
            figure.savefig(buffer, format=suffix, **_SAVING[suffix])
            files[suffix] = buffer.getvalue()
            # Laying out takes longer than drawing, and once is enough.
            figure.set_layout_engine(None)
    return files
