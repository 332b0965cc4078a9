"""What every decider does, and the simplest of them: one that is told each flow."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jax import Array

from jaxres.arrays import Number
from jaxres.model import corners
from jaxres.model.select import at_least, at_most, where, within
from jaxres.model.sweeps import Flag, Rows, Visit, either, fold, may
from jaxres.rules.allocation.agenda import Ahead
from jaxres.rules.allocation.outflows import ByOutlet, Outflows, rationed, topped_up, total
from jaxres.rules.targets import Targets
from jaxres.rules.today import NOW, Today


class Tier(NamedTuple):
    """The flows that would serve one priority in full, and all above it."""

    flows: ByOutlet
    is_rationed: Flag  # whether it gets no more than the rule wants of the node in all


class Operator:
    """It keeps to the water that there is, and to each outlet's limits."""

    returned: Rows[Array]
    watched: Sequence[int] = ()

    def __init__(self, today: Today, targets: Targets, ahead: Iterable[Ahead] = ()) -> None:
        self.today, self.basin, self.river, self.targets = today, today.basin, today.river, targets
        self.ways = Outflows(today, targets, ahead)

    def wanted_of_return(self, pump: Visit[int]) -> Array:
        raise NotImplementedError

    def wanted_of_plant(self, plant: Visit[int]) -> Array:
        """Of one that is a pump too. The larger wish says which way the machine runs."""
        return self.today.zero

    def decided(self, node: Visit[int], inflow: Array, released: Rows[Array]) -> ByOutlet:
        raise NotImplementedError

    def outflows(self, node: Visit[int], inflow: Array, released: Rows[Array]) -> ByOutlet:
        flows = self.ways.within_shares(node, self.decided(node, inflow, released))
        for k, n in enumerate(self.basin.free_outlets(node) if self.river.reversibles else ()):
            if may(n.holds(self.river.pumps_of)):
                pumped = self.returned.total(n, self.river.pumps_of, self.today.zero)
                flows[k] = where(pumped > 0, 0, flows[k])
        return flows

    def _unless_generating(self, pump: Visit[int], flow: Array) -> Array:
        if not may((plant := pump.to(self.river.reversibles.get)).exists):
            return flow
        lake = self.basin.source(plant)
        water = self.today.beyond(lake, "storage_min", self.today.inflow[lake])
        must = self.ways.limits(plant, NOW).least > 0
        generates = must | (at_most(self.wanted_of_plant(plant), water) > flow)
        return where(generates & plant.exists, 0, flow)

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
            flow = self._unless_generating(pump, at_most(self.wanted_of_return(pump), most))
            return flows.put([(pump, within(flow, least, most))])

        pumps, is_scanned = self.river.returns, self.basin.is_scanned
        none = Rows.filled(pumps, self.today.zero, is_scanned)
        return fold(with_pump, none, pumps, is_scanned)

    def _pumped_from(self, node: Visit[int], flows: Rows[Array]) -> Array:
        return flows.total(node, self.river.returning_from, self.today.zero)

    def _after_pumps(self, node: Visit[int], limit: str, inflow: Array) -> Array:
        water = self.today.beyond(node, limit, inflow) - self._pumped_from(node, self.returned)
        return self.ways.unshared_part(node, water)

    def _served(
        self,
        node: Visit[int],
        inflow: Array,
        least: ByOutlet | None,
        wanted: ByOutlet,
        reserve: Number = 0.0,
        urgent: Sequence[Tier] = (),
    ) -> ByOutlet:
        """Minimum flows from all the water, and the rest from what is above the `reserve`."""
        water = self._after_pumps(node, "storage_min", inflow)
        width, available = self.today.place(node).smoothing, water - reserve
        if least is None and not urgent:
            return rationed(wanted, available, width)
        flows = [self.today.zero] * len(wanted) if least is None else rationed(least, water)
        allowed = (
            at_most(available, total(list(map(at_least, wanted, flows)))) if urgent else available
        )
        for tier in urgent:
            flows = topped_up(flows, tier.flows, either(tier.is_rationed, allowed, available))
        return topped_up(flows, wanted, allowed, width)

    def _overflow(self, node: Visit[int], inflow: Array, flows: ByOutlet) -> Array:
        width, drawn = self.today.place(node).smoothing, total(flows)
        surplus = corners.at_least(self._after_pumps(node, "storage_max", inflow) - drawn, 0, width)
        if width is None:
            return surplus
        return at_most(surplus, at_least(self._after_pumps(node, "storage_min", inflow) - drawn, 0))


class ByPlan(Operator):
    """Carries out flows [place, trace] that were planned for this period."""

    def __init__(self, today: Today, targets: Targets, planned: Array) -> None:
        super().__init__(today, targets)
        self.planned: Rows[Array] = Rows(keys=tuple(self.river.places), values=planned)
        self.returned = self._returns()

    def wanted_of_return(self, pump: Visit[int]) -> Array:
        return self.planned[pump]

    def wanted_of_plant(self, plant: Visit[int]) -> Array:
        return self.planned[plant]

    def decided(self, node: Visit[int], inflow: Array, released: Rows[Array]) -> ByOutlet:
        outlets = self.basin.free_outlets(node)
        limits = [self.ways.limits(n, NOW) for n in outlets]
        wanted = [within(self.planned[n], *span) for n, span in zip(outlets, limits, strict=True)]
        least = self.ways.without_shares(node, [span.least for span in limits])
        flows = self._served(node, inflow, least, self.ways.without_shares(node, wanted))
        return self.ways.with_surplus(node, flows, self._overflow(node, inflow, flows))[0]
