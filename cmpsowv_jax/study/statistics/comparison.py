"""Compare algorithms over a set of problems, as section 4.3 of the paper does."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from cmpsowv_jax.study.folder import Study
from cmpsowv_jax.study.formats.spreadsheet import read_sheet
from cmpsowv_jax.study.formats.tables import Cell, Number, Table, to_text

from . import significance
from .ranking import Score, lead, rank, signed_ranks
from .summary import summarize

# By problem, then by algorithm. A missing result has no entry.
Scores = Mapping[str, Mapping[str, Score]]


class Pairwise(NamedTuple):
    """The control against one rival, on the problems where both have a result.

    `h` is "+" where the control is significantly better, "-" where it is worse, and else "=".
    """

    wins: int
    ties: int
    losses: int
    r_plus: float
    r_minus: float
    p: float
    h: str


@dataclass(frozen=True, repr=False)
class Comparison:
    """The result of `compare`. Print it for the tables.

    Attributes:
        algorithms: all that have a result, in the order given.
        problems: all that have a result.
        control: the algorithm that the others are tested against.
        alpha: the significance level behind `h`.
        best_counts: on how many problems each algorithm is best or tied for best (#BMF).
        pairwise: w/t/l and Wilcoxon's signed-rank test, by rival.
        ranked_problems: those on which every algorithm has a result.
        mean_ranks: over `ranked_problems`, 1 for the best; empty without any.
        friedman: `statistic` and `p`; None with fewer than two ranked problems.
        post_hoc: `z`, `p`, `bonferroni_dunn`, `holm` and `hochberg`, by rival.
        notes: what was left out, and why.
    """

    algorithms: tuple[str, ...]
    problems: tuple[str, ...]
    control: str
    alpha: float
    best_counts: Mapping[str, int]
    pairwise: Mapping[str, Pairwise]
    ranked_problems: tuple[str, ...]
    mean_ranks: Mapping[str, float]
    friedman: significance.Friedman | None
    post_hoc: Mapping[str, significance.PostHoc]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n\n".join(map(to_text, comparison_tables(self)))


def compare(
    source: str | os.PathLike[str] | Study,
    *,
    control: str | None = None,
    higher_is_better: bool = False,
    tolerance: float | None = None,
    alpha: float = 0.05,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Comparison:
    """Rank algorithms and test their differences: w/t/l, Wilcoxon, Friedman and post-hoc tests.

    Args:
        source: a CSV file with a row per problem and a column per algorithm, or a `Study`.
        control: the algorithm to test the others against; by default the first.
        higher_is_better: for a file of scores to maximise.
        tolerance: values this close are tied; by default 0, or a study's success tolerance.
        alpha: the significance level.
        decimal: the file's decimal mark, needed only where its numbers leave that open.
        encoding: the file's code page, needed only where it is not Unicode.

    Raises:
        ValueError: an option is wrong, or the file is; the message names the cell.
    """
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, not {alpha}")
    if tolerance is not None and not 0 <= tolerance < math.inf:
        raise ValueError(f"tolerance must be finite and at least 0, not {tolerance}")
    if isinstance(source, Study):
        if higher_is_better:
            raise ValueError("higher_is_better is for files; a study always minimises")
        tolerance = source.manifest.success_tol if tolerance is None else tolerance
        mixed = source.manifest.revision_notes()
        return compare_scores(
            study_scores(source), source.presets, control, tolerance, alpha, mixed
        )
    sheet = read_sheet(source, decimal=decimal, encoding=encoding)
    sign = -1 if higher_is_better else 1
    scores = {
        problem: {algorithm: Score(sign * value) for algorithm, value in row.items()}
        for problem, row in sheet.values.items()
    }
    notes = [f"{'Higher' if higher_is_better else 'Lower'} is better.", *sheet.notes]
    return compare_scores(scores, sheet.algorithms, control, tolerance or 0.0, alpha, notes)


def study_scores(study: Study) -> dict[str, dict[str, Score]]:
    """What each preset is ranked by on each problem."""
    scores: dict[str, dict[str, Score]] = {}
    for (problem, preset), summary in summarize(study).items():
        score = Score(summary.mean, summary.feasibility_rate, summary.violation)
        scores.setdefault(problem, {})[preset] = score
    return scores


def best_of(row: Mapping[str, Score], tolerance: float) -> set[str]:
    """The algorithms that are best, or tied for best, on one problem."""
    ranks = rank(list(row.values()), tolerance)
    return {name for name, place in zip(row, ranks, strict=True) if place == ranks.min()}


def compare_scores(
    scores: Scores,
    algorithms: Sequence[str],
    control: str | None = None,
    tolerance: float = 0.0,
    alpha: float = 0.05,
    notes: Sequence[str] = (),
) -> Comparison:
    """Run every test on scores that are already in memory."""
    scores = {problem: row for problem, row in scores.items() if row}
    present = tuple(name for name in algorithms if any(name in row for row in scores.values()))
    if len(present) < 2:
        raise ValueError(
            f"a comparison needs results of two or more algorithms, not {list(present)}"
        )
    control = present[0] if control is None else control
    if control not in present:
        raise ValueError(f"the control {control!r} has no results; choose one of {list(present)}")

    complete = {problem: row for problem, row in scores.items() if len(row) == len(present)}
    ranks = [rank([row[name] for name in present], tolerance) for row in complete.values()]
    mean_ranks = dict(zip(present, np.mean(ranks, axis=0).tolist(), strict=True)) if ranks else {}
    testable = len(complete) > 1
    best = [best_of(row, tolerance) for row in scores.values()]

    notes = list(notes)
    if tolerance:
        notes.append(f"Values within {tolerance:g} are tied.")
    if absent := [name for name in algorithms if name not in present]:
        notes.append(f"Left out, having no results: {', '.join(absent)}.")
    if partial := [problem for problem in scores if problem not in complete]:
        notes.append(f"Left out of the mean ranks, as a result is missing: {', '.join(partial)}.")
    if not testable:
        notes.append("No Friedman test: it needs two problems on which all have a result.")

    return Comparison(
        algorithms=present,
        problems=tuple(scores),
        control=control,
        alpha=alpha,
        best_counts={name: sum(name in names for names in best) for name in present},
        pairwise={
            rival: _pairwise(scores, control, rival, tolerance, alpha)
            for rival in present
            if rival != control
        },
        ranked_problems=tuple(complete),
        mean_ranks=mean_ranks,
        friedman=significance.friedman([*mean_ranks.values()], len(ranks)) if testable else None,
        post_hoc=significance.post_hoc(mean_ranks, len(ranks), control) if testable else {},
        notes=tuple(notes),
    )


def _pairwise(scores: Scores, control: str, rival: str, tolerance: float, alpha: float) -> Pairwise:
    rows = [row for row in scores.values() if control in row and rival in row]
    leads = [lead(row[control], row[rival], tolerance) for row in rows]
    wins, losses = sum(item.size > 0 for item in leads), sum(item.size < 0 for item in leads)
    test = significance.wilcoxon(signed_ranks(leads))
    h = "=" if test.p >= alpha else "+" if test.r_plus > test.r_minus else "-"
    return Pairwise(wins, len(leads) - wins - losses, losses, *test, h)


def comparison_tables(result: Comparison, prefix: str = "") -> list[Table]:
    """The counterparts of the paper's Tables 5, 4 and 6, with `prefix` before their names."""
    notes = list(result.notes)
    if result.friedman is not None:
        statistic, p = result.friedman
        verdict = "the ranks differ" if p < result.alpha else "no significant difference"
        notes.insert(0, f"Friedman chi-square {statistic:.4f}, p = {p:.3g}: {verdict}.")
    ranks = Table(
        prefix + "ranks",
        f"Ranks on {len(result.ranked_problems)} of {len(result.problems)} problems",
        ["algorithm", "mean rank", "times best"],
        [
            [name, Number(result.mean_ranks.get(name), ".4f"), result.best_counts[name]]
            for name in sorted(result.algorithms, key=lambda name: result.mean_ranks.get(name, 0))
        ],
        notes,
    )
    pairwise = Table(
        prefix + "wilcoxon",
        f"Wilcoxon signed-rank test: {result.control} against each rival",
        ["rival", "wins", "ties", "losses", "R+", "R-", "p", "h"],
        [_pairwise_row(name, test, result.alpha) for name, test in result.pairwise.items()],
        [f"h: {result.control} is better (+), worse (-) or neither (=) at p < {result.alpha:g}."],
    )
    caveats = [f"z is positive where {result.control} has the better mean rank."]
    if result.friedman is not None and result.friedman.p >= result.alpha:
        caveats.append(
            "Friedman's test found no difference, so the paper would not go on to these."
        )
    adjusted = Table(
        prefix + "post-hoc",
        f"Adjusted p-values: {result.control} against each rival",
        ["rival", "z", "unadjusted", "Bonferroni-Dunn", "Holm", "Hochberg"],
        [
            [name, Number(z, ".4f"), *(_p_value(p, result.alpha) for p in p_values)]
            for name, (z, *p_values) in result.post_hoc.items()
        ],
        caveats,
    )
    return [table for table in (ranks, pairwise, adjusted) if table.rows]


def _pairwise_row(name: str, test: Pairwise, alpha: float) -> list[Cell]:
    sums = Number(test.r_plus, ".1f"), Number(test.r_minus, ".1f")
    return [name, test.wins, test.ties, test.losses, *sums, _p_value(test.p, alpha), test.h]


def _p_value(p: float, alpha: float) -> Number:
    return Number(p, ".3g", bold=p < alpha)
