"""Each place's own target in a period, and what the rule's kind makes of it."""

from collections.abc import Callable, Collection
from functools import partial

from jax import Array

from jaxres.arrays import Number, present
from jaxres.errors import InputError
from jaxres.model import physics
from jaxres.model.decoding.sharing import per
from jaxres.model.select import at_least, at_most, within
from jaxres.model.sweeps import Flag, Rows, Visit, either, may, tabulate, when
from jaxres.rules.allocation.catchments import feeding, summed, unregulated
from jaxres.rules.allocation.outflows import Outflows
from jaxres.rules.kinds import Rule, Seen
from jaxres.rules.targets import BENEFIT, DEMAND, MOST, PLANT, PRICE, RATE, SPARE, VOLUME
from jaxres.rules.today import NOW, Lag

_RAMP = 0.1  # of a price's spread: a gate opens over this, which gives a fit a slope to follow


class OwnTargets:
    def __init__(self, outflows: Outflows, rule: Rule) -> None:
        self.outflows, self.rule, self.targets = outflows, rule, outflows.targets
        self.today, self.river = today, river = outflows.today, outflows.river
        targets, is_scanned = self.targets, today.basin.is_scanned
        self._rows = {n: row for row, n in enumerate(targets.rows)}
        self._stored = tabulate(today.stored, river.reservoirs, is_scanned)
        self._storage = tabulate(today.storage, river.reservoirs, is_scanned)

        def local_inflow(place: Visit[int]) -> Array:
            return summed(today.inflow, place, partial(unregulated, river), today.zero)

        watching = tabulate(lambda n: self._watched(n, self._stored), targets.rows, is_scanned)
        self._seen = watching.values, tabulate(local_inflow, river.reservoirs, is_scanned).values
        aiming = [*filter(targets.has_own, river.places), *today.outline.minimums, *river.returns]
        self.at = outflows.remembered(self._rationed_target, aiming)

    def reserve(self, node: Visit[int]) -> Number:
        """What a lake keeps for minimum flows."""
        lake = node.if_among(self.targets.lakes)

        def of_lake() -> Array:
            place, reserve = self.today.place(lake), self.targets.reserve
            return at_most(
                reserve[lake.number(), self.today.season(NOW)],
                place.storage_max - place.storage_min,
            )

        return when(lake.exists, of_lake, 0.0)

    def release(self, n: Visit[int], target: Array, inflow: Array, lag: Lag) -> Array:
        """What the rule's kind would release, at a place that has a row."""
        today, own = self.today, self.today.storage(n)
        water = physics.remainder(own, inflow, physics.loss(today.place(n), own, own))
        storage = self._watched(n, self._storage)
        seen = Seen(today.season(lag), *self._seen, inflow, target, storage, water)
        return self.rule.release(n.number(self._rows.__getitem__), seen)

    def _watched(self, n: Visit[int], by_lake: Rows[Array]) -> Array:
        """The sum over the lakes that a place watches."""
        return summed(by_lake, n, self.targets.watched.__getitem__, self.today.zero)

    def _for_watched(self, n: Visit[int], of_lake: Callable[[Visit[int]], Array]) -> Array:
        lakes = sorted({lake for k in n.parts if k is not None for lake in self.targets.watched[k]})
        return self._watched(n, tabulate(of_lake, lakes, self.today.basin.is_scanned))

    def _goes_by(self, n: Visit[int], *bases: str) -> Flag:
        return n.holds(lambda k: set(bases).intersection(self.targets.bases[k]))

    def _rationed_target(self, n: Visit[int], lag: Lag) -> Array:
        """A lake is rationed later, when it is known what reaches it and what is wanted below."""
        today, flow = self.today, self._target(n, lag)
        user = n.if_among(self._rows.keys() - self.targets.lakes)
        if may(user.exists):
            inflow = summed(
                today.inflow, user, partial(feeding, self.river, self.targets), today.zero
            )
            flow = either(user.exists, self.release(user, flow, inflow, lag), flow)
        return today.once(within(flow, *self.outflows.limits(n, lag)))

    def in_full(self, served: Collection[int], n: Visit[int], lag: Lag) -> Array:
        """The demand of a place that is among those `served`, unrationed. Else its minimum."""

        def demand() -> Array:
            return at_most(self._target(n, lag), present(self.today.place(n, lag).demand))

        return within(when(n.among(served), demand, 0.0), *self.outflows.limits(n, lag))

    def _target(self, n: Visit[int], lag: Lag) -> Array:
        today, flow, most = self.today, self.today.zero, self.outflows.limits(n, lag).most
        if may(is_given := self._goes_by(n, VOLUME, RATE)):
            days = when(self._goes_by(n, RATE), lambda: today.outline.days[today.when(lag)], 1.0)
            flow += either(is_given, self.targets.given[n.number(), today.season(lag)] * days, 0.0)
        if may(fills := self._goes_by(n, PLANT)):
            flow = either(
                fills, at_least(flow, self._of_spare(n, self.outflows.filling(n, lag))), flow
            )
        if may(takes_most := self._goes_by(n, MOST)):
            flow = either(takes_most, at_most(at_least(flow, self._of_spare(n, most)), most), flow)
        if may((gated := n.if_among(self.targets.gated)).exists):
            flow = either(gated.exists, at_most(flow, most) * self._gate(gated, lag), flow)
        if may(has_demand := self._goes_by(n, DEMAND)):
            flow = either(has_demand, at_least(flow, present(today.place(n, lag).demand)), flow)
        return flow

    def _of_spare(self, n: Visit[int], wanted: Array) -> Array:
        today = self.today

        def spare_in(lake: Visit[int]) -> Array:
            held: Array = self.reserve(lake) + self.targets.held[lake.number()]
            return today.beyond(lake, "storage_min", today.inflow[lake]) - held

        def sparing() -> Array:
            spare = self._for_watched(n.if_among(self.targets.sparing), spare_in)
            return at_most(wanted, at_least(spare, 0))

        return when(self._goes_by(n, SPARE), sparing, wanted)

    def _gate(self, n: Visit[int], lag: Lag) -> Array:
        """From 0, where the price or the benefit says to wait, to 1."""
        today, place, by_price = self.today, self.today.place(n, lag), self._goes_by(n, PRICE)
        price = next((aim["price"] for aim in place.aims or () if "price" in aim), None)
        by_benefit = n.holds(
            lambda k: PRICE not in self.targets.bases[k] and BENEFIT in self.targets.bases[k]
        )
        if (may(by_price) and price is None) or (may(by_benefit) and place.benefit is None):
            raise InputError("the rule goes by a price or a benefit, and the problem has none")
        signal = present(either(by_price, price, place.benefit) if may(by_benefit) else price)

        def span_of(lake: Visit[int]) -> Array:
            return today.zero + today.place(lake).storage_max - today.place(lake).storage_min

        fill = per(self._watched(n, self._stored), self._for_watched(n, span_of), 0.5)
        margin = signal - self.rule.cutoff(n.number(), fill)
        margin = either(n.among(self.river.branches.pumps), -margin, margin)
        return within(1 + per(margin, _RAMP * self.targets.spread[n.number()], 0), 0, 1)
