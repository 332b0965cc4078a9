"""Fold all of space into the cube, for optimisers that know nothing of bounds.

Space is mirrored at each face, and a parabola rounds off the crease. So a best point on a face is
a smooth minimum, and no sample is wasted or moved. The idea is that of Hansen's pycma.
"""

import jax.numpy as jnp
from jax import Array

_MARGIN = 0.05  # the mirrors stand this far outside the faces
_PERIOD = 2 * (1 + 2 * _MARGIN)


def folded(free: Array) -> Array:
    """The point of the cube. Further than the margin from every face, that is `free` itself."""
    free = free - _PERIOD * jnp.round((free - 0.5) / _PERIOD)
    beyond_top = free > 0.5
    to_mirror = jnp.abs(jnp.where(beyond_top, 1 - free, free) + _MARGIN)
    depth = jnp.where(to_mirror < 2 * _MARGIN, to_mirror**2 / (4 * _MARGIN), to_mirror - _MARGIN)
    return jnp.where(beyond_top, 1 - depth, depth)


def unfolded(point: Array, near: Array) -> Array:
    """Of all that fold onto `point`, the nearest to `near`."""
    depth = jnp.minimum(point, 1 - point)
    depth = jnp.where(depth < _MARGIN, jnp.sqrt(4 * _MARGIN * depth) - _MARGIN, depth)
    plain = jnp.where(point > 0.5, 1 - depth, depth)
    direct, mirrored = (
        one + _PERIOD * jnp.round((near - one) / _PERIOD) for one in (plain, -2 * _MARGIN - plain)
    )
    return jnp.where(jnp.abs(direct - near) <= jnp.abs(mirrored - near), direct, mirrored)
