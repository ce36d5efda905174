"""Which driver makes a run or a batch. That follows from the arguments alone."""

from typing import Any

import jax
import numpy as np
from jax import Array

from cmpsowv_jax.engine.machine import SMALL, size_of
from cmpsowv_jax.jax_support import kernels
from cmpsowv_jax.jax_support.host_device import default_device
from cmpsowv_jax.jax_support.pytree import is_traced

from .footprint import bytes_of_a_run
from .fused import Prepared, signature_for

# The calls for so many phases take about as long as compiling the two as one program.
_MOST_PHASES = 60_000
# A guess at how many runs keep a large GPU busy. It has not been measured.
_MOST_SLOTS = 4096
# Where the device does not say how much memory it has.
_ASSUMED_BYTES = 8 * 2**30


def is_debugging() -> bool:
    """Whether the user wants JAX to run or check each operation, which takes a plain `jit`."""
    return any(getattr(jax.config, f"jax_{n}") for n in ("disable_jit", "debug_nans", "debug_infs"))


def is_under_jit() -> bool:
    """There, even an operation on constants is traced."""
    return is_traced(jax.lax.stop_gradient(np.zeros(())))


def compiles_separately(first: Any, prepared: Prepared) -> bool:
    """Whether this is a small job on the default CPU, with nothing traced. `first` is its key, or
    its state."""
    problem, resolved, _ = prepared
    if is_debugging() or is_under_jit():
        return False
    device = default_device()
    if device.platform != "cpu" or not jax.sharding.get_abstract_mesh().empty:
        return False
    for leaf in jax.tree.leaves((first, prepared)):
        if isinstance(leaf, jax.core.Tracer):
            return False
        if isinstance(leaf, jax.Array) and not _is_plainly_on(device, leaf):
            return False
    # The default's local search makes about as many phases as its swarm.
    phases = 2 * int(resolved.budget) // (resolved.config.population or 1)
    return _is_small(prepared) and phases <= _MOST_PHASES and not problem.program.needs_its_mesh


def _is_plainly_on(device: Any, array: Array) -> bool:
    sharding = array.sharding
    return sharding.device_set == {device} and not isinstance(sharding, jax.sharding.NamedSharding)


def _is_small(prepared: Prepared) -> bool:
    problem, resolved, _ = prepared
    return size_of(problem.dim, resolved, signature_for(problem, resolved)) <= SMALL


def devices() -> list[Any]:
    """Those that a batch from the host is spread over: all, or what `jax.default_device` names."""
    chosen = jax.default_device.value
    return jax.devices(chosen) if chosen is None or isinstance(chosen, str) else [chosen]


def has_own_batching(prepared: Prepared) -> bool:
    """Whether a batch may leave the lockstep of `vmap`.

    It may not if the function has effects or talks to other devices, nor under a mesh on which the
    compiler places the runs.
    """
    program, mesh = prepared.problem.program, jax.sharding.get_abstract_mesh()
    by_hand = mesh.empty or mesh.are_all_axes_manual
    return by_hand and not (is_debugging() or program.jaxpr.effects or program.needs_its_mesh)


def suits_cores(prepared: Prepared) -> bool:
    """On a CPU: whether a run is small enough to have one core to itself."""
    problem = prepared.problem
    small = _is_small(prepared) and problem.program.suits_one_core and kernels.can_take(problem)
    return small and not is_debugging()


def n_slots(prepared: Prepared, cpu: bool) -> int:
    """How many runs a device makes side by side. A CPU pays for every idle one, so it takes one."""
    if cpu:
        return 1
    memory = (default_device().memory_stats() or {}).get("bytes_limit", _ASSUMED_BYTES)
    return min(max(memory // 2 // bytes_of_a_run(prepared), 1), _MOST_SLOTS)
