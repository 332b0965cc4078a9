"""Where water goes. Every simulator and program takes its routing from here.

A *place* is a reservoir, a junction or a link, and they are numbered in that order. Reservoirs and
junctions are *nodes*. A node's number also stands for its main outlet, and a link is a further one.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

from jaxres.pytree import added

SEA = -1  # where water goes that leaves the system


@dataclass(frozen=True)
class Branches:
    """What a network has beyond a tree of reservoirs."""

    junctions: int = 0
    sources: tuple[int, ...] = ()  # for each link, the node that it draws from
    pumps: tuple[int, ...] = ()  # the links that have one
    spillways: tuple[tuple[int, int, int], ...] = ()  # reservoir, destination and delay
    # Each a plant, and the number of a reach that raises its tailwater beside its own outlet.
    tailraces: tuple[tuple[int, int], ...] | None = added()
    backwaters: tuple[tuple[int, int], ...] | None = added()  # a plant, and the lake that drowns it
    # Each the number of a reach whose water arrives over several periods, and its `response`.
    responses: tuple[tuple[int, tuple[float, ...]], ...] | None = added()
    shared: tuple[int, ...] | None = added()  # the links that take a fixed share
    reversibles: tuple[tuple[int, int], ...] | None = (
        added()
    )  # a pump, and the plant that it is too


class Reach(NamedTuple):
    """A way from a node to the next one."""

    place: int  # whose water it carries
    origin: int
    to: int
    delay: int
    carries_release: bool  # or rather, the share that is not consumed
    carries_spill: bool
    response: tuple[float, ...] = (1.0,)  # the shares that arrive after the delay, and after that

    @property
    def is_spread(self) -> bool:
        return len(self.response) > 1

    @property
    def longest(self) -> int:
        """The periods that the last of its water takes."""
        return self.delay + len(self.response) - 1

    @property
    def shares(self) -> tuple[float, ...]:
        """Of a period's flow, which arrive in that period and in each one after it."""
        return (0.0,) * self.delay + self.response

    @property
    def mean_delay(self) -> float:
        return self.delay + sum(k * share for k, share in enumerate(self.response))

    @property
    def course(self) -> tuple[int, int, tuple[float, ...]]:
        """Reaches with the same one bring their water to the same place together."""
        return self.to, self.delay, self.response


@dataclass(frozen=True)
class River:
    downstream: tuple[int, ...]
    delay: tuple[int, ...]
    branches: Branches

    @property
    def places(self) -> range:
        return range(len(self.downstream))

    @property
    def nodes(self) -> range:
        return range(len(self.downstream) - len(self.branches.sources))

    @property
    def reservoirs(self) -> range:
        return range(len(self.nodes) - self.branches.junctions)

    @property
    def junctions(self) -> range:
        return range(len(self.reservoirs), len(self.nodes))

    @property
    def links(self) -> range:
        return range(len(self.nodes), len(self.downstream))

    @property
    def is_tree(self) -> bool:
        """Whether each node sends all its water one way."""
        return not self.branches.sources and not self.branches.spillways

    def kind(self, place: int) -> str:
        if place in self.links:
            return "link"
        return "junction" if place in self.junctions else "reservoir"

    @cached_property
    def source(self) -> tuple[int, ...]:
        """For each place, the node that it draws from: a node's is itself."""
        return (*self.nodes, *self.branches.sources)

    @cached_property
    def reaches(self) -> tuple[Reach, ...]:
        """Each place's own, by its number, and then the spillways that lead elsewhere."""
        apart = {reservoir for reservoir, _, _ in self.branches.spillways}
        own = (
            Reach(n, self.source[n], to, delay, True, n in self.reservoirs and n not in apart)
            for n, (to, delay) in enumerate(zip(self.downstream, self.delay, strict=True))
        )
        spillways = (
            Reach(n, n, to, delay, False, True) for n, to, delay in self.branches.spillways
        )
        reaches = [*own, *spillways]
        for k, response in self.branches.responses or ():
            reaches[k] = reaches[k]._replace(response=response)
        return tuple(reaches)

    @cached_property
    def leaving(self) -> tuple[list[Reach], ...]:
        """Each node's reaches: its links, then its main outlet, then a spillway of its own."""
        found: tuple[list[Reach], ...] = tuple([] for _ in self.nodes)
        for reach in sorted(self.reaches, key=lambda reach: reach.place in self.nodes):
            found[reach.origin].append(reach)
        return found

    @cached_property
    def arriving(self) -> tuple[list[Reach], ...]:
        found: tuple[list[Reach], ...] = tuple([] for _ in self.nodes)
        for reach in self.reaches:
            if reach.to != SEA:
                found[reach.to].append(reach)
        return found

    @cached_property
    def slow_reaches(self) -> list[Reach]:
        """Those that hold water from one period to the next."""
        return [reach for reach in self.reaches if reach.longest and reach.to != SEA]

    @cached_property
    def backwaters(self) -> dict[int, int]:
        """By plant, the lake whose level its tailwater follows."""
        return dict(self.branches.backwaters or ())

    @cached_property
    def far_ends(self) -> dict[int, int]:
        """By each pump and plant whose head depends on a second lake, that lake."""
        return {n: self.downstream[n] for n in self.branches.pumps} | self.backwaters

    @property
    def shared(self) -> tuple[int, ...]:
        return self.branches.shared or ()

    @cached_property
    def reversibles(self) -> dict[int, int]:
        """By pump, the plant that is the same machine."""
        return dict(self.branches.reversibles or ())

    def pumps_of(self, plant: int) -> list[int]:
        return [pump for pump, own in self.reversibles.items() if own == plant]

    @property
    def choices(self) -> list[int]:
        """The places whose flow is chosen."""
        return [*self.reservoirs, *(n for n in self.links if n not in self.shared)]

    def beside(self, plant: int) -> list[Reach]:
        """The other reaches whose water raises a plant's tailwater."""
        return [self.reaches[k] for n, k in self.branches.tailraces or () if n == plant]

    def outlets(self, node: int) -> list[int]:
        """The places whose flow a node decides: its links, and itself last."""
        return [reach.place for reach in self.leaving[node] if reach.carries_release]

    def has_choice(self, node: int) -> bool:
        """A junction without links passes on whatever comes."""
        return node in self.reservoirs or len(self.outlets(node)) > 1

    def spillway(self, node: int) -> Reach | None:
        """The reach that a reservoir's spill takes."""
        return next((reach for reach in self.leaving[node] if reach.carries_spill), None)

    def returning_from(self, node: int) -> list[int]:
        """Those of its links that close a loop."""
        return [n for n in self.outlets(node) if n in self.returns]

    def free_links(self, node: int) -> list[int]:
        """Its other links."""
        return [n for n in self.outlets(node)[:-1] if n not in self.returns]

    def unless_returning(self, reach: Reach) -> Reach | None:
        """None for a pump that closes a loop, whose water is sent before any node's."""
        return None if reach.place in self.returns else reach

    @cached_property
    def returns(self) -> tuple[int, ...]:
        """The pumps that close a loop. Without them the river has none.

        A reversible one always counts, as its plant can be decided only after it.
        """
        returns = list(self.branches.pumps)
        for pump in (n for n in self.branches.pumps if n not in self.reversibles):
            origin, to = self.source[pump], self.downstream[pump]
            if to == SEA or origin not in self._reached_from(to, returns):
                returns.remove(pump)
        return tuple(returns)

    def below(self, node: int) -> set[int]:
        """A node, and those that its water can reach without going round a loop."""
        return self._below[node]

    @cached_property
    def _below(self) -> list[set[int]]:
        return [self._reached_from(node, list(self.returns)) for node in self.nodes]

    def above(self, node: int) -> set[int]:
        """A node, and those whose water can reach it without going round a loop."""
        return self._above[node]

    @cached_property
    def _above(self) -> list[set[int]]:
        return [{other for other in self.nodes if node in self.below(other)} for node in self.nodes]

    def _reached_from(self, node: int, closed: list[int]) -> set[int]:
        reached, waiting = {node}, [node]
        while waiting:
            found = set(self._next(waiting.pop(), closed)) - reached
            reached |= found
            waiting += found
        return reached

    def _next(self, node: int, closed: list[int]) -> list[int]:
        ways = self.leaving[node]
        return [reach.to for reach in ways if reach.to != SEA and reach.place not in closed]

    @cached_property
    def distance(self) -> dict[int, int]:
        """For each node, the most reaches that lie between it and the last node below it.

        A loop without a pump raises `graphlib.CycleError`.
        """
        following = {node: self._next(node, list(self.returns)) for node in self.nodes}
        distance: dict[int, int] = {}
        for node in TopologicalSorter(following).static_order():
            distance[node] = max((1 + distance[below] for below in following[node]), default=0)
        return distance

    @cached_property
    def order(self) -> tuple[int, ...]:
        """Nodes from upstream down."""
        return tuple(sorted(self.nodes, key=self.distance.__getitem__, reverse=True))

    @cached_property
    def rank(self) -> dict[int, int]:
        """Each node's position in that order."""
        return {node: k for k, node in enumerate(self.order)}

    def path(self, node: int) -> list[int]:
        """A node and all those below it, by their main outlets."""
        path = [node]
        while self.downstream[path[-1]] != SEA:
            path.append(self.downstream[path[-1]])
        return path


@cache
def river_of(
    downstream: tuple[int, ...], delay: tuple[int, ...], branches: Branches | None
) -> River:
    """One for each layout, so that its order is worked out once."""
    return River(downstream, delay, branches or Branches())
