"""How much each outlet can pass without flooding a place below it."""

from collections.abc import Mapping
from functools import cache

from jax import Array

from jaxres.arrays import Numbers
from jaxres.model.decoding.sharing import per
from jaxres.model.network.river import SEA
from jaxres.model.physics import UNLIMITED
from jaxres.model.select import within
from jaxres.rules.allocation.demands import Calls
from jaxres.rules.allocation.outflows import Outflows


class Room:
    """It counts the flows that have been `sent`, and for the rest what `calls` expects."""

    def __init__(self, outflows: Outflows, calls: Calls, sent: Mapping[int, Array]) -> None:
        self.outflows, self.calls, self.sent = outflows, calls, sent
        self.today, self.river = outflows.today, outflows.river
        self.of, self._intake = cache(self._of), cache(self._intake_of)
        self._is_limited = cache(self._may_be_flooded)

    def _may_be_flooded(self, node: int) -> bool:
        outline = self.today.outline
        if node == SEA or node in outline.overflowing:
            return False
        outlets = self.outflows.outlets(node)
        return all(
            n in outline.maximums or self._is_limited(self.river.downstream[n]) for n in outlets
        )

    def _of(self, n: int, lag: int = 0) -> Numbers:
        most, to = self.outflows.limits(n, lag).most, self.river.downstream[n]
        if not self._is_limited(to):
            return most
        later = lag + self.river.delay[n]
        left = self._intake(to, later)
        for way, offer in self.calls.arriving(to, later).items():
            if way.is_spillway or way.place != n:
                is_known = not way.is_spillway and way.place in self.sent and later == way.delay
                left -= (
                    self.sent[way.place] * self.outflows.share(way.place)
                    if is_known
                    else offer.sure
                )
        return within(per(left, self.outflows.share(n, lag), UNLIMITED), 0, most)

    def _intake_of(self, node: int, lag: int) -> Array:
        passed = sum(self.of(n, lag) for n in self.outflows.outlets(node))
        inflow = self.calls.wants.inflow(node, lag)
        return -self.today.beyond(node, "storage_max", inflow, lag) + passed
