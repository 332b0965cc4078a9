"""Pass what is wanted up the river, to the outlets that can supply it.

Offers come down first: what each way will bring unasked, and what more it could. Then each node
calls for what it lacks. Across a delay, a call is for the period in which the water arrives.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import Number
from jaxres.model.decoding.sharing import per
from jaxres.model.network.river import SEA, River
from jaxres.model.select import at_least, at_most, where, within
from jaxres.rules.allocation.outflows import ByOutlet, Outflows, rationed, total

# To even out their storage, lakes send down at most this multiple of what is lacking below.
_CATCHING_UP = 2


class Way(NamedTuple):
    """An outlet, or a reservoir's spillway."""

    place: int
    origin: int
    to: int
    delay: int
    is_spillway: bool


@cache
def ways_of(river: River) -> tuple[Way, ...]:
    reaches = [reach for reach in river.reaches if reach.place not in river.returns]
    outlets = (Way(*reach[:4], False) for reach in reaches if reach.carries_release)
    return (*outlets, *(Way(*reach[:4], True) for reach in reaches if reach.carries_spill))


class Offer(NamedTuple):
    """As volumes that arrive."""

    sure: Array
    most: Array
    stored: Array  # in the lakes that can answer a call, after their own needs
    span: Number  # of those lakes


class Wants(NamedTuple):
    """One kind of want, such as minimum flows. Functions take a place and a lag."""

    places: frozenset[int]  # that have one
    own: Callable[[int, int], Array]
    answers: Callable[[int], bool]  # whether an outlet carries water for those below
    inflow: Callable[[int, int], Array]  # known, or expected
    kept: Callable[[int], Number]  # in a lake, and not to be had for this
    # By how much a lake is to be fuller than others. Without this, each spends its own water first.
    balance: Callable[[int], Number] | None = None


class Calls:
    def __init__(self, outflows: Outflows, wants: Wants) -> None:
        self.outflows, self.wants, self.today = outflows, wants, outflows.today
        self.river, self.lakes = outflows.river, outflows.targets.lakes
        self.ways = ways_of(self.river)
        self.offers, self._asked = cache(self._offers), cache(self._split)

    def flows(self, node: int, lag: int = 0) -> ByOutlet:
        """What each outlet should carry, for itself and for those below."""
        flows = {}
        for way in self._leaving(node):
            if not way.is_spillway:
                flow = self._own(way.place, lag)
                if self._is_called(way):
                    called = per(self._call_on(way, lag), self.outflows.share(way.place, lag), 0)
                    flow = at_least(flow, called)
                flows[way.place] = flow
        return flows

    def arriving(self, node: int, lag: int) -> dict[Way, Offer]:
        """What is on its way to arrive today is part of the inflow already."""
        ways = (way for way in self.ways if way.to == node and (lag or not way.delay))
        return {way: self.offers(way.origin, max(lag - way.delay, 0))[way] for way in ways}

    def _leaving(self, node: int) -> list[Way]:
        return [way for way in self.ways if way.origin == node]

    def _own(self, n: int, lag: int) -> Array:
        return self.wants.own(n, lag) if n in self.wants.places else self.today.zero

    def _answers(self, way: Way) -> bool:
        if way.is_spillway:  # a dam that stores nothing passes on all that it is sent
            return way.place not in self.lakes and way.place in self.today.outline.overflowing
        return self.wants.answers(way.place)

    def _is_called(self, way: Way) -> bool:
        if way.to == SEA or not self._answers(way):
            return False
        return any(self.river.source[n] in self.river.below(way.to) for n in self.wants.places)

    def _call_on(self, way: Way, lag: int) -> Array:
        return self._asked(way.to, lag + way.delay)[way]

    def _water(self, node: int, lag: int, arrivals: Number) -> Array:
        """That a node can spend."""
        inflow = self.wants.inflow(node, lag) + arrivals
        water = self.today.beyond(node, "storage_min", inflow, lag)
        return water - self.wants.kept(node) if node in self.lakes else water

    def _span(self, node: int, lag: int) -> Number:
        dam = self.today.place(node, lag)
        return (
            dam.storage_max - dam.storage_min - self.wants.kept(node) if node in self.lakes else 0.0
        )

    def _weighed(self, node: int, water: Array, lag: int) -> Array:
        """A lake that is to be kept fuller counts as holding less."""
        if self.wants.balance is None or node not in self.lakes:
            return water
        return water - self.wants.balance(node) * self._span(node, lag)

    def _offers(self, node: int, lag: int) -> dict[Way, Offer]:
        outflows, zero = self.outflows, self.today.zero
        coming = _summed(self.arriving(node, lag), zero)
        water, span = self.today.once(self._water(node, lag, coming.sure)), self._span(node, lag)
        obtainable = self.today.once(water + coming.most - coming.sure)
        own = rationed({n: self._own(n, lag) for n in outflows.outlets(node)}, obtainable)
        surplus = at_least(water - total(own) - span, 0)
        sure, spill = {node: at_least(water, own[node])}, zero
        if outflows.has_choice(node):
            sure, spill = outflows.with_surplus(node, own, surplus, lag=lag)
        spare = at_least(obtainable - total(own), 0)
        stored = self._weighed(node, water - total(own) - surplus, lag) + coming.stored
        ways, offers = self._leaving(node), {}
        # A lake spills less if more is asked of it, so then its spill counts as part of a release.
        is_drawn = node in self.lakes and any(map(self._answers, ways))
        spill_to = next(((way.to, way.delay) for way in ways if way.is_spillway), None)
        for way in ways:
            n = way.place
            if way.is_spillway:
                flow, most, share = spill * (not is_drawn), at_least(spare, spill), zero + 1
            else:
                flow, share = sure[n], zero + outflows.share(n, lag)
                if (
                    is_drawn
                    and n == node
                    and self._answers(way)
                    and (way.to, way.delay) == spill_to
                ):
                    flow += spill
                most = at_least(at_most(own[n] + spare, outflows.limits(n, lag).most), flow)
            offer = Offer(flow, most, stored, span + coming.span)
            offer = offer if self._answers(way) else Offer(flow, flow, zero, 0.0)
            offers[way] = Offer(*(share * part for part in offer))
        return offers

    def _split(self, node: int, lag: int) -> dict[Way, Array]:
        """What a node asks each way to bring."""
        offers, zero = self.arriving(node, lag), self.today.zero
        coming = _summed(offers, zero)
        wanted, fill = self._wanted(node, lag, coming)
        wanted = self.today.once(wanted)
        if len(offers) == 1:
            return {way: within(wanted, 0, offer.most) for way, offer in offers.items()}
        relied_on = per(within(wanted, 0, coming.sure), coming.sure, 0)
        asked = {way: offer.sure * relied_on for way, offer in offers.items()}
        lacking = at_least(wanted - coming.sure, 0)
        # First from the fullest lakes, then by any usual way that has more, and last by a bypass.
        called = [way for way in offers if self._answers(way)]
        usual = [way for way in called if not self._is_bypass(way)]
        bypasses = [way for way in called if way not in usual]

        def room(way: Way) -> Array:
            return at_least(offers[way].most - at_least(asked[way], offers[way].sure), 0)

        def above_the_mean(way: Way) -> Array:
            return at_least(offers[way].stored - fill * offers[way].span, 0)

        turns = [(usual, above_the_mean)] if len(usual) > 1 else []
        turns += [(ways, room) for ways in (usual, bypasses) if ways]
        for ways, weight_of in turns:
            weights = {way: weight_of(way) for way in ways}
            each = per(lacking, sum(weights.values(), zero), 0)
            for way in ways:
                more = at_most(each * weights[way], room(way))
                asked[way], lacking = asked[way] + more, lacking - more
        return asked

    def _is_bypass(self, way: Way) -> bool:
        return way.is_spillway or way.place in self.outflows.targets.bypasses

    def _wanted(self, node: int, lag: int, coming: Offer) -> tuple[Array, Array]:
        """All that a node wants from upstream, and how full that leaves the lakes on average."""
        outflow = total(self.flows(node, lag))
        for way in self._leaving(node):
            if way.is_spillway and self._is_called(way):
                outflow += self._call_on(way, lag)
        needed = outflow - self._water(node, lag, 0.0)  # with all of its own water spent
        left = self._weighed(node, coming.sure - needed, lag)
        if node not in self.lakes or self.wants.balance is None:
            return needed, per(coming.stored + at_most(left, 0), coming.span, 0)
        fill = per(coming.stored + left, coming.span + self._span(node, lag), 0)
        # What would leave its own storage as it is.
        steady = needed + self.today.stored(node) - self.wants.kept(node)
        lacking = at_least(steady - coming.sure, 0)
        evening = within(coming.stored - fill * coming.span, 0, _CATCHING_UP * lacking)
        wanted = where(lacking > 0, coming.sure + evening, steady)
        return at_least(wanted, needed), fill


def _summed(offers: dict[Way, Offer], zero: Array) -> Offer:
    if not offers:
        return Offer(zero, zero, zero, 0.0)
    return Offer(
        *(jnp.asarray(sum(parts[1:], parts[0])) for parts in zip(*offers.values(), strict=True))
    )
