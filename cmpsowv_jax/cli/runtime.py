"""Set JAX up for the command: float64, a CPU device for each core, the cache, other hosts."""

import contextlib
import os
import re
from pathlib import Path

import jax
import platformdirs

from cmpsowv_jax.system.cores import usable_cores


def start() -> None:
    """Call before any array is made. What the user set through JAX's own variables is kept."""
    jax.config.update("jax_enable_x64", True)
    chosen = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if not chosen and "JAX_NUM_CPU_DEVICES" not in os.environ:
        # Refused only if `main` is called from a program whose devices are already there.
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", usable_cores())
    if _cache_in_use() is None:
        # Without a folder to write to, the command works and compiles each time.
        with contextlib.suppress(OSError):
            _own_cache().mkdir(mode=0o700, parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(_own_cache()))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _cache_in_use() -> str | None:
    return jax.config.values["jax_compilation_cache_dir"]


def _own_cache() -> Path:
    return platformdirs.user_cache_path("cmpsowv") / "compiled"


def mend_cache(warning: str) -> bool:
    """If JAX warns of an unreadable entry in our cache, drop it, so that it is written anew.

    JAX does not write entries in one step and never replaces one, so a kill or a full disk would
    leave an entry that fails for good. The warning names the function only, hence the pattern.
    """
    match = re.match(r"Error reading persistent compilation cache entry for '(\w+)'", warning)
    if not match or _cache_in_use() != str(_own_cache()):
        return False
    for entry in _own_cache().glob(f"{match[1]}-*"):
        with contextlib.suppress(OSError):
            entry.unlink()
    return True


def join_hosts(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Join the other processes of a study. With no arguments, JAX asks the cluster."""
    if coordinator is None and processes is None and process_id is None:
        try:
            jax.distributed.initialize()
        except ValueError as error:
            raise ValueError(
                f"--distributed found no cluster ({error}); "
                "give --coordinator, --processes and --process-id"
            ) from error
    elif coordinator is None or processes is None or process_id is None:
        raise ValueError("--coordinator, --processes and --process-id go together")
    elif not re.fullmatch(r".+:\d+", coordinator):
        raise ValueError(f"--coordinator must be HOST:PORT, not {coordinator!r}")
    elif not 0 <= process_id < processes:
        raise ValueError(f"--process-id must be from 0 to {processes - 1}, not {process_id}")
    else:
        jax.distributed.initialize(
            coordinator, processes, process_id, cluster_detection_method="deactivate"
        )


def hardware(n_devices: int) -> str:
    """Such as "2 CPU devices"."""
    return f"{n_devices} {jax.default_backend().upper()} device{'s' * (n_devices != 1)}"
