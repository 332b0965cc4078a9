"""For which nodes a rule works out what is wanted, how far ahead, and in what order.

Across a delay, a call for water is for the period in which it arrives. So a node may be looked at
for several periods. Nothing here is traced.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from jaxres.model.network.river import SEA, Reach, River

Ahead = tuple[int, int]  # a place, and a lag: how many periods from now


class Way(NamedTuple):
    """An outlet, or a reservoir's spillway."""

    place: int
    origin: int
    to: int
    delay: int
    is_spillway: bool

    @classmethod
    def of(cls, reach: Reach, is_spillway: bool) -> "Way":
        return cls(reach.place, reach.origin, reach.to, _planned_delay(reach), is_spillway)


def _planned_delay(reach: Reach) -> int:
    """Water that arrives over several periods is sent for the middle one.

    That is today only if most of it arrives today. Otherwise the calls would swing ever wider.
    """
    return 0 if reach.shares[0] > 0.5 else max(round(reach.mean_delay), 1)


def in_time(reach: Reach) -> float:
    """The share of a flow that counts towards a call. What comes after today is inflow by then."""
    return 1.0 if _planned_delay(reach) else reach.response[0]


class Arrival(NamedTuple):
    way: Way
    lag: int

    @property
    def departure(self) -> tuple[Way, int]:
        """Water that would have had to leave already is taken to be like today's."""
        return self.way, max(self.lag - self.way.delay, 0)


@dataclass(frozen=True)
class Ways:
    """A river without the pumps that close loops, which are decided before all else."""

    river: River

    def outlets(self, node: int) -> list[int]:
        return [n for n in self.river.outlets(node) if n not in self.river.returns]

    def has_choice(self, node: int) -> bool:
        return node in self.river.reservoirs or len(self.outlets(node)) > 1

    def outlet(self, n: int) -> Way:
        return Way.of(self.river.reaches[n], is_spillway=False)

    def spillways(self, node: int) -> list[Way]:
        reach = self.river.spillway(node)
        return [] if reach is None else [Way.of(reach, is_spillway=True)]

    def leaving(self, node: int) -> list[Way]:
        return [*map(self.outlet, self.outlets(node)), *self.spillways(node)]

    def arriving(self, ahead: Ahead) -> list[Arrival]:
        """What is on its way to arrive today is part of the inflow already."""
        node, lag = ahead
        reaches = [one for one in self.river.arriving[node] if one.place not in self.river.returns]
        ways = [self.outlet(reach.place) for reach in reaches if reach.carries_release]
        ways += [way for one in reaches if one.carries_spill for way in self.spillways(one.origin)]
        return [Arrival(way, lag) for way in ways if lag or not way.delay]

    def reached(
        self, first: Iterable[Ahead], further: Callable[[Ahead], Iterable[Ahead]]
    ) -> list[Ahead]:
        """These and all that they lead to, from upstream down."""
        found, waiting = set[Ahead](), list(first)
        while waiting:
            if (ahead := waiting.pop()) not in found:
                found.add(ahead)
                waiting += further(ahead)
        return sorted(found, key=lambda ahead: (self.river.rank[ahead[0]], ahead[1]))


@dataclass(frozen=True)
class Agenda(Ways):
    """For one kind of want, such as minimum flows."""

    wanting: frozenset[int]  # the places that have one
    answering: frozenset[int]  # the outlets that carry water for those below
    lakes: frozenset[int]
    overflowing: frozenset[int]
    also: tuple[Ahead, ...] = ()  # the nodes whose arrivals are wanted for some other purpose

    def answers(self, way: Way) -> bool:
        if way.is_spillway:  # a dam that stores nothing passes on all that it is sent
            return way.place not in self.lakes and way.place in self.overflowing
        return way.place in self.answering

    @cached_property
    def supplying(self) -> set[int]:
        """The nodes at or above a want."""
        sources = {self.river.source[n] for n in self.wanting}
        return {node for node in self.river.nodes if sources & self.river.below(node)}

    def is_called(self, way: Way) -> bool:
        return way.to in self.supplying and self.answers(way)

    def is_drawn(self, node: int) -> bool:
        """Whether it is a lake that spills less if more is asked of it."""
        return node in self.lakes and any(map(self.answers, self.leaving(node)))

    def spills_with_release(self, node: int) -> bool:
        """Whether such a lake's spill counts as part of its release."""
        way = self.outlet(node)
        go_together = any(one[2:4] == way[2:4] for one in self.spillways(node))
        return self.is_drawn(node) and self.answers(way) and go_together

    @cached_property
    def asking(self) -> list[Ahead]:
        """The nodes that call for water, from downstream up."""

        def called(ways: Iterable[Way], lag: int) -> list[Ahead]:
            return [(way.to, lag + way.delay) for way in ways if self.is_called(way)]

        deciding = filter(self.has_choice, self.river.nodes)
        outlets = (self.outlet(n) for node in deciding for n in self.outlets(node))
        return self.reached(called(outlets, 0), lambda at: called(self.leaving(at[0]), at[1]))[::-1]

    @cached_property
    def offering(self) -> list[Ahead]:
        """The nodes whose offers they need, from upstream down."""

        def above(ahead: Ahead) -> list[Ahead]:
            departures = (arrival.departure for arrival in self.arriving(ahead))
            return [(way.origin, lag) for way, lag in departures]

        first = (one for ahead in (*self.asking, *self.also) for one in above(ahead))
        return self.reached(first, above)


@dataclass(frozen=True)
class Floods(Ways):
    """Where water can be more than a node is able to store or pass."""

    maximums: frozenset[int]  # the outlets that have one
    overflowing: frozenset[int]

    @cached_property
    def at_risk(self) -> set[int]:
        found: set[int] = set()
        for node in reversed(self.river.order):
            outlets = self.outlets(node)
            is_limited = all(
                n in self.maximums or self.river.downstream[n] in found for n in outlets
            )
            if is_limited and node not in self.overflowing:
                found.add(node)
        return found

    def end(self, ahead: Ahead) -> Ahead | None:
        """Where and when an outlet's water arrives, if it could flood that node."""
        way = self.outlet(ahead[0])
        is_at_risk = way.to != SEA and way.to in self.at_risk
        return (way.to, ahead[1] + way.delay) if is_at_risk else None

    def rivals(self, ahead: Ahead) -> list[Arrival]:
        """The other ways that fill the same node then."""
        end, own = self.end(ahead), self.outlet(ahead[0])
        return [] if end is None else [one for one in self.arriving(end) if one.way != own]

    def below(self, node: int) -> list[Ahead]:
        """The nodes whose room bounds this one's outlets, from downstream up."""

        def ends(ahead: Ahead) -> list[Ahead]:
            return [end for n in self.outlets(ahead[0]) if (end := self.end((n, ahead[1])))]

        return self.reached(ends((node, 0)), ends)[::-1] if self.has_choice(node) else []

    @cached_property
    def all_below(self) -> tuple[Ahead, ...]:
        return tuple(sorted({ahead for node in self.river.nodes for ahead in self.below(node)}))


@dataclass(frozen=True)
class Waste(Floods):
    """The same, for water that would pass a plant by."""

    lesser: frozenset[int] = frozenset()  # the outlets by which it would

    def rivals(self, ahead: Ahead) -> list[Arrival]:
        """Without that water itself, which is what is to be kept back."""
        origin = self.river.source[ahead[0]]

        def is_waste(way: Way) -> bool:
            return way.origin == origin and (way.is_spillway or way.place in self.lesser)

        return [one for one in super().rivals(ahead) if not is_waste(one.way)]
