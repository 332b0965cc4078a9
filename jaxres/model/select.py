"""Maximum, minimum, clip and indexing for inner loops.

`jnp.maximum` looks for NaN in both arguments, which costs a third of a simulation on a CPU. Ours
are one instruction. NaN passes through the first argument, and so does the slope at a tie.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array


def at_least(value: Any, floor: Any) -> Array:
    return jnp.where(value < floor, floor, value)


def at_most(value: Any, ceiling: Any) -> Array:
    return jnp.where(value > ceiling, ceiling, value)


def within(value: Any, floor: Any, ceiling: Any) -> Array:
    return at_most(at_least(value, floor), ceiling)


def rows(array: Array, which: Array) -> Array:
    """`array[which]` without the bounds check."""
    return array.at[which].get(mode="promise_in_bounds", wrap_negative_indices=False)
