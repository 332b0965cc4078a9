"""JAX's random words, bit for bit, in a form that a CPU computes in half the time.

The cipher is Threefry-2x32 (Salmon et al. 2011). On a CPU, JAX makes a loop of its rounds, and
stores every block between them.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres import kernels
from jaxres.arrays import Key

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_KEY_INJECTIONS = 5


@partial(jax.jit, static_argnames="blocks")
def words(key: Key, blocks: int) -> Array:
    """Two 32-bit words for each block."""

    def by_jax(key: Key) -> Array:
        # A split keeps both words of each block; 32-bit `random.bits` folds them into one.
        return jax.random.key_data(jax.random.split(key, blocks)).ravel()

    def by_hand(key: Key) -> Array:
        pairs = kernels.apart(partial(_pairs, blocks=blocks))(jax.random.key_data(key))
        return kernels.apart(_unpaired)(pairs).ravel()

    is_usual = str(jax.random.key_impl(key)) == "threefry2x32" and jax.threefry_partitionable.value
    return kernels.on_cpu(by_hand, by_jax)(key) if is_usual else by_jax(key)


def _pairs(key: Array, blocks: int) -> Array:
    """A kernel has one result, so a block's words leave as the two parts of a complex number."""
    keys = [lax.broadcast(word, (blocks,)) for word in (*key, key[0] ^ key[1] ^ _PARITY)]
    first, second = keys[0], keys[1] + lax.iota(np.uint32, blocks)
    for k in range(1, _KEY_INJECTIONS + 1):
        for bits in _ROTATIONS[(k - 1) % 2]:
            first = lax.add(first, second)
            second = lax.bitwise_xor(first, _rotated(second, bits))
        first = lax.add(first, keys[k % 3])
        second = lax.add(second, lax.add(keys[(k + 1) % 3], np.uint32(k)))
    return lax.complex(*(lax.bitcast_convert_type(word, np.float32) for word in (first, second)))


def _rotated(word: Array, bits: int) -> Array:
    left = lax.shift_left(word, np.uint32(bits))
    return lax.bitwise_or(left, lax.shift_right_logical(word, np.uint32(32 - bits)))


def _unpaired(pairs: Array) -> Array:
    return lax.bitcast_convert_type(jnp.stack([pairs.real, pairs.imag], -1), np.uint32)
