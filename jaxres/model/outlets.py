"""Where a limit on release that depends on storage meets the water balance.

A window's edge is a start storage S from which releasing at the limit leaves just what is needed:
left_of(S) − limit(S) = target. A steep limit can make the left side fall as S rises, and then there
are several such S. The safe one is the first for a maximum, and the last for a minimum.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxres.arrays import Numbers
from jaxres.model import physics
from jaxres.model.network.curves import Curve, newton
from jaxres.model.network.place import Place
from jaxres.model.network.segments import Index, entry, pick
from jaxres.model.select import at_least, within

_CHORDS = 32  # that bracket the root where the limit is a polynomial
_LEAST_SLOPE = 1e-6


class Outlet(NamedTuple):
    """A limit as straight pieces. The first and last have no width, and mark the lake's ends."""

    low: Array  # [piece], storage
    high: Array
    limit: Array  # at `low`
    slope: Array


def _is_bent(curve: Curve) -> bool:
    return curve.polynomial is not None and len(curve.polynomial) > 2


def _knots(curve: Curve, capacity: Numbers) -> Array:
    corners = jnp.zeros(0, capacity.dtype) if curve.x is None else curve.x[1:-1]
    chords = _CHORDS if _is_bent(curve) else 1
    evenly = capacity * jnp.linspace(0, 1, chords + 1, dtype=capacity.dtype)
    return jnp.sort(jnp.concatenate([within(corners, 0, capacity), evenly]))


def loosest_limits(place: Place) -> tuple[Numbers, Numbers]:
    """The least and the most release, each at the storage where its curve is kindest."""
    kindest = {}
    for name, choose in (("outlet_min", jnp.min), ("outlet_max", jnp.max)):
        if (curve := getattr(place, name)) is not None:
            kindest[name] = Curve(polynomial=choose(curve(_knots(curve, place.capacity)))[None])
    return physics.release_limits(place.replace(**kindest), place.capacity)


def tabulate(place: Place, curve: Curve, is_maximum: bool) -> tuple[Outlet, Array]:
    """The pieces, and by [period, piece] the least target whose safe root is in that piece."""
    knots = _knots(curve, place.capacity)
    limit = curve(knots)

    def leaves(series: dict[str, Array]) -> Array:
        now = place.replace(**series)
        return physics.left_of(now, knots) - limit / physics.outlet_rate(now)

    left = lax.stop_gradient(jax.vmap(leaves)(place.series))
    rising = lax.cummax(left, 1) if is_maximum else lax.cummin(left, 1, reverse=True)
    starts = jnp.concatenate([jnp.full_like(left[:, :1], -jnp.inf), rising], 1)

    knots, limit = jnp.pad(knots, 1, "edge"), jnp.pad(limit, 1, "edge")
    width = jnp.diff(knots)
    slope = jnp.where(width > 0, jnp.diff(limit) / jnp.where(width > 0, width, 1), 0)
    return Outlet(knots[:-1], knots[1:], limit[:-1], slope), starts


def safe_start(place: Place, curve: Curve, outlet: Outlet, starts: Array, target: Array) -> Array:
    """The safe root for one period, held within the lake."""

    def piece(k: Index) -> list[Array]:
        return [entry(column, k) for column in outlet]

    low, high, limit, slope = pick(target, partial(entry, starts), piece, 0, len(starts))
    rate = physics.outlet_rate(place)
    # On one piece, S · kept − loss(S) = target + a constant, which the area's curve can solve.
    kept = at_least(1 - slope / rate, _LEAST_SLOPE)
    found = (target + (limit - slope * low) / rate) / kept
    if place.loss_depth is not None and place.area is not None:
        # A guide would not allow for the deeper loss.
        scaled = place.replace(loss_depth=place.loss_depth / kept, area=place.area.unguided())
        found = physics.start_for(scaled, found)
    found = within(found, low, high)
    if not _is_bent(curve) and not place.leaks:
        return found

    def miss(start: Array) -> Array:
        return physics.left_of(place, start) - curve(start) / rate - target

    return newton(miss, found, low, high, _LEAST_SLOPE)
