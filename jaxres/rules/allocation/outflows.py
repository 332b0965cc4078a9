"""How a node's water is divided among its outlets in one period."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import Number, Numbers, present
from jaxres.model import corners, pacing, physics, power
from jaxres.model.decoding import sharing
from jaxres.model.decoding.sharing import per
from jaxres.model.network.place import Place
from jaxres.model.network.river import SEA
from jaxres.model.physics import UNLIMITED
from jaxres.model.select import at_least, at_most, where
from jaxres.model.sweeps import Flag, Visit, either, may, tabulate, when
from jaxres.rules.allocation.agenda import Ahead, in_time
from jaxres.rules.targets import Targets
from jaxres.rules.today import NOW, Lag, Today

T = TypeVar("T")
Volume = TypeVar("Volume", bound=Number)
ByOutlet = list[Array]  # for each of a node's `free_outlets`
Turn = Callable[[int], Any]  # sorts the outlets that take water, and is None for the others
LetOut = Callable[[Visit[int]], Number]  # what a lake will let out, which makes room in it


class Limits(NamedTuple):
    least: Array
    most: Array


def total(parts: Sequence[Array]) -> Array:
    return sum(parts[1:], parts[0])


def rationed(wanted: ByOutlet, available: Array, width: corners.Width = None) -> ByOutlet:
    """Each gets the same share of what it wants."""
    available = at_least(available, 0)
    if len(wanted) == 1:
        return [corners.capped(wanted[0], available, width)]
    share = per(corners.capped(available, total(wanted), width), total(wanted), 0)
    return [flow * share for flow in wanted]


def topped_up(
    served: ByOutlet, wanted: ByOutlet, available: Array, width: corners.Width = None
) -> ByOutlet:
    """Towards what is wanted, with what those flows leave of the water."""
    more = [at_least(flow - given, 0) for flow, given in zip(wanted, served, strict=True)]
    then = rationed(more, available - total(served), width)
    return [given + flow for given, flow in zip(served, then, strict=True)]


def _poured(
    outlets: list[Visit[int]],
    flows: ByOutlet,
    surplus: Array,
    turn: Turn,
    most: Callable[[int], Number],
) -> tuple[ByOutlet, Array]:
    """The flows when each in its turn has taken up to its `most`, and what is left."""
    takers = [outlet.to(lambda n: None if turn(n) is None else n) for outlet in outlets]
    turns = {k: [turn(n) for n in one.parts if n is not None] for k, one in enumerate(takers)}
    in_order = sorted((k for k in turns if turns[k]), key=turns.__getitem__)
    room = {k: either(takers[k].exists, at_least(most(k) - flows[k], 0), 0.0) for k in in_order}

    def left_after(takes: Callable[[int], Flag]) -> Array:
        left = surplus
        for k in in_order:
            left = either(takes(k), at_least(left - room[k], 0), left) if may(takes(k)) else left
        return left

    def is_earlier(k: int, than: int) -> Flag:
        return takers[k].beside(takers[than]).holds(lambda pair: turn(pair[0]) < turn(pair[1]))

    flows = list(flows)
    for k in in_order:
        flows[k] += at_most(left_after(partial(is_earlier, than=k)), room[k])
    return flows, left_after(lambda _: True)


def _within_turbines(place: Place, start: Array, end: Any, flow: Array) -> Array:
    if (most := power.turbine_limit(place)) is not None:
        flow = at_most(flow, most)
    if present(place.plant).min_storage is not None:
        flow = where(power.is_running(place, power.pool_depth(place, start, end)), flow, 0)
    return flow


class Outflows:
    """The limits of each outlet, and the order in which outlets take what no one has asked for.

    It serves for today, and for the nodes and lags that are `ahead`.
    """

    def __init__(self, today: Today, targets: Targets, ahead: Iterable[Ahead] = ()) -> None:
        self.today, self.basin, self.river, self.targets = today, today.basin, today.river, targets
        nodes = {*ahead, *((node, 0) for node in self.river.nodes)}
        self._ahead = sorted((n, lag) for node, lag in nodes for n in self.river.outlets(node))
        self.limits = self.remembered(self._limits, self.river.places)
        self.filling = self.remembered(self._filling, today.outline.plants)

    def remembered(
        self, function: Callable[[Visit[int], Lag], T], places: Iterable[int]
    ) -> Callable[[Visit[int], Lag], T]:
        """A function of some places and a lag, worked out once for each."""
        if not self.basin.is_scanned:
            return cache(function)
        chosen = set(places)
        keys = [ahead for ahead in self._ahead if ahead[0] in chosen]
        rows = tabulate(lambda ahead: function(*ahead.apart()), keys, is_scanned=True)
        return (lambda n, lag: rows.or_zero(n.beside(lag))) if keys else function

    def share(self, n: Visit[int], lag: Lag = NOW) -> Number:
        """Of an outlet's flow, which a call for it can count on."""
        return self._in_time(n, physics.returned_share(self.today.place(n, lag)))

    def delivered(self, n: Visit[int], flow: Array, lag: Lag = NOW) -> Array:
        return self._in_time(n, physics.delivered(self.today.place(n, lag), flow))

    def _in_time(self, n: Visit[int], volume: Volume) -> Volume | Array:
        reach = n.to(self.river.reaches.__getitem__)
        if not may(reach.holds(lambda one: one.is_spread)):
            return volume
        return reach.weights(lambda one: [in_time(one)], self.today.zero)[0] * volume

    def flow_for(self, n: Visit[int], volume: Array, otherwise: float, lag: Lag = NOW) -> Array:
        """The flow that delivers a volume; `otherwise` if all of it is consumed."""
        entering = physics.before_reach(self.today.place(n, lag), volume)
        return per(entering, self.share(n, lag), otherwise)

    def unshared_part(self, node: Visit[int], volume: Array) -> Array:
        """What the fixed shares leave of a node's outflow, for its other outlets."""
        shares = self.basin.shares(self.basin.free_outlets(node))
        return volume * (1 - sum(shares)) if shares else volume

    def without_shares(self, node: Visit[int], wanted: ByOutlet, lag: Lag = NOW) -> ByOutlet:
        """A fixed share is not decided. For it to have what it wants, a lake must release more."""
        if not (shares := self.basin.shares(self.basin.free_outlets(node))):
            return wanted
        *links, own = sharing.with_shares(wanted, shares, self.today.zero)
        enough = self.unshared_part(node, sharing.least_whole(wanted, shares)) - total(links)
        raised = at_least(own, at_most(enough, self.limits(node, lag).most))
        return [*links, either(node.among(self.river.reservoirs), raised, own)]

    def within_shares(self, node: Visit[int], flows: ByOutlet) -> ByOutlet:
        """Cut, where a fixed share of them would be more than its link can carry."""
        outlets = self.basin.free_outlets(node)
        if not (shares := self.basin.shares(outlets)):
            return flows
        mosts = [
            either(n.among(self.river.shared), self.limits(n, NOW).most, UNLIMITED) for n in outlets
        ]
        allowed = self.unshared_part(node, sharing.most_whole(mosts, shares))
        return either(node.among(self.river.reservoirs), rationed(flows, allowed), flows)

    def _limits(self, n: Visit[int], lag: Lag) -> Limits:
        """Where a curve sets one limit past the other, the maximum holds."""
        today, place = self.today, self.today.place(n, lag)
        least, most = physics.release_limits(place, today.storage(self.basin.source(n)))
        if place.pump is not None:
            most = at_most(most, self._pump_limit(n, lag))
        most = at_most(most, UNLIMITED) + today.zero
        return Limits(*map(jnp.asarray, pacing.narrowed(place, at_most(least, most), most)))

    def _pump_limit(self, n: Visit[int], lag: Lag) -> Array:
        """Under the highest lift that the period could end with."""
        today, source, to = self.today, self.basin.source(n), self.basin.destination(n)
        pump, lowest = today.place(n, lag), today.place(source, lag).storage_min
        lowest = 0 * lowest if today.place(source).has_losses else lowest
        fullest = either(to.among([SEA]), 0.0, today.place(to, lag).storage_max)
        start = today.storage(source)
        rise = power.lift(pump, start, at_most(start, lowest), today.storage(to), fullest)
        return power.pump_limit(pump, rise)

    def _filling(self, n: Visit[int], lag: Lag) -> Array:
        """The flow that fills a plant at today's level."""
        place, storage = self.today.place(n, lag), self.today.storage(self.basin.source(n))
        flow = self.today.zero
        for _ in range(1 + (present(place.plant).tailwater.degree != 0)):  # it raises the tailwater
            flow = power.at_capacity(place, self._head(n, place, storage, storage, flow))
        return _within_turbines(place, storage, storage, flow)

    def _filling_in_flood(self, n: Visit[int], outflow: Array) -> Array:
        """The same as its lake overflows, and all of that passes below the plant."""
        place, source = self.today.place(n), self.basin.source(n)
        start, crest = self.today.storage(source), self.today.place(source).storage_max
        flow = power.at_capacity(place, self._head(n, place, start, crest, outflow))
        return _within_turbines(place, start, crest, flow)

    def _head(self, n: Visit[int], place: Place, start: Array, end: Numbers, below: Array) -> Array:
        """A lake that can drown the plant is taken to stay at today's level."""
        fall, lake = power.head(place, start, end, below), n.to(self.river.backwaters.get)
        if not may(lake.exists):
            return fall
        far = self.today.storage(lake)
        return power.drowned(place, fall, start, end, far, far)

    def _fills_a_lake(self, n: int) -> bool:
        return n in self.river.links and self.river.downstream[n] in self.targets.lakes

    def _useful_flow(self, n: Visit[int], lag: Lag, let_out: LetOut) -> Array:
        """Up to here, more flow does good: it fills a plant, or a lake at a link's end."""
        today, intake = self.today, n.to(lambda k: k if self._fills_a_lake(k) else None)

        def filling_the_lake() -> Array:
            to = self.basin.destination(intake)
            room = -today.beyond(to, "storage_max", today.inflow[to], lag) + let_out(to)
            return at_least(self.flow_for(n, room, 0, lag), 0)

        useful = when(intake.exists, filling_the_lake, today.zero + UNLIMITED)
        return when(n.among(today.outline.plants), lambda: self.filling(n, lag), useful)

    def with_surplus(
        self,
        node: Visit[int],
        flows: ByOutlet,
        surplus: Array,
        room: ByOutlet | None = None,
        lag: Lag = NOW,
        may_spill: bool = True,
        let_out: LetOut = lambda _: 0.0,
    ) -> tuple[ByOutlet, Array]:
        """The flows with the surplus added, and what none of them took.

        It goes first where it is of use. Unless it can spill, the rest goes where there is `room`
        below, by the main outlet first, and then wherever it fits.
        """
        river, outline, outlets = self.river, self.today.outline, self.basin.free_outlets(node)
        outflow, is_flood = total(flows) + surplus, may_spill and room is not None
        best_first = {n: k for k, n in enumerate(self.targets.surplus) if n not in river.shared}

        def widest(k: int) -> Array:
            return self.limits(outlets[k], lag).most

        def with_room(k: int) -> Array:
            return widest(k) if room is None else room[k]

        def of_use(k: int) -> Array:
            n, useful = outlets[k], self._useful_flow(outlets[k], lag, let_out)
            if is_flood and may(is_plant := n.among(outline.plants)):
                useful = either(
                    is_plant, at_least(useful, self._filling_in_flood(n, outflow)), useful
                )
            return at_most(with_room(k), useful)

        def main_first(n: int) -> tuple[bool, bool, int] | None:
            spills = may_spill and river.source[n] in outline.overflowing
            return (
                None
                if spills or n in river.shared
                else (n in river.links, n in river.branches.pumps, n)
            )

        flows, surplus = _poured(outlets, flows, surplus, best_first.get, of_use)
        flows, surplus = _poured(outlets, flows, surplus, main_first, with_room)
        return (
            _poured(outlets, flows, surplus, main_first, widest) if is_flood else (flows, surplus)
        )
