"""JAX's random keys and words, bit for bit, in a form that a CPU compiles and runs sooner.

The cipher is Threefry-2x32 (Salmon et al. 2011). On a CPU, JAX makes a loop of its rounds, and
stores every block between them. Block k under a key is that key folded with k, and also the k-th
of a split.
"""

from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres._jax import kernels
from jaxres.arrays import Key

NAME = "threefry2x32"
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_KEY_INJECTIONS = 5


def block(key: tuple[Any, Any], number: Any) -> tuple[Any, Any]:
    """A block's two words. All are uint32, in arrays that broadcast."""
    keys = (*key, key[0] ^ key[1] ^ _PARITY)
    first, second = keys[0], keys[1] + number
    for k in range(1, _KEY_INJECTIONS + 1):
        for bits in _ROTATIONS[(k - 1) % 2]:
            first = first + second
            second = first ^ (second << np.uint32(bits) | second >> np.uint32(32 - bits))
        first, second = first + keys[k % 3], second + (keys[(k + 1) % 3] + np.uint32(k))
    return first, second


def words(key: Key, blocks: int) -> Array:
    """Two 32-bit words for each block."""
    if _is_by_hand(key):
        return cast(Array, _words(key, blocks))
    # A split keeps both words of each block; 32-bit `random.bits` folds them into one.
    return jax.random.key_data(jax.random.split(key, blocks)).ravel()


def fold_in(key: Key, number: Any) -> Key:
    """`jax.random.fold_in`."""
    if _is_by_hand(key):
        return cast(Key, _folded(key, jnp.asarray(number, np.uint32)))
    return jax.random.fold_in(key, number)


def half(key: Key, which: int) -> Key:
    """`jax.random.split(key)[which]`."""
    return fold_in(key, which) if _is_by_hand(key) else jax.random.split(key)[which]


def _is_usual(dtype: Any) -> bool:
    """Whether keys of this type are folded and split by `block`."""
    return str(dtype) == "key<fry>" and bool(jax.config.jax_threefry_partitionable)  # type: ignore[attr-defined]


def _is_by_hand(key: Key) -> bool:
    return kernels.are_arranged() and _is_usual(key.dtype)


@partial(jax.jit, static_argnums=1)  # these are traced once for each shape
def _words(key: Key, blocks: int) -> Array:
    def first_blocks(key: Array) -> Array:
        return _paired(key, lax.iota(np.uint32, blocks))

    pairs = kernels.apart(first_blocks)(jax.random.key_data(key))
    return kernels.apart(_unpaired)(pairs).ravel()


@jax.jit
def _folded(key: Key, number: Array) -> Key:
    pair = kernels.apart(_paired)(jax.random.key_data(key), number)
    return cast(Key, jax.random.wrap_key_data(_unpaired(pair), impl=NAME))


def _paired(key: Array, number: Array) -> Array:
    """A kernel has one result, so a block's words leave as the two parts of a complex number."""
    both = block((key[0], key[1]), number)
    return lax.complex(*(lax.bitcast_convert_type(word, np.float32) for word in both))


def _unpaired(pairs: Array) -> Array:
    return lax.bitcast_convert_type(jnp.stack([pairs.real, pairs.imag], -1), np.uint32)
