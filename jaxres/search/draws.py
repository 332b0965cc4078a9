"""All the random numbers of a step, from one call to JAX's generator.

Random bits are most of a cheap optimiser's work, and each call is a loop to compile.
"""

from math import prod

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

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
    # A split keeps both words of each cipher block; 32-bit `random.bits` folds them into one.
    words = jax.random.key_data(jax.random.split(key, (fine_words + coarse_words + 1) // 2)).ravel()
    dropped = 0 if jnp.finfo(dtype).bits == 64 else 8
    precise = (words[:fine_words] >> dropped).astype(dtype) * 2.0 ** (dropped - 32)
    # The pieces of a word go to different lines, so that each line is read with one shift.
    packed = words[fine_words : fine_words + coarse_words].reshape(-(-lines // cuts), 1, width)
    shifts = bits * jnp.arange(cuts, dtype=jnp.uint32)[None, :, None]
    pieces = ((packed >> shifts) & (2**bits - 1)).reshape(len(packed) * cuts, width)[:lines]
    offset = precise[-1] * (1 - 2.0**bits * float(jnp.finfo(dtype).eps))  # or 1 could be reached
    rough = (pieces.astype(jnp.int32).astype(dtype) + offset) * 2.0**-bits
    return precise[:-1].reshape(fine), rough.reshape(coarse)


def index(uniform: Array, count: int | Array) -> Array:
    """A whole number from 0 to count − 1."""
    return jnp.minimum((uniform * count).astype(jnp.int32), count - 1)


def normal(uniform: Array) -> Array:
    """Nearly a standard normal, by Pólya's formula: its distribution is off by at most 0.004."""
    centred = 2 * uniform.astype(jnp.float32) - 1
    size = jnp.sqrt(-jnp.pi / 2 * jnp.log(1 - 0.999999 * centred**2))
    return jnp.where(centred < 0, -size, size).astype(uniform.dtype)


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
