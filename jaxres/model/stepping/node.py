"""One period of one node. Schedules, stretches, rules and gradients all take this step.

Lists have an entry for each of the node's outlets: its links, and itself last.
"""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import present
from jaxres.model import physics, power
from jaxres.model.decoding import sharing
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
    """The water.

    Whatever was chosen, a link with a share takes that, and a junction releases what is left.
    """
    *taken, release = chosen
    zero, is_lake = jnp.zeros_like(release), node.among(basin.river.reservoirs)
    if shares := basin.shares(basin.outlets(node)):
        leaving = either(is_lake, sharing.whole_outflow(chosen, shares), inflow + zero)
        *taken, _ = sharing.with_shares(chosen, shares, leaving)

    def passing(flow: Array, arriving: Array) -> Flows:
        return Flows(flow, zero, zero, zero, arriving, zero)

    def stored() -> Flows:
        diverted = sum(taken[1:], taken[0]) if taken else None
        return physics.advance(place, *lake, inflow, release, diverted)

    passed = passing(physics.remainder(zero, inflow, *taken), inflow + zero)
    own = when(is_lake, stored, passed)
    if shares:  # of what overflows, too
        taken = [flow + share * own.spill for flow, share in zip(taken, shares[:-1], strict=True)]
        own = own._replace(spill=own.spill * (1 - sum(shares)))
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
    """What the plants make. Some need a second lake too: see `with_far_end`."""
    river, end, below = basin.river, flows[-1].storage, sent(basin, node, places, flows)

    def beside(plant: Visit[int]) -> list[Array]:
        pairs = [(plant.beside(reach), volume) for reach, volume in below]
        raises = [(pair.holds(lambda p: p[1] in river.beside(p[0])), x) for pair, x in pairs]
        return [either(flag, volume, 0.0) for flag, volume in raises if may(flag)]

    outlets = zip(basin.outlets(node), places, flows, strict=True)
    return [power.with_power(place, start, own, end, beside(n)) for n, place, own in outlets]


def with_far_end(
    basin: Basin,
    n: Visit[int],
    place: Place,
    flows: Flows,
    storages: Callable[[Visit[int]], tuple[Array, Array]],
) -> Flows:
    """For pumps, or else for drowned plants. `storages` are a node's at the start and the end."""
    own, far = storages(basin.source(n)), storages(n.to(basin.river.far_ends.__getitem__))
    if may(n.among(basin.river.branches.pumps)):
        return power.with_pumping(place, flows, power.lift(place, *own, *far))
    return power.at_head(place, flows, power.drowned(place, present(flows.head), *own, *far), *own)
