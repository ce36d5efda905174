"""Read a table of results as researchers keep it, and refuse to guess."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from .delimited import read_text, split
from .grid import Column, find_columns
from .headings import statistic
from .layout import Layout, Series, quoted
from .long import long_layout
from .numerals import is_missing, plain_numbers, readings, results, shares
from .wide import wide_layout

# What a cell says under each decimal mark that can read it.
_Reader = Callable[[str], Mapping[str, Any]]


@runtime_checkable
class Frame(Protocol):
    """A table in memory, such as a pandas DataFrame."""

    def to_csv(self) -> str: ...


class Entry(NamedTuple):
    """A run's result, or a mean. `feasible` is a share, and None where the table does not say."""

    value: float
    sd: float = math.nan
    feasible: float | None = None
    violation: float = 0.0


class Sheet(NamedTuple):
    """`entries` is by problem, then by algorithm: one mean, or with `has_runs` one for each run.

    `aliases` gives the algorithm for a heading such as `A mean`.
    """

    algorithms: list[str]
    entries: dict[str, dict[str, list[Entry]]]
    has_runs: bool
    aliases: dict[str, str]
    notes: list[str]

    @property
    def values(self) -> dict[str, dict[str, float]]:
        """The first value of each algorithm on each problem."""
        return {p: {a: e[0].value for a, e in row.items()} for p, row in self.entries.items()}


def read_sheet(
    source: str | os.PathLike[str] | Frame,
    *,
    columns: Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Sheet:
    """Read the table, or raise a `ValueError` that names it and the cell at fault."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    try:
        text = source.to_csv() if isinstance(source, Frame) else read_text(source, encoding)
        delimiter, rows = split(text)
        found, notes = find_columns(rows)
        del text, rows
        layout = long_layout(found, columns) or wide_layout(found, columns)
        sheet = _fill(layout, decimal, delimiter)
    except OSError as error:
        raise ValueError(f"cannot read {source}: {error.strerror}") from error
    except ValueError as error:
        name = "the table, as CSV" if isinstance(source, Frame) else source
        raise ValueError(f"{name}: {error}") from None
    return sheet._replace(notes=[*notes, *layout.notes, *sheet.notes])


def _fill(layout: Layout, decimal: str | None, delimiter: str) -> Sheet:
    readers: dict[Column, _Reader] = {}
    by_field: list[_Reader] = [results, readings, shares, readings]
    for series in layout.series:
        pairs = zip(series[1:], by_field, strict=True)
        readers |= {column: read for column, read in pairs if column}
    numbers = _numbers(readers, decimal, delimiter)
    # In the order of the rows, also where the first algorithm has no result.
    entries: dict[str, dict[str, list[Entry]]] = {problem: {} for problem in layout.problems}
    kept, missing = set(layout.algorithms), 0
    for series in layout.series:
        found = _entries(series, numbers, layout.has_runs)
        for problem, algorithm, entry in zip(
            layout.problems, series.algorithms, found, strict=True
        ):
            if algorithm in kept and entry is not None:
                entries[problem].setdefault(algorithm, []).append(entry)
            missing += algorithm in kept and entry is None

    notes = []
    if missing and layout.has_runs:
        notes.append(
            f"Left out, having no value: {missing:,} of the runs. To rank a failed run last, "
            "write inf."
        )
    if heeded := [column for s in layout.series for column in (s.feasible, s.violation) if column]:
        rule = (
            "" if any(s.feasible for s in layout.series) else "; a violation above 0 is infeasible"
        )
        notes.append(f"Feasibility counts before the value, by {quoted(heeded)}{rule}.")
    aliases = {series.value.name: series.algorithms[0] for series in layout.series}
    entries = {problem: row for problem, row in entries.items() if row}
    return Sheet(list(layout.algorithms), entries, layout.has_runs, aliases, notes)


def _entries(
    series: Series, numbers: Mapping[Column, list[Any]], has_runs: bool
) -> list[Entry | None]:
    if not any(series[2:]):
        return [result and Entry(*result) for result in numbers[series.value]]
    absent = [None] * len(series.algorithms)
    sds, violations = (numbers[c] if c else absent for c in (series.sd, series.violation))
    rates = _rates(series.feasible, numbers[series.feasible]) if series.feasible else absent
    found: list[Entry | None] = []
    rows = zip(numbers[series.value], sds, rates, violations, strict=True)
    for line, (result, sd, rate, violation) in enumerate(rows):
        if rate is None and violation is not None:
            # A mean with some violation may hold feasible runs, but is no feasible result.
            rate = float(violation <= 0)
        if has_runs and series.feasible and result and rate not in (0, 1):
            raise ValueError(f"{series.feasible.at(line)} must say true or false of its run")
        # A run whose objective was NaN has failed, as in a study. An empty cell says nothing.
        failed = rate == 0 or (rate and has_runs and series.value.cells[line].lower() == "nan")
        if result is None and not failed:
            found.append(None)
            continue
        value, own_sd = result or (math.nan, math.nan)
        if violation is None:
            violation = math.inf if series.violation and rate == 0 else 0.0
        found.append(Entry(value, own_sd if sd is None else sd, rate, violation))
    return found


def _rates(column: Column, numbers: list[float | None]) -> list[float | None]:
    """Shares of feasible runs, from 0 to 1."""
    highest = max((number for number in numbers if number is not None), default=0)
    says_rate = any(word in column.heading.lower() for word in ("%", "rate", "fr"))
    scale = 100 if highest == 100 or (highest > 1 and says_rate) else 1
    for line, number in enumerate(numbers):
        if number is not None and not 0 <= number <= scale:
            raise ValueError(
                f"{column.at(line)} is no share of feasible runs; write it as 0.92, 92% or 23/25"
            )
    inverse = statistic(column.heading) == "infeasible"
    return [n if n is None else 1 - n / scale if inverse else n / scale for n in numbers]


def _numbers(
    readers: Mapping[Column, _Reader], decimal: str | None, delimiter: str
) -> dict[Column, list[Any]]:
    """Each column's cells under the file's one decimal mark; None for a missing one."""
    mark, source = (decimal, "was asked for") if decimal else _decimal_mark(readers, delimiter)
    numbers: dict[Column, list[Any]] = {}
    for column, read in readers.items():
        if plain := plain_numbers(column.cells, mark):
            numbers[column] = [(value, math.nan) for value in plain] if read is results else plain
            continue
        found = numbers[column] = []
        for line, text in enumerate(column.cells):
            options = read(text)
            if options and mark not in options:
                raise ValueError(
                    f"{column.at(line)} does not have the decimal mark {mark!r}, which {source}"
                )
            if not options and not is_missing(text):
                wanted = "true, false or a share of runs" if read is shares else "a number"
                raise ValueError(f"{column.at(line)} is not {wanted}; write - for a missing result")
            found.append(options.get(mark))
    return numbers


def _decimal_mark(readers: Mapping[Column, _Reader], delimiter: str) -> tuple[str, str]:
    """The mark, and the cell that settles it: the first that only one mark can read."""
    unclear: list[tuple[Column, int]] = []
    for line in range(len(next(iter(readers)).cells)):
        for column, read in readers.items():
            text = column.cells[line]
            options = read(text) if not text.isdecimal() else {}
            if len(options) == 1:
                return next(iter(options)), f"{column.at(line)} has"
            if options and repr(options["."]) != repr(options[","]):
                unclear.append((column, line))
    if not unclear or (delimiter == "," and not any("," in c.cells[i] for c, i in unclear)):
        return ".", ""
    column, line = unclear[0]
    low, high = sorted(results(column.cells[line]).values(), key=lambda pair: abs(pair[0]))
    part = int(low[0] == high[0])
    raise ValueError(
        f"{column.at(line)} could be {low[part]:g} or {high[part]:g}, and no other cell settles "
        "it; give the decimal mark, '.' or ','"
    )
