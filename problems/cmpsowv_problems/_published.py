"""Results that others have published on these problems."""

import csv
from dataclasses import dataclass
from importlib import resources

from cmpsowv_problems import _catalogue, _cec2017

_SOURCES = {
    ("CL-SRDE", 10): "github.com/VladimirStanovov/CL-SRDE_CEC-2024, commit e01e8e1, Results/",
    ("CL-SRDE", 30): (
        "github.com/VladimirStanovov/CL-SRDE_CEC-2024, commit b900f84, results_transposed.zip"
    ),
    ("UDE-III", 30): (
        "github.com/ChauhanDikshit/UDE-IV, commit d6ee9dc, UDE_IV_CEC_2025_Report.pdf, Table II"
    ),
}


@dataclass(frozen=True)
class Published:
    """One algorithm on one problem, in a table of the CMPSOWV paper.

    Attributes:
        table: The table's number in the paper.
        algorithm: The name as the table spells it.
        problem: A name that `get` accepts.
        dim: The number of variables.
        mean, sd, best, worst: Statistics of the final objective over the runs. None where the
            table has no such figure, or where its scan cannot be read.
        note: Empty, or what the scan shows and how it was settled, and any reason to doubt that
            the runs were feasible.
    """

    table: int
    algorithm: str
    problem: str
    dim: int
    mean: float | None
    sd: float | None
    best: float | None
    worst: float | None
    note: str


@dataclass(frozen=True)
class Record:
    """A competition entry's 25 runs of 20,000 D evaluations on one CEC 2017 problem.

    Attributes:
        algorithm: `"UDE-III"` or `"CL-SRDE"`.
        problem: A name that `get` accepts.
        dim: The number of variables.
        mean: The mean final objective of all runs, feasible or not. None if the source has none.
        feasible_rate: The share of runs that ended feasible, from 0 to 1.
        comparable: False where the runs used an older definition of the problem.
        source: Where the figures come from.
        note: Empty, or a caveat in words.
    """

    algorithm: str
    problem: str
    dim: int
    mean: float | None
    feasible_rate: float
    comparable: bool
    source: str
    note: str


def published(suite: str, dim: int | None = None) -> list[Published]:
    """The paper's results on a suite, rivals included.

    Args:
        suite: `"cec2006"` (Tables 3 and 7, both of which list CMPSOWV), `"cec2017"`
            (Tables 10 and 11) or `"engineering"` (Tables 18 to 21). The list is empty for a
            suite or dimension that the paper did not run.
        dim: For CEC 2017, keep this dimension only.

    >>> first = published("cec2017", dim=30)[0]
    >>> first.table, first.algorithm, first.problem, first.mean
    (11, 'CMPSOWV', 'c01', 0.248)
    """
    members = _catalogue.suite(suite)
    if dim is not None:
        if members != _catalogue.suite("cec2017"):
            raise ValueError(f"dim applies to cec2017 only; the problems of {suite} fix their own.")
        _catalogue.check_dim("cec2017", dim, _cec2017.DIMS)
    return [
        Published(
            table=int(row["table"]),
            algorithm=row["algorithm"],
            problem=row["problem"],
            dim=int(row["dim"]),
            mean=_number(row["mean"]),
            sd=_number(row["sd"]),
            # The paper's tables give means and deviations only.
            best=None,
            worst=None,
            note=row["note"],
        )
        for row in _rows("paper_tables.csv")
        if row["problem"] in members and dim in (None, int(row["dim"]))
    ]


def records(dim: int) -> list[Record]:
    """Results of the two entries to the 2024 competition on the CEC 2017 suite.

    Args:
        dim: The number of variables. There are CL-SRDE at 10 and 30, UDE-III at 30, and nothing
            at 50 or 100.

    >>> sorted({record.algorithm for record in records(30)})
    ['CL-SRDE', 'UDE-III']
    """
    dim = _catalogue.check_dim("cec2017", dim, _cec2017.DIMS)
    return [_record(row) for row in _rows("cec2017_records.csv") if int(row["dim"]) == dim]


def _record(row: dict[str, str]) -> Record:
    algorithm, dim = row["algorithm"], int(row["dim"])
    mean, rate = _number(row["mean"]), float(row["feasible_rate"])
    comparable = row["comparable"] == "yes"
    if not comparable:
        note = "run on the C++ evaluator from before September 2024, which defines another problem"
    elif mean is None:
        note = "the source prints no mean unless every run is feasible"
    elif rate < 1:
        note = "infeasible runs count towards the mean"
    elif algorithm == "UDE-III":
        note = "the rate is inferred from the source printing a mean"
    else:
        note = ""
    source = _SOURCES[algorithm, dim]
    return Record(algorithm, row["problem"], dim, mean, rate, comparable, source, note)


def _rows(file: str) -> list[dict[str, str]]:
    text = resources.files("cmpsowv_problems").joinpath("data", file).read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines()))


def _number(cell: str) -> float | None:
    return float(cell) if cell else None
