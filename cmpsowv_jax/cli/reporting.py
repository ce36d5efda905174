"""`cmpsowv report` and `cmpsowv compare`, with their flags.

The parser imports this file, so the statistics, which are slow to import, wait for a command.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .text import Exit, say, say_json


def report_flags(add: Callable[..., Any]) -> None:
    add("folder", metavar="DIR", help="a finished study")
    add("--out", metavar="DIR", help="where to write (default: the study's folder)")
    add("--control", metavar="PRESET", help="test the others against it (default: the first)")


def compare_flags(add: Callable[..., Any]) -> None:
    add("source", metavar="FILE.csv", help="problems in rows, algorithms in columns; or a study")
    add("--control", metavar="NAME", help="test the others against it (default: the first)")
    add("--higher-is-better", action="store_true", help="for scores to maximise")
    add("--tolerance", type=float, metavar="X", help="values this close are tied")
    add("--alpha", type=float, default=0.05, metavar="X", help="significance level (default: 0.05)")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the file's decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the file's code page, if it is not Unicode")


def report_command(options: argparse.Namespace) -> int:
    from cmpsowv_jax.study import report

    page = report(options.folder, out=options.out, control=options.control)
    tables = page.parent / "tables"
    if options.json:
        say_json({"page": str(page), "tables": str(tables)})
    else:
        say(f"Wrote {page}, and its tables as CSV, Markdown and LaTeX in {tables}.")
    return Exit.OK


def compare_command(options: argparse.Namespace) -> int:
    from cmpsowv_jax.study import compare, read_study

    result = compare(
        read_study(options.source) if Path(options.source).is_dir() else options.source,
        control=options.control,
        higher_is_better=options.higher_is_better,
        tolerance=options.tolerance,
        alpha=options.alpha,
        decimal=options.decimal,
        encoding=options.encoding,
    )
    if options.json:
        say_json(vars(result))
    else:
        say(repr(result))
    return Exit.OK
