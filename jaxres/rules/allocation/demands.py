"""Pass what is wanted up the river, to the outlets that can supply it.

A pass down the river finds the offers: what each way will bring unasked, and what more it could.
In a pass up it, each node then asks those ways for what it lacks.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxres.arrays import Number
from jaxres.model import physics
from jaxres.model.decoding import sharing
from jaxres.model.decoding.sharing import per
from jaxres.model.select import at_least, at_most, where, within
from jaxres.model.sweeps import Flag, Rows, Visit, either, fold, may, when
from jaxres.rules.allocation.agenda import Agenda, Ahead, Arrival, Way
from jaxres.rules.allocation.outflows import ByOutlet, Outflows, rationed, total
from jaxres.rules.today import NOW, Lag

# To even out their storage, lakes send down at most this multiple of what is lacking below.
_CATCHING_UP = 2


class Offer(NamedTuple):
    """As volumes that arrive."""

    sure: Array
    most: Array
    stored: Array  # in the lakes that can answer a call, after their own needs
    span: Number  # of those lakes


class Wants(NamedTuple):
    """One kind of want, such as minimum flows."""

    own: Callable[[Visit[int], Lag], Array]  # at a place that has one
    inflow: Callable[[Visit[int], Lag], Array]  # known, or expected
    reserve: Callable[[Visit[int]], Number]  # in a lake, and not to be had for this
    # By how much a lake is to be fuller than others. Without this, each spends its own water first.
    balance: Callable[[Visit[int]], Number] | None = None


class Demands:
    def __init__(self, outflows: Outflows, agenda: Agenda, wants: Wants) -> None:
        self.outflows, self.agenda, self.wants = outflows, agenda, wants
        self.today, self.basin, zero = outflows.today, outflows.basin, outflows.today.zero
        self._nothing = Offer(zero, zero, zero, zero)
        leaving = [(way, lag) for node, lag in agenda.offering for way in agenda.leaving(node)]
        self.offers = self._pass(self._with_offers, agenda.offering, leaving, self._nothing)
        arriving = [one for ahead in agenda.asking for one in agenda.arriving(ahead)]
        self._asked = self._pass(self._with_asked, agenda.asking, arriving, zero)

    def flows(self, node: Visit[int]) -> ByOutlet:
        """What each outlet should carry today, for itself and for those below."""
        return self.outflows.without_shares(node, self._flows(self._asked, node, NOW))

    def _pass(self, step: Any, nodes: list[Ahead], keys: list[Any], blank: Any) -> Rows[Any]:
        is_scanned = self.basin.is_scanned
        return fold(step, Rows.filled(keys, blank, is_scanned), nodes, is_scanned)

    def _own(self, n: Visit[int], lag: Lag) -> Array:
        return when(n.among(self.agenda.wanting), lambda: self.wants.own(n, lag), self.today.zero)

    def _of_lake(self, node: Visit[int], value: Callable[[], Number]) -> Number:
        return when(node.among(self.agenda.lakes), value, 0.0)

    def _water(self, node: Visit[int], lag: Lag, arrivals: Number) -> Array:
        """That a node can spend."""
        water = self.today.beyond(node, "storage_min", self.wants.inflow(node, lag) + arrivals, lag)
        return water - self.wants.reserve(node)

    def _span(self, node: Visit[int], lag: Lag) -> Number:
        place, reserve = self.today.place(node, lag), self.wants.reserve(node)
        return self._of_lake(node, lambda: place.storage_max - place.storage_min - reserve)

    def _weighed(self, node: Visit[int], water: Array, lag: Lag) -> Array:
        """A lake that is to be kept fuller counts as holding less."""
        if (balance := self.wants.balance) is None:
            return water
        return water - self._of_lake(node, lambda: balance(node) * self._span(node, lag))

    def _coming(self, offers: Rows[Offer], ahead: Visit[Ahead]) -> Offer:
        def departures(ahead: Ahead) -> list[tuple[Way, int]]:
            return [arrival.departure for arrival in self.agenda.arriving(ahead)]

        return offers.total(ahead, departures, self._nothing)

    def _with_offers(self, offers: Rows[Offer], ahead: Visit[Ahead]) -> Rows[Offer]:
        """With what each way from a node will bring."""
        agenda, outflows, zero = self.agenda, self.outflows, self.today.zero
        (node, lag), coming = ahead.apart(), self._coming(offers, ahead)
        outlets, span = self.basin.free_outlets(node), self._span(node, lag)
        water = self.today.once(self._water(node, lag, coming.sure))
        obtainable = self.today.once(water + coming.most - coming.sure)
        free, shares = partial(outflows.unshared_part, node), self.basin.shares(outlets)
        wants = outflows.without_shares(node, [self._own(n, lag) for n in outlets], lag)
        own = rationed(wants, free(obtainable))
        drawn = sharing.whole_outflow(own, shares) if shares else total(own)
        surplus = at_least(water - drawn - span, 0)
        passed_on = ([*own[:-1], at_least(water, own[-1])], zero)
        sure, spill = when(
            node.holds(agenda.has_choice),
            lambda: outflows.with_surplus(node, own, free(surplus), lag=lag),
            passed_on,
        )
        spare = at_least(obtainable - drawn, 0)
        stored = self._weighed(node, water - drawn - surplus, lag) + coming.stored
        if shares:
            own = sharing.with_shares(own, shares, drawn)
            sure = sharing.with_shares(sure, shares, drawn + surplus)

        def offer(way: Visit[Way], flow: Array, most: Array, share: Number) -> tuple[Any, Offer]:
            answer = Offer(flow, most, stored, span + coming.span)
            answer = either(way.holds(agenda.answers), answer, Offer(flow, flow, zero, zero))
            return way.beside(lag), jax.tree.map(lambda part: share * part, answer)

        made = []
        sure[-1] += either(node.holds(agenda.spills_with_release), spill, 0.0)
        for n, wanted, flow in zip(outlets, own, sure, strict=True):
            most = at_least(at_most(wanted + spare, outflows.limits(n, lag).most), flow)
            way, brings = offer(n.to(agenda.outlet), flow, most, outflows.share(n, lag))
            after_loss = partial(physics.after_reach, self.today.place(n, lag))
            made.append(
                (way, brings._replace(sure=after_loss(brings.sure), most=after_loss(brings.most)))
            )
        for spillway in node.each(agenda.spillways):
            flow = either(node.holds(agenda.is_drawn), zero, spill)
            made.append(offer(spillway, flow, at_least(spare, spill), 1.0))
        return offers.put(made)

    def _call_on(self, asked: Rows[Array], way: Visit[Way], lag: Lag) -> Array:
        """What is asked of a way that leaves then, or zero."""
        called = way.to(lambda one: one if self.agenda.is_called(one) else None)
        arrival = called.beside(lag).to(lambda both: Arrival(both[0], both[1] + both[0].delay))
        return asked.or_zero(arrival) if may(arrival.among(asked.keys)) else self.today.zero

    def _flows(self, asked: Rows[Array], node: Visit[int], lag: Lag) -> ByOutlet:
        flows = []
        for n in self.basin.free_outlets(node):
            flow, way = self._own(n, lag), n.to(self.agenda.outlet)
            if may(way.holds(self.agenda.is_called)):
                called = self.outflows.flow_for(n, self._call_on(asked, way, lag), 0, lag)
                flow = at_least(flow, called)
            flows.append(flow)
        return flows

    def _with_asked(self, asked: Rows[Array], ahead: Visit[Ahead]) -> Rows[Array]:
        """With what a node asks each way to bring."""
        arrivals, coming = ahead.each(self.agenda.arriving), self._coming(self.offers, ahead)
        offers = [self.offers.or_zero(one.to(lambda x: x.departure)) for one in arrivals]
        wanted, fill = self._wanted(asked, *ahead.apart(), coming)
        wanted = self.today.once(wanted)
        is_alone = ahead.holds(lambda one: len(self.agenda.arriving(one)) == 1)
        parts = [within(wanted, 0, offer.most) for offer in offers]
        if is_alone is not True:
            parts = either(is_alone, parts, self._shared(ahead, offers, coming, wanted, fill))
        return asked.put(zip(arrivals, parts, strict=True))

    def _shared(
        self, ahead: Visit[Ahead], offers: list[Offer], coming: Offer, wanted: Array, fill: Array
    ) -> list[Array]:
        """First from the fullest lakes, then by any usual way, and last by a bypass."""
        agenda, bypasses = self.agenda, self.outflows.targets.bypasses
        relied_on = per(within(wanted, 0, coming.sure), coming.sure, 0)
        asked = [offer.sure * relied_on for offer in offers]
        lacking = at_least(wanted - coming.sure, 0)

        def is_usual(one: Arrival) -> bool:
            return (
                agenda.answers(one.way)
                and not one.way.is_spillway
                and one.way.place not in bypasses
            )

        def is_among_usual(one: Arrival) -> bool:
            return is_usual(one) and sum(map(is_usual, agenda.arriving((one.way.to, one.lag)))) > 1

        def is_bypass(one: Arrival) -> bool:
            return agenda.answers(one.way) and not is_usual(one)

        def room(k: int) -> Array:
            return at_least(offers[k].most - at_least(asked[k], offers[k].sure), 0)

        def above_the_mean(k: int) -> Array:
            return at_least(offers[k].stored - fill * offers[k].span, 0)

        turns = ((is_among_usual, above_the_mean), (is_usual, room), (is_bypass, room))
        for takes_part, weight_of in turns:
            flags: list[Flag] = [one.holds(takes_part) for one in ahead.each(agenda.arriving)]
            weights = {k: either(x, weight_of(k), 0.0) for k, x in enumerate(flags) if may(x)}
            each = per(lacking, sum(weights.values(), self.today.zero), 0)
            for k, weight in weights.items():
                more = at_most(each * weight, room(k))
                asked[k], lacking = asked[k] + more, lacking - more
        return asked

    def _wanted(
        self, asked: Rows[Array], node: Visit[int], lag: Lag, coming: Offer
    ) -> tuple[Array, Array]:
        """All that a node wants from upstream, and how full that leaves the lakes on average."""
        spilled = [self._call_on(asked, way, lag) for way in node.each(self.agenda.spillways)]
        flows, shares = (
            self._flows(asked, node, lag),
            self.basin.shares(self.basin.free_outlets(node)),
        )
        outflow = total([*([sharing.least_whole(flows, shares)] if shares else flows), *spilled])
        needed = outflow - self._water(node, lag, 0.0)  # with all of its own water spent
        left = self._weighed(node, coming.sure - needed, lag)

        def balanced() -> tuple[Array, Array]:
            fill = per(coming.stored + left, coming.span + self._span(node, lag), 0)
            # What would leave its own storage as it is.
            steady = needed + self.today.stored(node) - self.wants.reserve(node)
            lacking = at_least(steady - coming.sure, 0)
            evening = within(coming.stored - fill * coming.span, 0, _CATCHING_UP * lacking)
            return at_least(where(lacking > 0, coming.sure + evening, steady), needed), fill

        spending = needed, per(coming.stored + at_most(left, 0), coming.span, 0)
        is_balanced = self.wants.balance is not None and node.among(self.agenda.lakes)
        return when(is_balanced, balanced, spending)
