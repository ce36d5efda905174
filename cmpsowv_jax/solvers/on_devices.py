"""Many runs under `vmap`, a block on each of this host's devices."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from cmpsowv_jax.core.result import Result
from cmpsowv_jax.jax_support.compiling import in_the_background
from cmpsowv_jax.jax_support.meshes import without_mesh

from .common import Prepared
from .single_run import solve_prepared


class OnDevices:
    """The runs of one problem, in blocks of `width` on so many devices.

    Runs exchange nothing, so each host has a mesh of its own and compiles at its own pace.
    """

    def __init__(self, key: Array, prepared: Prepared, width: int, n_devices: int) -> None:
        self._mesh, self._size = Mesh(np.array(jax.local_devices()[:n_devices]), ("runs",)), width
        self._compiling: Any = None
        with without_mesh():
            shared = NamedSharding(self._mesh, PartitionSpec())
            self._operands = jax.device_put((key, *prepared), shared)

    def compile_ahead(self) -> Callable[[], Any]:
        """Begin to compile. The function returned waits for the program.

        Tracing stays in this thread: it runs the user's code, under the user's JAX contexts.
        """
        with without_mesh():
            numbers = self._split(np.zeros(self._mesh.size * self._size))
            lowered = _program(self._mesh).lower(numbers, *self._operands)
        self._compiling = in_the_background(lowered.compile)
        return self._compiling.result

    def start(self, numbers: np.ndarray) -> Callable[[], Result]:
        """Set the runs with these numbers going. The function returned waits for their results."""
        program = self._compiling.result() if self._compiling else _program(self._mesh)
        with without_mesh():
            results = program(self._split(numbers), *self._operands)
        return lambda: jax.device_get(jax.block_until_ready(results))

    def _split(self, numbers: np.ndarray) -> Array:
        split = NamedSharding(self._mesh, PartitionSpec("runs"))
        return jax.device_put(numbers.ravel().astype(np.uint32), split)


@cache
def _program(mesh: Mesh) -> Any:
    def solve_block(numbers: Array, key: Array, *rest: Any) -> Result:
        return jax.vmap(lambda n: solve_prepared(jax.random.fold_in(key, n), *rest))(numbers)

    split, shared = PartitionSpec("runs"), PartitionSpec()
    specs = (split, shared, shared, shared, shared)
    return jax.jit(
        jax.shard_map(solve_block, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    )
