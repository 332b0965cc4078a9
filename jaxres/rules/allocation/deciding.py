"""From a rule to every outlet's flow in one period.

Minimum flows are served first. Then come the targets, as the rule rations them, from the water
above the reserve. Where demands have priorities, that same water goes to each in turn. What is left
stays in the lake, or else goes where it does most good.
"""

from functools import partial
from itertools import accumulate
from typing import NamedTuple

from jax import Array

from jaxres.arrays import Number, present
from jaxres.model import pacing, physics
from jaxres.model.network.place import Place
from jaxres.model.network.river import River
from jaxres.model.physics import UNLIMITED
from jaxres.model.select import at_least, at_most, is_limit, where, within
from jaxres.model.sweeps import Rows, Visit, either, may, tabulate, when
from jaxres.rules.allocation import room
from jaxres.rules.allocation.agenda import Agenda, Ahead, Floods, Waste
from jaxres.rules.allocation.demands import Demands, Wants
from jaxres.rules.allocation.operators import Operator, Tier
from jaxres.rules.allocation.outflows import ByOutlet, rationed, total
from jaxres.rules.allocation.own_targets import OwnTargets
from jaxres.rules.kinds import Rule
from jaxres.rules.targets import BELOW, DEMAND, OWN, PLANT, RATE, TURBINES, VOLUME, Targets
from jaxres.rules.today import NOW, Lag, Today

_NEARLY_FULL = 0.9  # from here up, a pump saves a lake's water from the spillway


class _Agendas(NamedTuple):
    floods: Floods  # for the room below each outlet
    waste: Waste  # and for that within the turbines, if any lake minds them
    minimums: Agenda
    targets: Agenda
    needs: Agenda  # the targets that such a lake serves in any case
    priorities: list[Agenda]

    @classmethod
    def of(cls, today: Today, targets: Targets) -> "_Agendas":
        river, outline, none = today.river, today.outline, frozenset[int]()
        lakes, overflowing = frozenset(targets.lakes), frozenset(outline.overflowing)
        floods = Floods(river, frozenset(outline.maximums), overflowing)
        waste, needy = Waste(river, none, none), none
        if targets.having(TURBINES):
            lesser = _lesser_ways(river, targets)
            waste = Waste(river, floods.maximums | targets.having(PLANT) | lesser, none, lesser)
            needy = targets.having(DEMAND, VOLUME, RATE)

        def agenda(wanting: frozenset[int], also: tuple[Ahead, ...] = ()) -> Agenda:
            return Agenda(river, wanting, targets.having(BELOW), lakes, overflowing, also)

        minimums = frozenset(outline.minimums)
        return cls(
            floods,
            waste,
            Agenda(river, minimums, frozenset(river.places), lakes, overflowing),
            agenda(minimums | targets.having(*OWN), floods.all_below + waste.all_below),
            agenda(needy),
            [agenda(minimums.union(served)) for served in _down_to_each_priority(today)],
        )

    @property
    def ahead(self) -> list[Ahead]:
        agendas = (self.minimums, self.targets, self.needs, *self.priorities)
        return [at for one in agendas for at in (*one.asking, *one.offering, *one.also)]


def _lesser_ways(river: River, targets: Targets) -> frozenset[int]:
    """The outlets with no target of their own, where water gains more by another of the node's."""
    best = {river.source[n]: n for n in reversed(targets.surplus)}
    others = {n for n in river.places if best.get(river.source[n], n) != n}
    return frozenset(others.union(targets.bypasses)) - targets.having(*OWN)


def _down_to_each_priority(today: Today) -> list[tuple[int, ...]]:
    """The places that have it, or a higher one."""
    return list(accumulate(today.outline.priorities or ()))


class ByRule(Operator):
    def __init__(self, today: Today, rule: Rule) -> None:
        targets = present(rule.targets)
        agendas = _Agendas.of(today, targets)
        self._floods, self._waste = agendas.floods, agendas.waste
        super().__init__(today, targets, agendas.ahead)
        self.rule, self.own_targets = rule, OwnTargets(self.ways, rule)
        self.returned, self.watched = self._returns(), room.watched(self._floods, self._waste)
        minimums = Wants(
            own=lambda n, lag: self.ways.limits(n, lag).least,
            inflow=partial(self._inflow, expected=targets.least_inflow),
            reserve=lambda _: 0.0,
        )
        of_targets = Wants(
            own=self.own_targets.at,
            inflow=partial(self._inflow, expected=targets.mean_inflow),
            reserve=self.own_targets.reserve,
            balance=lambda node: rule.balance(node.if_among(targets.lakes).number()),
        )
        self._minimums = Demands(self.ways, agendas.minimums, minimums)
        self._demands = Demands(self.ways, agendas.targets, of_targets)
        self._needs = Demands(self.ways, agendas.needs, of_targets._replace(balance=None))
        self._urgent = []
        for agenda, served in zip(agendas.priorities, _down_to_each_priority(today), strict=True):
            in_full = of_targets._replace(
                own=partial(self.own_targets.in_full, served), balance=None
            )
            self._urgent.append(Demands(self.ways, agenda, in_full))

    def owed(self) -> Rows[Array]:
        """Each reservoir's outflow for minimum flows."""
        lakes, is_scanned = self.river.reservoirs, self.basin.is_scanned
        return tabulate(lambda lake: total(self._minimums.flows(lake)), lakes, is_scanned)

    def decided(self, node: Visit[int], inflow: Array, released: Rows[Array]) -> ByOutlet:
        if not may(node.holds(self._floods.has_choice)):
            return [self.today.zero]
        most = room.room_below(self._floods, self._demands, node, released, self._most)
        wanted, extra = self._by_lake(node, inflow, self._within_turbines(node, released))
        wanted = list(map(at_most, wanted, most))
        with_surplus = partial(self.ways.with_surplus, node, let_out=self._let_out)
        if extra is not None:
            wanted = with_surplus(wanted, extra, most, may_spill=False)[0]
        wanted = self._braked(node, inflow, wanted)
        has_minimum = node.among(self._minimums.agenda.supplying)
        least = self._minimums.flows(node) if may(has_minimum) else None
        urgent = self._tiers(node, most) if len(most) > 1 else []
        flows = self._served(node, inflow, least, wanted, self.own_targets.reserve(node), urgent)
        return with_surplus(flows, self._overflow(node, inflow, flows), most)[0]

    def _most(self, n: Visit[int], lag: Lag) -> Array:
        return self.ways.limits(n, lag).most

    def _within_turbines(self, node: Visit[int], released: Rows[Array]) -> ByOutlet:
        """What is wanted of a node. A lake that minds the turbines keeps what would pass one by."""
        wanted, minds = self._demands.flows(node), node.among(self.targets.having(TURBINES))
        if not may(minds):
            return wanted

        def of_use(n: Visit[int], lag: Lag) -> Array:
            least, most = self.ways.limits(n, lag)
            is_plant = n.among(self.targets.having(PLANT))
            most = when(is_plant, lambda: within(self.ways.filling(n, lag), least, most), most)
            return either(n.among(self._waste.lesser), least, most)

        usable = room.room_below(self._waste, self._demands, node, released, of_use)
        allowed = map(at_least, usable, self._needs.flows(node))
        return either(minds, list(map(at_most, wanted, allowed)), wanted)

    def _tiers(self, node: Visit[int], most: ByOutlet) -> list[Tier]:
        """A lake holds water back. Elsewhere only the last user may be made to let it pass."""
        tiers = [
            Tier(list(map(at_most, one.flows(node), most)), node.among(self.targets.lakes))
            for one in self._urgent
        ]
        users = self.targets.having(DEMAND)
        if tiers and users.issubset(_down_to_each_priority(self.today)[-1]):
            tiers[-1] = tiers[-1]._replace(is_rationed=True)
        return tiers

    def _braked(self, node: Visit[int], inflow: Array, wanted: ByOutlet) -> ByOutlet:
        """An outlet with a ramp draws on its lake no faster than it could come back from in time.

        What comes from upstream is taken to go on, and its own inflow to be the season's least.
        """
        today, is_lake = self.today, node.among(self.targets.lakes)
        places = [today.place(n) for n in self.basin.free_outlets(node)]
        if not may(is_lake) or all(place.ramp is None for place in places):
            return wanted
        driest = self.targets.least_inflow[node.number(), today.season(NOW)]
        windfall, dam = at_least(today.local[node] - driest, 0), places[-1]
        stored = self.ways.unshared_part(node, today.stored(node) + windfall)
        lacking = total(wanted) - self.ways.unshared_part(node, inflow - windfall)
        fall: Number = UNLIMITED
        if dam.steepest_fall is not None:
            fall = self.ways.unshared_part(node, physics.steepest_fall(dam, today.storage(node)))

        def braked(place: Place, flow: Array) -> Array:
            if place.ramp is None:
                return flow
            drawn = at_most(pacing.stoppable(stored, place.ramp.down), fall + place.ramp.down)
            is_ramped = is_lake & is_limit(place.ramp.down)
            return where(is_ramped, at_most(flow, at_least(flow - lacking, 0) + drawn), flow)

        return list(map(braked, places, wanted))

    def _let_out(self, lake: Visit[int]) -> Array:
        """What a lake that has not had its turn will release, unless more reaches it."""
        wanted = self._by_lake(lake, self.today.inflow[lake], self._demands.flows(lake))[0]
        most = (self.ways.limits(n, NOW).most for n in self.basin.free_outlets(lake))
        return total(list(map(at_most, wanted, most)))

    def _by_lake(
        self, node: Visit[int], inflow: Array, wanted: ByOutlet
    ) -> tuple[ByOutlet, Array | None]:
        """The flows as a lake's own row rations them, and what it releases beyond them."""
        lake, zero = node.if_among(self.targets.lakes), self.today.zero
        if type(self.rule) is Rule or not may(lake.exists):
            return wanted, None
        # A link with a target has been rationed by its own row.
        links = self.basin.free_outlets(node)[:-1]
        apart = [
            when(n.holds(self._is_rationed), partial(self.own_targets.at, n, NOW), zero)
            for n in links
        ]
        apart.append(zero)
        shared = [flow - own for flow, own in zip(wanted, apart, strict=True)]
        release = at_least(
            self.own_targets.release(lake, total(shared), inflow - total(apart), NOW), 0
        )
        if not links:
            return either(lake.exists, [release], wanted), None
        flows = [flow + own for flow, own in zip(rationed(shared, release), apart, strict=True)]
        extra = at_least(release - total(shared), 0)
        return either(lake.exists, flows, wanted), either(lake.exists, extra, zero)

    def _is_rationed(self, link: int) -> bool:
        return self.targets.has_own(link) and link not in self.river.shared

    def wanted_of_plant(self, plant: Visit[int]) -> Array:
        aims = plant.holds(self.targets.has_own)
        return when(aims, lambda: self.own_targets.at(plant, NOW), self.today.zero)

    def _inflow(self, node: Visit[int], lag: Lag, expected: Array) -> Array:
        today, river = self.today, self.river

        def pumped_in(n: int) -> list[int]:
            pumps = map(self._floods.outlet, river.returns)
            return [way.place for way in pumps if way.to == n and not way.delay]

        inflow = today.inflow[node] - self._pumped_from(node, self.returned)
        for pump in node.each(pumped_in):
            inflow += self.ways.delivered(pump, self.returned.or_zero(pump))
        is_ahead = lag.holds(lambda periods: periods > 0)
        return when(
            is_ahead, lambda: today.zero + expected[node.number(), today.season(lag)], inflow
        )

    def wanted_of_return(self, pump: Visit[int]) -> Array:
        today, targets, flow = self.today, self.targets, self.own_targets.at(pump, NOW)
        source, to = self.basin.source(pump), self.basin.destination(pump)
        if may(saves := pump.among(targets.surplus) & source.among(targets.lakes)):
            dam, water = today.place(source), today.stored(source) + today.inflow[source]
            brimming = water - _NEARLY_FULL * (dam.storage_max - dam.storage_min)
            flow = either(saves, at_least(flow, brimming), flow)
        only_fills = to.among(targets.lakes) & pump.holds(lambda n: DEMAND not in targets.bases[n])

        def is_user(n: int) -> bool:
            return DEMAND in targets.bases[n] and not self.river.pumps_of(n)

        if may(only_fills):
            # What its lake's users take makes room. Water for a plant would only go round.
            outlets = self.basin.free_outlets(to.if_among(targets.lakes))
            users = [n.to(lambda k: k if is_user(k) else None) for n in outlets]
            aims = (when(n.exists, partial(self.own_targets.at, n, NOW), 0.0) for n in users)
            space = sum(aims, -today.beyond(to, "storage_max", today.inflow[to]))
            flow = either(
                only_fills, at_most(flow, self.ways.flow_for(pump, space, UNLIMITED)), flow
            )
        wanted: Array = flow
        return wanted
