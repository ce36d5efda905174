"""A table as LaTeX floats that need no editing: captioned, labelled and fitted to the page."""

import math
import re
from collections.abc import Sequence

from .escaping import latex
from .tables import SD_SPEC, Cell, Number, Table

# What one float holds: rows that fit on a page, and columns that stay legible across it.
_ROWS, _COLUMNS = 36, 4
# Floats that LaTeX can keep waiting, with room for the paper's own.
_WAITING = 10
_VERDICTS = {"+": "$+$", "=": "$=$", "-": "$-$", "": ""}


def to_latex_floats(table: Table) -> str:
    """One `table` to `\\input`, or several where the rows or the columns are too many for one."""
    parts = [
        (columns, rows)
        for columns in _even_parts(len(table.header) - 1, _COLUMNS)
        for rows in _even_parts(len(table.rows), _ROWS)
    ]
    lines = [r"% Needs \usepackage{booktabs,graphicx}"]
    for number, (columns, rows) in enumerate(parts, start=1):
        caption = " ".join([f"{table.title}.", *table.notes])
        if number > 1:
            caption = f"{table.title}, continued."
        label = f"tab:{table.name}" + f"-{number}" * (number > 1)
        lines += _float(table, [0, *(j + 1 for j in columns)], rows, caption, label)
        lines += [r"\clearpage"] * (number % _WAITING == 0)
    return "\n".join(lines) + "\n"


def _even_parts(count: int, most: int) -> list[range]:
    size = math.ceil(count / math.ceil(count / most))
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def _float(
    table: Table, columns: Sequence[int], rows: range, caption: str, label: str
) -> list[str]:
    def line(row: Sequence[Cell]) -> str:
        return " & ".join(_cell(row[j]) for j in columns) + r" \\"

    # Across both columns of a page that has two.
    environment = "table*" if len(columns) > 2 else "table"
    footer = table.footer if rows.stop == len(table.rows) else ()
    return [
        rf"\begin{{{environment}}}[tp]",
        r"\centering",
        rf"\caption{{{_prose(caption)}}}",
        rf"\label{{{label}}}",
        r"\smallskip\small",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{l{'c' * (len(columns) - 1)}}}",
        r"\toprule",
        line(table.header),
        r"\midrule",
        *(line(table.rows[i]) for i in rows),
        *[r"\midrule"] * bool(footer),
        *map(line, footer),
        r"\bottomrule",
        r"\end{tabular}}",
        rf"\end{{{environment}}}",
    ]


def _prose(text: str) -> str:
    signs = re.sub(r"\(([+=-])\)", r"($\1$)", latex(text))
    return signs.replace(r"p \textless{} ", "$p<{}$")


def _cell(cell: Cell) -> str:
    if cell == "+/=/-":
        return "$+$/$=$/$-$"
    if not isinstance(cell, Number):
        return latex(str(cell))
    text = "--"
    if cell.value is not None and not math.isnan(cell.value):
        spread = "" if math.isnan(cell.sd) else rf" \pm {_mathematics(cell.sd, SD_SPEC)}"
        text = f"${_mathematics(cell.value, cell.spec)}{spread}$"
    text += latex(cell.mark)
    text = rf"{{\bfseries\boldmath {text}}}" if cell.bold else text
    return f"{text} {_VERDICTS[cell.verdict]}".rstrip()


def _mathematics(value: float, spec: str) -> str:
    digits, _, power = format(value, spec).replace("inf", r"\infty").partition("e")
    return rf"{digits}{{\times}}10^{{{int(power)}}}" if power else digits
