"""The one place that picks a driver, for a run or a batch. It reads the arguments alone."""

import enum
from typing import Any

import jax
import numpy as np

from cmpsowv_jax.core.settings import Settings
from cmpsowv_jax.jax_support.deferred import Target
from cmpsowv_jax.jax_support.platforms import default_device, is_cpu
from cmpsowv_jax.jax_support.pytree import is_traced
from cmpsowv_jax.jax_support.xla_cpu import kernels, optional
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.problem.signature import is_dense, is_light

from .footprint import bytes_of_a_run
from .fused import Prepared, signature_for
from .paused.machine import SMALL, size_of

# Calls for this many phases take about as long as compiling solver and function as one program.
_MOST_PHASES = 60_000
# On an H200, more slots were faster where all runs are long, and slower where only a few are.
_MOST_SLOTS = 4096
# The memory of a device that does not report its own.
_ASSUMED_BYTES = 8 * 2**30


class Driver(enum.Enum):
    """The ways to run the engine. All make the same run, up to rounding."""

    FUSED = "one `while_loop` with the user's function in it; under `vmap`, all runs in lockstep"
    PAUSED = "the solver and the function as separate programs, which the host calls in turn"
    CORES = "the fused loop as one CPU kernel, a run at a time on each core"
    SLOTS = "the fused loop in slots, each of which takes the next run when its own has ended"


def runs_trial_by_trial(config: Any, *inputs: Any) -> bool:
    """Whether a run is a loop on the host around `trial_programs.py`, before any is prepared."""
    is_open = isinstance(config, Settings) and preset_of(config).any_order is not None
    return is_open and has_a_host_loop(config, inputs)


def has_a_host_loop(*inputs: Any) -> bool:
    """Whether a call is a plain one, which this host can pause as it likes."""
    if is_under_jit() or is_traced(inputs):
        return False
    return all(a.is_fully_addressable for a in jax.tree.leaves(inputs) if isinstance(a, jax.Array))


def for_one_run(first: Any, prepared: Prepared) -> Driver:
    """The driver for one run. Separate compilation compiles less, and suits a small CPU job.

    A light function would compile far longer for an accelerator, so it stays on the CPU unless the
    user has named a device. `first` is the run's key, or its state.
    """
    problem, resolved, _ = prepared
    if not _runs_plainly(first, prepared) or problem.program.needs_its_mesh:
        return Driver.FUSED
    if is_cpu():
        # The default's local search makes about as many phases as its swarm.
        suits = 2 * int(resolved.budget) // (resolved.config.population or 1) <= _MOST_PHASES
    else:
        light = _suits_cores(prepared) and problem.program.passes(is_light)
        suits = light and not _is_placed(first, prepared)
    pauses = suits and _is_small(prepared) and not _has_weighted_gradients(prepared)
    return Driver.PAUSED if pauses else Driver.FUSED


def for_vmap(prepared: Prepared, target: Target, count: int) -> Driver:
    """The driver for `count` runs within the caller's program, given `may_leave_lockstep`."""
    if target.several_devices or not count:  # Slots would gather a batch that is split.
        return Driver.FUSED
    can_call_back = target.cpu and not target.exported and optional.buffer_callback
    return Driver.CORES if can_call_back and _suits_cores(prepared) else Driver.SLOTS


def for_blocks(prepared: Prepared) -> Driver:
    """The driver for a batch that the host launches in blocks."""
    return Driver.CORES if is_cpu() and _suits_cores(prepared) else Driver.SLOTS


def may_leave_lockstep(prepared: Prepared) -> bool:
    """Whether `vmap` may use our batching rule.

    It may not if the function has effects or talks to other devices, nor under a mesh on which the
    compiler places the runs.
    """
    program, mesh = prepared.problem.program, jax.sharding.get_abstract_mesh()
    by_hand = mesh.empty or mesh.are_all_axes_manual
    return by_hand and not (_is_debugging() or program.jaxpr.effects or program.needs_its_mesh)


def n_slots(prepared: Prepared, cpu: bool) -> int:
    """How many runs a device makes at once. A CPU pays for every idle slot, so it has one."""
    if cpu:
        return 1
    memory = (default_device().memory_stats() or {}).get("bytes_limit", _ASSUMED_BYTES)
    return min(max(memory // 2 // bytes_of_a_run(prepared), 1), _MOST_SLOTS)


def is_under_jit() -> bool:
    """Whether a `jit` is tracing, in which case even an operation on constants is traced."""
    return is_traced(jax.lax.stop_gradient(np.zeros(())))


def _is_debugging() -> bool:
    """Whether the user wants JAX to run or check each operation, which takes a plain `jit`."""
    return any(getattr(jax.config, f"jax_{n}") for n in ("disable_jit", "debug_nans", "debug_infs"))


def _runs_plainly(*inputs: Any) -> bool:
    """Whether nothing is traced or sharded, and all arrays are on the default device."""
    if _is_debugging() or is_under_jit() or is_traced(inputs):
        return False
    device = default_device()
    shardings = [leaf.sharding for leaf in jax.tree.leaves(inputs) if isinstance(leaf, jax.Array)]
    if any(s.device_set != {device} or isinstance(s, jax.NamedSharding) for s in shardings):
        return False
    return jax.sharding.get_abstract_mesh().empty


def _is_placed(*inputs: Any) -> bool:
    """Whether the user has named a device, as the default or for an array."""
    arrays = (leaf for leaf in jax.tree.leaves(inputs) if isinstance(leaf, jax.Array))
    return jax.default_device.value is not None or any(array.committed for array in arrays)


def _has_weighted_gradients(prepared: Prepared) -> bool:
    """Whether the local search needs gradients in place of a dense Jacobian. Those cannot pause."""
    signature = signature_for(*prepared[:2])
    count = sum(signature.widths)  # A front limits its objectives too.
    return bool(signature.autodiff) and not is_dense(prepared.problem.dim, count)


def _is_small(prepared: Prepared) -> bool:
    problem, resolved, _ = prepared
    return size_of(problem.dim, resolved, signature_for(problem, resolved)) <= SMALL


def _suits_cores(prepared: Prepared) -> bool:
    """Whether a run is small enough for a single CPU core."""
    problem = prepared.problem
    fits = problem.program.passes(kernels.suits_one_core) and kernels.can_take(problem)
    return fits and _is_small(prepared) and not _is_debugging()
