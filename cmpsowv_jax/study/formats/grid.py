"""Find the table among a file's titles, totals and footnotes, and give its columns."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from .delimited import Row, has_value
from .escaping import listed, unguard_formula
from .headings import is_summary, role, statistic
from .numerals import is_missing, readings, results

LAYOUT = (
    "a row of algorithms' names, then a row per problem that starts with its name; or columns "
    "headed problem, algorithm, run and value"
)
_UNSPLIT = re.compile(r"[,;|][^,;|]*+[,;|] ?-?\d")
# A name such as F12, which most rows of a large file start with.
_NUMBERED = re.compile(r"[A-Za-z_]+[0-9]+")


def address(row: int, column: int, text: str = "") -> str:
    """A cell as a spreadsheet calls it, with its text."""
    letters, number = "", column + 1
    while number:
        number, letter = divmod(number - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"cell {letters}{row + 1}" + (f" ({text[:60]!r})" if text else "")


@dataclass(frozen=True, eq=False)
class Column:
    """A heading and the cells below it. `index`, `top` and `rows` are their places in the file."""

    index: int
    top: int
    heading: str
    cells: Sequence[str]
    rows: Sequence[int]

    def __str__(self) -> str:
        return address(self.top, self.index, self.heading)

    def at(self, line: int) -> str:
        return address(self.rows[line], self.index, self.cells[line])

    @property
    def name(self) -> str:
        return unguard_formula(self.heading)

    @cached_property
    def filled_down(self) -> list[str]:
        """The cells, with an empty one taken from above, as where cells were merged."""
        return list(itertools.accumulate(self.cells, _or_above))

    @cached_property
    def is_empty(self) -> bool:
        return all(map(is_missing, self.cells))

    @cached_property
    def holds_words(self) -> bool:
        # "1.5 kg" is a result that cannot be read, and must be refused, not dropped.
        numbers = (re.match(r"\W*\d", text) or results(text) for text in self.cells)
        return not self.is_empty and not any(numbers)

    @cached_property
    def holds_names(self) -> bool:
        """Like `holds_words`, but a name may be `2-opt` or `3-bar truss`."""
        sample = list(itertools.islice(dict.fromkeys(self.cells), 100))
        present = [text for text in sample if not is_missing(text)]
        return 2 * sum(not results(text) for text in present) >= max(len(present), 1)

    @cached_property
    def holds_counts(self) -> bool:
        counts = (re.fullmatch(r"\d+([.,]0+)?", text) or is_missing(text) for text in self.cells)
        return not self.is_empty and all(counts)

    @cached_property
    def counts_up(self) -> bool:
        """Whether these are row numbers, as pandas and R write them."""
        return any(
            all(text == str(number) for number, text in enumerate(self.cells, start))
            for start in (0, 1)
        )


def find_columns(rows: list[Row]) -> tuple[list[Column], list[str]]:
    """The columns that have a cell below the header, and notes on what else the file held."""
    top = next((i for i in range(len(rows) - 1) if not _is_title(rows, i)), None)
    if top is None:
        raise ValueError(
            f"found no table of two or more algorithms. It needs {LAYOUT}, with commas, "
            "semicolons or tabs between the cells"
        )
    header, first, last = _header(rows, top)
    figures = _column_of_figures(header, rows[last + 1 :])
    body, notes = _body(header, rows[first : last + 1], rows[last + 1 :], figures)
    numbers = [row.number for row in body]
    width = _width(header.cells)
    for row in body:
        if any(row.cells[width:]):
            width = _width(row.cells)
            if width > len(header.cells) + 100:
                raise ValueError(f"row {row.number + 1} has far more cells than the header")
    columns = []
    for j in range(width):
        cells = [row.cells[j] if j < len(row.cells) else "" for row in body]
        heading = header.cells[j] if j < len(header.cells) else ""
        if any(cells):
            columns.append(Column(j, header.number, heading, cells, numbers))
    if figures is not None and any(column.index == figures for column in columns):
        columns = _figures_side_by_side(columns, figures)
    return columns, notes


def _or_above(above: str, cell: str) -> str:
    return cell or above


def _width(cells: Sequence[str]) -> int:
    return next(j for j in range(len(cells), 0, -1) if cells[j - 1])


def _is_title(rows: list[Row], place: int) -> bool:
    cells = rows[place].cells
    if sum(map(bool, cells)) < 2 or _width(cells) < 3:
        return True
    following = (rows[i].cells for i in range(place + 1, len(rows)))
    below = next((row for row in following if _width(row) > 2), cells)
    # A title with commas in it has cells too, but fewer than the row of names below it.
    return _width(cells) < _width(below) and not any(map(has_value, [*filter(None, below)][1:]))


def _header(rows: list[Row], top: int) -> tuple[Row, int, int]:
    """The header and its first and last row: `A` may span a `mean` and an `SD` in a second row."""

    def repeats_figures(row: Row) -> bool:
        figures = [cell.lower() for cell in row.cells if statistic(cell)]
        return len(set(figures)) < len(figures) and not any(map(readings, row.cells))

    def is_names(row: Row) -> bool:
        return sum(map(bool, row.cells)) > 1 and not any(map(results, row.cells))

    below = rows[top + 1]
    if repeats_figures(below) or (repeats_figures(rows[top]) and is_names(below)):
        first = top
    elif top and repeats_figures(rows[top]) and _spans(rows[top - 1], rows[top]):
        first = top - 1
    else:
        return rows[top], top, top
    upper, lower = rows[first].cells, rows[first + 1].cells
    cells, spanning = [], ""
    for j in range(max(len(upper), len(lower))):
        above, under = (row[j] if j < len(row) else "" for row in (upper, lower))
        # pandas writes the names of the header's levels above the problems.
        above, under = ("" if role(cell) == "algorithm" else cell for cell in (above, under))
        spanning = above or spanning
        cells.append(
            above if not under else under if role(under) else f"{spanning} {under}".strip()
        )
    return Row(rows[first].number, cells), first, first + 1


def _spans(upper: Row, lower: Row) -> bool:
    """Whether there is a name above the first of the figures, and another after it."""
    start = next(j for j, cell in enumerate(lower.cells) if statistic(cell))
    names = upper.cells[start:]
    return sum(map(bool, names)) > 1 and bool(names[0])


def _column_of_figures(header: Row, rows: list[Row]) -> int | None:
    """The column that says mean, SD and so on, where each has a row of its own."""
    for j, heading in enumerate(header.cells[:8]):
        labels = Counter(row.cells[j] for row in rows if j < len(row.cells) and row.cells[j])
        if not 1 < len(labels) < 30 or role(heading) in ("problem", "algorithm", "run"):
            continue
        kinds = {label: statistic(label) for label in labels if label != heading}
        known = sum(labels[label] for label, kind in kinds.items() if kind)
        named = role(heading) == "statistic" and not any(map(readings, labels))
        usual = {"mean", "median", "best"} & set(kinds.values()) and known > 0.7 * labels.total()
        if (named and max(labels.values()) > 1) or usual:
            return j
    return None


def _body(
    header: Row, heads: list[Row], rows: list[Row], figures: int | None
) -> tuple[list[Row], list[str]]:
    """Drop repeated headers, totals, comments, footnotes and rows of dashes."""
    repeats = [[*filter(None, row.cells)] for row in heads]
    runs = [j for j, heading in enumerate(header.cells) if role(heading) == "run"]
    width, body, summaries = _width(header.cells), [], []
    for row in rows:
        first, *rest = filled = [*filter(None, row.cells)]
        comment = first.startswith("#") and not any(map(has_value, rest))
        numbered = _NUMBERED.fullmatch(first)
        if comment or filled in repeats or (not numbered and all(map(is_missing, filled))):
            continue
        labels = (cell for j, cell in enumerate(row.cells) if cell and j != figures)
        name = "" if numbered else next(filter(_is_label, labels), "")
        run = row.cells[runs[0]] if runs and runs[0] < len(row.cells) else ""
        if name and is_summary(name):
            summaries.append(name)
        elif run and not run.isdecimal() and statistic(run):
            summaries.append(run)
        elif not rest:
            # A lone cell is a footnote or a heading, unless it is a result or a row left unsplit.
            place = row.cells.index(first)
            if (place and readings(first)) or _UNSPLIT.search(first):
                raise ValueError(
                    f"{address(row.number, place, first)} is alone in its row; check its quotes "
                    "and delimiters"
                )
        elif len(row.cells) < width:
            raise ValueError(
                f"{address(row.number, len(row.cells))} is absent, as the row is shorter than the "
                "header; write - for a missing result"
            )
        else:
            body.append(row)
    if not body:
        raise ValueError(f"found no results below the header in row {header.number + 1}")
    names = [repr(name) for name in dict.fromkeys(summaries)]
    note = f"Left out as a summary, not a problem: the row{'s' * (len(names) > 1)} {listed(names)}."
    return body, [note] if names else []


@lru_cache(maxsize=4096)
def _is_label(cell: str) -> bool:
    return not readings(cell) and not is_missing(cell)


def _figures_side_by_side(columns: list[Column], index: int) -> list[Column]:
    """Turn a problem's rows for mean, SD and so on into one row, with a column for each."""
    (figures,) = (column for column in columns if column.index == index)
    others = [column for column in columns if column is not figures]
    labels = [c for c in others if c.index < index or role(c.heading) or c.holds_words]
    keys = [c for c in labels if role(c.heading) != "fact" and (c.index < index or role(c.heading))]
    keys = [c for c in keys or labels[:1] if not c.counts_up]
    # Where cells were merged, a name stands in any one row of its block.
    merged = not keys or not all(all(column.cells) for column in keys)
    blocks: dict[object, dict[str, int]] = {}
    count = 0
    for line, figure in enumerate(figures.cells):
        if not figure:
            raise ValueError(f"{figures.at(line)} needs to say which figure its row holds")
        count += figure in blocks.get(count, ())
        block = blocks.setdefault(count if merged else tuple(c.cells[line] for c in keys), {})
        if block.setdefault(figure, line) != line:
            raise ValueError(f"{figures.at(line)} repeats {figures.at(block[figure])}; keep one")

    def gathered(column: Column, heading: str, lines: Sequence[int | None]) -> Column:
        cells = ["" if line is None else column.cells[line] for line in lines]
        rows = [column.rows[line or 0] for line in lines]
        return Column(column.index, column.top, heading, cells, rows)

    found = []
    for column in others:
        if column in labels:
            filled = [max(b.values(), key=lambda i: bool(column.cells[i])) for b in blocks.values()]
            found.append(gathered(column, column.heading, filled))
            continue
        for figure in dict.fromkeys(figures.cells):
            if not statistic(figure):
                raise ValueError(
                    f"{figures.at(figures.cells.index(figure))} is no figure that is known, such "
                    "as mean or SD; keep the rows of one measure only"
                )
            lines = [block.get(figure) for block in blocks.values()]
            heading = figure if statistic(column.heading) else f"{column.heading} {figure}"
            found.append(gathered(column, heading if column.heading else "", lines))
    return found
