"""The wide layout: a row per problem, or per run, and a column per algorithm."""

import re
from collections import Counter
from collections.abc import Sequence

from .delimited import has_value
from .escaping import listed
from .grid import LAYOUT, Column
from .headings import role, split_run, statistic
from .layout import (
    CHOOSE,
    ONE_PROBLEM,
    Layout,
    Series,
    check_runs,
    left_out,
    names_in,
    quoted,
    repeated,
    told_apart,
    with_role,
)
from .numerals import readings
from .wide_columns import Pick, describes_problem, pick_columns


def wide_layout(columns: list[Column], chosen: Sequence[str] | None) -> Layout:
    """Read the columns as algorithms: the `chosen`, or else all that can be nothing else."""
    run = next(iter(with_role(columns, "run")), None)
    names = _names_column([column for column in columns if column is not run], run)
    rest = [c for c in columns if c is not names and c is not run]
    if rest and names and rest[0].index < names.index and rest[0].counts_up:
        rest = rest[1:]
    words = [column for column in rest if column.holds_words]
    numeric = [column for column in rest if not column.holds_words]
    _check_labels(names or columns[0], numeric, chosen)
    picks, notes = pick_columns(numeric, words, chosen)
    used = {column for pick in picks for column in pick[1:]}

    problems: Sequence[str] = [ONE_PROBLEM] * len(columns[0].cells)
    settings = [
        column
        for column in rest
        if column not in used
        and (
            role(column.heading) in ("dimension", "setting", "problem") or describes_problem(column)
        )
    ]
    if names:
        problems = names_in(names, "problem", merged=bool(run or _can_span(names, settings)))
    problems, settings = told_apart(problems, settings)
    if run:
        check_runs(run, problems, rest)
    elif names and (pair := repeated(problems)):
        raise ValueError(
            f"{names.at(pair[0])} names the same problem as {names.at(pair[1])}; keep or rename "
            "one. If the rows are runs, head their columns problem, algorithm, run and value, or "
            "problem, run and each algorithm's name"
        )

    used.update(settings)
    unused = [column for column in numeric if column not in used]
    notes += left_out(unused, "as not chosen" if chosen else "as not an algorithm's results")
    notes += [f"Left out as text, not results: the column of {c}." for c in words if c not in used]
    if settings:
        notes.append(f"Problems of one name are told apart by {quoted(settings)}.")
    counts = Counter(pick.algorithm for pick in picks)
    series = [Series([pick.algorithm] * len(problems), *pick[1:]) for pick in picks]
    has_runs = _check_unique(picks) or run is not None
    return Layout(problems, list(counts), series, has_runs, notes)


def _names_column(columns: list[Column], run: Column | None) -> Column | None:
    first = columns[0]
    headed = [c for c in with_role(columns, "problem") if c is first or c.name.lower() != "name"]
    if headed and (headed[0].holds_names or not first.holds_words):
        return headed[0]
    if all(map(has_value, first.cells)):
        words = [
            column for column in columns if column.holds_words and not statistic(column.heading)
        ]
        if words or (run and run.index < first.index):
            return next(iter(words), None)
    return first


def _can_span(names: Column, settings: Sequence[Column]) -> bool:
    """Whether the rows without a name are the row above in another dimension."""
    blank = [line for line, text in enumerate(names.cells) if not text]
    return any(all(c.cells[i] not in ("", c.cells[i - 1]) for i in blank) for c in settings)


def _check_labels(names: Column, numeric: list[Column], chosen: Sequence[str] | None) -> None:
    """Refuse a table without names, whose first row or column would be lost without a word."""
    if not numeric:
        raise ValueError(f"found no numbers below the header in row {names.top + 1}")
    if not names.heading or role(names.heading) in ("problem", "run"):
        return
    if all(has_value(column.heading) for column in numeric):
        raise ValueError(
            f"{numeric[0]} is not an algorithm's name. The table needs {LAYOUT}. If the names "
            "are numbers, head the first column 'problem'"
        )
    if all(map(readings, names.cells)) and not names.counts_up:
        raise ValueError(
            f"{names.at(0)} is not a problem's name. The table needs {LAYOUT}. If the names are "
            "numbers, head their column 'problem'"
        )
    # Papers also write "Algorithm" in the corner to label the header, above F1, F2 and so on.
    if role(names.heading) != "algorithm" or chosen:
        return
    if not _are_numbered(names.cells) or _are_numbered([column.heading for column in numeric]):
        raise ValueError(
            f"{names} heads {listed(names.cells, 3)}, so the rows may be algorithms and the "
            f"columns problems. If so, transpose the table; if not, {CHOOSE}"
        )


def _are_numbered(names: Sequence[str]) -> bool:
    return all(re.fullmatch(r"[^\W\d]{1,5}[ _-]?\d+", name) for name in names)


def _check_unique(picks: Sequence[Pick]) -> bool:
    """Refuse two columns of one algorithm, unless they are its runs. Say whether any are."""
    seen: dict[str, Column] = {}
    for algorithm, column, *_ in picks:
        if not algorithm:
            raise ValueError(f"{column} needs the algorithm's name, as there are results beside it")
        earlier = seen.setdefault(algorithm, column)
        if earlier is not column and (
            earlier.heading == column.heading or not split_run(column.heading)
        ):
            raise ValueError(f"{column} names the same algorithm as {earlier}; keep or rename one")
    return len(seen) < len(picks)
