"""`compare` on runs: the rank-sum test, feasibility, a study's own files, and large tables."""

import cProfile
import pstats
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from cmpsowv_jax.study import compare, read_study, report

VERSION_1 = Path(__file__).parents[1] / "data" / "format-1"


@pytest.fixture
def save(tmp_path):
    def write(header, rows):
        path = tmp_path / "table.csv"
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        return path

    return write


def rows_of(problem, **algorithms):
    return [(problem, a, i, v) for a, values in algorithms.items() for i, v in enumerate(values)]


def test_rank_sums_agree_with_scipy(save):
    rng = np.random.default_rng(0)
    samples = {
        "better": (rng.normal(0, 1, 25), rng.normal(2, 1, 25)),
        "same": (rng.normal(0, 1, 25), rng.normal(0, 1, 25)),
        "worse, exact": (rng.normal(9, 1, 5), rng.normal(0, 1, 7)),
        "steps": (rng.integers(0, 2, 25), rng.integers(1, 4, 25)),
    }
    rows = [row for name, (a, b) in samples.items() for row in rows_of(f'"{name}"', A=a, B=b)]
    path = save("problem,algorithm,run,value", rows + rows_of("solved", A=[0] * 9, B=[0] * 9))
    result = compare(path)
    for name, (a, b) in samples.items():
        assert result.rank_sums[name]["B"].p == pytest.approx(stats.mannwhitneyu(a, b).pvalue)
        score = result.scores[name]["A"]
        assert (score.mean, score.sd) == pytest.approx((a.mean(), a.std(ddof=1)))
    assert result.rank_sums["solved"]["B"].p == 1
    assert "".join(row["B"].h for row in result.rank_sums.values()) == "+=-+="
    assert "2/2/1" in str(result)
    for flipped in (compare(path, higher_is_better=True), compare(path, control="B")):
        assert "".join(t.h for row in flipped.rank_sums.values() for t in row.values()) == "-=+-="
        assert flipped.scores == result.scores


def test_three_runs_are_too_few_even_if_tied(save):
    result = compare(save("problem,algorithm,run,value", rows_of("f", A=[0] * 3, B=[1] * 3)))
    assert result.rank_sums["f"]["B"] == (pytest.approx(0.1), "=")
    assert "Too few runs for the rank-sum test to reach p < 0.05 on f." in result.notes


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("feasible", "TRUE", "FALSE"),
        ("is_feasible", 1, 0),
        ("infeasible", "no", "yes"),
        ("constraint violation", 0, 0.5),
        ("status", "feasible", "infeasible"),
    ],
)
def test_an_infeasible_run_loses_whatever_its_value(save, heading, good, bad):
    rows = [(*row, good) for row in rows_of("f", A=range(10, 16))]
    rows += [(*row, bad if row[2] else good) for row in rows_of("f", B=[1, -9, -9, -9, -9, "", -9])]
    result = compare(save(f"problem,algorithm,run,value,{heading}", rows))
    assert result.scores["f"]["B"][:2] == (1, 1 / 7)
    assert (result.mean_ranks, result.rank_sums["f"]["B"].h) == ({"A": 1, "B": 2}, "+")


def test_a_share_of_feasible_runs_counts_before_the_mean(save):
    rows = [("f", 5, 100, 1, 96), ("g", 5, 100, "-", 0)]
    result = compare(save("problem,A mean,A FR,B mean,B FR", rows), control="B mean")
    assert (result.pairwise["A"].losses, result.scores["f"]["B"].feasibility_rate) == (2, 0.96)


def test_a_failed_run_counts_as_worst(save):
    result = compare(save("problem,algorithm,run,value", rows_of("f", A=[5, 6], B=[1, "inf"])))
    assert (result.mean_ranks, result.scores["f"]["B"][:2]) == ({"A": 1, "B": 2}, (1, 0.5))


def test_a_feasible_run_without_a_value_is_missing_and_one_of_nan_failed(save):
    rows = [(*row, "true") for row in rows_of("f", A=[5, ""], B=[1, "nan"])]
    scores = compare(save("problem,algorithm,run,value,feasible", rows)).scores["f"]
    assert (scores["A"].feasibility_rate, scores["B"].feasibility_rate) == (1, 0.5)


def test_a_studys_own_files_give_what_the_study_gives(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    folder = shutil.copytree(VERSION_1, tmp_path / "study")
    report(folder)
    expected = compare(read_study(folder))
    assert compare(folder) == expected
    runs = compare(folder / "runs.csv")
    assert (runs.scores, runs.rank_sums) == (expected.scores, expected.rank_sums)
    assert runs.tolerance == 1e-4
    for name in ("runs.csv", "tables/means.csv", "tables/mean-sd.csv", "tables/summary.csv"):
        found = compare(folder / name)
        assert (found.problems, found.pairwise) == (expected.problems, expected.pairwise)
        assert found.scores["disc"]["paper"][:3] == (-1.25, 0.5, 1.25)
    assert compare(folder, columns=["paper", "adaptive"]).control == "paper"


def test_a_data_frame():
    pandas = pytest.importorskip("pandas")
    rows = rows_of("f", A=[1.0, 2.0], B=[3.0, 5.0]) + rows_of("g", A=[1.0, 1.5], B=[2.0, 3.0])
    runs = pandas.DataFrame(rows, columns=["problem", "algorithm", "run", "value"])
    figures = runs.pivot_table("value", "problem", "algorithm", aggfunc=["mean", "std"])
    for frame in (runs, figures):
        assert compare(frame).scores["f"]["B"] == pytest.approx((4, 1, 0, 2**0.5))
    with pytest.raises(TypeError, match="not dict"):
        compare({"A": [1]})


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("problem,A,B,C", lambda i: (f"p{i}", i % 7 + 0.5, i % 5, i % 3)),
        ("problem,algorithm,run,value", lambda i: (f"p{i // 10}", "AB"[i % 2], i, i % 7 + 0.5)),
        ("problem,algorithm,run,value", lambda i: ("p", "AB"[i % 2], i, i + 0.5)),
    ],
)
def test_the_work_grows_no_faster_than_the_rows(save, header, row):
    def calls(count):
        path = save(header, map(row, range(count)))
        with cProfile.Profile() as profile:
            str(compare(path))
        return pstats.Stats(profile).total_calls

    calls(250)  # The first call also fills caches.
    few, more, most = map(calls, (250, 500, 1000))
    assert most - more < 2.1 * (more - few)
    # A call of SciPy for each problem, which is linear too, would be over this.
    assert (most - more) / 500 < 400
