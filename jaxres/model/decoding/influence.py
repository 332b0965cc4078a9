"""Which parts of a river bear on a node's windows. `narrowing` does the arithmetic."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from jaxres.model.network.river import SEA, Reach, River
from jaxres.model.network.system import System

# To follow each candidate's flows to every node below takes time as the square of a river's length.
# So where more than the first number lie below a node, only so many as the second are followed.
_MOST_FOLLOWED, _LOOKAHEAD = 16, 4


class Meeting(NamedTuple):
    """A node at which the water of several reaches from one node comes together again."""

    node: int
    members: tuple[Reach, ...]  # which all take as long
    between: tuple[int, ...]  # the nodes on the way
    others: tuple[Reach, ...]  # that enter on the way, or at the end
    exits: tuple[int, ...]  # the outlets by which water leaves on the way


def with_narrowing(system: System) -> System:
    """With the limits that are to narrow the windows above them. Needs concrete values."""
    if not (limited := at_risk(system)):
        return system
    influence = Influence(system.river, limited, None)
    is_long = any(len(influence.ahead(node)) > _MOST_FOLLOWED for node in system.river.nodes)
    return system.replace(minded=limited, lookahead=_LOOKAHEAD if is_long else None)


def at_risk(system: System) -> tuple[int, ...]:
    """The nodes whose limits the choices upstream could break within a period."""
    river = system.river
    spills = np.zeros(len(river.places)) if system.spills is None else np.asarray(system.spills)
    # With a curve or a pump, a flow's limit can be anything.
    forced = np.array(system.release_min)
    forced[list(river.returns)] = np.inf
    if system.outlet_min is not None:
        forced[system.outlet_min.is_given(0)] = np.inf
    forced[_limited_splits(system)] = np.inf
    lake = np.max(system.storage_max, 1) - np.min(system.storage_min, 1)
    passing = np.zeros((len(river.nodes), system.shape[1]))  # the most that can reach each node
    limited = []
    for node in river.order:
        outlets, water = river.outlets(node), passing[node] + system.supplied[node]
        runs_short = forced[outlets].sum(0) - system.supplied[node] > lake[node]
        floods = water - np.asarray(system.release_max)[outlets].sum(0) > lake[node]
        if river.arriving[node] and (runs_short.any() or (floods.any() and not spills[node])):
            limited.append(node)
        for reach in river.leaving[node]:
            if reach.to != SEA:
                own = (
                    np.inf
                    if reach.carries_spill and spills[node]
                    else system.release_max[reach.place]
                )
                passing[reach.to] += np.max(np.minimum(own, water + lake[node]))
    return tuple(sorted(limited))


def _limited_splits(system: System) -> list[int]:
    """The nodes with a fixed share, where a limit on any outlet binds them all."""
    river = system.river
    has_limit = np.any((system.release_min > 0) | (system.release_max < np.inf), 1)
    return [
        river.source[n] for n in river.shared if has_limit[river.outlets(river.source[n])].any()
    ]


@dataclass(frozen=True)
class Influence:
    """Lists of nodes are from upstream down."""

    river: River
    limited: tuple[int, ...]  # the nodes whose limits narrow the windows above them
    lookahead: int | None

    @cached_property
    def concerned(self) -> list[int]:
        """Those nodes, and all above them."""
        limited = set(self.limited)
        return [node for node in self.river.order if limited & self.river.below(node)]

    @cached_property
    def mattering(self) -> set[Reach]:
        """The reaches that lead to a limit."""
        arriving = (reach for node in self.concerned for reach in self.river.arriving[node])
        return {reach for reach in arriving if reach.place not in self.river.returns}

    def is_narrowed(self, node: int) -> bool:
        return self.river.has_choice(node) and not self.mattering.isdisjoint(
            self.river.leaving[node]
        )

    def others(self, reach: Reach) -> list[Reach]:
        """Those that share the task of meeting what is wanted at a reach's end."""
        arriving = self.river.arriving[reach.to] if reach in self.mattering else []
        return [other for other in arriving if other != reach]

    def ahead(self, node: int) -> list[int]:
        """The nodes below one, to which a candidate's flows are followed."""
        below = self.river.below(node) - {node}
        return [other for other in self.concerned if other in below][: self.lookahead]

    @cached_property
    def bounded(self) -> list[int]:
        """The nodes whose outflow some other node has to reckon with before it is decided."""
        read = {other for reach in self.mattering for other in self.others(reach)}
        for node in self.concerned:
            for meeting in (*self.meetings(node, True), *self.meetings(node, False)):
                read.update(meeting.others)
        origins = {reach.origin for reach in read if reach.place not in self.river.returns}
        return [node for node in self.concerned if origins & self.river.below(node)]

    def outdated(self, node: int) -> list[int]:
        """Those of them that are to be bounded afresh, when it is this node's turn."""
        order, rank = self.river.order, self.river.rank[node]
        changed = set(self.ahead(order[rank - 1]) if rank else ())
        changed.update(self.ahead(node) if self.is_narrowed(node) else ())
        return [other for other in self.bounded if other in changed and other != node]

    def meetings(self, node: int, is_deciding: bool) -> list[Meeting]:
        """A node that is deciding does not count on its spillway."""
        river = self.river
        live = [reach for reach in river.leaving[node] if reach in self.mattering]
        live = [reach for reach in live if reach.carries_release or not is_deciding]
        if len(live) < 2:
            return []
        reached = [n for n in self.ahead(node) if any(n in river.below(one.to) for one in live)]
        found = (self._meeting(end, live, reached) for end in sorted(reached))
        return [meeting for meeting in found if meeting is not None]

    def _meeting(self, end: int, live: list[Reach], reached: list[int]) -> Meeting | None:
        """None unless two ways come in, and no delay sets them apart."""
        river = self.river
        members = [reach for reach in live if end in river.below(reach.to)]
        between = sorted(node for node in reached if node != end and end in river.below(node))
        entering = [reach for node in (*between, end) for reach in river.arriving[node]]
        inner = [one for one in entering if one.origin in between and one in self.mattering]
        ways_in = [reach for reach in (*members, *inner) if reach.to == end]
        timings = {one.shares for one in members}
        in_step = len(timings) == 1 and not any(one.longest for one in inner)
        if len(members) < 2 or len(ways_in) < 2 or not in_step:
            return None
        others = [reach for reach in entering if reach not in (*members, *inner)]
        leaving = (reach for node in between for reach in river.leaving[node])
        exits = [one.place for one in leaving if one.carries_release and one not in inner]
        return Meeting(end, tuple(members), tuple(between), tuple(others), tuple(exits))


@cache
def influence_of(river: River, limited: tuple[int, ...], lookahead: int | None) -> Influence:
    return Influence(river, limited, lookahead)
