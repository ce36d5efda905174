"""The command line's argument parser."""

import argparse
import ast
import dataclasses
import importlib
from collections.abc import Callable
from typing import Any, NoReturn

from cmpsowv_jax.presets import PRESET_NAMES
from cmpsowv_jax.presets.config import Config, uses
from cmpsowv_jax.system.version import version

from .reporting import compare_flags, report_flags
from .text import Exit, unknown

_EXAMPLES = """\
examples:
  cmpsowv solve pressure-vessel --runs 25
  cmpsowv solve my_problem.py --json
  cmpsowv solve two-bar-truss --csv front.csv --plot front.png
  cmpsowv study cec2006 --preset adaptive --preset paper --out results
  cmpsowv report results

exit codes: 0 done, 2 bad input, 3 no feasible point found, or unbounded"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a like option is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see `{self.prog} --help`)")


def parser() -> argparse.ArgumentParser:
    """Build the parser. The namespace that it returns has `run`, the subcommand's function."""
    root = _Parser(
        prog="cmpsowv",
        description="Constrained global optimization in JAX.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    root.add_argument("--version", action="version", version=f"cmpsowv {version()}")

    def show_help(_: argparse.Namespace) -> int:
        root.print_help()
        return Exit.OK

    root.set_defaults(run=show_help)
    commands = root.add_subparsers(title="commands", metavar="COMMAND")
    for name, module, summary, fill in (
        ("solve", "solving", "solve a problem of the collection, or your own", _solve),
        ("list", "listing", "show the problems of the collection", _list),
        ("study", "studies", "run problems x presets x seeds into a folder; resumable", _study),
        ("report", "reporting", "write a study's HTML report and tables", report_flags),
        ("compare", "reporting", "rank and test the algorithms in a table or study", compare_flags),
    ):
        command = commands.add_parser(name, help=summary, description=summary)
        command.set_defaults(run=_on_demand(module, f"{name}_command"))
        fill(command.add_argument)
        command.add_argument("--json", action="store_true", help="print JSON, with every digit")
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
    return root


def _on_demand(module: str, name: str) -> Callable[[argparse.Namespace], int]:
    """Import a subcommand lazily, so that `solve` does not wait for the studies' statistics."""
    return lambda options: getattr(importlib.import_module(f".{module}", __package__), name)(
        options
    )


def _solve(add: Callable[..., Any]) -> None:
    add("name", metavar="PROBLEM", help="a name from `cmpsowv list`, FILE.py or FILE.py:NAME")
    add(
        "--preset",
        choices=PRESET_NAMES,
        default=PRESET_NAMES[0],
        help="the algorithm (default: adaptive)",
    )
    _running(add, runs=1)
    add("--max-time", type=float, metavar="SECONDS", help="stop then, compiling apart")
    add("--x0", type=_point, metavar="POINT", help="a point to start from, such as [1,2.5]")
    add("--size", type=_count, metavar="N", help="several objectives: the points (default: 100)")
    add("--csv", metavar="FILE", help="several objectives: write the front there")
    add("--plot", metavar="FILE", help="several objectives: draw it there (.png, .svg or .pdf)")


def _list(add: Callable[..., Any]) -> None:
    add("suite", nargs="?", metavar="SUITE", help="show this suite only")
    add("--dim", type=int, metavar="D", help="for CEC 2017: 10 (default), 30, 50 or 100")


def _study(add: Callable[..., Any]) -> None:
    add("names", nargs="+", metavar="SUITE", help="suites, single problems, or Python files")
    add("--out", required=True, metavar="DIR", help="the study's folder")
    add("--preset", choices=PRESET_NAMES, action="append", help="repeatable (default: adaptive)")
    _running(add, runs=25)
    add("--distributed", action="store_true", help="join the hosts of a Slurm job or TPU pod")
    add("--coordinator", metavar="HOST:PORT", help="join hosts by hand: the address of process 0")
    add("--processes", type=int, metavar="N", help="with --coordinator: how many there are")
    add("--process-id", type=int, metavar="I", help="with --coordinator: which one this is")


def _running(add: Callable[..., Any], runs: int) -> None:
    add("--runs", type=_count, default=runs, metavar="N", help=f"seeds to run (default: {runs})")
    add("--max-evals", type=_count, metavar="N", help="a run's budget (default: the suite's)")
    add("--seed", type=int, default=0, metavar="N", help="all runs follow from it (default: 0)")
    add(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a field of Config, such as population=50 or eq_tol=1e-6; repeatable",
    )
    add("--dim", type=int, metavar="D", help="for CEC 2017: 10 (default), 30, 50 or 100")
    add("--instance", type=int, metavar="SEED", help="for CEC 2017: generated, unofficial data")
    add("--float32", action="store_true", help="compute in float32 (default: only on a TPU)")
    add("--runs-per-device", type=_count, metavar="N", help="lower it to save memory")


def _count(text: str) -> int:
    """Parse a positive integer, such as 1e5, 100_000 or 100,000."""
    try:
        number = float(text.replace(",", "_") if len(text.split(",")[-1]) == 3 else text)
    except ValueError:
        number = 0
    if not (number >= 1 and number.is_integer()):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1, not {text!r}")
    return int(number)


def _point(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError):
        raise argparse.ArgumentTypeError(
            f"""must be a list such as [1,2.5] or a dict such as {{"r":1}}, not {text!r}"""
        ) from None


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    name = name.replace("-", "_")
    fields = [field.name for field in dataclasses.fields(Config)]
    if not equals:
        raise argparse.ArgumentTypeError(f"must be NAME=VALUE, not {text!r}")
    if name in ("preset", "max_evals", "size"):
        raise argparse.ArgumentTypeError(f"use --{name.replace('_', '-')} for {name}")
    if name not in fields:
        raise argparse.ArgumentTypeError(str(unknown("setting", name, fields)))
    try:
        return name, ast.literal_eval(value.capitalize())
    except (SyntaxError, ValueError):
        return name, value


def config_of(preset: str, options: argparse.Namespace, max_evals: int | None = None) -> Config:
    """The preset with the `--set` options applied. Of several presets, each takes its own."""
    make = Config if preset == "adaptive" else getattr(Config, preset)
    chosen = options.preset if isinstance(options.preset, list) else [preset]
    settings = {
        name: value
        for name, value in options.set
        if uses(preset, name) or not any(uses(other, name) for other in chosen)
    }
    return make(max_evals=max_evals, **settings)
