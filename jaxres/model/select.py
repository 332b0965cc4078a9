"""Maximum, minimum, clip and indexing for inner loops.

`jnp.maximum` looks for NaN in both arguments, which costs a third of a simulation on a CPU. Ours
are one instruction. NaN passes through the first argument, and so does the slope at a tie.
"""

from functools import singledispatch
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxres.arrays import Mask, Number

UNLIMITED = 1e15  # stands for infinity where that would turn a gradient into NaN


def is_limit(volume: Any) -> Any:
    return volume < UNLIMITED / 2


@singledispatch
def where(condition: Array | Mask | bool, chosen: Number, otherwise: Number) -> Array:
    """`jnp.where`. Another kind of array that registers its own can run the same physics."""
    return jnp.where(condition, chosen, otherwise)


def at_least(value: Number, floor: Number) -> Array:
    return where(value < floor, floor, value)


def at_most(value: Number, ceiling: Number) -> Array:
    return where(value > ceiling, ceiling, value)


def within(value: Number, floor: Number, ceiling: Number) -> Array:
    return at_most(at_least(value, floor), ceiling)


def once(value: Array) -> Array:
    """The same finite value, which XLA must compute once for all its uses.

    XLA repeats cheap arithmetic in every kernel that needs it, but never a division. In a long
    chain of shared steps that multiplies the code, and it takes no notice of a barrier.
    """
    return value / (1 + 0 * lax.stop_gradient(value))


def rows(array: Array, which: Array) -> Array:
    """`array[which]` without the bounds check."""
    return array.at[which].get(mode="promise_in_bounds", wrap_negative_indices=False)


def raised(base: Array, exponent: float) -> Array:
    """A power of something non-negative, with a finite slope at 0."""
    if exponent == int(exponent):
        return base ** int(exponent)
    return jnp.where(base > 0, jnp.where(base > 0, base, 1) ** exponent, 0)
