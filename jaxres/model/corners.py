"""Limits with rounded corners, so that a gradient lives on past them.

A width of None gives the sharp limit, and no further code. Otherwise the result is within half the
width of it. The slope past a corner falls as the distance squared, and so is never quite zero.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Number
from jaxres.errors import InputError
from jaxres.model import select
from jaxres.model.network.system import System

Width = Number | None
_HUGE, _TINY = 1e15, 1e-15  # their squares fit in float32


def smoothed(system: System, width: Any) -> System:
    """`width` is a volume: one number, or one for each place."""
    if np.shape(width) not in ((), system.shape[:1]):
        raise InputError(f"smoothing is one volume, or one for each place, not {np.shape(width)}")
    if not isinstance(width, jax.core.Tracer):
        width = np.asarray(width)
        if width.dtype.kind not in "iuf" or not (np.isfinite(width) & (width >= 0)).all():
            raise InputError(f"smoothing must be a volume of 0 or more, not {width}")
        if not width.any():
            return system
    return system.replace(smoothing=np.ones(system.shape[0]) * width)


def _bulge(value: Number, floor: Number, width: Number) -> Array:
    """What rounding adds to `at_least(value, floor)`. At a tie, their slopes sum to a half."""
    gap = select.at_most(jnp.where(value < floor, floor - value, value - floor), _HUGE)
    return jnp.asarray(0.5 * width**2 / (jnp.sqrt(gap**2 + width**2 + _TINY**2) + gap))


def at_least(value: Number, floor: Number, width: Width) -> Array:
    sharp = select.at_least(value, floor)
    return sharp if width is None else sharp + _bulge(value, floor, width)


def within(value: Number, floor: Number, ceiling: Number, width: Width) -> Array:
    """Never outside the two."""
    sharp = select.within(value, floor, ceiling)
    if width is None:
        return sharp
    return sharp + _bulge(value, floor, width) - _bulge(ceiling, value, width)


def capped(amount: Number, most: Number, width: Width) -> Array:
    """`at_most`, for a limit of 0 or more. It takes no positive amount below 0."""
    sharp = select.at_most(amount, most)
    if width is None:
        return sharp
    most = select.within(most, 0, _HUGE)
    return jnp.where(amount > 0, amount * (most / (at_least(amount, most, width) + _TINY)), sharp)


def step(value: Number, width: Number) -> Array:
    """From 0 below zero to 1 above it."""
    return jnp.asarray(0.5 + 0.5 * value / jnp.sqrt(value**2 + width**2 + _TINY**2))
