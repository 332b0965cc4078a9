"""What a plant makes and a pump uses in one period. Storages are those of the place's lake."""

from collections.abc import Sequence
from typing import Any, cast

from jax import Array

from jaxres.arrays import Mask, Number, Numbers, present
from jaxres.model import corners, physics
from jaxres.model.network.curves import Curve
from jaxres.model.network.place import Place
from jaxres.model.physics import Flows, Volume
from jaxres.model.select import at_least, at_most, where

GRAVITY = 9.81
# A schedule that holds a lake just at its minimum power pool may round to a little less.
POOL_ROUNDING = 1e-9
_REFINEMENTS, _LEAST_SHARE = 4, 0.25  # of the flow that fills a plant, and of its best efficiency


def _headwater(place: Place, start: Number, end: Number) -> Array:
    ends = (physics.in_lake(place, storage) for storage in (start, end))
    return _mean_level(present(place.level), *ends)


def head(place: Place, start: Number, end: Number, discharge: Numbers) -> Array:
    tailwater = present(place.plant).tailwater(discharge * present(place.flow_rate))
    return at_least(_headwater(place, start, end) - tailwater, 0)


def _mean_level(level: Curve, start: Number, end: Number) -> Array:
    return 0.5 * (level(start) + level(end))


def drowned(
    place: Place, fall: Numbers, start: Number, end: Number, far_start: Number, far_end: Number
) -> Array:
    """What is left of a head, where the tailwater is never below the level of a second lake."""
    backwater = _mean_level(present(present(place.plant).backwater), far_start, far_end)
    return at_most(fall, at_least(_headwater(place, start, end) - backwater, 0))


def per_volume(place: Place, fall: Numbers) -> Numbers:
    """MW for each volume unit that passes the turbines under a head of `fall`, at their best."""
    plant = present(place.plant)
    return fall * (
        GRAVITY * plant.efficiency * present(place.flow_rate) / (1000 * plant.plant_factor)
    )


def capacity(place: Place) -> Numbers:
    """The plant's, in MW."""
    return present(place.plant).capacity if place.plant_capacity is None else place.plant_capacity


def turbine_limit(place: Place) -> Numbers | None:
    """The most that the turbines pass in the period, of which they run for the plant factor."""
    plant = present(place.plant)
    if plant.turbine_flow is None:
        return None
    return plant.turbine_flow * plant.plant_factor / present(place.flow_rate)


def turbined(place: Place, release: Array) -> Array:
    most = turbine_limit(place)
    return release if most is None else corners.capped(release, most, place.smoothing)


def while_running(place: Place, volume: Numbers) -> Array:
    """The turbines' flow in m³/s, as they pass a volume in the period."""
    return at_least(volume, 0) * (present(place.flow_rate) / present(place.plant).plant_factor)


def _of_best(place: Place, volume: Numbers, fall: Numbers) -> Number:
    """The share of their best efficiency that the turbines have."""
    plant = present(place.plant)
    by_flow = 1.0 if plant.by_flow is None else plant.by_flow(while_running(place, volume))
    return by_flow if plant.by_head is None else by_flow * plant.by_head(fall)


def at_capacity(place: Place, fall: Numbers) -> Array:
    """The volume that makes a plant's whole capacity, or 0 if it makes nothing."""
    rate = per_volume(place, fall)
    volume = at_best = where(rate > 0, capacity(place) / where(rate > 0, rate, 1), 0)
    for _ in range(_REFINEMENTS if place.efficiencies else 0):
        volume = at_best / at_least(_of_best(place, volume, fall), _LEAST_SHARE)
    return volume


def output(place: Place, volume: Numbers, fall: Numbers) -> Array:
    """The MW from a volume that passes the turbines, if the plant's capacity allowed it."""
    made: Any = per_volume(place, fall) * volume
    if place.efficiencies:
        made *= _of_best(place, volume, fall)
    if place.own_of("plant output"):
        own = place.by_own("plant output", while_running(place, volume), fall)
        made = where(place.has_own("plant output"), own, made)
    return cast(Array, made)


def pool_depth(place: Place, start: Volume, end: Volume) -> Volume:
    """How far the period's mean storage lies above the least at which the plant runs."""
    return (start + end) * 0.5 - present(present(place.plant).min_storage)


def is_running(place: Place, depth: Numbers) -> Array | Mask:
    return depth >= -POOL_ROUNDING * place.capacity


def energy(place: Place, power: Volume) -> Volume:
    """MWh in the period."""
    return power * present(place.plant).plant_factor * present(place.hours)


def with_power(
    place: Place, start: Array, flows: Flows, end: Array | None = None, beside: Sequence[Array] = ()
) -> Flows:
    """With the plant's head, power and energy.

    A link gives the `end` storage of its source. `beside` is what the dam's other outlets send into
    the same river.
    """
    if place.plant is None:
        return flows
    end = flows.storage if end is None else end
    fall = head(
        place, start, end, sum(beside, physics.discharge(place, flows.release, flows.spill))
    )
    return at_head(place, flows, fall, start, end)


def at_head(place: Place, flows: Flows, fall: Array, start: Array, end: Array) -> Flows:
    """With the power and energy that a plant makes under a head of `fall`."""
    plant = present(place.plant)
    width = None if place.smoothing is None else per_volume(place, fall) * place.smoothing
    unlimited = output(place, turbined(place, flows.release), fall)
    made = corners.capped(unlimited, capacity(place), width)
    if plant.min_storage is not None:
        depth, running = pool_depth(place, start, end), made
        made = where(is_running(place, depth), running, 0)
        if place.smoothing is not None:
            is_rounded = plant.min_storage * place.smoothing > 0
            made = where(is_rounded, running * corners.step(depth, place.smoothing), made)
    return flows._replace(head=fall, power=made, energy=energy(place, made))


def lift(place: Place, start: Number, end: Number, top_start: Number, top_end: Number) -> Array:
    """A pump's head, from its source's storages to those of its destination."""
    top = _mean_level(present(place.pump).level, top_start, top_end)
    return at_least(top - _headwater(place, start, end), 0)


def pumping_per_volume(place: Place, rise: Numbers) -> Numbers:
    """MW for each volume unit that is lifted by `rise`."""
    return rise * (GRAVITY * present(place.pump).per_efficiency * present(place.flow_rate) / 1000)


def pump_limit(place: Place, rise: Array) -> Array:
    """The most that the pump's capacity lifts by `rise`."""
    rate = pumping_per_volume(place, rise)
    return where(
        rate > 0, present(place.pump_capacity) / where(rate > 0, rate, 1), physics.UNLIMITED
    )


def widest_pump_limit(pump: Place, lowest: Number) -> Array:
    """`pump_limit` from a full source to the `lowest` storage at the destination."""
    return pump_limit(pump, lift(pump, pump.capacity, pump.capacity, lowest, lowest))


def with_pumping(place: Place, flows: Flows, rise: Array) -> Flows:
    used = flows.release * pumping_per_volume(place, rise)
    return flows._replace(head=rise, power=-used, energy=energy(place, -used))
