"""Counter-based random numbers, generated in bulk from the key of one generation."""

import itertools
import math
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .xla_cpu.hints import unfused

STREAM_LENGTH = 2**25
_MANY = 16
# This many arrays and phases fill the 32-bit counter. Further ones use a derived key.
_ARRAYS, _PHASES = 16, 8
_THREEFRY = "threefry2x32"
_USUAL = ("jax_default_prng_impl", _THREEFRY), ("jax_random_seed_offset", 0)


def as_key(key: Any) -> Array:
    """A typed key from a typed key, an old-style `PRNGKey` or an integer seed."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        key = int(key)
        if not -(2**63) <= key < 2**63:
            raise ValueError(f"key: the seed {key} does not fit in 64 bits")
        if not -(2**31) <= key < 2**32 and jax.dtypes.canonicalize_dtype(int) == np.int32:
            # Without x64, jax.random.key would drop the upper half.
            return jax.random.wrap_key_data(jnp.array(divmod(key % 2**64, 2**32), jnp.uint32))
        if key >= 0 and all(getattr(jax.config, name, usual) == usual for name, usual in _USUAL):
            words: Any = np.array(divmod(key, 2**32), np.uint32)
            return jax.random.wrap_key_data(words)  # The same key, with nothing to compile.
        return jax.random.key(key)
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key):
        if key.shape == ():
            return key
    elif dtype is not None and jnp.issubdtype(dtype, jnp.integer):
        if key.shape == ():
            return jax.random.key(key)
        if key.shape == (2,) and dtype == jnp.uint32:
            return jax.random.wrap_key_data(key)
    else:
        raise TypeError(f"key must be a jax.random key or an integer seed, not {key!r}")
    raise ValueError(
        f"key has shape {key.shape}, but a run takes one key; "
        "for many, use jax.vmap(solve, in_axes=(0, None))(keys, problem) or solve_many"
    )


def is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(jax.typeof(leaf).dtype, jax.dtypes.prng_key)


def as_threefry(key: Array) -> Array:
    """Derive a threefry key from all of `key`'s data.

    Other generators have a weak `fold_in` (one exclusive or in `unsafe_rbg`), and under `vmap`
    they draw for all runs from the first run's key.
    """
    if str(jax.random.key_impl(key)) == _THREEFRY:
        return key
    folded = jax.random.key(0, impl=_THREEFRY)
    for word in jax.random.key_data(key):
        folded = jax.random.fold_in(folded, word)
    return folded


def following(key: Array) -> Array:
    """Return the key data of the next generation's key, for the same generator as `key`."""
    words = jax.random.key_data(jax.random.fold_in(as_threefry(key), 0))
    return jnp.resize(words, jax.random.key_data(key).shape)


@jax.jit
def mix(word: Array) -> Array:
    """A bijection of 32-bit words; the constants are those of Wellons's `lowbias32`."""
    word = (word ^ (word >> 16)) * np.uint32(0x7FEB352D)
    word = (word ^ (word >> 15)) * np.uint32(0x846CA68B)
    return word ^ (word >> 16)


@cache
def _hashing(size: int, dtype: Any) -> Callable[[Array, Array, Any], Array]:
    """Build the hash from two key words and a first counter to `size` uniform numbers.

    It is cached so that all streams share one trace.
    """

    def hashed(first: Array, last: Array, start: Any) -> Array:
        bits = mix(mix((jnp.arange(size, dtype=jnp.uint32) + start) ^ first) + last)
        kept = min(31, np.finfo(dtype).nmant + 1)
        return (bits >> (32 - kept)).astype(jnp.int32).astype(dtype) * 2.0**-kept

    return jax.jit(hashed, inline=True)


def _normal_quantile(u: Array) -> Array:
    return 2**0.5 * jax.lax.erf_inv((2 * u - 1) * 0.999999)


class Draws:
    """A source of independent uniform arrays for one phase of the generation with this `key`.

    On a CPU, threefry costs more than all the rest of a generation. So by default it only makes the
    generation's key, and each number is a hash of that key and of a counter. A phase that is
    repeated within a generation passes a distinct `turn`, an int32, each time.
    """

    def __init__(self, key: Array, phase: int, hashed: bool, turn: Array | None = None) -> None:
        if phase == 0 or not hashed:
            key = as_threefry(key)
        if hashed and phase == 0:
            # The first swarm's key is the user's own, whose words may be small or nearly those of
            # another run's. The hash needs random ones. No stream folds in this number.
            key = jax.random.fold_in(key, 2**16)
        if turn is not None and not hashed:
            key = jax.random.fold_in(jax.random.fold_in(key, 2**16 + 1), turn)
        self._key, self._hashed, self._turn = key, hashed, turn
        self._phase, self._arrays = phase, itertools.count()

    def uniform(self, *shape: int, dtype: Any = float) -> Array:
        """Numbers in [0, 1)."""
        phase_wraps, phase = divmod(self._phase, _PHASES)
        array_wraps, array = divmod(next(self._arrays), _ARRAYS)
        key, stream = self._key, _ARRAYS * phase + array
        if phase_wraps or array_wraps:
            salts = 2**16 + 2, phase_wraps, array_wraps
            key = reduce(jax.random.fold_in, salts, as_threefry(key))
        if not self._hashed:
            # Folding in 0 is reserved for the next generation's key.
            return jax.random.uniform(jax.random.fold_in(key, stream + 1), shape, dtype)
        words = jax.random.key_data(key)
        first, last = words[0], words[-1]
        if self._turn is not None:
            last = mix(last + mix(self._turn.astype(jnp.uint32)))
            first ^= last
        size, dtype = math.prod(shape), jax.dtypes.canonicalize_dtype(dtype)
        hashed, inputs = _hashing(size, dtype), (first, last, np.uint32(stream * STREAM_LENGTH))
        return (unfused(hashed, *inputs) if size >= _MANY else hashed(*inputs)).reshape(shape)

    def normal(self, *shape: int) -> Array:
        """Standard normal numbers, to float32's precision."""
        flat = self.uniform(math.prod(shape), dtype=jnp.float32)  # A CPU vectorises the last axis.
        return unfused(_normal_quantile, flat).astype(float).reshape(shape)

    def index(self, size: Any, *shape: int) -> Array:
        """Integers in [0, size)."""
        size = jnp.asarray(size, jnp.int32)
        scaled = self.uniform(*shape, dtype=jnp.float32) * size.astype(jnp.float32)
        return jnp.minimum(scaled.astype(jnp.int32), size - 1)

    def others(self, own: Any, size: Any, count: int) -> list[Array]:
        """`count` (at most 3) indices in [0, size) for each of `own`, distinct and not `own`."""
        ranks = [self.index(size - 1 - k, len(own)) for k in range(count)]
        return distinct_others(own, size, ranks)


def distinct_others(own: Any, size: Any, ranks: list[Array]) -> list[Array]:
    """For each k, the `ranks[k]`-th index after `own`, cyclically, that is not yet taken."""
    offsets = ranks[:1]
    if len(ranks) > 1:
        offsets.append(ranks[1] + (ranks[1] >= offsets[0]).astype(jnp.int32))
    if len(ranks) > 2:
        third = ranks[2] + (ranks[2] >= jnp.minimum(*offsets)).astype(jnp.int32)
        offsets.append(third + (third >= jnp.maximum(*offsets)).astype(jnp.int32))
    ahead = [own + 1 + offset for offset in offsets]
    return [jnp.where(index >= size, index - size, index) for index in ahead]
