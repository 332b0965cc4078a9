"""Narrow a node's outlets by the limits downstream.

Nodes are decided from upstream down. What those before have sent is known, and what those after
may send has bounds, so each limit below becomes a bound on this node's outlets. The bounds are
necessary, but not always sufficient: what is still missed counts as a violation.

A node meets a minimum below it with water that it releases, and does not count on its own spill.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Mask, Number, Numbers, OverTime
from jaxres.model import physics
from jaxres.model.decoding.sharing import Duty, per, total_limits
from jaxres.model.decoding.windows import Span
from jaxres.model.network.river import SEA, Reach, River
from jaxres.model.network.system import System
from jaxres.model.physics import UNLIMITED
from jaxres.model.routing import delayed
from jaxres.model.select import at_least, at_most, where, within

# Narrowing writes every node out, so beyond these sizes it would take too long to compile.
_MOST_NODES, _MOST_NODES_OF_A_TREE = 100, 30
_LEAST, _MOST = 0, 1


class Narrowed(NamedTuple):
    limits: list[Span]  # of a node's outlets
    duties: list[Duty]
    overflow: Number  # the most spill that there is room for


def worth_minding(system: System) -> tuple[int, ...] | None:
    """The nodes whose limits are to narrow the windows above them. Needs concrete values."""
    return None if len(system.river.nodes) > most_nodes(system) else at_risk(system) or None


def most_nodes(system: System) -> int:
    return _MOST_NODES if system.branches else _MOST_NODES_OF_A_TREE


def at_risk(system: System) -> tuple[int, ...]:
    """The nodes whose limits the choices upstream could break within a period."""
    river = system.river
    spills = np.zeros(len(river.places)) if system.spills is None else np.asarray(system.spills)
    # With a curve or a pump, a flow's limit can be anything.
    forced = np.array(system.release_min)
    forced[list(river.returns)] = np.inf
    if system.outlet_min is not None:
        forced[system.outlet_min.is_given(0)] = np.inf
    lake = np.max(system.storage_max, 1) - np.min(system.storage_min, 1)
    passing = np.zeros((len(river.nodes), system.shape[1]))  # the most that can reach each node
    minded = []
    for node in river.order:
        outlets, water = river.outlets(node), passing[node] + system.supplied[node]
        runs_short = forced[outlets].sum(0) - system.supplied[node] > lake[node]
        floods = water - np.asarray(system.release_max)[outlets].sum(0) > lake[node]
        if river.arriving[node] and (runs_short.any() or (floods.any() and not spills[node])):
            minded.append(node)
        for reach in river.leaving[node]:
            if reach.to != SEA:
                own = (
                    np.inf
                    if reach.carries_spill and spills[node]
                    else system.release_max[reach.place]
                )
                passing[reach.to] += np.max(np.minimum(own, water + lake[node]))
    return tuple(sorted(minded))


class Downstream:
    """What the rest of the river asks of one node. Every series is [period, *candidate].

    `loosest` holds each place's flow limits at whatever storage is kindest, and `sent` what has
    been decided: the water that arrives by each reach.
    """

    def __init__(
        self,
        node: int,
        river: River,
        minded: Sequence[int],
        places: Sequence[System],
        loosest: Sequence[Span],
        sent: Mapping[Reach, OverTime],
        stored: Callable[[Any], Any],
    ) -> None:
        self.node, self.river, self.minded = node, river, set(minded)
        self.places, self.loosest, self.sent, self._stored = places, loosest, sent, stored
        # Many ways can lead to one node, and each would work these out again.
        self._wanted = cache(lambda node: stored(self._arrivals_wanted(node)))
        self._water = cache(lambda node, edge: stored(self._water_to_pass(node, edge)))

    def narrowed(self) -> Narrowed:
        reaches = self.river.leaving[self.node]
        outlets = [reach for reach in reaches if reach.carries_release]
        spillway = next((reach for reach in reaches if reach.carries_spill), None)
        asked = None if spillway is None else self._asked_of(spillway)
        overflow = UNLIMITED if asked is None else at_least(asked.most, 0)
        limits = self._stored(list(map(self._limits, outlets)))
        duties = [one._replace(wanted=self._stored(one.wanted)) for one in self._duties(outlets)]
        return Narrowed(limits, duties, overflow)

    def _matters(self, reach: Reach) -> bool:
        if reach.to == SEA or reach.place in self.river.returns:
            return False
        return not self.minded.isdisjoint(self.river.below(reach.to))

    def _may_spill(self, reach: Reach) -> Array | Mask | bool:
        spills = self.places[reach.place].spills
        if spills is None or not reach.carries_spill or reach.origin == self.node:
            return False
        return spills > 0

    def _own_limits(self, reach: Reach) -> Span:
        """On all that enters a reach, spill included."""
        least, most = self.loosest[reach.place]
        if not reach.carries_release:
            least = most = jnp.zeros_like(least)
        return Span(least, where(self._may_spill(reach), UNLIMITED, most))

    def _share(self, reach: Reach, edge: int) -> Number:
        """The least or the most of what enters a reach that comes out of it."""
        share = physics.returned_share(self.places[reach.place]) if reach.carries_release else 1.0
        return share if edge == _LEAST else where(self._may_spill(reach), 1.0, share)

    def _slack(self, node: int, edge: int) -> Numbers:
        """The least or the most that a node adds, in one period, to what arrives from upstream."""
        dam = self.places[node]
        if node in self.river.junctions:
            return dam.supplied
        widest_loss = physics.loss(dam, dam.capacity, dam.capacity)
        if edge == _MOST:
            fullest = _at_starts(dam.initial, dam.storage_max)
            rain = at_most(widest_loss, 0)
            return physics.remainder(fullest, dam.supplied, rain, dam.storage_min)
        # Evaporation can take a dam below its minimum.
        lowest = _at_starts(dam.initial, dam.storage_min * (not dam.has_losses))
        return physics.remainder(lowest, dam.supplied, at_least(widest_loss, 0), dam.storage_max)

    def _water_to_pass(self, node: int, edge: int) -> Numbers:
        """The least or the most that a node will have to let out."""
        return self._slack(node, edge) + self._brought(self.river.arriving[node], edge)

    def _brought(self, reaches: Sequence[Reach], edge: int) -> Number:
        """The least or the most that some reaches bring."""
        return sum(self._bound(reach, edge) for reach in reaches)

    def _bound(self, reach: Reach, edge: int) -> Array:
        if reach in self.sent:
            return self.sent[reach]
        siblings = [other for other in self.river.leaving[reach.origin] if other != reach]
        flow = self._own_limits(reach)[edge]
        # The deciding node's own spill is not among its limits, and may take any surplus.
        if reach.origin != self.node or edge == _MOST:
            taken = sum(self._own_limits(other)[1 - edge] for other in siblings)
            flow = within(self._water(reach.origin, edge) - taken, *self._own_limits(reach))
        return delayed(jnp.asarray(flow * self._share(reach, edge)), reach.delay)

    def _arrivals_wanted(self, node: int) -> Span:
        """The least and the most from upstream with which a node, and all below it, can do."""
        reaches = self.river.leaving[node]
        least, most = total_limits(list(map(self._limits, reaches)), self._duties(reaches))
        return Span(least - self._slack(node, _MOST), most - self._slack(node, _LEAST))

    def _asked_of(self, reach: Reach) -> Span | None:
        """What must come out of a reach, by the period in which it enters."""
        if not self._matters(reach):
            return None
        others = [other for other in self.river.arriving[reach.to] if other != reach]
        return _earlier(self._left_to(reach.to, others), reach.delay)

    def _left_to(self, node: int, others: Sequence[Reach]) -> Span:
        """What a node wants, beyond what `others` may bring."""
        least, most = self._wanted(node)
        return Span(least - self._brought(others, _MOST), most - self._brought(others, _LEAST))

    def _limits(self, reach: Reach) -> Span:
        own, asked = self._own_limits(reach), self._asked_of(reach)
        if asked is None:
            return own
        least = within(per(asked.least, self._share(reach, _MOST), 0), *own)
        most = per(asked.most, self._share(reach, _LEAST), UNLIMITED)
        return Span(least, within(most, least, own.most))

    def _duties(self, reaches: Sequence[Reach]) -> list[Duty]:
        """A duty for each node at which the water of several of these reaches meets again."""
        live = {k: reach for k, reach in enumerate(reaches) if self._matters(reach)}
        if len(live) < 2:
            return []
        reached = set().union(*(self.river.below(reach.to) for reach in live.values()))
        duties = []
        for meeting in sorted(reached):
            members = {
                k: reach for k, reach in live.items() if meeting in self.river.below(reach.to)
            }
            between = {node for node in reached - {meeting} if meeting in self.river.below(node)}
            if len(members) > 1 and (wanted := self._meeting(meeting, between, members)):
                shares = {k: self._share(reach, _MOST) for k, reach in members.items()}
                duties.append(Duty(shares, wanted))
        return duties

    def _meeting(self, meeting: int, between: set[int], members: dict[int, Reach]) -> Span | None:
        """From the water balance of the nodes `between`, if no delay sets the ways apart."""
        own, stretch = list(members.values()), [*sorted(between), meeting]
        entering = [reach for node in stretch for reach in self.river.arriving[node]]
        inner = [reach for reach in entering if reach.origin in between and reach not in self.sent]
        ways_in = [reach for reach in (*own, *inner) if reach.to == meeting]
        in_step = len({reach.delay for reach in own}) == 1 and not any(one.delay for one in inner)
        if len(ways_in) < 2 or not in_step or self.minded.isdisjoint(self.river.below(meeting)):
            return None
        least, most = self._left_to(meeting, [one for one in entering if one not in own + inner])
        for node in sorted(between):
            exits = [reach for reach in self.river.leaving[node] if reach not in inner]
            least += sum(self._own_limits(one).least for one in exits) - self._slack(node, _MOST)
            most = jnp.full_like(most, UNLIMITED)  # a surplus may leave on the way
        return _earlier(Span(least, most), own[0].delay)


def _at_starts(initial: Numbers, at_ends: Numbers) -> Array:
    """A storage at each period's start. Each candidate may have its own `initial`."""
    first = jnp.zeros_like(at_ends[:1]) + initial
    later = jnp.broadcast_to(at_ends[:-1], (len(at_ends) - 1, *first.shape[1:]))
    return jnp.concatenate([first, later])


def _earlier(wanted: Span, delay: int) -> Span:
    """Nothing is asked of water that would arrive after the last period."""
    if not delay:
        return wanted
    least, most = (jnp.asarray(edge)[delay:] for edge in wanted)
    after = [(0, delay)] + [(0, 0)] * (least.ndim - 1)
    return Span(jnp.pad(least, after), jnp.pad(most, after, constant_values=UNLIMITED))
