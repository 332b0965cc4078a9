"""JAX's random keys and words, bit for bit, in a form that a CPU compiles and runs sooner.

The cipher is Threefry-2x32 (Salmon et al. 2011). On a CPU, JAX makes a loop of its rounds, and
stores every block between them. Block k under a key is that key folded with k, and also the k-th
of a split.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres import kernels
from jaxres.arrays import Key

NAME = "threefry2x32"
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_KEY_INJECTIONS = 5


def block(key: tuple[Any, Any], number: Any) -> tuple[Any, Any]:
    """A block's two words. All are uint32, in arrays of NumPy's or JAX's that broadcast."""
    keys = (*key, key[0] ^ key[1] ^ _PARITY)
    first, second = keys[0], keys[1] + number
    for k in range(1, _KEY_INJECTIONS + 1):
        for bits in _ROTATIONS[(k - 1) % 2]:
            first = first + second
            second = first ^ (second << np.uint32(bits) | second >> np.uint32(32 - bits))
        first, second = first + keys[k % 3], second + (keys[(k + 1) % 3] + np.uint32(k))
    return first, second


def is_usual(key: Any) -> bool:
    return str(jax.random.key_impl(key)) == NAME and jax.threefry_partitionable.value


@partial(jax.jit, static_argnames="blocks")
def words(key: Key, blocks: int) -> Array:
    """Two 32-bit words for each block."""

    def by_jax(key: Key) -> Array:
        # A split keeps both words of each block; 32-bit `random.bits` folds them into one.
        return jax.random.key_data(jax.random.split(key, blocks)).ravel()

    def by_hand(key: Key) -> Array:
        pairs = kernels.apart(partial(_first_blocks, blocks=blocks))(jax.random.key_data(key))
        return kernels.apart(_unpaired)(pairs).ravel()

    return kernels.on_cpu(by_hand, by_jax)(key) if is_usual(key) else by_jax(key)


def fold_in(key: Key, number: Any) -> Key:
    """`jax.random.fold_in`."""
    if not is_usual(key) or not jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return jax.random.fold_in(key, number)
    folded: Key = kernels.on_cpu(_folded, jax.random.fold_in)(key, jnp.asarray(number, np.uint32))
    return folded


def half(key: Key, which: int) -> Key:
    """`jax.random.split(key)[which]`."""

    def by_jax(key: Key) -> Key:
        return jax.random.split(key)[which]

    if not is_usual(key) or not jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return by_jax(key)
    return kernels.on_cpu(lambda key: _folded(key, np.uint32(which)), by_jax)(key)


@jax.jit
def _folded(key: Key, number: Any) -> Key:
    pair = kernels.apart(_paired)(jax.random.key_data(key), number)
    folded: Key = jax.random.wrap_key_data(_unpaired(pair), impl=NAME)
    return folded


def _first_blocks(key: Array, blocks: int) -> Array:
    return _paired(key, lax.iota(np.uint32, blocks))


def _paired(key: Array, number: Array) -> Array:
    """A kernel has one result, so a block's words leave as the two parts of a complex number."""
    both = block((key[0], key[1]), number)
    return lax.complex(*(lax.bitcast_convert_type(word, np.float32) for word in both))


def _unpaired(pairs: Array) -> Array:
    return lax.bitcast_convert_type(jnp.stack([pairs.real, pairs.imag], -1), np.uint32)
