"""What a study's report holds, and where it is written."""

import json
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cmpsowv_jax.study.folder import Study, read_study
from cmpsowv_jax.study.formats.tables import Number, Table, to_csv, to_latex, to_markdown
from cmpsowv_jax.study.statistics.comparison import (
    Comparison,
    Scores,
    best_of,
    compare,
    comparison_tables,
    study_scores,
)
from cmpsowv_jax.study.statistics.published import beside_published, mean_cell
from cmpsowv_jax.study.statistics.summary import summarize
from cmpsowv_jax.system.atomic import write_atomic

from . import page
from .canvas import NO_MATPLOTLIB, has_matplotlib
from .plots import plot_convergence, plot_ranks, plot_success

_FORMATS = {"csv": to_csv, "md": to_markdown, "tex": to_latex}
_CONVERGENCE = (
    "The median run, and the band between the quartiles. Infeasible runs count as the worst, and "
    "a band that would reach them ends at the worst feasible run. A dotted strip marks where the "
    "median run is infeasible; where it always is, the plot shows the violation."
)


def report(
    folder: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    control: str | None = None,
) -> Path:
    """Write a study's `report.html`, and its tables as CSV, Markdown and LaTeX in `tables/`.

    Without matplotlib, the page has its tables and says how to get the plots.

    Args:
        folder: a finished study.
        out: the folder to write to; by default the study's own. An earlier report is replaced.
        control: the preset to test the others against; by default the first.

    Returns:
        The path of the page.

    Raises:
        StudyError: the study is missing, unfinished or damaged, or its format is newer.
    """
    study = read_study(folder)
    control = study.presets[0] if control is None else control
    if control not in study.presets:
        raise ValueError(f"the control {control!r} is not among the presets {list(study.presets)}")
    contents = _Contents()
    _add_results(contents, study, control)
    _add_plots(contents, study)
    contents.section("Settings")
    contents.table(_settings_table(study))
    lead = (
        f"Problems: {len(study.problems)}. Presets: {', '.join(study.presets)}. "
        f"Runs in all: {len(study.runs)}. A run succeeds if it ends feasible and at most "
        f"{study.manifest.success_tol:g} above the best known value."
    )
    html = page.document(f"Study: {Path(folder).resolve().name}", lead, contents.sections)

    target = Path(folder if out is None else out)
    (target / "tables").mkdir(parents=True, exist_ok=True)
    for table in contents.tables:
        for suffix, render in _FORMATS.items():
            write_atomic(target / "tables" / f"{table.name}.{suffix}", _encode(render(table)))
    write_atomic(target / "report.html", _encode(html))
    return target / "report.html"


def _encode(text: str) -> bytes:
    # A path, in the title or the settings, can hold bytes that are not Unicode.
    return text.encode(errors="replace")


class _Contents:
    """Collects the page's sections, and every table on it for export."""

    def __init__(self) -> None:
        self.sections: list[tuple[str, list[str]]] = []
        self.tables: list[Table] = []

    def section(self, heading: str) -> None:
        self.sections.append((heading, []))

    def add(self, html: str) -> None:
        self.sections[-1][1].append(html)

    def table(self, table: Table, *, folded: bool = False) -> None:
        self.tables.append(table)
        self.add(page.table(table, folded=folded))

    def figure(self, draw: Callable[..., Any], description: str, height: float) -> None:
        if has_matplotlib():
            self.add(page.image(draw, description, (6.4, height)))

    def comparison(self, result: Comparison, prefix: str = "") -> None:
        for table in comparison_tables(result, prefix):
            self.table(table)
        if result.mean_ranks:
            height = 1.0 + 0.32 * len(result.algorithms)
            self.figure(partial(plot_ranks, result), "Mean ranks", height)


def _add_results(contents: _Contents, study: Study, control: str) -> None:
    scores = study_scores(study)
    contents.section("Results")
    for note in study.manifest.revision_notes():
        contents.add(page.note(note))
    several = len(study.presets) > 1
    if several:
        contents.table(_means_table(study, scores))
    contents.table(_summary_table(study), folded=several)
    if several:
        contents.section("Presets compared")
        contents.comparison(compare(study, control=control))
    for beside in beside_published(study, scores, control):
        contents.section(f"Beside {beside.source}")
        contents.table(beside.means)
        contents.table(beside.printed, folded=True)
        if beside.comparison is not None:
            contents.comparison(beside.comparison, beside.prefix)


def _add_plots(contents: _Contents, study: Study) -> None:
    if not has_matplotlib():
        contents.section("Plots")
        contents.add(page.note(f"None were drawn, as {NO_MATPLOTLIB}"))
        return
    if any(study.problems[name].best_known is not None for name, _ in study.groups):
        contents.section("Success")
        contents.figure(partial(plot_success, study), "Success against evaluations", 3.6)
    if problems := dict.fromkeys(name for name, _ in study.histories):
        contents.section("Convergence")
        contents.add(page.note(_CONVERGENCE))
        images = [
            page.image(partial(plot_convergence, study, name), f"Convergence on {name}", (4.4, 3.1))
            for name in problems
        ]
        contents.add(page.grid(images))


def _means_table(study: Study, scores: Scores) -> Table:
    rows = []
    for name, row in scores.items():
        best = best_of(row, study.manifest.success_tol)
        cells = [mean_cell(row.get(preset), preset in best) for preset in study.presets]
        rows.append([name, Number(study.problems[name].best_known), *cells])
    note = (
        "Bold is best: by share of feasible runs (in brackets, where not all), then by mean, then "
        "by violation."
    )
    header = ["problem", "best known", *study.presets]
    return Table("means", "Mean of the feasible runs", header, rows, [note])


def _summary_table(study: Study) -> Table:
    header = ["problem", "preset", "runs", "feasible", "success", "best", "median", "mean"]
    header += ["worst", "SD", "violation", "evals to success"]
    rows: list[list[str | int | Number]] = [
        [
            problem,
            preset,
            s.runs,
            *(Number(rate, ".1%") for rate in (s.feasibility_rate, s.success_rate)),
            *map(Number, (s.best, s.median, s.mean, s.worst)),
            *(Number(value, ".3g") for value in (s.sd, s.violation)),
            Number(s.evals_to_success, ".0f"),
        ]
        for (problem, preset), s in summarize(study).items()
    ]
    note = (
        "Best, median, mean, worst and SD are of the feasible runs only. Violation is the mean of "
        "all runs; evaluations to success are the median of the successful ones."
    )
    return Table("summary", "Every figure, by problem and preset", header, rows, [note])


def _settings_table(study: Study) -> Table:
    rows = [
        [key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)]
        for key, value in (*study.manifest.settings.items(), *study.manifest.versions.items())
    ]
    return Table("settings", "Settings and library versions", ["name", "value"], rows)
