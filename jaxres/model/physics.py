"""One dam over one period. The dam's data are scalars; the volumes may have any shape."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxres.model.select import at_least, at_most, within
from jaxres.model.system import System

GRAVITY = 9.81
UNLIMITED = 1e15  # stands for infinity where that would turn a gradient into NaN


class Flows(NamedTuple):
    """What a schedule does, each [reservoir, period]. The last three are None without plants."""

    release: Any
    storage: Any  # at the period's end
    spill: Any
    evaporation: Any  # net of rain
    inflow: Any  # with arrivals from upstream
    drawdown: Any  # how far evaporation alone has taken storage below its minimum
    head: Any = None  # m
    power: Any = None  # MW
    energy: Any = None  # MWh


def _physical(dam: System, storage: Array) -> Array:
    """Curves mean nothing outside the lake."""
    return within(storage, 0, dam.capacity)


def _surface_loss(dam: System, storage: Array) -> Array:
    """The half of a period's evaporation that one of its two storages accounts for."""
    assert dam.area is not None
    area = dam.area(_physical(dam, storage))
    half: Array = 0.5 * dam.loss_depth * at_least(area, 0)
    return half


def loss(dam: System, start: Array, end: Array) -> Any:
    """Evaporation less rain between two storages, if there is water enough."""
    volume = 0.0 if dam.loss_volume is None else dam.loss_volume
    if dam.loss_depth is None:
        return volume
    return volume + _surface_loss(dam, start) + _surface_loss(dam, end)


def _invert(dam: System, target: Array, sign: int) -> Array:
    """The storage in the lake nearest to solving S + sign · surface_loss(S) = target."""
    assert dam.area is not None
    return dam.area.solve(target, 0.5 * sign * dam.loss_depth, dam.capacity)


def needed_for(dam: System, end: Array) -> Array:
    """What a period must keep to end at `end`: that, and the losses that its start does not set."""
    needed: Array = end if dam.loss_volume is None else end + dam.loss_volume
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


def outlet_rate(dam: System) -> Array | float:
    """What an outlet's curve reads when it passes one volume unit in the period."""
    return 1.0 if dam.flow_rate is None else dam.flow_rate


def release_limits(dam: System, storage: Array) -> tuple[Array, Array]:
    least, most = dam.release_min, dam.release_max
    rate = outlet_rate(dam)
    if dam.outlet_min is not None:
        least = at_least(least, dam.outlet_min(_physical(dam, storage)) / rate)
    if dam.outlet_max is not None:
        outlet = dam.outlet_max(_physical(dam, storage))
        most = at_most(most, at_least(outlet, 0) / rate)
    return least, most


def head(dam: System, start: Array, end: Array, outflow: Array) -> Array:
    assert dam.level is not None and dam.plant is not None
    level = 0.5 * (dam.level(_physical(dam, start)) + dam.level(_physical(dam, end)))
    return at_least(level - dam.plant.tailwater(outflow * dam.flow_rate), 0)


def power_per_volume(dam: System, fall: Any) -> Any:
    """MW for each volume unit that passes the turbines under a head of `fall`."""
    assert dam.plant is not None
    return GRAVITY * dam.plant.efficiency * dam.flow_rate / (1000 * dam.plant.plant_factor) * fall


def with_power(dam: System, start: Array, flows: Flows) -> Flows:
    if dam.plant is None:
        return flows
    fall = head(dam, start, flows.storage, flows.release + flows.spill)
    turbined = flows.release
    if dam.plant.turbine_flow is not None:
        turbined = at_most(turbined, dam.plant.turbine_flow / dam.flow_rate)
    power = at_most(power_per_volume(dam, fall) * turbined, dam.plant.capacity)
    return flows._replace(head=fall, power=power, energy=power * dam.plant.plant_factor * dam.hours)


def advance(dam: System, start: Array, drawdown: Array, inflow: Array, release: Array) -> Flows:
    """The mass balance. A release is never cut here: an overdraft shows as negative storage."""
    water = start + inflow
    end = water - release
    lost = spill = jnp.zeros_like(end)
    brim = None if dam.spills is None else jnp.where(dam.spills > 0, dam.storage_max, jnp.inf)
    if dam.has_losses:
        settled = end
        if dam.loss_depth is not None:
            fixed = 0.0 if dam.loss_volume is None else dam.loss_volume
            settled = _invert(dam, end - fixed - _surface_loss(dam, start), +1)
            settled = settled if brim is None else at_most(settled, brim)
        lost = lost + at_most(loss(dam, start, settled), at_least(water, 0))
        end = end - lost
        unreleased = at_least(dam.storage_min - end - release, 0)
        drawdown = within(drawdown + lost, 0, unreleased)
    if brim is not None:
        spill, end = end - at_most(end, brim), at_most(end, brim)
    flows = Flows(release, end, spill, lost, jnp.broadcast_to(inflow, end.shape), drawdown)
    return with_power(dam, start, flows)


def outflow(dam: System, flows: Flows) -> Any:
    """What goes on down the river."""
    kept = flows.release if dam.consumed is None else (1 - dam.consumed) * flows.release
    return kept if dam.spills is None else kept + flows.spill
