"""A private CPU device for small programs that the host calls many times.

JAX starts all its backends when it is first asked for any device, the CPU included. A CPU client
that is not registered with JAX starts none, and is there whatever `JAX_PLATFORMS` says. This one
also runs a program in the thread that calls it: that avoids a wait, and lets threads run several.
"""

import contextlib
from collections.abc import Iterator
from functools import cache
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from cmpsowv_jax.jax_support.meshes import without_mesh
from cmpsowv_jax.jax_support.pytree import is_traced

T = TypeVar("T")


@cache
def host_device() -> Any:
    """The device, created once per process so that nothing compiles twice."""
    # JAX has no public API for this, so a later version may lack it.
    with contextlib.suppress(ImportError, AttributeError, TypeError):
        from jaxlib.xla_client import make_cpu_client

        client: Any = make_cpu_client(asynchronous=False)
        return client.local_devices()[0]
    return _registered_cpu() or jax.local_devices()[0]


def view(buffer: Any, dtype: Any) -> np.ndarray:
    """A NumPy view of a vector on `host_device`. On a CPU, nothing is copied."""
    return np.frombuffer(buffer, dtype) if host_device().platform == "cpu" else np.asarray(buffer)


def _registered_cpu() -> Any:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out.
        return None


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """Make arrays and run programs on `host_device` within a `with` block, in this thread only."""
    with without_mesh(), jax.default_device(host_device()):  # A mesh would overrule the device.
        yield


def to_host(tree: T) -> T:
    return to_device(tree, host_device())


def to_device(tree: T, device: Any) -> T:
    """Move the JAX arrays of `tree`, uncommitted, through NumPy so that any two devices work."""

    def moved(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array) or is_traced(leaf) or leaf.devices() == {device}:
            return leaf
        is_key = jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(leaf) if is_key else leaf)
        with without_mesh(), jax.default_device(device):
            copy = jax.device_put(array)
            return (
                jax.random.wrap_key_data(copy, impl=jax.random.key_impl(leaf)) if is_key else copy
            )

    return jax.tree.map(moved, tree)
