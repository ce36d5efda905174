"""`cmpsowv solve`."""

import argparse
import contextlib
import math
import statistics
import sys
import time
import warnings
from collections.abc import Iterator
from itertools import compress
from typing import Any

import jax
import numpy as np

from cmpsowv_jax.core.printing import format_point
from cmpsowv_jax.core.result import Result, Status
from cmpsowv_jax.drivers.watch import Watch
from cmpsowv_jax.engine.preparation import resolve_config
from cmpsowv_jax.jax_support.key_order import places_in_order
from cmpsowv_jax.jax_support.precision import USE_FLOAT64
from cmpsowv_jax.presets.config import Config
from cmpsowv_jax.problem.capture import capture, is_plain_python
from cmpsowv_jax.problem.definition import Problem
from cmpsowv_jax.problem.signature import signature_of
from cmpsowv_jax.solvers.many_runs import solve_many
from cmpsowv_jax.space.choice import Choice, Chosen
from cmpsowv_jax.space.permutation import Permutation
from cmpsowv_jax.space.variables import Integer, is_variable, named_variables

from . import fronts, interrupts, plain_python, runtime
from .arguments import config_of
from .targets import Target, find
from .text import Exit, columns, counted, one_line, plain, say, say_json

_SUCCESS_TOL = 1e-4
_MOST_ROWS = 40
_FEW_EVALS = 500
_TRY_A_MODEL = "With so few evaluations, --preset surrogate usually finds a better point."


def solve_command(options: argparse.Namespace) -> int:
    runtime.start(options.float32)
    runtime.suit_the_device()
    target, *others = find(options.name, options.dim, options.instance)
    if others:
        one = f"{options.name}:{target.name}" if options.name.endswith(".py") else target.name
        raise ValueError(
            f"{options.name} holds {1 + len(others)} problems; name one, such as {one}, "
            "or run them all with `cmpsowv study`"
        )
    runtime.check_precision(options.float32)
    usual = None if options.preset == "surrogate" else target.max_evals
    config = config_of(options.preset, options, options.max_evals or usual)
    fronts.check_files(options)
    started = time.perf_counter()
    # What the user's function prints must not get into the result.
    with contextlib.redirect_stdout(sys.stderr):
        config, results, place, interrupted = _solved(target.problem, config, options)
    seconds = time.perf_counter() - started
    budget = int(resolve_config(config, target.problem.space).budget)
    report = fronts.report if config.size else _report
    best, document, sections = report(target, results, config, options)
    if options.json:
        say_json(
            {"problem": target.name, "best_known": target.best_known, "preset": config.preset}
            | {"max_evals": budget, "seed": options.seed, "precision": runtime.precision()}
            | document
        )
    else:
        spent = f"{int(results.n_evals.sum(dtype=np.int64)):,} evaluations in {seconds:.1f} s"
        heading = _heading(target, results, config, budget, options) + _cut_short(results, options)
        sections = [heading, *sections, [f"{spent} {place}, compiling included."]]
        say("\n\n".join("\n".join(lines) for lines in sections if lines))
    if config.size:
        fronts.write_files(best, options)
    if interrupted:
        interrupts.die()
    solved = np.any(best.violation <= 0) and best.status != Status.UNBOUNDED
    if not solved:
        print(
            f"cmpsowv: {runtime.for_the_command(_advice(best), options.float32)}", file=sys.stderr
        )
    return Exit.OK if solved else Exit.INFEASIBLE


def _solved(
    problem: Problem, config: Config, options: argparse.Namespace
) -> tuple[Config, Any, str, bool]:
    """The config for as many objectives as the problem has, the results of the runs that began,
    where they ran, and whether Ctrl-C ended them."""
    first = None
    if is_plain_python(problem):
        print(f"cmpsowv: {plain_python.NOTE}", file=sys.stderr)
        first = plain_python.first_of(options.seed, problem, config, options.x0)
    count = (first or signature_of(capture(problem))).n_objectives
    config = fronts.config_for(count, config, options)
    if config.preset == "adaptive" and (config.max_evals or math.inf) <= _FEW_EVALS:
        print(f"cmpsowv: {_TRY_A_MODEL}", file=sys.stderr)
    job = options.seed, problem, config, options.runs
    place = (
        "in plain Python"
        if first
        else f"on {runtime.hardware(min(options.runs, jax.device_count()))}"
    )
    with interrupts.caught() as caught:
        if first:
            watch = Watch(max_time=options.max_time)
            caught.result = watch.run(plain_python.PlainRuns(*job, options.x0, first))
        else:
            settings = {
                name: getattr(options, name) for name in ("x0", "runs_per_device", "max_time")
            }
            caught.result = solve_many(*job, **settings)
    begun = caught.result.n_evals > 0
    results = (
        jax.tree.map(lambda rows: rows[begun], caught.result) if begun.any() else caught.result
    )
    return config, results, place, caught.was_interrupted


def _report(
    target: Target, results: Result, config: Config, options: argparse.Namespace
) -> tuple[Any, dict[str, Any], list[list[str]]]:
    """The best run, the fields of the JSON, and the sections of the text."""
    best, summary = results.best(), _summary(results, target.best_known)
    if options.json or options.runs > 1:
        _warn_if_coarse(target.best_known)
    if not options.json:
        return (
            best,
            {},
            [_design(target, best), _constraints(best, config.eq_tol), _spread(summary)],
        )
    runs = [jax.tree.map(lambda leaf, i=i: leaf[i], results) for i in range(len(results.fun))]
    return best, {"best": _record(best), "summary": summary, "runs": list(map(_record, runs))}, []


def _summary(results: Result, best_known: float | None) -> dict[str, Any]:
    """Statistics of the feasible runs, with None for any that is undefined."""
    values = results.fun[results.feasible].tolist()
    near = (
        None
        if best_known is None
        else sum(results.labels.signed(v - best_known) <= _SUCCESS_TOL for v in values)
    )
    best, worst = (max, min) if results.labels.maximize else (min, max)
    figures: dict[str, Any] = {"best": best, "median": statistics.median, "mean": statistics.mean}
    return (
        {"runs": len(results.fun), "feasible": len(values), "successes": near}
        | {
            name: of(values) if values else None
            for name, of in (figures | {"worst": worst}).items()
        }
        | {"sd": statistics.stdev(values) if len(values) > 1 else None}
    )


def _warn_if_coarse(best_known: float | None) -> None:
    step = float(np.finfo(np.float32).eps) * abs(best_known or 0)
    if runtime.precision() == "float32" and step > _SUCCESS_TOL:
        warnings.warn(
            f"a success is within {_SUCCESS_TOL:g} of {best_known:.10g}, which is finer than "
            f"float32 can resolve: to count successes, {USE_FLOAT64}",
            stacklevel=1,
        )


def _record(run: Result) -> dict[str, Any]:
    names = ("x", "fun", "violation", "feasible", "ineq", "eq", "n_evals", "n_steps")
    record = {name: getattr(run, name) for name in names} | {"status": Status(int(run.status)).name}
    optional: dict[str, Any] = {"standard_error": run.standard_error, "history": run.history}
    optional["constraints"] = run.constraints if run.labels.ineq or run.labels.eq else None
    return record | {name: value for name, value in optional.items() if value is not None}


def _heading(
    target: Target, results: Any, config: Config, budget: int, options: argparse.Namespace
) -> list[str]:
    sizes = [counted(target.problem.dim, "variable")]
    if config.size:
        sizes.append(counted(results.fun.shape[-1], "objective"))
    for values, kind in ((results.ineq, "inequalit"), (results.eq, "equalit")):
        if count := values.shape[-1]:
            sizes.append(counted(count, kind + "y", kind + "ies"))
    return [
        one_line(f"{target.title} ({target.name})" if target.title else target.name),
        f"  {', '.join(sizes)}",
        f"  {counted(options.runs, 'run')} of up to {counted(budget, 'evaluation')}, "
        f"preset {config.preset}, seed {options.seed}"
        + ", in float32"
        * (runtime.precision() == "float32"),
    ]


def _cut_short(results: Any, options: argparse.Namespace) -> list[str]:
    ended = int((results.status < Status.TIME_LIMIT).sum())
    why = "INTERRUPTED" if Status.STOPPED in results.status else "OUT OF TIME"
    line = f"  {why}: {ended} of {counted(options.runs, 'run')} ended; this is the best so far"
    return [line] * (ended < options.runs)


def _design(target: Target, best: Result) -> list[str]:
    if best.status == Status.NON_FINITE:
        return ["No design: NO FINITE VALUE at any point tried"]
    known = "" if target.best_known is None else f"best known {target.best_known:.10g}"
    rows = [("objective", format(best.fun, runtime.number_format()), known)]
    if best.standard_error is not None:
        rows.append(("standard error", f"{best.standard_error:.2g}", "of that estimate"))
    if not best.feasible:
        rows.append(("violation", f"{best.violation:.4g}", "summed over the constraints"))
    variables = list(_variables(target.problem.space, best.x))
    title = "Best design: feasible" if best.feasible else "Least violating design: INFEASIBLE"
    if best.status == Status.UNBOUNDED:
        title = "Last design: UNBOUNDED, so there is no best"
    return [title, *columns(rows + variables[:_MOST_ROWS]), *_left_out(len(variables))]


def _variables(space: Any, x: Any) -> Iterator[tuple[str, str, str]]:
    """The name, value and range of each scalar variable, in the user's order."""
    structure: Any = jax.tree.structure(space, is_leaf=is_variable)
    variables, values = named_variables(space), structure.flatten_up_to(x)
    for place in places_in_order(space, is_variable):
        (name, variable), value = variables[place], values[place]
        for at in np.ndindex(variable.shape):
            label = one_line(name + (str(list(at)) if at else ""))
            item = jax.tree.map(lambda leaf, at=at: leaf[at], value)
            text = one_line(plain(item)) if isinstance(item, Chosen) else format_point(item)
            if isinstance(variable, Choice):
                yield label, text, f"one of {len(variable.options or variable.values)} choices"
                continue
            if isinstance(variable, Permutation):
                yield label, text, f"in an ordering of 0 to {variable.n - 1}"
                continue
            low, high = variable.lower[at], variable.upper[at]
            span = f"{'integer ' * isinstance(variable, Integer)}in [{low:.10g}, {high:.10g}]"
            # Printed as the value is, which in float32 cannot be exactly a bound such as 0.1.
            printed = (_as_printed(bound, item.dtype) for bound in (low, high))
            edges = dict(
                zip(printed, (", at the lower bound", ", at the upper bound"), strict=True)
            )
            yield label, text, "fixed" if low == high else span + edges.get(text, "")


def _as_printed(bound: float, dtype: Any) -> str | None:
    """Format `bound` as a value of `dtype`, or return None if no such value can reach it."""
    info: Any = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    return format_point(np.asarray(bound, dtype)) if abs(bound) < info.max else None


def _constraints(best: Result, eq_tol: float) -> list[str]:
    if best.status == Status.NON_FINITE or not best.ineq.size + best.eq.size:
        return []
    g, h = (
        best.labels.names("ineq", best.ineq.size, "g"),
        best.labels.names("eq", best.eq.size, "h"),
    )
    rows = [(n, v, "<= 0", v <= 0) for n, v in zip(g, best.ineq, strict=True)]
    rows += [
        (n, v, f"= 0 within {eq_tol:g}", abs(v) <= eq_tol) for n, v in zip(h, best.eq, strict=True)
    ]
    broken, binding = sum(not met for *_, met in rows), set(compress(g, np.asarray(best.binding)))
    if len(rows) > _MOST_ROWS:
        rows.sort(key=lambda row: (row[-1], row[0] not in binding))
    cells = [
        (one_line(name), f"{value: .4g}", rule, "binds" * (name in binding) if met else "VIOLATED")
        for name, value, rule, met in rows
    ]
    title = f"Constraints: {broken} of {len(rows)} violated" if broken else "Constraints: all met"
    return [title, *columns(cells[:_MOST_ROWS]), *_left_out(len(rows))]


def _left_out(n_rows: int) -> list[str]:
    return [f"  and {n_rows - _MOST_ROWS:,} more; --json has them all"] * (n_rows > _MOST_ROWS)


def _spread(summary: dict[str, Any]) -> list[str]:
    runs, feasible = summary["runs"], summary["feasible"]
    if runs == 1:
        return []
    rows = [("feasible", f"{feasible} of {runs}", "")]
    if summary["successes"] is not None:
        meaning = f"feasible and within {_SUCCESS_TOL:g} of the best known"
        rows.append(("successes", f"{summary['successes']} of {runs}", meaning))
    for name in ("best", "median", "mean", "worst", "sd"):
        if summary[name] is not None:
            text = format(summary[name], ".3g" if name == "sd" else runtime.number_format())
            rows.append((name, text, "of the feasible runs" * (feasible < runs)))
    return [f"Over {runs:,} runs", *columns(rows)]


def _advice(best: Result) -> str:
    first, *more = best.message.splitlines()
    if best.status == Status.INFEASIBLE:
        first = (
            "no feasible point found; cmpsowv_jax.conflict looks for constraints that cannot hold "
            "together. Or raise --max-evals"
        )
    return one_line(". ".join([first, *more]))
