"""One period of one node. Schedules, stretches, rules and gradients all take this step.

Lists have an entry for each of the node's outlets: its links, and itself last.
"""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array

from jaxres.model import physics, power
from jaxres.model.network.basin import Basin
from jaxres.model.network.place import Place
from jaxres.model.network.river import Reach
from jaxres.model.physics import Flows
from jaxres.model.state import Lake
from jaxres.model.sweeps import Visit, either, may, only, when

Sent = list[tuple[Visit[Reach], Array]]  # what enters each of a node's reaches


def step(
    basin: Basin, node: Visit[int], place: Place, lake: Lake, inflow: Array, chosen: Sequence[Array]
) -> list[Flows]:
    """The water. A junction releases what its links leave, whatever was chosen for it."""
    *taken, release = chosen
    zero = jnp.zeros_like(release)

    def passing(flow: Array, arriving: Array) -> Flows:
        return Flows(flow, zero, zero, zero, arriving, zero)

    def stored() -> Flows:
        diverted = sum(taken[1:], taken[0]) if taken else None
        return physics.advance(place, *lake, inflow, release, diverted)

    passed = passing(physics.remainder(zero, inflow, *taken), inflow + zero)
    own = when(node.among(basin.river.reservoirs), stored, passed)
    return [*(passing(flow, flow) for flow in taken), own]


def carried(reach: Visit[Reach], place: Place, flows: Flows) -> Array:
    """What enters one of a place's reaches, less what that will lose on the way."""
    releases = reach.holds(lambda one: one.carries_release)
    water = either(releases, physics.passed_on(place, flows.release), 0.0)
    if place.spills is not None or releases is not True:
        water += either(reach.holds(lambda one: one.carries_spill), flows.spill, 0.0)
    if place.own_of("reach loss"):
        return when(releases, lambda: physics.after_reach(place, water), water)
    return water


def sent(basin: Basin, node: Visit[int], places: Sequence[Place], flows: Sequence[Flows]) -> Sent:
    # A spillway of its own comes after the outlets, and takes the node's own spill.
    reaches = zip(basin.reaches(node), [*places, places[-1]], [*flows, flows[-1]], strict=False)
    return [(reach, carried(reach, place, own)) for reach, place, own in reaches]


def returned(
    basin: Basin, place: Callable[[Visit[int]], Place], flow: Callable[[Visit[int]], Array]
) -> Sent:
    """What the pumps that close loops send. It goes before any node's water."""
    pumps = [(only(basin.river.reaches[n]), only(n)) for n in basin.river.returns]
    return [(reach, physics.delivered(place(n), flow(n))) for reach, n in pumps]


def unless_returning(basin: Basin, sent: Sent) -> Sent:
    return [(reach.to(basin.river.unless_returning), volume) for reach, volume in sent]


def with_power(
    basin: Basin, node: Visit[int], places: Sequence[Place], start: Array, flows: Sequence[Flows]
) -> list[Flows]:
    """What the plants make. A pump needs the lake at its other end too: see `with_pumping`."""
    river, end, below = basin.river, flows[-1].storage, sent(basin, node, places, flows)

    def beside(plant: Visit[int]) -> list[Array]:
        pairs = [(plant.beside(reach), volume) for reach, volume in below]
        raises = [(pair.holds(lambda p: p[1] in river.beside(p[0])), x) for pair, x in pairs]
        return [either(flag, volume, 0.0) for flag, volume in raises if may(flag)]

    outlets = zip(basin.outlets(node), places, flows, strict=True)
    return [power.with_power(place, start, own, end, beside(n)) for n, place, own in outlets]


def with_pumping(
    pump: Place, flows: Flows, source: tuple[Array, Array], top: tuple[Array, Array]
) -> Flows:
    """From the storages at the period's start and end, where it draws and where it delivers."""
    return power.with_pumping(pump, flows, power.lift(pump, *source, *top))
