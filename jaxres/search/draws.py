"""All the random numbers of a step, from one call to JAX's generator.

Random bits are most of a cheap optimiser's work, and each call is a loop to compile.
"""

from functools import partial
from math import prod

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxres._jax import kernels, threefry
from jaxres.arrays import Key, Positions


def draw(
    key: Key,
    dtype: DTypeLike,
    fine: tuple[int, ...] = (0,),
    coarse: tuple[int, ...] = (0,),
    bits: int = 8,
) -> tuple[Array, Array]:
    """Two arrays of shapes `fine` and `coarse`, uniform on [0, 1).

    A fine number takes 32 bits. A coarse one takes `bits` (8 or 16) plus an offset that the
    whole array shares: each is still exactly uniform, so chances are met without rounding.
    """
    cuts, width = 32 // bits, coarse[-1]
    lines = prod(coarse[:-1])
    fine_words, coarse_words = prod(fine) + 1, -(-lines // cuts) * width
    words: Array = threefry.words(key, (fine_words + coarse_words + 1) // 2)
    dropped = 0 if jnp.finfo(dtype).bits == 64 else 8
    precise = (words[:fine_words] >> dropped).astype(dtype) * 2.0 ** (dropped - 32)
    # The pieces of a word go to different lines, so that each line is read with one shift.
    packed = words[fine_words : fine_words + coarse_words].reshape(-(-lines // cuts), 1, width)
    pieces = kernels.apart(partial(_cut, bits=bits))(packed)
    pieces = pieces.reshape(len(packed) * cuts, width)[:lines]
    offset = precise[-1] * (1 - 2.0**bits * float(jnp.finfo(dtype).eps))  # or 1 could be reached
    rough = (pieces.astype(dtype) + offset) * 2.0**-bits
    return precise[:-1].reshape(fine), rough.reshape(coarse)


def _cut(words: Array, bits: int) -> Array:
    shifts = bits * jnp.arange(32 // bits, dtype=jnp.uint32)[None, :, None]
    return jnp.asarray((words >> shifts) & (2**bits - 1), jnp.int32)


def index(uniform: Array, count: int | Array) -> Array:
    """A whole number from 0 to count − 1."""
    return jnp.minimum((uniform * count).astype(jnp.int32), count - 1)


def normal(uniform: Array) -> Array:
    """Nearly a standard normal, by Pólya's formula: its distribution is off by at most 0.004."""
    flat = kernels.apart(_flat_normal)(uniform.astype(jnp.float32))
    return flat.reshape(uniform.shape).astype(uniform.dtype)


def _flat_normal(uniform: Array) -> Array:
    """One long loop of float32 alone fills a CPU's vectors."""
    centred = 2 * uniform.ravel() - 1
    size = jnp.sqrt(-jnp.pi / 2 * jnp.log(1 - 0.999999 * centred**2))
    return jnp.where(centred < 0, -size, size)


def others(uniform: Array) -> list[Array]:
    """For uniforms [k, member]: k members for each, distinct from it and from one another."""
    size = uniform.shape[1]
    chosen: list[Array] = []
    taken: list[Array] = []  # offsets from the member, kept sorted
    for k in range(len(uniform)):
        offset = 1 + index(uniform[k], size - 1 - k)
        for earlier in taken:
            offset += (offset >= earlier).astype(jnp.int32)
        shifted = jnp.arange(size, dtype=jnp.int32) + offset
        chosen.append(jnp.where(shifted >= size, shifted - size, shifted))
        for place, earlier in enumerate(taken):
            taken[place], offset = jnp.minimum(earlier, offset), jnp.maximum(earlier, offset)
        taken.append(offset)
    return chosen


def roulette(uniform: Array, weight: Array) -> Array:
    """Indices drawn in proportion to `weight`."""
    total = jnp.cumsum(weight)
    small = len(weight) <= 256
    found = jnp.searchsorted(
        total, uniform * total[-1], "right", method="compare_all" if small else "scan"
    )
    return jnp.minimum(found, len(weight) - 1)


def one_component(uniform: Array, dimension: int) -> Positions:
    """A mask [member, dimension] with one random component of each member set."""
    return jnp.arange(dimension, dtype=jnp.int32)[None] == index(uniform, dimension)[:, None]
