"""Find the segment of a table that holds a value, with no loop in the compiled code."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Floats, Number, Numbers
from jaxres.model.select import rows
from jaxres.pytree import Pytree, static

T = TypeVar("T")
Index = int | Array  # of one segment, or of one for each value

# Up to this many points, a chain of selects is faster than a search and a gather.
SHORT_TABLE = 12
_FEW_SEGMENTS = 4  # the same, where a guide has to gather each one
_WIDEST_COUNT = 32  # XLA stores the terms of a longer sum
_BUCKETS_PER_POINT, _MOST_BUCKETS = 8, 2**14
_OVERLAP = 0.05  # of a bucket, so that float32's rounding cannot put a value in the wrong one


def entry(column: Numbers, index: Index) -> Array:
    """A fixed index is a slice, which XLA fuses; an array of them is a gather."""
    entries = jnp.asarray(column)
    return entries[index] if isinstance(index, int) else rows(entries, index)


def pick(
    at: Number,
    start_of: Callable[[Index], Array],
    read: Callable[[Index], T],
    first: Index,
    count: int,
) -> T:
    """`read(k)` for the last of `count` segments from `first` that starts at or below `at`.

    Below them all, it reads the first. `first` is a number, or a guide's array.
    """
    if count > (SHORT_TABLE - 1 if isinstance(first, int) else _FEW_SEGMENTS):
        return read(_counted(at, start_of, first, count))
    picked = read(first)
    for k in range(1, count):
        choose = partial(jnp.where, at >= start_of(first + k))
        picked = jax.tree.map(choose, read(first + k), picked)
    return picked


def _counted(at: Number, start_of: Callable[[Index], Array], first: Index, count: int) -> Array:
    """The segment, by counting the starts below `at`: coarsely, then finely within that stretch."""
    rounds = next(rounds for rounds in range(1, 8) if _WIDEST_COUNT**rounds >= count)
    width = next(width for width in range(2, _WIDEST_COUNT + 1) if width**rounds >= count)
    offsets = np.arange(1, width, dtype=np.int32).reshape(-1, *[1] * jnp.ndim(at))
    found, last = first, first + count - 1
    for stride in (width**power for power in reversed(range(rounds))):
        passed = at >= start_of(jnp.minimum(found + stride * offsets, last))
        found = found + stride * passed.sum(0, dtype=jnp.int32)
    return jnp.minimum(found, last)


class Guide(Pytree):
    """For each of many equal buckets, the first of the few segments that it can touch.

    With it, the cost of a look-up does not grow with the table. Leading axes are the table's.
    """

    low: Numbers
    per_unit: Numbers  # buckets
    first: Annotated[Numbers, "bucket"]
    count: int = static()  # segments to try from there

    def first_segment(self, at: Number) -> Array:
        last = self.first.shape[-1] - 1
        place = (at - self.low) * self.per_unit
        # Written with selects, so that NaN lands in a bucket too.
        bucket = jnp.where(place > 0, jnp.where(place < last, place, last), 0)
        return entry(self.first, bucket.astype(jnp.int32))


def guide(x: Floats, leeway: Floats, low: Floats, high: Floats) -> Guide:
    """A guide for values from `low` to `high`, to points [..., point] that may move by `leeway`."""
    segments = x.shape[-1] - 1
    buckets = min(_BUCKETS_PER_POINT * x.shape[-1], _MOST_BUCKETS)
    width = np.where(high > low, high - low, 1) / buckets
    first, last = np.zeros((2, *x.shape[:-1], buckets), np.int32)
    for row in np.ndindex(x.shape[:-1]):
        edges = low[row] + width[row] * np.arange(buckets)
        latest = np.maximum.accumulate((x + leeway)[row][1:-1])
        earliest = np.minimum.accumulate((x - leeway)[row][-2:0:-1])[::-1]
        first[row] = np.searchsorted(latest, edges - _OVERLAP * width[row], "right")
        last[row] = np.searchsorted(earliest, edges + (1 + _OVERLAP) * width[row], "right")
    # A power of two lets similar tables share a compilation.
    count = min(1 << int((last - first).max()).bit_length(), segments)
    return Guide(
        low=low, per_unit=1 / width, first=np.minimum(first, segments - count), count=count
    )
