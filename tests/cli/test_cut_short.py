"""`cmpsowv solve` with a time limit, at Ctrl-C, and with the user's names and sign."""

import json
import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

FILE = """
import math, os, signal
import cmpsowv_jax as cm

calls = []

def plain(x):
    calls.append(x)
    if len(calls) == 50 and os.environ.get("INTERRUPT"):
        os.kill(os.getpid(), signal.SIGINT)
    return math.sqrt(x[0]) + x[1]

def limits(x):
    return {"top": x[0] + x[1] - 1, "aside": x[0] - 5}

traced = cm.Problem(lambda x: x[0] + 2 * x[1], [(0, 1)] * 2, ineq=limits, maximize=True)
untraced = cm.Problem(plain, [(0, 1)] * 2, ineq=limits, maximize=True)
"""
START = "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)"


def solve(tmp_path, name, *flags):
    (tmp_path / "mine.py").write_text(FILE)
    code = f"{START}; from cmpsowv_jax.cli import main; sys.exit(main())"
    endless = "--preset", "cpsowv", "--max-evals", "2e9"
    command = [sys.executable, "-c", code, "solve", f"mine.py:{name}", *endless, *flags]
    return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)


@pytest.mark.parametrize(("name", "best"), [("traced", 2), ("untraced", 1.25)])
def test_the_time_limit_gives_the_best_of_the_runs_that_began(tmp_path, name, best):
    done = solve(tmp_path, name, "--max-time", "1", "--runs", "999", "--json")
    document = json.loads(done.stdout)
    assert done.returncode == 0 and 0 < len(document["runs"]) == document["summary"]["feasible"]
    assert document["best"]["status"] == "TIME_LIMIT"
    assert document["best"]["fun"] == document["summary"]["best"] == pytest.approx(best, abs=0.1)
    assert list(document["best"]["constraints"]) == ["top", "aside"]
    assert document["best"]["constraints"]["aside"] < -3


def test_ctrl_c_prints_the_best_so_far_and_ends_as_the_signal_does(tmp_path, monkeypatch):
    monkeypatch.setenv("INTERRUPT", "1")
    done = solve(tmp_path, "untraced")
    assert done.returncode == -signal.SIGINT and "Traceback" not in done.stderr
    assert "INTERRUPTED" in done.stdout and "Best design: feasible" in done.stdout
    assert "  top " in done.stdout
