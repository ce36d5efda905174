"""Success rates of the default on the suites whose optima are known."""

from collections.abc import Sequence

import numpy as np

import cmpsowv_problems as problems

from ..speed.markdown import note, table
from .runs import Case, Part, Store, mean_cell, successes

_NAMES = problems.suite("cec2006-paper")
_UNSET = [Case(name, None) for name in _NAMES]
_COLUMNS = {
    "240,000 evaluations": [Case(name, 240_000) for name in _NAMES],
    "50,000": [Case(name, 50_000) for name in _NAMES],
    "moved and rescaled": [Case(name, 240_000, moved=True) for name in _NAMES],
    "derivatives off": [Case(name, 240_000, settings=(("derivatives", False),)) for name in _NAMES],
    "float32": [Case(name, 240_000, without="float64") for name in _NAMES],
    "no setting": _UNSET,
}
_HARD = [Case(name, 500_000, stop=False) for name in ("g20", "g22")]


def _median_evals(store: Store, case: Case) -> str:
    runs = store(case)
    median = np.median(np.where(runs.success, runs.n_evals, np.inf))
    return f"{median:,.0f}" if np.isfinite(median) else "-"


def _cec2006(store: Store) -> None:
    rows = [
        [row[0].problem, *(store(case).success.sum() for case in row), _median_evals(store, row[0])]
        for row in zip(*_COLUMNS.values(), strict=True)
    ]
    rows.append(["all", *(successes(store, cases) for cases in _COLUMNS.values()), ""])
    table("CEC 2006", ["problem", *_COLUMNS, "median evaluations to success"], rows)
    spent = [store(case).n_evals / problems.describe(case.problem).dim for case in _UNSET]
    note(f"With no setting, the median run stops after {np.median(spent):,.0f} D evaluations.")
    for case in _HARD:
        runs = store(case)
        found = f"violation from {runs.violation.min():.3g} to {runs.violation.max():.3g}"
        if runs.feasible.any():
            found = f"mean {mean_cell(runs, 8)}"
        feasible = f"{runs.feasible.sum()} of {store.runs} feasible"
        note(f"{case.problem.upper()}, 500,000 evaluations: {feasible}, {found}.")


def _suite(name: str) -> Part:
    cases: Sequence[Case] = [Case(n, problems.describe(n).max_evals) for n in problems.suite(name)]

    def row(store: Store, case: Case) -> list[object]:
        about, runs = problems.describe(case.problem), store(case)
        counts = runs.feasible.sum(), runs.success.sum()
        return [case.problem, about.dim, about.n_eq, *counts, _median_evals(store, case)]

    def show(store: Store) -> None:
        header = ["problem", "D", "equalities", "feasible", "successes", "median evaluations"]
        total = ["all", "", "", "", successes(store, cases), ""]
        table(name.capitalize(), header, [*(row(store, case) for case in cases), total])

    return Part(cases, show)


CEC2006 = Part([*(case for cases in _COLUMNS.values() for case in cases), *_HARD], _cec2006)
ENGINEERING = _suite("engineering")
TEXTBOOK = _suite("textbook")
