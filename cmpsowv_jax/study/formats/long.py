"""The long layout: a column that names the algorithm, and a row per run or per mean."""

import re
from collections.abc import Sequence

from .escaping import listed
from .grid import Column
from .headings import role, split_run, statistic
from .layout import (
    CHOOSE,
    ONE_PROBLEM,
    Layout,
    Series,
    check_runs,
    find_column,
    left_out,
    names_in,
    quoted,
    repeated,
    told_apart,
    varies,
    with_role,
)
from .wide_columns import describes_problem

_RESULTS = ("mean", "value", "median", "best")


def long_layout(columns: list[Column], chosen: Sequence[str] | None) -> Layout | None:
    """None if the table is not long. `chosen` names the column of values, algorithms, or both."""
    keys = _keys(columns)
    if keys is None:
        return None
    problem, algorithm = keys
    run = next(iter(with_role(columns, "run")), None)
    rest = [column for column in columns if column not in (problem, algorithm, run)]
    algorithms = names_in(algorithm, "algorithm", merged=True)
    problems: Sequence[str] = [ONE_PROBLEM] * len(algorithms)
    if problem:
        problems = names_in(problem, "problem", merged=True)
    picked, kept = _chosen(rest, list(dict.fromkeys(algorithms)), chosen or ())
    settings = [
        column
        for column in rest
        if column not in picked
        and (
            role(column.heading) in ("dimension", "setting", "problem") or describes_problem(column)
        )
    ]
    problems, settings = told_apart(problems, settings, algorithms)
    rest = [column for column in rest if column not in settings]
    groups = list(zip(problems, algorithms, strict=True))
    repeats = repeated(groups)
    values = picked or _value_columns(rest, problems, per_run=bool(run or repeats))
    companions = _companions([column for column in rest if column not in values], values[0])
    unused = [column for column in rest if column not in (*values, *companions)]
    for column in unused:
        if not column.heading and column.index > algorithm.index and not column.holds_words:
            raise ValueError(f"{column} needs a heading, as there are numbers below it")
    if run:
        check_runs(run, groups, rest)
    elif repeats:
        _check_repeats(algorithm, repeats, groups, unused, companions[0] or _mean(values[0]))

    has_runs = bool(repeats) or len(values) > 1
    where = f"{algorithm.name!r} on a {problem.name!r}" if problem else repr(algorithm.name)
    row = "one run" if repeats else "the runs" if has_runs else "the result"
    notes = [f"Each row is {row} of one {where}, with the value in {quoted(values)}."]
    if settings:
        notes.append(f"Problems of one name are told apart by {quoted(settings)}.")
    notes += left_out(unused, "as not compared")
    series = [Series(algorithms, column, *companions) for column in values]
    return Layout(problems, kept, series, has_runs, notes)


def _keys(columns: list[Column]) -> tuple[Column | None, Column] | None:
    """The columns of problems and of algorithms. One may have a heading that is not known."""
    named = [c for c in with_role(columns, "algorithm") if c.holds_names or c.holds_counts]
    problem = min(with_role(columns, "problem"), key=_is_vague, default=None)
    unknown = [c for c in columns if c.holds_names and _is_unknown(c)]
    has_run = bool(with_role(columns, "run"))
    has_value = any(statistic(c.heading) in _RESULTS and len(c.heading) > 1 for c in columns)
    has_value |= sum(split_run(column.heading) == "" for column in columns) > 1
    if not named and problem and _is_vague(problem) and len(with_role(columns, "problem")) == 1:
        return None  # "name" could be either.
    if not named:
        vague = [c for c in with_role(columns, "problem") if c is not problem and _is_vague(c)]
        others = [c for c in unknown + vague if problem and varies(c.cells, problem.filled_down)]
        numbers = [c for c in columns if not c.holds_names and not role(c.heading)]
        return (
            (problem, others[0]) if len(others) == 1 and (has_value or len(numbers) == 1) else None
        )

    algorithm = max(named, key=lambda column: column.holds_names)
    if problem is None:
        lettered = [
            column
            for column in columns
            if column.heading.lower() in ("f", "p", "fun")
            and (column.holds_names or (column.holds_counts and column.index < algorithm.index))
        ]
        candidates = unknown + lettered
        if len(candidates) > 1 and repeated(algorithm.cells):
            raise ValueError(f"one of {quoted(candidates)} may name the problem; head it 'problem'")
        problem = next(iter(candidates), None)
    if problem is None:
        is_long = has_run or has_value or repeated(algorithm.cells)
        return (None, algorithm) if is_long and (algorithm.holds_names or has_value) else None
    if not algorithm.holds_names and not has_value and has_run:
        return None
    crossed = varies(algorithm.cells, problem.filled_down)
    return (problem, algorithm) if crossed or has_value else None


def _is_vague(column: Column) -> bool:
    return column.heading.lower() in ("name", "names")


def _is_unknown(column: Column) -> bool:
    known = role(column.heading) or statistic(column.heading) or _is_status(column)
    # Dates, and lists of numbers such as a run's best point, name nothing.
    return not known and any(map(str.isalpha, re.sub(r"(?i)\d[et][+-]?\d", "", column.cells[0])))


def _is_status(column: Column) -> bool:
    return all(cell.lower() in ("feasible", "infeasible") for cell in column.cells)


def _mean(column: Column) -> Column | None:
    return column if statistic(column.heading) == "mean" else None


def _chosen(
    columns: list[Column], algorithms: list[str], chosen: Sequence[str]
) -> tuple[list[Column], list[str]]:
    """Sort the names into the column of values and the algorithms to keep."""
    values, kept = [], []
    for name in chosen:
        if name in algorithms:
            kept.append(name)
        elif column := find_column(columns, name):
            values.append(column)
        else:
            raise ValueError(
                f"{name!r} is neither a column of values ({quoted(columns)}) nor an algorithm "
                f"({listed(algorithms)})"
            )
    if len(values) > 1 and any(split_run(column.heading) != "" for column in values):
        raise ValueError(f"each row has one value to compare; choose one of {quoted(values)}")
    return values, kept or algorithms


def _value_columns(columns: list[Column], problems: Sequence[str], per_run: bool) -> list[Column]:
    numeric = [c for c in columns if c.heading and not c.holds_words and not c.is_empty]
    runs = [c for c in numeric if split_run(c.heading) == ""]
    numbered = [c for c in numeric if c.heading.isdecimal()]
    if any(all(c.heading == str(i) for i, c in enumerate(numbered, start)) for start in (0, 1)):
        runs = runs or numbered
    if len(runs) > 1 and not per_run:
        return runs
    figures = [c for c in numeric if not role(c.heading) and not describes_problem(c)]
    # A run has one result, so its "best" and its "mean" are two candidates.
    tiers = [_RESULTS] if per_run else [("mean",), ("value",), ("median",), ("best",)]
    figures = [c for c in figures if statistic(c.heading) or not c.holds_names]
    for kinds in (*tiers, (None,), ("other",)):
        if found := [column for column in figures if statistic(column.heading) in kinds]:
            break
    else:
        # "fmin" is the optimum, or else what each run found.
        found = [c for c in with_role(numeric, "fact") if varies(c.cells, problems)]
    if len(found) > 1:
        raise ValueError(
            f"the value to compare could be in any of {quoted(found)}; name one with --columns, "
            "or columns= in Python"
        )
    if not found:
        among = f" among {quoted(columns)}" if columns else ""
        raise ValueError(f"found no column of values{among}; head it 'value', or {CHOOSE}")
    return found


def _companions(columns: list[Column], value: Column) -> list[Column | None]:
    """The columns of the SD, of feasibility and of the violation."""
    found: list[Column | None] = []
    for kinds in (("sd",), ("feasible", "infeasible"), ("violation",)):
        matches = [column for column in columns if statistic(column.heading) in kinds]
        if "feasible" in kinds:
            matches = matches or [column for column in columns if _is_status(column)]
        if "sd" in kinds and (
            len(matches) > 1 or statistic(value.heading) not in ("mean", "value")
        ):
            matches = []
        found.append(next(iter(matches), None))
    return found


def _check_repeats(
    algorithm: Column,
    pair: tuple[int, int],
    groups: Sequence[object],
    unused: list[Column],
    summary: Column | None,
) -> None:
    """Without a column of runs, refuse repeated rows that are likely something else."""
    advice = (
        "If they are runs, number them in a column 'run'; if not, put what tells them apart into "
        "the name of the problem or the algorithm"
    )
    rows = (
        f"{algorithm.at(pair[0])} repeats the problem and the algorithm of {algorithm.at(pair[1])}"
    )
    if summary:
        raise ValueError(f"{rows}, and {summary.name!r} is a figure of many runs. {advice}")
    for column in unused:
        labels = column.heading and (column.holds_words or column.holds_counts)
        if not labels or statistic(column.heading) or not varies(column.cells, groups):
            continue
        numbers_runs = not repeated(list(zip(groups, column.cells, strict=True)))
        if role(column.heading) in ("step", "algorithm", "statistic") or not numbers_runs:
            raise ValueError(f"{rows}, and such rows differ in {column.name!r}. {advice}")
