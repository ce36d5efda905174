"""Settings for every test, and for the processes that tests start.

Compiling takes nearly all of the suite's time. So XLA skips its costliest optimisations, and all
processes share what they compile. To test the code that users get, pass `--users-flags`; to
keep compiled code between runs, set `JAX_COMPILATION_CACHE_DIR` and `CMPSOWV_CACHE_DIR`.
"""

import gc
import os
import pathlib
import tempfile

import jax
import pytest

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")


def pytest_addoption(parser):
    parser.addoption("--users-flags", action="store_true", help="compile as for a user")


def pytest_configure(config):
    flags = os.environ.get("XLA_FLAGS", "")
    if not (config.getoption("--users-flags") or "xla_backend_optimization_level" in flags):
        flags += " --xla_backend_optimization_level=0"
        # Later versions abort on this flag, which they no longer know.
        if jax.__version_info__ < (0, 11):
            flags += " --xla_cpu_use_fusion_emitters=false"
        os.environ["XLA_FLAGS"] = flags.strip()

    for name in {"JAX_COMPILATION_CACHE_DIR", "CMPSOWV_CACHE_DIR"} - set(os.environ):
        folder = tempfile.TemporaryDirectory(prefix="cmpsowv-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ[name] = folder.name
    seconds = os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", float(seconds))
    for name in ("fail_slow", "thread_unsafe", "xslow", "parallel_threads_limit"):
        config.addinivalue_line("markers", f"{name}: used by the tests of SciPy that ours load")
    # One process may read an entry that another is still writing; it then compiles for itself.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache")


@pytest.fixture(autouse=True, scope="module")
def room_for_compiled_code():
    """Each kernel takes a few memory maps, and XLA crashes at Linux's limit of 65,530."""
    maps = pathlib.Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()
        gc.collect()
