"""How many CPU cores there are to use."""

import contextlib
import math
import os
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """How many cores this process can keep busy."""
    return len(usable_core_ids())


def usable_core_ids() -> list[int]:
    """The cores that this process may run on, or the first few under a container's quota."""
    linux = hasattr(os, "sched_getaffinity")
    cores = sorted(os.sched_getaffinity(0) if linux else range(os.cpu_count() or 1))
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((_CGROUP / n).read_text() for n in names).split())
            if quota > 0:
                return cores[: math.ceil(quota / period)]
    return cores
