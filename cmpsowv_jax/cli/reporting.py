"""`cmpsowv report` and `cmpsowv compare`, with their flags.

The parser imports this file, so the statistics, which are slow to import, wait for a command.
"""

import argparse
import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .text import Exit, say, say_json


def report_flags(add: Callable[..., Any]) -> None:
    add("folder", metavar="DIR", help="a finished study")
    add("--out", metavar="DIR", help="where to write (default: the study's folder)")
    add("--control", metavar="PRESET", help="test the others against it (default: the first)")


def compare_flags(add: Callable[..., Any]) -> None:
    add("source", metavar="FILE.csv", help="a row per problem or per run, up to 64 MB; or a study")
    add("--control", metavar="NAME", help="test the others against it (default: the first)")
    add(
        "--columns",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="the columns or algorithms to compare, such as A,B (default: all that hold results)",
    )
    add("--out", metavar="DIR", help="write tables/ (CSV, Markdown, LaTeX) and figures/ there")
    add("--higher-is-better", action="store_true", help="for scores to maximise")
    add("--tolerance", type=float, metavar="X", help="values this close are tied")
    add("--alpha", type=float, default=0.05, metavar="X", help="significance level (default: 0.05)")
    add("--no-tie-correction", action="store_true", help="Friedman's test as the paper has it")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the file's decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the file's code page, if it is not Unicode")


def report_command(options: argparse.Namespace) -> int:
    from cmpsowv_jax.study import report

    page = report(options.folder, out=options.out, control=options.control)
    tables, figures = page.parent / "tables", page.parent / "figures"
    if options.json:
        drawn = str(figures) if figures.is_dir() else None
        say_json({"page": str(page), "tables": str(tables), "figures": drawn})
    else:
        say(f"Wrote {page}, {_written(page.parent)}.")
    return Exit.OK


def compare_command(options: argparse.Namespace) -> int:
    from cmpsowv_jax.study import compare

    result = compare(
        options.source,
        control=options.control,
        columns=options.columns and _split_names(options.columns),
        higher_is_better=options.higher_is_better,
        tolerance=options.tolerance,
        alpha=options.alpha,
        tie_correction=not options.no_tie_correction,
        decimal=options.decimal,
        encoding=options.encoding,
        out=options.out,
    )
    if options.json:
        say_json(vars(result))
    else:
        say(repr(result))
        if options.out is not None:
            say(f"\nWrote {_written(Path(options.out))}.")
    return Exit.OK


def _split_names(words: list[str]) -> list[str]:
    """`A,B` is two names. Among several words, a name may hold a comma, as `(1,5)-ES` does."""
    if len(words) > 1:
        return words
    return [name.strip() for name in next(csv.reader(words, skipinitialspace=True), [])]


def _written(folder: Path) -> str:
    tables, figures = folder / "tables", folder / "figures"
    drawn = f", and the figures as PDF, PNG and SVG in {figures}" if figures.is_dir() else ""
    return f"the tables as CSV, Markdown and LaTeX in {tables}{drawn}"
