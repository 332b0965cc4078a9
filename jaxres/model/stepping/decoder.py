"""What holds each node's outlets in over a whole record, as the driver comes to that node."""

from functools import partial
from typing import TypeVar

import jax
from jax import Array

from jaxres.arrays import Numbers, OverTime, present
from jaxres.model import pacing
from jaxres.model.decoding import choosing, windows
from jaxres.model.decoding.choosing import Bounds
from jaxres.model.decoding.narrowing import Known, Narrowed, Narrowing
from jaxres.model.decoding.windows import Mode, Span
from jaxres.model.network.place import Place
from jaxres.model.physics import UNLIMITED
from jaxres.model.routing import widen
from jaxres.model.select import at_least, once, where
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
        """To its source, a pump that was decided first is an outlet with no choice.

        A plant that is such a pump too is shut while that runs.
        """
        limits = self.loosest(n)
        for pump in n.each(self.river.pumps_of):
            is_shut = (self.pumped(pump)[0] > 0) & pump.exists
            limits = Span(*(where(is_shut, 0, edge) for edge in limits))
        if may((own := n.if_among(self.river.returns)).exists):
            flow = self.pumped(own)[0]
            limits = either(own.exists, Span(flow, flow), limits)
        return limits

    def pumped(self, pump: Visit[int]) -> tuple[OverTime, Span]:
        """The flow of a pump that closes a loop, and the window that it was placed in."""
        place, control, limits = self.basin.place(pump), self.controls[pump], self.loosest(pump)
        if self.mode == "release":
            return control, limits
        plant = pump.to(self.river.reversibles.get)
        if may(plant.exists):
            must_generate = self.loosest(plant).least > 0
            if self.mode == "repair":  # the larger of the two is the one that was meant
                must_generate |= self.controls[plant] > control
            limits = Span(limits.least, where(must_generate & plant.exists, *limits))

        def placed(now: Place, given: tuple[Array, Span]) -> tuple[Array, Span]:
            least, most = pacing.narrowed(now, *given[1])
            window = Span(least, most)
            if may(plant.exists):
                window = either(plant.exists, windows.half_idle(window), window)
            return at_least(windows.placed(given[0], window, self.mode), least), window

        if place.memory is None:
            return placed(place, (control, limits))
        memory = pacing.through(place, (control, limits), lambda *at: placed(*at)[0], self.zero[0])
        whole = place.map_series(partial(widen, like=self.zero)).replace(memory=memory)
        return placed(whole, (control, limits))

    def bounds(
        self, known: Known | None, node: Visit[int], inflow: Numbers
    ) -> tuple[Known | None, Bounds]:
        """It must be called for every node in turn."""
        if self.mode == "release":
            return known, Bounds()
        narrowed, outlets = None, self.basin.outlets(node)
        if self.narrowing is not None:
            known, narrowed = self.narrowing.narrowed(present(known), node)
        if narrowed is None and not self.basin.is_simple(node):
            narrowed = Narrowed([self.limits(n) for n in outlets], [], UNLIMITED)
        if not may(node.among(self.river.reservoirs)):
            return known, Bounds(None, narrowed)
        heads = self.ready.windows
        if heads is not None and node.among(heads.keys) is True:
            return known, Bounds(heads[node], narrowed)
        tables = present(self.ready.tables)[node]
        window = choosing.storage_windows(self.basin, node, tables, inflow, narrowed, self.platform)
        return known, Bounds(window, narrowed)

    def _stored(self, volumes: T) -> T:
        return jax.tree.map(once, volumes) if self.platform.stores_limits else volumes
