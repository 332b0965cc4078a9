"""The water of one place over one period. Its data are scalars; the volumes may have any shape.

The simulator, the windows, the rules, the corridor and the programs all draw on these.
"""

from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import Floats, Number, Numbers, Schedules, present
from jaxres.model import corners
from jaxres.model.affine import Affine
from jaxres.model.network.curves import newton
from jaxres.model.network.place import Place
from jaxres.model.select import UNLIMITED as UNLIMITED
from jaxres.model.select import at_least, at_most, where, within

STEEPEST_SEEPAGE = 0.5  # the share of any further water that may seep away in one period
_LEAST_SLOPE = 0.1  # for Newton's method, where more water would hardly leave more

# An array, or an expression in a program's variables.
Volume = TypeVar("Volume", Array, Floats, Affine)


class Flows(NamedTuple):
    """What a schedule does, each [place, period]. The last three are None without plants or pumps.

    Attributes:
        release: By the main outlet. A link's is its flow.
        storage: At the period's end.
        spill: What overflows.
        evaporation: Net of rain, and with any seepage, or lake loss of your own.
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


def flows_like(system: Place, rows: Any) -> Flows:
    """With the same `rows` for each quantity that the system has."""
    absent = len(Flows._field_defaults) if system.plant is None else 0
    return Flows(*[rows] * (len(Flows._fields) - absent))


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


def crest(place: Place) -> Array | None:
    """The storage at the spillway: water overflows above it, and nowhere below it."""
    return None if place.spills is None else jnp.where(place.spills > 0, place.storage_max, jnp.inf)


def returned_share(place: Place) -> Number:
    """The share of a release that stays in the river."""
    return 1.0 if place.consumed is None else 1 - place.consumed


def passed_on(place: Place, release: Volume) -> Volume:
    return release if place.consumed is None else release * returned_share(place)


def entering(place: Place, release: Volume, spill: Volume) -> Volume:
    """The flow into a place's own reach."""
    return discharge(place, passed_on(place, release), spill)


def reach_loss(place: Place, flow: Array) -> Array:
    """What a user's function takes from the flow that enters a place's own reach."""
    flow = at_least(flow, 0)
    return corners.capped(place.by_own("reach loss", flow), flow, place.smoothing)


def after_reach(place: Place, flow: Array) -> Array:
    return flow - reach_loss(place, flow) if place.own_of("reach loss") else flow


def before_reach(place: Place, arriving: Array) -> Array:
    """The inverse of `after_reach`. No flow, and one without a limit, stay as they are."""
    if not place.own_of("reach loss"):
        return arriving
    is_real = (arriving > 0) & (arriving < UNLIMITED / 2)
    wanted = where(is_real, arriving, 1)

    def miss(flow: Array) -> Array:
        return jnp.asarray(flow - place.by_own("reach loss", flow) - wanted)

    found = wanted
    for _ in range(2):  # a reach can lose all of a small flow, and Newton's method then strays
        found = found - miss(found)
    return where(is_real, newton(miss, found, wanted, UNLIMITED, _LEAST_SLOPE), arriving)


def delivered(place: Place, release: Array) -> Array:
    """What reaches the next place of a release."""
    return after_reach(place, passed_on(place, release))


def discharge(place: Place, release: Volume, spill: Volume) -> Volume:
    """The flow just below a dam."""
    total: Volume = release + (spill if place.spills_below is None else spill * place.spills_below)
    return total


def in_lake(place: Place, storage: Number) -> Array:
    """Curves mean nothing outside the lake."""
    return corners.within(storage, 0, place.capacity, place.smoothing)


def surface(place: Place, storage: Number) -> Array:
    """The lake's level, in m."""
    return present(place.surface)(in_lake(place, storage))


def half_loss(place: Place, area: Volume) -> Volume:
    """The half of a period's evaporation that the area at one of its two ends accounts for."""
    return area * (0.5 * present(place.loss_depth))


def _surface_loss(place: Place, storage: Number) -> Array:
    return half_loss(place, at_least(present(place.area)(in_lake(place, storage)), 0))


def seepage(place: Place, start: Number) -> Array:
    return present(place.seepage)(in_lake(place, start)) / outlet_rate(place)


def _leak(place: Place, start: Number) -> Array:
    """Seepage, and a user's own loss."""
    own: Array = place.by_own("lake loss", in_lake(place, start))
    return own if place.seepage is None else seepage(place, start) + own


def loss(place: Place, start: Number, end: Number) -> Number:
    """Evaporation less rain, and any leak, between two storages with water enough."""
    volume = _set_loss(place, start)
    if place.loss_depth is None:
        return volume
    return _surface_loss(place, start) + volume + _surface_loss(place, end)


def _set_loss(place: Place, start: Number) -> Number:
    """The part of that which does not depend on the lake's area."""
    volume = 0.0 if place.loss_volume is None else place.loss_volume
    return volume + _leak(place, start) if place.leaks else volume


def ever_loses(place: Place) -> Array:
    """Whether a lake has a loss, or rain, in any of its periods."""
    given = (series for series in (place.loss_depth, place.loss_volume) if series is not None)
    seeps = place.seepage is not None and place.seepage(place.capacity) > 0
    return jnp.asarray(sum(jnp.any(x != 0) for x in given) + seeps + place.has_own("lake loss") > 0)


def loss_from(place: Place, start: Array, end: Array, inflow: Numbers) -> Array:
    """`loss`, but never more than the water that there is."""
    return corners.capped(
        loss(place, start, end), at_least(remainder(start, inflow), 0), place.smoothing
    )


def _invert(place: Place, target: Array, sign: int) -> Array:
    """The storage in the lake nearest to solving S + sign · surface_loss(S) = target."""
    return present(place.area).solve(target, 0.5 * sign * present(place.loss_depth), place.capacity)


def needed_for(place: Place, end: Array) -> Array:
    """What a period must keep to end at `end`: that, and the losses that its start does not set."""
    needed = end if place.loss_volume is None else end + place.loss_volume
    return needed if place.loss_depth is None else needed + _surface_loss(place, end)


def left_of(place: Place, start: Array) -> Array:
    """What remains of the storage at a period's start after the loss that it accounts for."""
    left = start if place.loss_depth is None else start - _surface_loss(place, start)
    return left - _leak(place, start) if place.leaks else left


def start_for(place: Place, left: Array) -> Array:
    """The inverse of `left_of`. Where that lies outside the lake, a storage on or past its edge."""
    start = _before_evaporation(place, left)
    if not place.leaks:
        return start
    left = within(left, -UNLIMITED, UNLIMITED)
    guess = within(_before_evaporation(place, left + _leak(place, start)), 0, place.capacity)
    return newton(lambda x: left_of(place, x) - left, guess, 0, place.capacity, _LEAST_SLOPE)


def _before_evaporation(place: Place, left: Array) -> Array:
    if place.loss_depth is None:
        return left
    left = at_most(left, UNLIMITED)
    start = _invert(place, left, -1)
    # Where a fitted area falls below zero, the lake loses nothing.
    return jnp.where((start - left) * place.loss_depth < 0, left, start)


def outlet_rate(place: Place) -> Number:
    """What an outlet's curve reads when it passes one volume unit in the period."""
    return 1.0 if place.flow_rate is None else place.flow_rate


def release_limits(place: Place, storage: Number) -> tuple[Numbers, Numbers]:
    """From the storage at the period's start: its own, or for a link that of its source."""
    least, most = place.release_min, place.release_max
    rate = outlet_rate(place)
    if place.outlet_min is not None:
        least = at_least(least, place.outlet_min(in_lake(place, storage)) / rate)
    if place.outlet_max is not None:
        outlet = place.outlet_max(in_lake(place, storage))
        most = at_most(most, at_least(outlet, 0) / rate)
    return least, most


def steepest_fall(place: Place, start: Number) -> Array:
    """The volume by which a lake's ramp lets it fall in a period."""
    return present(place.steepest_fall)(in_lake(place, start))


def lowest_end(place: Place, start: Array) -> Array:
    return start - steepest_fall(place, start)


def highest_start(place: Place, end: Array) -> Array:
    """The inverse of `lowest_end`, within the lake."""
    return present(place.steepest_fall).solve(end, -1, place.capacity)


def advance(
    place: Place,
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
    full = crest(place)
    if place.has_losses:
        settled = end
        if place.loss_depth is not None:
            fixed = _set_loss(place, start)
            settled = _invert(place, end - fixed - _surface_loss(place, start), +1)
            settled = settled if full is None else corners.capped(settled, full, place.smoothing)
        lost = lost + loss_from(place, start, settled, inflow)
        end = end - lost
        unreleased = at_least(place.storage_min - end - drawn, 0)
        drawdown = within(drawdown + lost, 0, unreleased)
    if full is not None:
        kept = corners.capped(end, full, place.smoothing)
        spill, end = end - kept, kept
    return Flows(release, end, spill, lost, jnp.broadcast_to(inflow, end.shape), drawdown)
