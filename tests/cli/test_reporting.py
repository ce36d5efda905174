"""The flags of `cmpsowv compare`."""

import json
from pathlib import Path

import pytest

from cmpsowv_jax.cli import main


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text('problem,D,A,B,"(1,5)-ES"\nf,10,1,1,2\ng,30,1,2,3\nh,30,0,0,0\n')

    def run(*words):
        return main(["compare", "t.csv", *words]), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("words", "algorithms"),
    [
        ([], ["A", "B", "(1,5)-ES"]),
        (["--columns", "B, A"], ["B", "A"]),
        (["--columns", "(1,5)-ES", "D"], ["(1,5)-ES", "D"]),
        (["--columns", "B", "--columns", "A"], ["B", "A"]),
    ],
)
def test_columns(command, words, algorithms):
    assert json.loads(command(*words, "--json")[1])["algorithms"] == algorithms


def test_what_is_left_out_is_said_and_a_wrong_name_refused(command):
    assert "Left out, as not an algorithm's results: the column 'D'." in command()[1]
    code, _, error = command("--columns", "A,E")
    assert code == 2 and "no column of results called 'E'" in error


def test_tie_correction(command):
    corrected, plain = (
        json.loads(command("--json", *flag)[1])["friedman"]["statistic"]
        for flag in ([], ["--no-tie-correction"])
    )
    assert (corrected, plain) == pytest.approx((26 / 7, 13 / 6))


def test_out(command):
    code, out, _ = command("--out", "paper")
    assert code == 0 and str(Path("paper/figures")) in out
    assert Path("paper/figures/ranks.pdf").read_bytes().startswith(b"%PDF")
    assert Path("paper/figures/ranks.png").read_bytes().startswith(b"\x89PNG")
    assert r"\caption" in Path("paper/tables/mean-sd.tex").read_text()
