"""The kernels that a T4 would launch, read from the CUDA compiler's output. Nothing is run."""

import re
from collections import Counter
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import jax
from jax.experimental import topologies

from .trips import SCOPE, named_loops

# From NVIDIA's data sheet, and its table of compute capability 7.5.
_DEVICE = {
    "core_count": 40,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.59,
    "device_memory_size": 15 * 2**30,
    "memory_bandwidth": 320 * 10**9,
    "l2_cache_size": 4 * 2**20,
    "threads_per_warp": 32,
    "shared_memory_per_block": 48 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    **dict.fromkeys(["block_dim_limit_y", "block_dim_limit_z"], 2**16 - 1),
    **dict.fromkeys(["threads_per_block_limit", "threads_per_core_limit"], 2**10),
    **dict.fromkeys(["shared_memory_per_block_optin", "shared_memory_per_core"], 2**16),
    **dict.fromkeys(["registers_per_block_limit", "registers_per_core_limit"], 2**16),
    "cuda_compute_capability": "{major: 7 minor: 5}",
}
_NO_KERNEL = {"parameter", "constant", "bitcast", "tuple", "get-tuple-element"}
_OPERATION = re.compile(r"\s([a-z][a-z-]*)\(")


def can_compile() -> bool:
    return any(find_spec(f"jax_cuda{version}_plugin") for version in (12, 13))


def compiled(function: Callable[..., Any], *inputs: Any) -> Any:
    """Needs the packages of `jax[cuda12]`, but no GPU."""
    fields = " ".join(f"{name}: {value}" for name, value in _DEVICE.items())
    target = (
        f'platform_name: "CUDA" device_description_str: "Tesla T4" gpu_device_info {{{fields}}}'
    )
    jax.devices()  # The plugin is found when the backends start.
    topology = topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=target)
    there = jax.sharding.SingleDeviceSharding(topology.devices[0])
    shapes = [jax.ShapeDtypeStruct(each.shape, each.dtype, sharding=there) for each in inputs]
    with named_loops():
        return jax.jit(function).lower(*shapes).compile()


def _computations(text: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    lines: list[str] = []
    for line in text.splitlines():
        if line.endswith("{") and not line.startswith(" "):
            lines = found.setdefault(line.split()[0], [])
        elif line.startswith("  ") and " = " in line:
            lines.append(line)
    return found


def work_by_loop(text: str) -> dict[str, Counter[str]]:
    """The "launches" in one trip of each named loop, and under "" outside them all.

    A loop of known length counts in full where it stands, and a branch as its costlier side.
    """
    computations, loops = _computations(text), dict[str, Counter[str]]()

    def work(name: str) -> Counter[str]:
        total = Counter[str]()
        for line in computations[name]:
            operation = _OPERATION.findall(line.partition(" = ")[2])[0]
            called = re.split("condition=|to_apply=|_computations?=", line, maxsplit=1)[-1]
            inner = [each for each in re.findall(r"%[\w.-]+", called) if each in computations]
            if operation == "while":
                trip = work(inner[0]) + work(inner[1])
                if length := re.search(r'known_trip_count":\{"n":"(\d+)', line):
                    total.update({kind: n * int(length[1]) for kind, n in trip.items()})
                else:
                    loops[re.findall(SCOPE.format(r"(\w+\.\d+)"), line)[-1]] = trip
            elif operation == "conditional":
                total += max(map(work, inner), key=lambda side: side["launches"])
            elif operation == "call":
                total += work(inner[0])
            elif operation not in _NO_KERNEL:
                total["launches"] += 1
        return total

    loops[""] = work("ENTRY")
    return loops
