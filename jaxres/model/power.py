"""What a plant makes and a pump uses in one period. Storages are those of the place's lake."""

from collections.abc import Sequence

from jax import Array

from jaxres.arrays import Mask, Number, Numbers, present
from jaxres.model import corners, physics
from jaxres.model.network.river import SEA
from jaxres.model.network.system import System
from jaxres.model.physics import Flows, Volume
from jaxres.model.select import at_least, where

GRAVITY = 9.81
# A schedule that holds a lake just at its minimum power pool may round to a little less.
_POOL_ROUNDING = 1e-9


def _headwater(dam: System, start: Number, end: Number) -> Array:
    level = present(dam.level)
    return 0.5 * (level(physics.in_lake(dam, start)) + level(physics.in_lake(dam, end)))


def head(dam: System, start: Number, end: Number, discharge: Numbers) -> Array:
    tailwater = present(dam.plant).tailwater(discharge * present(dam.flow_rate))
    return at_least(_headwater(dam, start, end) - tailwater, 0)


def per_volume(dam: System, fall: Numbers) -> Numbers:
    """MW for each volume unit that passes the turbines under a head of `fall`."""
    plant = present(dam.plant)
    return fall * (
        GRAVITY * plant.efficiency * present(dam.flow_rate) / (1000 * plant.plant_factor)
    )


def capacity(dam: System) -> Numbers:
    """The plant's, in MW."""
    return present(dam.plant).capacity if dam.plant_capacity is None else dam.plant_capacity


def turbine_limit(dam: System) -> Numbers | None:
    """The most that the turbines pass in the period, of which they run for the plant factor."""
    plant = present(dam.plant)
    if plant.turbine_flow is None:
        return None
    return plant.turbine_flow * plant.plant_factor / present(dam.flow_rate)


def pool_depth(dam: System, start: Volume, end: Volume) -> Volume:
    """How far the period's mean storage lies above the least at which the plant runs."""
    return (start + end) * 0.5 - present(present(dam.plant).min_storage)


def is_running(dam: System, depth: Numbers) -> Array | Mask:
    return depth >= -_POOL_ROUNDING * dam.capacity


def energy(dam: System, power: Volume) -> Volume:
    """MWh in the period."""
    return power * present(dam.plant).plant_factor * present(dam.hours)


def with_power(
    dam: System, start: Array, flows: Flows, end: Array | None = None, beside: Sequence[Array] = ()
) -> Flows:
    """With the plant's head, power and energy.

    A link gives the `end` storage of its source. `beside` is what the dam's other outlets send into
    the same river.
    """
    if dam.plant is None:
        return flows
    end = flows.storage if end is None else end
    fall = head(dam, start, end, sum(beside, physics.discharge(dam, flows.release, flows.spill)))
    turbined = flows.release
    if (most := turbine_limit(dam)) is not None:
        turbined = corners.capped(turbined, most, dam.smoothing)
    rate = per_volume(dam, fall)
    width = None if dam.smoothing is None else rate * dam.smoothing
    made = corners.capped(rate * turbined, capacity(dam), width)
    if dam.plant.min_storage is not None:
        depth, running = pool_depth(dam, start, end), made
        made = where(is_running(dam, depth), running, 0)
        if dam.smoothing is not None:
            is_rounded = dam.plant.min_storage * dam.smoothing > 0
            made = where(is_rounded, running * corners.step(depth, dam.smoothing), made)
    return flows._replace(head=fall, power=made, energy=energy(dam, made))


def lift(dam: System, start: Number, end: Number, top_start: Number, top_end: Number) -> Array:
    """A pump's head, from its source's storages to those of its destination."""
    level = present(dam.pump).level
    return at_least(0.5 * (level(top_start) + level(top_end)) - _headwater(dam, start, end), 0)


def pumping_per_volume(dam: System, rise: Numbers) -> Numbers:
    """MW for each volume unit that is lifted by `rise`."""
    return rise * (GRAVITY * present(dam.pump).per_efficiency * present(dam.flow_rate) / 1000)


def pump_limit(dam: System, rise: Array) -> Array:
    """The most that the pump's capacity lifts by `rise`."""
    rate = pumping_per_volume(dam, rise)
    return where(rate > 0, present(dam.pump_capacity) / where(rate > 0, rate, 1), physics.UNLIMITED)


def widest_pump_limit(system: System, link: int, pump: System) -> Array:
    """`pump_limit` from a full source to the lowest storage at the destination."""
    to = system.downstream[link]
    lowest = 0.0 if to == SEA else system.storage_min[to].min()
    return pump_limit(pump, lift(pump, pump.capacity, pump.capacity, lowest, lowest))


def with_pumping(dam: System, flows: Flows, rise: Array) -> Flows:
    used = flows.release * pumping_per_volume(dam, rise)
    return flows._replace(head=rise, power=-used, energy=energy(dam, -used))
