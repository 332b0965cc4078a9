"""From a rule to every outlet's flow in one period.

Minimum flows are served first. Then come the targets, as the rule rations them, from the water
above the reserve. What is left stays in the lake, or else goes where it does most good.
"""

from collections.abc import Iterable, Sequence
from functools import partial

from jax import Array

from jaxres.arrays import Number, present
from jaxres.model import corners
from jaxres.model.physics import UNLIMITED
from jaxres.model.select import at_least, at_most, within
from jaxres.model.sweeps import Rows, Visit, either, fold, may, tabulate, when
from jaxres.rules.allocation import room
from jaxres.rules.allocation.agenda import Agenda, Ahead, Floods
from jaxres.rules.allocation.demands import Demands, Wants
from jaxres.rules.allocation.outflows import ByOutlet, Outflows, rationed, total
from jaxres.rules.allocation.own_targets import OwnTargets
from jaxres.rules.kinds import Rule
from jaxres.rules.targets import BELOW, DEMAND, Targets
from jaxres.rules.today import NOW, Lag, Today

_NEARLY_FULL = 0.9  # from here up, a pump saves a lake's water from the spillway


class Operator:
    """What every decider does: it keeps to the water that there is, and to each outlet's limits."""

    returned: Rows[Array]
    watched: Sequence[int] = ()

    def __init__(self, today: Today, targets: Targets, ahead: Iterable[Ahead] = ()) -> None:
        self.today, self.basin, self.river, self.targets = today, today.basin, today.river, targets
        self.ways = Outflows(today, targets, ahead)

    def wanted_of_return(self, pump: Visit[int]) -> Array:
        raise NotImplementedError

    def most_returned(self, pump: Visit[int], taken: Number = 0.0) -> Array:
        """It counts only on water that is at its source already, less the minimum flows there."""
        today, source = self.today, self.basin.source(pump)
        owed = total([self.ways.limits(n, NOW).least for n in self.basin.free_outlets(source)])
        water = today.beyond(source, "storage_min", today.inflow[source]) - taken
        return at_most(within(water - owed, *self.ways.limits(pump, NOW)), at_least(water, 0))

    def _returns(self) -> Rows[Array]:
        def with_pump(flows: Rows[Array], pump: Visit[int]) -> Rows[Array]:
            most = self.most_returned(pump, self._pumped_from(self.basin.source(pump), flows))
            least = self.ways.limits(pump, NOW).least
            return flows.put([(pump, within(self.wanted_of_return(pump), least, most))])

        pumps, is_scanned = self.river.returns, self.basin.is_scanned
        none = Rows.filled(pumps, self.today.zero, is_scanned)
        return fold(with_pump, none, pumps, is_scanned)

    def _pumped_from(self, node: Visit[int], flows: Rows[Array]) -> Array:
        return flows.total(node, self.river.returning_from, self.today.zero)

    def _after_pumps(self, node: Visit[int], limit: str, inflow: Array) -> Array:
        return self.today.beyond(node, limit, inflow) - self._pumped_from(node, self.returned)

    def _served(
        self,
        node: Visit[int],
        inflow: Array,
        least: ByOutlet | None,
        wanted: ByOutlet,
        reserve: Number = 0.0,
    ) -> ByOutlet:
        """Minimum flows from all the water, and the rest from what is above the `reserve`."""
        water = self._after_pumps(node, "storage_min", inflow)
        width = self.today.place(node).smoothing
        if least is None:
            return rationed(wanted, water - reserve, width)
        first = rationed(least, water)
        more = [at_least(flow - served, 0) for flow, served in zip(wanted, first, strict=True)]
        then = rationed(more, water - reserve - total(first), width)
        return [served + flow for served, flow in zip(first, then, strict=True)]

    def _overflow(self, node: Visit[int], inflow: Array, flows: ByOutlet) -> Array:
        width, drawn = self.today.place(node).smoothing, total(flows)
        surplus = corners.at_least(self._after_pumps(node, "storage_max", inflow) - drawn, 0, width)
        if width is None:
            return surplus
        return at_most(surplus, at_least(self._after_pumps(node, "storage_min", inflow) - drawn, 0))


def _agendas(today: Today, targets: Targets) -> tuple[Floods, Agenda, Agenda]:
    """For the room below each outlet, for the minimum flows, and for the targets."""
    river, outline = today.river, today.outline
    lakes, overflowing = frozenset(targets.lakes), frozenset(outline.overflowing)
    floods = Floods(river, frozenset(outline.maximums), overflowing)
    minimums = frozenset(outline.minimums)
    aiming = minimums.union(filter(targets.has_own, river.places))
    answering = frozenset(n for n in river.places if BELOW in targets.bases[n])
    return (
        floods,
        Agenda(river, minimums, frozenset(river.places), lakes, overflowing),
        Agenda(river, aiming, answering, lakes, overflowing, also=floods.all_below),
    )


class ByRule(Operator):
    def __init__(self, today: Today, rule: Rule) -> None:
        targets = present(rule.targets)
        self._floods, *agendas = _agendas(today, targets)
        ahead = (at for one in agendas for at in (*one.asking, *one.offering, *one.also))
        super().__init__(today, targets, ahead)
        self.rule, self.own_targets = rule, OwnTargets(self.ways, rule)
        self.returned, self.watched = self._returns(), room.watched(self._floods)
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
        self._minimums = Demands(self.ways, agendas[0], minimums)
        self._demands = Demands(self.ways, agendas[1], of_targets)

    def owed(self) -> Rows[Array]:
        """Each reservoir's outflow for minimum flows."""
        lakes, is_scanned = self.river.reservoirs, self.basin.is_scanned
        return tabulate(lambda lake: total(self._minimums.flows(lake)), lakes, is_scanned)

    def outflows(self, node: Visit[int], inflow: Array, released: Rows[Array]) -> ByOutlet:
        if not may(node.holds(self._floods.has_choice)):
            return [self.today.zero]
        most = room.room_below(self._floods, self._demands, node, released)
        wanted, extra = self._by_lake(node, inflow, self._demands.flows(node))
        wanted = list(map(at_most, wanted, most))
        if extra is not None:
            wanted = self.ways.with_surplus(node, wanted, extra, most, may_spill=False)[0]
        has_minimum = node.among(self._minimums.agenda.supplying)
        least = self._minimums.flows(node) if may(has_minimum) else None
        flows = self._served(node, inflow, least, wanted, self.own_targets.reserve(node))
        return self.ways.with_surplus(node, flows, self._overflow(node, inflow, flows), most)[0]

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
            when(n.holds(self.targets.has_own), partial(self.own_targets.at, n, NOW), zero)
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

    def _inflow(self, node: Visit[int], lag: Lag, expected: Array) -> Array:
        today, river = self.today, self.river

        def pumped_in(n: int) -> list[int]:
            return [k for k in river.returns if river.downstream[k] == n and not river.delay[k]]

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
        if may(only_fills):
            space = -today.beyond(to, "storage_max", today.inflow[to])
            flow = either(
                only_fills, at_most(flow, self.ways.flow_for(pump, space, UNLIMITED)), flow
            )
        wanted: Array = flow
        return wanted


class ByPlan(Operator):
    """Carries out flows [place, trace] that were planned for this period."""

    def __init__(self, today: Today, targets: Targets, planned: Array) -> None:
        super().__init__(today, targets)
        self.planned: Rows[Array] = Rows(keys=tuple(self.river.places), values=planned)
        self.returned = self._returns()

    def wanted_of_return(self, pump: Visit[int]) -> Array:
        return self.planned[pump]

    def outflows(self, node: Visit[int], inflow: Array, released: Rows[Array]) -> ByOutlet:
        outlets = self.basin.free_outlets(node)
        limits = [self.ways.limits(n, NOW) for n in outlets]
        wanted = [within(self.planned[n], *span) for n, span in zip(outlets, limits, strict=True)]
        flows = self._served(node, inflow, [span.least for span in limits], wanted)
        return self.ways.with_surplus(node, flows, self._overflow(node, inflow, flows))[0]
