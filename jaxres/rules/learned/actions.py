"""From an agent's action, which is a point of the unit cube, to every outlet's flow in a period."""

import jax.numpy as jnp
from jax import Array

from jaxres.model.decoding import sharing, windows
from jaxres.model.decoding.windows import Span
from jaxres.model.select import within
from jaxres.model.sweeps import Rows, Visit, either, may
from jaxres.rules.allocation.operators import Operator
from jaxres.rules.allocation.outflows import ByOutlet
from jaxres.rules.targets import NO_TARGETS
from jaxres.rules.today import NOW, Today


class ByAction(Operator):
    """Each of a node's outlets in turn gets its share of what today's limits and water allow.

    An action has a row for each reservoir and link.
    """

    def __init__(self, today: Today, action: Array) -> None:
        super().__init__(today, NO_TARGETS)
        self.action = Rows[Array](keys=tuple(self.river.choices), values=within(action, 0, 1))
        self.returned = self._returns()

    def wanted_of_return(self, pump: Visit[int]) -> Array:
        window = Span(self.ways.limits(pump, NOW).least, self.most_returned(pump))
        window = either(pump.among(self.river.reversibles), windows.half_idle(window), window)
        return windows.placed(self.action[pump], window, "fraction")

    def decided(self, node: Visit[int], inflow: Array, released: Rows[Array]) -> ByOutlet:
        outline, outlets = self.today.outline, self.basin.free_outlets(node)
        limits = [Span(*self.ways.limits(n, NOW)) for n in outlets]
        if shares := self.basin.shares(outlets):
            leasts, mosts = (list(map(jnp.asarray, edge)) for edge in zip(*limits, strict=True))
            mosts = sharing.with_shares(mosts, shares, self.today.zero)
            limits = list(map(Span, self.ways.without_shares(node, leasts), mosts))
        surplus = self._after_pumps(node, "storage_max", inflow)
        must_leave = either(node.among(outline.overflowing), self.today.zero, surplus)
        total = Span(must_leave, self._after_pumps(node, "storage_min", inflow))
        actions = [self.action.or_zero(n) for n in outlets]
        wanted = sharing.share(total, limits, [], actions, "fraction")[0]
        has_minimum = any(may(n.among(outline.minimums)) for n in outlets)
        least = [self.today.zero + span.least for span in limits] if has_minimum else None
        return self._served(node, inflow, least, wanted)
