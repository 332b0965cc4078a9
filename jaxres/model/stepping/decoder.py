"""What holds each node's outlets in over a whole record, as the driver comes to that node."""

from typing import TypeVar

import jax

from jaxres.arrays import Numbers, OverTime, present
from jaxres.model.decoding import choosing, windows
from jaxres.model.decoding.choosing import Bounds
from jaxres.model.decoding.narrowing import Known, Narrowed, Narrowing
from jaxres.model.decoding.windows import Mode, Span
from jaxres.model.physics import UNLIMITED
from jaxres.model.routing import widen
from jaxres.model.select import once
from jaxres.model.stepping.node import Sent
from jaxres.model.stepping.preparing import ReadySystem
from jaxres.model.sweeps import Rows, Visit, either, may

T = TypeVar("T")


class Decoder:
    def __init__(
        self, ready: ReadySystem, controls: Rows[OverTime], mode: Mode, zero: OverTime
    ) -> None:
        self.ready, self.basin, self.river = ready, ready.basin, ready.basin.river
        self.controls, self.mode, self.zero = controls, mode, zero
        self.platform = ready.platform.shared_among(ready.scans(mode))
        self.most_water, self.narrowing = ready.system.most_water, None
        if ready.influence is not None:
            self.narrowing = Narrowing(self.basin, ready.influence, self.limits, zero, self._stored)

    def at_first(self, pumped: Sent) -> Known | None:
        """From what the pumps that close loops bring."""
        return None if self.narrowing is None else self.narrowing.at_first(pumped)

    def loosest(self, n: Visit[int]) -> Span:
        limits = choosing.loosest(self.basin, n, self.most_water)
        return Span(*(widen(edge, self.zero) for edge in limits))

    def limits(self, n: Visit[int]) -> Span:
        """To its source, a pump that was decided first is an outlet with no choice."""
        limits, is_return = self.loosest(n), n.among(self.river.returns)
        if not may(is_return):
            return limits
        flow = windows.placed(self.controls[n], limits, self.mode)
        return either(is_return, Span(flow, flow), limits)

    def bounds(
        self, known: Known | None, node: Visit[int], inflow: Numbers
    ) -> tuple[Known | None, Bounds]:
        """It must be called for every node in turn."""
        if self.mode == "release":
            return known, Bounds()
        narrowed, outlets = None, self.basin.outlets(node)
        if self.narrowing is not None:
            known, narrowed = self.narrowing.narrowed(present(known), node)
        if narrowed is None and len(outlets) > 1:
            narrowed = Narrowed([self.limits(n) for n in outlets], [], UNLIMITED)
        if not may(node.among(self.river.reservoirs)):
            return known, Bounds(None, narrowed)
        heads = self.ready.windows
        if heads is not None and node.among(heads.keys) is True:
            return known, Bounds(heads[node], narrowed)
        dam, tables = self.basin.place(node), present(self.ready.tables)[node]
        window = choosing.storage_windows(dam, tables, inflow, narrowed, self.platform)
        return known, Bounds(window, narrowed)

    def _stored(self, volumes: T) -> T:
        return jax.tree.map(once, volumes) if self.platform.stores_limits else volumes
