"""Narrow a node's outlets by the limits downstream. Every series is [period, *candidate].

Nodes are decided from upstream down. What those before have sent is known, and what those after
may send has bounds. So a pass down the river bounds what each reach brings, and a pass up it finds
what each node wants. The bounds that result are necessary, but not always sufficient: what is
still missed counts as a violation.

A node meets a minimum below it with water that it releases, and does not count on its own spill.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import Number, Numbers, OverTime
from jaxres.model import physics
from jaxres.model.decoding.influence import Influence, Meeting
from jaxres.model.decoding.sharing import Duty, per, total_limits
from jaxres.model.decoding.windows import Span
from jaxres.model.network.basin import Basin
from jaxres.model.network.place import Place
from jaxres.model.network.river import Reach
from jaxres.model.physics import UNLIMITED
from jaxres.model.routing import earlier, routed, widen
from jaxres.model.select import at_least, at_most, within
from jaxres.model.sweeps import (
    Flag,
    Rows,
    Visit,
    either,
    fold,
    fold_within,
    may,
    tabulate,
    when,
)

_NOTHING = Span(0.0, 0.0)  # type: ignore[arg-type]


class Narrowed(NamedTuple):
    limits: list[Span]  # of a node's outlets
    duties: list[Duty]
    overflow: Number  # the most spill that there is room for


class Known(NamedTuple):
    """What is known of the river, part of the way down it."""

    brings: Rows[Span]  # to the end of each reach
    wanted: Rows[Span]  # from upstream by each node, for itself and for all below it

    def after(self, arrivals: Sequence[tuple[Visit[Reach], OverTime]]) -> "Known":
        """With what some reaches do bring."""
        exactly = [(reach, Span(volume, volume)) for reach, volume in arrivals]
        return self._replace(brings=self.brings.put(exactly))


class _Way(NamedTuple):
    """A reach, before anything is asked of it."""

    reach: Visit[Reach]
    limits: Span  # on all that enters it, spill included
    least_share: Number  # of that, which comes out of it
    most_share: Number
    lossy: Place | None = None  # whose reach it is, if that has a user's own loss

    def after_loss(self, flow: Array) -> Array:
        if self.lossy is None:
            return flow
        return either(self._is_own, physics.after_reach(self.lossy, flow), flow)

    def before_loss(self, flow: Numbers) -> Numbers:
        if self.lossy is None:
            return flow
        return either(self._is_own, physics.before_reach(self.lossy, jnp.asarray(flow)), flow)

    @property
    def _is_own(self) -> Flag:
        return self.reach.holds(lambda one: one.carries_release)


class Narrowing:
    """`limits` gives a place's flow limits, at whatever storage is kindest."""

    def __init__(
        self,
        basin: Basin,
        influence: Influence,
        limits: Callable[[Visit[int]], Span],
        zero: OverTime,
        stored: Callable[[Any], Any],
    ) -> None:
        self.basin, self.river, self.influence = basin, basin.river, influence
        self.zero, self._stored = zero, stored
        self.limits = tabulate(limits, self.river.places, basin.is_scanned)
        self.slack = tabulate(self._slack, influence.concerned, basin.is_scanned)

    def at_first(self, arrivals: Sequence[tuple[Visit[Reach], OverTime]]) -> Known:
        """Before any node is decided, from what the pumps that close loops bring."""
        influence, zero, is_scanned = (
            self.influence,
            Span(self.zero, self.zero),
            self.basin.is_scanned,
        )
        reaches = [reach for node in influence.concerned for reach in self.river.arriving[node]]
        blank = (Rows.filled(keys, zero, is_scanned) for keys in (reaches, influence.concerned))
        known = fold(self._bounded, Known(*blank).after(arrivals), influence.bounded, is_scanned)
        if influence.lookahead is None:
            return known
        # What lies further below a node than its `lookahead` is known to it only from this pass.
        return fold(self._wanting, known, influence.concerned[::-1], is_scanned)

    def narrowed(self, known: Known, node: Visit[int]) -> tuple[Known, Narrowed | None]:
        """It must be called for every node in turn, so that what is known keeps up."""
        influence, through = self.influence, partial(fold_within, is_scanned=self.basin.is_scanned)
        deciding = node.to(lambda n: n if influence.is_narrowed(n) else None)
        if may(deciding.among(influence.bounded)):
            known = self._bounded(known, node, is_deciding=True)
        known = through(self._bounded, known, node, influence.outdated)
        if not may(deciding.exists):
            return known, None
        known = through(self._wanting, known, deciding, lambda n: influence.ahead(n)[::-1])
        outlets = self._ways(node, is_deciding=True)[: len(self.basin.outlets(node))]
        limits = self._stored([self._limits(known, way) for way in outlets])
        duties = self._duties(known, node, outlets, is_deciding=True)
        spillway = node.to(self.river.spillway)
        room = when(
            spillway.among(influence.mattering),
            lambda: at_least(self._asked_of(known, spillway).most, 0),
            UNLIMITED,
        )
        return known, Narrowed(limits, duties, room)

    def _place(self, n: Visit[int]) -> Place:
        return self.basin.place(n).map_series(partial(widen, like=self.zero))

    def _slack(self, node: Visit[int]) -> Span:
        """The least and the most that a node adds, in one period, to what arrives from upstream."""
        place = self._place(node)

        def of_lake() -> Span:
            widest_loss = physics.loss(place, place.capacity, place.capacity)
            lost, rain = at_least(widest_loss, 0), at_most(widest_loss, 0)
            # Evaporation can take a lake below its minimum.
            lowest = _at_starts(place.initial, place.storage_min * ~physics.ever_loses(place))
            fullest = _at_starts(place.initial, place.storage_max)
            return Span(
                physics.remainder(lowest, place.supplied, lost, place.storage_max),
                physics.remainder(fullest, place.supplied, rain, place.storage_min),
            )

        passed = Span(place.supplied, place.supplied)
        return when(node.among(self.river.reservoirs), of_lake, passed)

    def _ways(self, node: Visit[int], is_deciding: bool) -> list[_Way]:
        ways = []
        for reach in self.basin.reaches(node):
            outlet = reach.to(lambda one: one.place if one.carries_release else None)
            (least, most), place = self.limits.or_zero(outlet), self._place(reach.to(_its_place))
            share = either(outlet.exists, physics.returned_share(place), 1.0)
            may_spill: Flag = reach.holds(lambda one: one.carries_spill and not is_deciding)
            if may(may_spill):
                may_spill &= place.spills is not None and jnp.greater(place.spills, 0)
            limits = Span(least, either(may_spill, jnp.full_like(most, UNLIMITED), most))
            lossy = place if place.own_of("reach loss") else None
            ways.append(_Way(reach, limits, share, either(may_spill, 1.0, share), lossy))
        return ways

    def _bounded(self, known: Known, node: Visit[int], is_deciding: bool = False) -> Known:
        """With the least and the most that a node's reaches may bring."""
        slack = self.slack[node]
        brought = known.brings.total(node, self.river.arriving.__getitem__, _NOTHING)
        water = self._stored(Span(slack.least + brought.least, slack.most + brought.most))
        ways, bounds = self._ways(node, is_deciding), []
        for way in ways:
            siblings = [other.limits for other in ways if other is not way]
            least = within(water.least - sum(one.most for one in siblings), *way.limits)
            most = within(water.most - sum(one.least for one in siblings), *way.limits)
            if is_deciding:  # its spill is not among its limits, and may take any surplus
                least = jnp.asarray(way.limits.least)
            entering = (way.after_loss(least * way.least_share), most * way.most_share)
            brings = (routed(edge, way.reach) for edge in entering)
            bounds.append((way.reach.to(self.river.unless_returning), Span(*brings)))
        return known._replace(brings=known.brings.put(bounds))

    def _wanting(self, known: Known, node: Visit[int]) -> Known:
        """With the least and the most from upstream with which a node, and all below it, can do."""
        ways, slack = self._ways(node, is_deciding=False), self.slack[node]
        limits = [self._limits(known, way) for way in ways]
        shares = self.basin.shares([way.reach.to(_its_place) for way in ways])
        duties = self._duties(known, node, ways, is_deciding=False)
        least, most = total_limits(limits, duties, shares)
        wanted = self._stored(Span(least - slack.most, most - slack.least))
        return known._replace(wanted=known.wanted.put([(node, wanted)]))

    def _asked_of(self, known: Known, reach: Visit[Reach]) -> Span:
        """What must come out of a reach, by the period in which it enters."""
        others = known.brings.total(reach, self.influence.others, _NOTHING)
        wanted = _beyond(known.wanted[reach.to(lambda one: one.to)], others)
        return _earlier(wanted, reach)

    def _limits(self, known: Known, way: _Way) -> Span:
        def narrowed() -> Span:
            asked = Span(*map(way.before_loss, self._asked_of(known, way.reach)))
            least = within(per(asked.least, way.most_share, 0), *way.limits)
            most = per(asked.most, way.least_share, UNLIMITED)
            return Span(least, within(most, least, way.limits.most))

        return when(way.reach.among(self.influence.mattering), narrowed, way.limits)

    def _duties(
        self, known: Known, node: Visit[int], ways: Sequence[_Way], is_deciding: bool
    ) -> list[Duty]:
        duties = []
        for meeting in node.each(lambda n: self.influence.meetings(n, is_deciding)):
            pairs = (meeting.beside(way.reach) for way in ways)
            members = [pair.holds(lambda both: both[1] in both[0].members) for pair in pairs]
            shares = {
                k: either(members[k], way.most_share, 0.0)
                for k, way in enumerate(ways)
                if may(members[k])
            }
            wanted = either(meeting.exists, self._wanted_at(known, meeting), _NOTHING)
            if any(way.lossy is not None for way in ways):  # the shares do not count that loss
                wanted = Span(wanted.least, jnp.full_like(wanted.most, UNLIMITED))
            duties.append(Duty(shares, self._stored(wanted), members))
        return duties

    def _wanted_at(self, known: Known, meeting: Visit[Meeting]) -> Span:
        """From the water balance of the nodes on the way."""
        others = known.brings.total(meeting, lambda one: one.others, _NOTHING)
        least, most = _beyond(known.wanted[meeting.to(lambda one: one.node)], others)
        least += self.limits.total(meeting, lambda one: one.exits, _NOTHING).least
        least -= self.slack.total(meeting, lambda one: one.between, _NOTHING).most
        may_lose_surplus = meeting.holds(lambda one: one.between)
        most = either(may_lose_surplus, jnp.full_like(most, UNLIMITED), most)
        return _earlier(Span(least, most), meeting.to(lambda one: one.members[0]))


def _its_place(reach: Reach) -> int:
    return reach.place


def _beyond(wanted: Span, others: Span) -> Span:
    """What is wanted, beyond what others may bring."""
    return Span(wanted.least - others.most, wanted.most - others.least)


def _earlier(wanted: Span, reach: Visit[Reach]) -> Span:
    """Nothing is asked of water that would arrive after the last period.

    Nor is it where a reach spreads its water out, as other periods' flows may make up for any one.
    """
    delay, is_spread = reach.number(lambda one: one.delay), reach.holds(lambda one: one.is_spread)
    asked = Span(earlier(wanted.least, delay, 0), earlier(wanted.most, delay, UNLIMITED))
    anything = Span(jnp.zeros_like(wanted.least), jnp.full_like(wanted.most, UNLIMITED))
    return either(is_spread, anything, asked)


def _at_starts(initial: Numbers, at_ends: Numbers) -> Array:
    """A storage at each period's start. Each candidate may have its own `initial`."""
    first = jnp.zeros_like(at_ends[:1]) + initial
    later = jnp.broadcast_to(at_ends[:-1], (len(at_ends) - 1, *first.shape[1:]))
    return jnp.concatenate([first, later])
