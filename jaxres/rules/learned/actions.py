"""From an agent's action, which is a point of the unit cube, to every outlet's flow in a period."""

from jax import Array

from jaxres.model.decoding import sharing, windows
from jaxres.model.decoding.windows import Span
from jaxres.model.select import within
from jaxres.model.stretches.moves import choices
from jaxres.model.sweeps import Rows, Visit, either, may
from jaxres.rules.allocation.deciding import Operator
from jaxres.rules.allocation.outflows import ByOutlet
from jaxres.rules.targets import NO_TARGETS
from jaxres.rules.today import NOW, Today


class ByAction(Operator):
    """Each of a node's outlets in turn gets its share of what today's limits and water allow.

    An action has a row for each reservoir and link.
    """

    def __init__(self, today: Today, action: Array) -> None:
        super().__init__(today, NO_TARGETS)
        self.action = Rows[Array](keys=tuple(choices(self.river)), values=within(action, 0, 1))
        self.returned = self._returns()

    def wanted_of_return(self, pump: Visit[int]) -> Array:
        window = Span(self.ways.limits(pump, NOW).least, self.most_returned(pump))
        return windows.placed(self.action[pump], window, "fraction")

    def outflows(self, node: Visit[int], inflow: Array, released: Rows[Array]) -> ByOutlet:
        outline, outlets = self.today.outline, self.basin.free_outlets(node)
        limits = [Span(*self.ways.limits(n, NOW)) for n in outlets]
        surplus = self._after_pumps(node, "storage_max", inflow)
        must_leave = either(node.among(outline.overflowing), self.today.zero, surplus)
        total = Span(must_leave, self._after_pumps(node, "storage_min", inflow))
        actions = [self.action.or_zero(n) for n in outlets]
        wanted = sharing.share(total, limits, [], actions, "fraction")[0]
        has_minimum = any(may(n.among(outline.minimums)) for n in outlets)
        least = [self.today.zero + span.least for span in limits] if has_minimum else None
        return self._served(node, inflow, least, wanted)
