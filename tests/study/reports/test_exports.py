"""What `compare` writes: a mean ± SD table for a paper, and its other files."""

import shutil
import subprocess
import sys

import pytest

from cmpsowv_jax.study import compare


@pytest.fixture(autouse=True)
def no_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def written(folder, lines, name="t.csv", **options):
    (folder / name).write_text("\n".join(lines), encoding="utf-8")
    with pytest.warns(UserWarning, match="no figures were written"):
        compare(folder / name, out=folder, **options)
    return (folder / "tables" / "mean-sd.tex").read_text(encoding="utf-8")


def runs(problems, algorithms):
    return ["problem,algorithm,run,value"] + [
        f"{problem},{algorithm},{run},{(place + 1 + run / 10) * 1e-7}"
        for problem in problems
        for place, algorithm in enumerate(algorithms)
        for run in range(5)
    ]


def test_the_latex_of_mean_and_sd(tmp_path):
    lines = written(tmp_path, runs(["f_1"], ["εDE", "B&B"])).splitlines()
    assert r"problem & $\varepsilon$DE & B\&B \\" in lines
    assert (
        r"f\_1 & {\bfseries\boldmath $1.2{\times}10^{-7} \pm 1.58{\times}10^{-8}$} & "
        r"$2.2{\times}10^{-7} \pm 1.58{\times}10^{-8}$ $+$ \\"
    ) in lines
    assert r"$+$/$=$/$-$ &  & 1/0/0 \\" in lines
    (caption,) = (line for line in lines if line.startswith(r"\caption"))
    assert r"rank-sum test of the runs, $\varepsilon$DE is better ($+$)" in caption


def test_means_that_rank_apart_are_printed_apart(tmp_path):
    table = ["problem,A,B", "g06,-6961.81388,-6961.81371", "g08,0.123456789,inf"]
    text = written(tmp_path, table, higher_is_better=True)
    assert r"g06 & $-6961.8139$ & {\bfseries\boldmath $-6961.8137$} \\" in text
    assert r"g08 & $0.12346$ & {\bfseries\boldmath $\infty$} \\" in text


def test_an_earlier_comparisons_tests_do_not_stay(tmp_path):
    written(tmp_path, runs("fg", "ABC"))
    assert (
        (tmp_path / "tables" / "rank-sum.csv").read_text().splitlines()[1].startswith("f,B,0.0079")
    )
    assert (tmp_path / "tables" / "post-hoc.tex").exists()
    written(tmp_path, ["problem,A,B", "f,1,2"])
    assert {p.stem for p in (tmp_path / "tables").iterdir()} == {"mean-sd", "ranks", "wilcoxon"}
    with pytest.raises(ValueError, match="would replace"):
        compare(tmp_path / "tables" / "mean-sd.csv", out=tmp_path)


def test_a_large_table_is_split_into_floats_that_fit(tmp_path):
    text = written(tmp_path, runs([f"f{i}" for i in range(40)], "ABCDEF"))
    assert text.count(r"\begin{table*}") == 4
    assert text.count("\nf39 &") == text.count("40/0/0 \\\\") == 2


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("columns", ["onecolumn", "twocolumn"])
def test_the_latex_compiles_and_fits_the_page(tmp_path, columns):
    names = ["(μ+λ)-ES", "εDE", "B&B_50%", "[x]", "#1 ~^", "Bêta"]
    written(tmp_path, runs([f"[f_{i}]" for i in range(72)], names))
    inputs = "".join(rf"\input{{tables/{name}}}" + "\n\n" for name in ("mean-sd", "ranks"))
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass[{columns}]{{article}}\usepackage{{booktabs,graphicx}}"
        rf"\begin{{document}}Text.{inputs}\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"Overfull" not in log and b"too large" not in log
