"""Ramps and licences: what they allow of a flow, given the `Memory` of the periods before.

A `Place` holds its memory. For a whole record that is the one from before the first period, and a
driver puts in each period's own.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres.arrays import Number, Numbers, OverTime, present
from jaxres.model.network.paces import Licence, Memory
from jaxres.model.network.place import Place
from jaxres.model.select import UNLIMITED, at_least, at_most, where, within

P = TypeVar("P", bound=Place)
UNKNOWN = -UNLIMITED  # for the release before, which then leaves the next one free


def is_known(release: Any) -> Any:
    return release > UNKNOWN / 2


def afresh(system: P) -> P:
    """With no flow known from before, and no licence used."""
    if (memory := system.memory) is None:
        return system
    blank = jax.tree.map(lambda rows: np.zeros(rows.shape), memory)
    release = None if blank.release is None else blank.release + UNKNOWN
    return system.replace(memory=blank.replace(release=release))


def first_memory(place: Place, zero: Array) -> Memory | None:
    """In the shape of `zero`."""
    memory: Memory | None = jax.tree.map(lambda value: zero + value, place.memory)
    return memory


def after(place: Place, release: Array) -> Memory | None:
    """The memory that a period leaves."""
    if place.memory is None:
        return None
    used = tuple(_so_far(licence, before) + release for licence, before in _licences(place))
    return Memory(release=None if place.ramp is None else release, used=used)


def _licences(place: Place) -> list[tuple[Licence, Numbers]]:
    return list(zip(place.licences or (), present(place.memory).used, strict=True))


def _so_far(licence: Licence, used: Numbers) -> Numbers:
    return used * (1 - licence.renews)


def _left(licence: Licence, used: Numbers) -> Array:
    return at_least(licence.most - _so_far(licence, used), 0)


def ramp_limits(place: Place) -> tuple[Array, Array]:
    ramp, before = present(place.ramp), present(present(place.memory).release)
    least, most = before * ramp.steady - ramp.down, before * ramp.steady + ramp.up
    return where(is_known(before), least, -UNLIMITED), where(is_known(before), most, UNLIMITED)


def licence_limit(place: Place) -> Number:
    """The least that is left of any of its licences."""
    most: Number = UNLIMITED
    for licence, used in _licences(place):
        most = at_most(_left(licence, used), most)
    return most


def share_left(place: Place) -> Number:
    """The same, as a share of that licence."""
    share: Number = 1.0
    for licence, used in _licences(place):
        share = at_most(_left(licence, used) / where(licence.most > 0, licence.most, 1), share)
    return share


def narrowed(place: Place, least: Numbers, most: Numbers) -> tuple[Numbers, Numbers]:
    """A range of flows, cut to those that keep the ramp and the licences now and later.

    Where they cannot all be kept, the range holds first, then a licence, and then the ramp.
    """
    if place.memory is None:
        return least, most
    spans: list[tuple[Number, Number]] = [(0, licence_limit(place))] if place.licences else []
    if place.ramp is not None:
        spans += [ramp_limits(place), (present(place.ramp.floor), present(place.ramp.ceiling))]
    spans += [(0, _prudent(place, *pair)) for pair in _licences(place)]
    for low, high in spans:
        least, most = within(low, least, most), within(high, least, most)
        least = at_most(least, most)
    return least, most


def _prudent(place: Place, licence: Licence, used: Numbers) -> Array:
    """The most that leaves a licence enough for the later minimums, and for ramping down."""
    left, remaining, lowest = _left(licence, used), present(licence.remaining), licence.lowest
    most = left - present(licence.owed)
    if place.ramp is None:
        return most
    spare = at_least(left - remaining * present(lowest), 0)
    return at_most(most, present(lowest) + stoppable(spare, present(place.ramp.braking), remaining))


def stoppable(water: Array, down: Numbers, periods: Number = UNLIMITED) -> Array:
    """The largest flow from which ramping down takes no more than some water, in some periods."""
    # Over n periods, r takes n × r − down × n × (n − 1) / 2, and the worst n is one of two.
    worst = jnp.floor(lax.stop_gradient(jnp.sqrt(2 * water / at_least(down, 1 / UNLIMITED))))
    counts = (within(n, 1, periods) for n in (worst, worst + 1))
    return at_most(*(water / n + down * (n - 1) / 2 for n in counts))


def projected(later: Place, today: Place, periods: Number) -> Place:
    """A place some periods from today, with the widest limits that today's memory allows it."""
    if (memory := today.memory) is None:
        return later
    ramp = later.ramp
    if ramp is not None:
        ramp = ramp.replace(up=ramp.up * (periods + 1), down=ramp.down * (periods + 1))
    used = tuple(
        _so_far(licence, before) * (periods < present(licence.remaining))
        for licence, before in _licences(today)
    )
    return later.replace(ramp=ramp, memory=memory.replace(used=used))


def through(
    place: Place, given: Any, release_at: Callable[[Place, Any], Array], zero: Array
) -> Memory:
    """One place's memory in every period, where each release follows from that period's `given`."""

    def period(memory: Memory | None, inputs: Any) -> tuple[Memory | None, Any]:
        now = place.replace(**inputs[0], memory=memory)
        return after(now, release_at(now, inputs[1])), memory

    found: Memory = lax.scan(period, first_memory(place, zero), (place.series, given))[1]
    return found


def along(place: Place, release: OverTime) -> Memory | None:
    """One place's memory in every period of a schedule."""
    if place.memory is None:
        return None
    if not place.licences:  # a ramp needs no scan
        first = jnp.zeros_like(release[:1]) + present(place.memory.release)
        return Memory(release=jnp.concatenate([first, release[:-1]]))
    return through(place, release, lambda _, own: own, jnp.zeros_like(release[0]))
