"""How a drop of the water cycle climbs to its pit, one variable at a time."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import ByMember, Key, Number, Positions
from jaxres.model.select import within
from jaxres.search.draws import draw, index


class Climb(NamedTuple):
    stride: Array  # signed: [drop, 1] when doubling, and [drop, variable] when turning
    variable: ByMember  # the one being climbed
    failures: ByMember  # in a row


def along(variable: ByMember, dimension: int) -> Positions:
    """A mask [drop, variable] of what each drop climbs."""
    return jnp.arange(dimension, dtype=jnp.int32)[None] == variable[:, None]


def doubling(
    key: Key,
    climb: Climb,
    position: Positions,
    better: ByMember,
    falling: ByMember,
    first_step: Number,
    growth: Number,
) -> Climb:
    """V' = R·V at every try, as far as the bound; then a new variable and sign."""
    dimension = position.shape[1]
    stride = climb.stride[:, 0]
    tried = jnp.where(along(climb.variable, dimension), position, 0).sum(1) + stride
    stalled = (growth <= 1) & ~better  # it would try the same point for ever
    ended = (tried <= 0) | (tried >= 1) | stalled | falling
    variable, sign = draw(key, position.dtype, (2, len(position)))[0]
    fresh = jnp.where(sign < 0.5, -first_step, first_step)
    return Climb(
        jnp.where(ended, fresh, growth * stride)[:, None],
        jnp.where(ended, index(variable, dimension), climb.variable),
        jnp.where(better, 0, climb.failures + 1),
    )


def turning(
    climb: Climb, better: ByMember, falling: ByMember, first_step: Number, growth: Number
) -> Climb:
    """V' = R·V while that helps. Then the other way; then a shorter step, on the next variable."""
    dimension = climb.stride.shape[1]
    failures = jnp.where(better | falling, 0, climb.failures + 1)
    factor = jnp.where(better, growth, jnp.where(failures > 1, -1 / growth**2, -1))
    climbed = along(climb.variable, dimension) & ~falling[:, None]
    stride = jnp.where(climbed, factor[:, None], 1) * climb.stride
    worn = (jnp.abs(stride) < jnp.finfo(stride.dtype).eps) | (falling & better)[:, None]
    return Climb(
        jnp.where(worn, first_step, within(stride, -1, 1)),
        (climb.variable + (failures > 1).astype(jnp.int32)) % dimension,
        failures % 2,
    )
