"""The water of one place over one period. Its data are scalars; the volumes may have any shape.

The simulator, the windows, the rules, the corridor and the programs all draw on these.
"""

from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import Floats, Number, Numbers, Schedules, present
from jaxres.model import corners
from jaxres.model.affine import Affine
from jaxres.model.network.river import Reach
from jaxres.model.network.system import System
from jaxres.model.select import at_least, at_most, within

UNLIMITED = 1e15  # stands for infinity where that would turn a gradient into NaN

# An array, or an expression in a program's variables.
Volume = TypeVar("Volume", Array, Floats, Affine)


class Flows(NamedTuple):
    """What a schedule does, each [place, period]. The last three are None without plants or pumps.

    Attributes:
        release: By the main outlet. A link's is its flow.
        storage: At the period's end.
        spill: What overflows.
        evaporation: Net of rain.
        inflow: With what arrives from upstream.
        drawdown: How far evaporation alone has taken the storage below its minimum.
        head: In m.
        power: In MW, and negative for a pump.
        energy: In MWh, and negative for a pump.
    """

    release: Schedules
    storage: Schedules
    spill: Schedules
    evaporation: Schedules
    inflow: Schedules
    drawdown: Schedules
    head: Schedules | None = None
    power: Schedules | None = None
    energy: Schedules | None = None


def remainder(start: Volume, inflow: Volume | Number, *shares: Volume | Number) -> Volume:
    """The mass balance: what a node had and received, less some of the shares that it goes into.

    Those are the release, the links' flows, the spill, the loss and the storage at the end.
    After all five, nothing remains.
    """
    left: Volume = start + inflow
    for share in shares:
        left = left - share
    return left


def needed_at_start(kept: Array, inflow: Array, outflow: Number) -> Array:
    """The mass balance read backward: the water to start with, so that `kept` remains."""
    return kept - (inflow - outflow)


def crest(dam: System) -> Array | None:
    """The storage at the spillway: water overflows above it, and nowhere below it."""
    return None if dam.spills is None else jnp.where(dam.spills > 0, dam.storage_max, jnp.inf)


def returned_share(dam: System) -> Number:
    """The share of a release that stays in the river."""
    return 1.0 if dam.consumed is None else 1 - dam.consumed


def passed_on(dam: System, release: Volume) -> Volume:
    return release if dam.consumed is None else release * returned_share(dam)


def carried(dam: System, flows: Flows, reach: Reach | None = None) -> Array:
    """What enters one of a place's reaches; without one, all that goes on down the river."""
    if reach is not None and not reach.carries_release:
        return flows.spill
    has_spill = dam.spills is not None and (reach is None or reach.carries_spill)
    released = passed_on(dam, flows.release)
    return released + flows.spill if has_spill else released


def discharge(dam: System, release: Volume, spill: Volume) -> Volume:
    """The flow just below a dam."""
    total: Volume = release + (spill if dam.spills_below is None else spill * dam.spills_below)
    return total


def in_lake(dam: System, storage: Number) -> Array:
    """Curves mean nothing outside the lake."""
    return corners.within(storage, 0, dam.capacity, dam.smoothing)


def surface(dam: System, storage: Number) -> Array:
    """The lake's level, in m."""
    return present(dam.surface)(in_lake(dam, storage))


def half_loss(dam: System, area: Volume) -> Volume:
    """The half of a period's evaporation that the area at one of its two ends accounts for."""
    return area * (0.5 * present(dam.loss_depth))


def _surface_loss(dam: System, storage: Number) -> Array:
    return half_loss(dam, at_least(present(dam.area)(in_lake(dam, storage)), 0))


def loss(dam: System, start: Number, end: Number) -> Number:
    """Evaporation less rain between two storages, if there is water enough."""
    volume = 0.0 if dam.loss_volume is None else dam.loss_volume
    if dam.loss_depth is None:
        return volume
    return _surface_loss(dam, start) + volume + _surface_loss(dam, end)


def loss_from(dam: System, start: Array, end: Array, inflow: Numbers) -> Array:
    """`loss`, but never more than the water that there is."""
    return corners.capped(
        loss(dam, start, end), at_least(remainder(start, inflow), 0), dam.smoothing
    )


def _invert(dam: System, target: Array, sign: int) -> Array:
    """The storage in the lake nearest to solving S + sign · surface_loss(S) = target."""
    return present(dam.area).solve(target, 0.5 * sign * present(dam.loss_depth), dam.capacity)


def needed_for(dam: System, end: Array) -> Array:
    """What a period must keep to end at `end`: that, and the losses that its start does not set."""
    needed = end if dam.loss_volume is None else end + dam.loss_volume
    return needed if dam.loss_depth is None else needed + _surface_loss(dam, end)


def left_of(dam: System, start: Array) -> Array:
    """What remains of the storage at a period's start after the loss that it accounts for."""
    return start if dam.loss_depth is None else start - _surface_loss(dam, start)


def start_for(dam: System, left: Array) -> Array:
    """The inverse of `left_of`. Where that lies outside the lake, a storage on or past its edge."""
    if dam.loss_depth is None:
        return left
    left = at_most(left, UNLIMITED)
    start = _invert(dam, left, -1)
    # Where a fitted area falls below zero, the lake loses nothing.
    return jnp.where((start - left) * dam.loss_depth < 0, left, start)


def outlet_rate(dam: System) -> Number:
    """What an outlet's curve reads when it passes one volume unit in the period."""
    return 1.0 if dam.flow_rate is None else dam.flow_rate


def release_limits(dam: System, storage: Number) -> tuple[Numbers, Numbers]:
    """From the storage at the period's start: its own, or for a link that of its source."""
    least, most = dam.release_min, dam.release_max
    rate = outlet_rate(dam)
    if dam.outlet_min is not None:
        least = at_least(least, dam.outlet_min(in_lake(dam, storage)) / rate)
    if dam.outlet_max is not None:
        outlet = dam.outlet_max(in_lake(dam, storage))
        most = at_most(most, at_least(outlet, 0) / rate)
    return least, most


def at_first(dam: System, zero: Array) -> tuple[Array, Array]:
    """The storage and the drawdown before the first period, in the shape of `zero`."""
    drawdown = zero if dam.initial_drawdown is None else zero + dam.initial_drawdown
    return zero + dam.initial, drawdown


def advance(
    dam: System,
    start: Array,
    drawdown: Array,
    inflow: Array,
    release: Array,
    diverted: Array | None = None,
) -> Flows:
    """One period, with `diverted` into links. No flow is cut: an overdraft is negative storage."""
    drawn = release if diverted is None else release + diverted
    end = remainder(start, inflow, drawn)
    lost = spill = jnp.zeros_like(end)
    full = crest(dam)
    if dam.has_losses:
        settled = end
        if dam.loss_depth is not None:
            fixed = 0.0 if dam.loss_volume is None else dam.loss_volume
            settled = _invert(dam, end - fixed - _surface_loss(dam, start), +1)
            settled = settled if full is None else corners.capped(settled, full, dam.smoothing)
        lost = lost + loss_from(dam, start, settled, inflow)
        end = end - lost
        unreleased = at_least(dam.storage_min - end - drawn, 0)
        drawdown = within(drawdown + lost, 0, unreleased)
    if full is not None:
        kept = corners.capped(end, full, dam.smoothing)
        spill, end = end - kept, kept
    return Flows(release, end, spill, lost, jnp.broadcast_to(inflow, end.shape), drawdown)
