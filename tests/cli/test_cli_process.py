"""The command as a process of its own: precision, devices, and the cache between two starts."""

import os
import subprocess
import sys

import pytest

from cmpsowv_jax.system.cores import usable_cores

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="moves the cache by XDG_CACHE_HOME")


def python(home, *arguments, **variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_"))}
    environment = inherited | {"XDG_CACHE_HOME": str(home), "JAX_PLATFORMS": "cpu"} | variables
    return subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True
    )


def test_a_second_start_loads_instead_of_compiling(tmp_path):
    line = ["-m", "cmpsowv_jax", "solve", "pressure-vessel", "--runs", "25", "--preset", "cpsowv"]
    first = python(tmp_path, *line)
    assert first.stderr == ""
    assert "Best design: feasible" in first.stdout
    assert f"on {min(25, usable_cores())} CPU device" in first.stdout
    entries = set(tmp_path.rglob("jit_solve_block-*"))

    second = python(tmp_path, *line, "--seed", "1", "--max-evals", "5000", JAX_LOG_COMPILES="1")
    assert "Persistent compilation cache hit for 'jit_solve_block'" in second.stderr
    assert set(tmp_path.rglob("jit_solve_block-*")) == entries


MENDING = """
import os, pathlib, warnings, jax, numpy as np
from cmpsowv_jax.cli import entry, runtime

runtime.start()
warnings.showwarning = entry._show_warning

def compile_afresh():
    jax.clear_caches()
    assert jax.jit(lambda x: x + 1)(np.ones(1)).dtype == np.float64

compile_afresh()
(path,) = pathlib.Path(os.environ["XDG_CACHE_HOME"]).rglob("jit__lambda*")
path.write_bytes(path.read_bytes()[:20])
compile_afresh()
assert path.stat().st_size > 20
"""


def test_a_cut_off_cache_entry_is_replaced_quietly(tmp_path):
    assert python(tmp_path, "-c", MENDING).stderr == ""
