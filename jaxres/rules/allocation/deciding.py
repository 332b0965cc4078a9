"""From a rule to every outlet's flow in one period.

Minimum flows are served first. Then come the targets, as the rule rations them, from the water
above the reserve. What is left stays in the lake, or else goes where it does most good.
"""

from collections.abc import Mapping
from functools import cache, cached_property
from typing import Protocol

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import Number, present
from jaxres.errors import InputError
from jaxres.model import corners, physics
from jaxres.model.decoding.sharing import per
from jaxres.model.network.river import River
from jaxres.model.physics import UNLIMITED
from jaxres.model.select import at_least, at_most, within
from jaxres.rules.allocation.demands import Calls, Wants
from jaxres.rules.allocation.outflows import ByOutlet, Outflows, rationed, total
from jaxres.rules.allocation.room import Room
from jaxres.rules.basin import Today
from jaxres.rules.kinds import Rule, Seen
from jaxres.rules.targets import (
    BELOW,
    BENEFIT,
    DEMAND,
    MOST,
    PLANT,
    PRICE,
    RATE,
    SPARE,
    VOLUME,
    Targets,
)

_NEARLY_FULL = 0.9  # from here up, a pump saves a lake's water from the spillway
_RAMP = 0.1  # of a price's spread: a gate opens over this, which gives a fit a slope to follow


class Decider(Protocol):
    def returns(self) -> ByOutlet:
        """The flows of the pumps that close loops."""

    def outflows(self, node: int, inflow: Array, sent: Mapping[int, Array]) -> ByOutlet:
        """The flows of a node's other outlets. `sent` holds those decided so far."""


def feeding(river: River, targets: Targets, n: int) -> list[int]:
    """The nodes whose inflow reaches a place, or the lakes that it watches."""
    nodes = {river.source[n], *targets.watched[n]}
    return sorted(set().union(*map(river.above, nodes)))


class Operator:
    """What every decider does: it keeps to the water that there is, and to each outlet's limits."""

    def __init__(self, today: Today, targets: Targets) -> None:
        self.today, self.river, self.targets = today, today.river, targets
        self.ways = Outflows(today, targets)

    def wanted_of_return(self, pump: int) -> Array:
        raise NotImplementedError

    def most_returned(self, pump: int, taken: Number = 0.0) -> Array:
        """It counts only on water that is at its source already, less the minimum flows there."""
        today, source = self.today, self.river.source[pump]
        owed = sum(self.ways.limits(n).least for n in self.ways.outlets(source))
        water = today.beyond(source, "storage_min", today.inflow[source]) - taken
        least, most = self.ways.limits(pump)
        return at_most(within(water - owed, least, most), at_least(water, 0))

    @cached_property
    def _returned(self) -> ByOutlet:
        flows: ByOutlet = {}
        for pump in self.river.returns:
            most = self.most_returned(pump, self._pumped_from(self.river.source[pump], flows))
            flows[pump] = within(self.wanted_of_return(pump), self.ways.limits(pump).least, most)
        return flows

    def returns(self) -> ByOutlet:
        return self._returned

    def _pumped_from(self, node: int, flows: ByOutlet) -> Number:
        return sum(flow for pump, flow in flows.items() if self.river.source[pump] == node)

    def _after_pumps(self, node: int, kept: str, inflow: Array) -> Array:
        return self.today.beyond(node, kept, inflow) - self._pumped_from(node, self._returned)

    def _served(
        self, node: int, inflow: Array, least: ByOutlet | None, wanted: ByOutlet, kept: Number = 0.0
    ) -> ByOutlet:
        """Minimum flows from all the water, and the rest from what need not be `kept`."""
        water = self._after_pumps(node, "storage_min", inflow)
        width = self.today.place(node).smoothing
        if least is None:
            return rationed(wanted, water - kept, width)
        first = rationed(least, water)
        more = {n: at_least(flow - first[n], 0) for n, flow in wanted.items()}
        then = rationed(more, water - kept - total(first), width)
        return {n: first[n] + then[n] for n in first}

    def _overflow(self, node: int, inflow: Array, flows: ByOutlet) -> Array:
        width, drawn = self.today.place(node).smoothing, total(flows)
        surplus = corners.at_least(self._after_pumps(node, "storage_max", inflow) - drawn, 0, width)
        if width is None:
            return surplus
        return at_most(surplus, at_least(self._after_pumps(node, "storage_min", inflow) - drawn, 0))


class ByRule(Operator):
    def __init__(self, today: Today, rule: Rule) -> None:
        super().__init__(today, present(rule.targets))
        self.rule, self._own = rule, cache(self._rationed_target)
        self._reserve = cache(self._reserve_of)
        self.owed: dict[int, Array] = {}  # each node's outflow for minimum flows

    def outflows(self, node: int, inflow: Array, sent: Mapping[int, Array]) -> ByOutlet:
        if not self.ways.has_choice(node):
            return {}
        room = Room(self.ways, self._targets, sent).of
        wanted, extra = self._targets.flows(node), None
        if node in self.targets.lakes:
            wanted, extra = self._by_lake(node, inflow, wanted)
        wanted = {n: at_most(flow, room(n)) for n, flow in wanted.items()}
        if extra is not None:
            wanted = self.ways.with_surplus(node, wanted, extra, room, may_spill=False)[0]
        least = None
        if any(self.river.source[n] in self.river.below(node) for n in self.today.outline.minimums):
            least = self._minimums.flows(node)
            self.owed[node] = total(least)
        flows = self._served(node, inflow, least, wanted, self._reserve(node))
        return self.ways.with_surplus(node, flows, self._overflow(node, inflow, flows), room)[0]

    def _by_lake(self, node: int, inflow: Array, wanted: ByOutlet) -> tuple[ByOutlet, Array | None]:
        """The flows as the lake's own row rations them, and what it releases beyond them."""
        if type(self.rule) is Rule:
            return wanted, None
        # A link with a target has been rationed by its own row.
        apart = {n: self._own(n, 0) for n in wanted if n != node and self.targets.has_own(n)}
        shared = {n: flow - apart[n] if n in apart else flow for n, flow in wanted.items()}
        target, left = total(shared), inflow - sum(apart.values())
        release = at_least(self._release(node, target, left, 0), 0)
        if len(wanted) == 1:
            return {node: release}, None
        parts = rationed(shared, release)
        return {n: flow + apart.get(n, 0) for n, flow in parts.items()}, at_least(
            release - target, 0
        )

    def _reserve_of(self, node: int) -> Number:
        if node not in self.targets.lakes:
            return 0.0
        dam = self.today.place(node)
        reserve = self.targets.reserve[node, self.today.season()]
        return at_most(reserve, dam.storage_max - dam.storage_min)

    def _inflow(self, node: int, lag: int, expected: Array) -> Array:
        if lag:
            return self.today.zero + expected[node, self.today.season(lag)]
        inflow = self.today.inflow[node] - self._pumped_from(node, self._returned)
        for pump, flow in self._returned.items():
            if self.river.downstream[pump] == node and not self.river.delay[pump]:
                inflow += flow * self.ways.share(pump)
        return inflow

    @cached_property
    def _minimums(self) -> Calls:
        wants = Wants(
            places=frozenset(self.today.outline.minimums),
            own=lambda n, lag: jnp.asarray(self.ways.limits(n, lag).least),
            answers=lambda _: True,
            inflow=lambda node, lag: self._inflow(node, lag, self.targets.least_inflow),
            kept=lambda _: 0.0,
        )
        return Calls(self.ways, wants)

    @cached_property
    def _targets(self) -> Calls:
        own = filter(self.targets.has_own, self.river.places)
        wants = Wants(
            places=frozenset([*own, *self.today.outline.minimums]),
            own=self._own,
            answers=lambda n: BELOW in self.targets.bases[n],
            inflow=lambda node, lag: self._inflow(node, lag, self.targets.mean_inflow),
            kept=self._reserve,
            balance=self.rule.balance,
        )
        return Calls(self.ways, wants)

    def wanted_of_return(self, pump: int) -> Array:
        today, source, to = self.today, self.river.source[pump], self.river.downstream[pump]
        flow = self._own(pump, 0)
        if pump in self.targets.surplus and source in self.targets.lakes:
            dam, water = today.place(source), today.stored(source) + today.inflow[source]
            flow = at_least(flow, water - _NEARLY_FULL * (dam.storage_max - dam.storage_min))
        if to not in self.targets.lakes or DEMAND in self.targets.bases[pump]:
            return flow
        space = -today.beyond(to, "storage_max", today.inflow[to])
        return at_most(flow, per(space, self.ways.share(pump), UNLIMITED))

    def _rationed_target(self, n: int, lag: int) -> Array:
        """A lake is rationed later, when it is known what reaches it and what is wanted below."""
        flow = self._target(n, lag)
        if n in self.targets.rows and n not in self.targets.lakes:
            inflow = sum(self.today.inflow[node] for node in feeding(self.river, self.targets, n))
            flow = self._release(n, flow, jnp.asarray(inflow), lag)
        return self.today.once(within(flow, *self.ways.limits(n, lag)))

    def _target(self, n: int, lag: int) -> Array:
        today, bases = self.today, self.targets.bases[n]
        dam, flow = today.place(n, lag), today.zero
        if VOLUME in bases or RATE in bases:
            given = self.targets.given[n, today.season(lag)]
            flow += given * today.outline.days[today.when(lag)] if RATE in bases else given
        if PLANT in bases:
            flow = at_least(flow, self._of_spare(n, self.ways.filling(n, lag)))
        if MOST in bases:
            most = jnp.asarray(self.ways.limits(n, lag).most)
            flow = (
                at_most(at_least(flow, self._of_spare(n, most)), most) if SPARE in bases else most
            )
        if PRICE in bases or BENEFIT in bases:
            flow = at_most(flow, self.ways.limits(n, lag).most) * self._gate(n, lag)
        return at_least(flow, present(dam.demand)) if DEMAND in bases else flow

    def _of_spare(self, n: int, wanted: Array) -> Array:
        if SPARE not in self.targets.bases[n]:
            return wanted
        today, spare = self.today, self.today.zero
        for lake in self.targets.watched[n]:
            kept = self._reserve(lake) + self.targets.held[lake]
            spare += today.beyond(lake, "storage_min", today.inflow[lake]) - kept
        return at_most(wanted, at_least(spare, 0))

    def _gate(self, n: int, lag: int) -> Array:
        """From 0, where the price or the benefit says to wait, to 1."""
        dam, lakes = self.today.place(n, lag), self.targets.watched[n]
        prices = (aim["price"] for aim in dam.aims or () if "price" in aim)
        signal = next(prices, None) if PRICE in self.targets.bases[n] else dam.benefit
        if signal is None:
            raise InputError("the rule goes by a price or a benefit, and the problem has none")
        dams = map(self.today.place, lakes)
        span = sum(lake.storage_max - lake.storage_min for lake in dams)
        margin = signal - self.rule.cutoff(n, per(self._stored_in(lakes), span, 0.5))
        margin = margin if dam.pump is None else -margin
        return within(1 + per(margin, _RAMP * self.targets.spread[n], 0), 0, 1)

    def _stored_in(self, lakes: tuple[int, ...]) -> Array:
        return sum(map(self.today.stored, lakes), self.today.zero)

    @cached_property
    def _stored(self) -> list[Array]:
        return [self._stored_in(self.targets.watched[n]) for n in self.targets.rows]

    @cached_property
    def _catchments(self) -> list[Array]:
        """Each reservoir's inflow, with that of the junctions between it and the next ones up."""
        river, inflow = self.river, self.today.inflow

        def unregulated(node: int) -> set[int]:
            origins = (
                reach.origin for reach in river.arriving[node] if reach.place not in river.returns
            )
            return {node}.union(*(unregulated(one) for one in origins if one in river.junctions))

        return [
            sum((inflow[n] for n in sorted(unregulated(dam))), self.today.zero)
            for dam in river.reservoirs
        ]

    def _release(self, n: int, target: Array, inflow: Array, lag: int) -> Array:
        today = self.today
        storage = sum(map(today.storage, self.targets.watched[n]), today.zero)
        own = today.storage(n)
        water = physics.remainder(own, inflow, physics.loss(today.place(n), own, own))
        seen = Seen(
            today.season(lag), self._stored, self._catchments, inflow, target, storage, water
        )
        return self.rule.release(self.targets.rows.index(n), seen)


class ByPlan(Operator):
    """Carries out flows [place, trace] that were planned for this period."""

    def __init__(self, today: Today, targets: Targets, planned: Array) -> None:
        super().__init__(today, targets)
        self.planned = planned

    def wanted_of_return(self, pump: int) -> Array:
        return self.planned[pump]

    def outflows(self, node: int, inflow: Array, sent: Mapping[int, Array]) -> ByOutlet:
        limits = {n: self.ways.limits(n) for n in self.ways.outlets(node)}
        least = {n: jnp.asarray(span.least) for n, span in limits.items()}
        wanted = {n: within(self.planned[n], *span) for n, span in limits.items()}
        flows = self._served(node, inflow, least, wanted)
        surplus = self._overflow(node, inflow, flows)
        return self.ways.with_surplus(node, flows, surplus)[0]
