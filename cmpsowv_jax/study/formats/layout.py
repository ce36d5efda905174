"""Which cells of a table are whose results: what the wide and the long layout share."""

import itertools
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .escaping import listed, unguard_formula
from .grid import Column
from .headings import role

# The problem's name in a table of runs that has no column for it.
ONE_PROBLEM = "all runs"
CHOOSE = "name the columns to compare with --columns, or columns= in Python"


class Series(NamedTuple):
    """A column of results, whose they are in each row, and the columns that qualify them."""

    algorithms: Sequence[str]
    value: Column
    sd: Column | None = None
    feasible: Column | None = None
    violation: Column | None = None


class Layout(NamedTuple):
    """`problems` has each row's. With `has_runs`, an algorithm may have several results on one."""

    problems: Sequence[str]
    algorithms: Sequence[str]
    series: Sequence[Series]
    has_runs: bool
    notes: list[str]


def with_role(columns: Sequence[Column], *roles: str) -> list[Column]:
    return [column for column in columns if role(column.heading) in roles]


def names_in(column: Column, kind: str, *, merged: bool) -> list[str]:
    """The name in each row. With `merged`, one that is written once may span the rows below it."""
    written = [text for text in column.cells if text]
    spans = merged and all(a != b for a, b in itertools.pairwise(written))
    names: list[str] = []
    for line, text in enumerate(column.cells):
        if not text and not (spans and names):
            raise ValueError(
                f"{column.at(line)} needs the {kind}'s name, as there are results beside it"
            )
        names.append(unguard_formula(text) if text else names[-1])
    if merged:
        _check_spelling(column)
    return names


def _check_spelling(column: Column) -> None:
    """Refuse a stray `de` or `DE.` among many `DE`, whose runs would be set apart."""
    counts = Counter(column.cells)
    usual: dict[str, str] = {}
    for name, count in counts.most_common():
        letters = unicodedata.normalize("NFKC", name).casefold().rstrip(".,\0")
        other = usual.setdefault(letters, name)
        # cDE and CDE are two algorithms, but then each has its share of the rows.
        if name and 2 * count < counts[other]:
            raise ValueError(
                f"{column.at(column.cells.index(name))} is spelt {other!r} in other rows; write "
                "one name in one way, or two names more distinctly"
            )


def varies(cells: Sequence[str], groups: Sequence[object]) -> bool:
    """Whether two rows of one group differ in these cells, where both have one."""
    first: dict[object, str] = {}
    pairs = zip(groups, cells, strict=True)
    return any(cell and first.setdefault(group, cell) != cell for group, cell in pairs)


def told_apart(
    problems: Sequence[str], settings: Sequence[Column], groups: Sequence[object] | None = None
) -> tuple[Sequence[str], list[Column]]:
    """Make two problems of F1 in 10 and in 30 dimensions; also give the columns that did so.

    A setting that only differs between `groups`, such as algorithms' budgets, makes no problems.
    """
    used, names = [], problems
    for column in settings:
        within = names
        if groups is not None and role(column.heading) != "dimension":
            within = [f"{name}\n{group}" for name, group in zip(names, groups, strict=True)]
        cells = column.filled_down
        if varies(cells, within):
            used.append(column)
            names = [f"{n} ({column.name}={cell})" for n, cell in zip(names, cells, strict=True)]
    return names, used


def repeated(keys: Sequence[object]) -> tuple[int, int] | None:
    """The first row whose key an earlier row has, and that row."""
    first: dict[object, int] = {}
    for line, key in enumerate(keys):
        if first.setdefault(key, line) != line:
            return line, first[key]
    return None


def check_runs(run: Column, groups: Sequence[object], columns: Sequence[Column]) -> None:
    """Refuse a run that is listed twice: its rows are of several settings, or steps of a log."""
    names = names_in(run, "run", merged=False)
    if pair := repeated(list(zip(groups, names, strict=True))):
        line, earlier = pair
        differing = [c for c in columns if c.cells[line] != c.cells[earlier] and c.heading]
        hint = f" (they differ in {quoted(differing)})" if differing else ""
        raise ValueError(
            f"{run.at(line)} is the same run as {run.at(earlier)}{hint}; keep one row for each "
            "run, or put what tells them apart into the name of the problem or the algorithm"
        )


def find_column(columns: Sequence[Column], name: str) -> Column | None:
    """The column with this heading, in the case given or else in any."""
    for fold in (str, str.casefold):
        found = [column for column in columns if fold(column.name) == fold(name)]
        if len(found) > 1:
            raise ValueError(f"{found[0]} and {found[1]} have the same heading; rename one")
        if found:
            return found[0]
    return None


def quoted(columns: Sequence[Column]) -> str:
    return listed(list(dict.fromkeys(repr(column.name) for column in columns)))


def left_out(columns: Sequence[Column], why: str) -> list[str]:
    """The note for these columns, if there are any."""
    named = [column for column in columns if column.heading]
    return [f"Left out, {why}: the column{'s' * (len(named) > 1)} {quoted(named)}."] * bool(named)
