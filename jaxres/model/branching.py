"""Simulate a network with links or junctions: node by node, from upstream down.

The pumps that close loops are decided first, which leaves a river without loops.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxres._jax.platforms import Platform
from jaxres.arrays import Number, OverTime, Schedules
from jaxres.model import outlets, physics, power
from jaxres.model.decoding import sharing, windows
from jaxres.model.decoding.narrowing import Downstream, Narrowed
from jaxres.model.decoding.windows import Mode, Others, Span
from jaxres.model.network.river import SEA, Reach
from jaxres.model.network.system import System
from jaxres.model.physics import UNLIMITED, Flows
from jaxres.model.routing import delayed, widen
from jaxres.model.select import at_most, once
from jaxres.pytree import take

T = TypeVar("T")


class Outcome(NamedTuple):
    """What happens at one place. Every array is [period, *candidate]."""

    dam: System  # with series that broadcast against those
    start: OverTime  # the storage of its lake
    flows: Flows
    window: Span  # in which its flow was placed


def each_place(system: System) -> tuple[System, ...]:
    """A summarised system's places, each without what its kind cannot have."""
    river, places = system.river, []
    for n in river.places:
        place = take(system, n)
        if n not in river.reservoirs:
            place = place.replace(spills=None, loss_depth=None, loss_volume=None, area=None)
        if n not in river.branches.pumps:
            place = place.replace(pump=None, pump_capacity=None)
        places.append(place)
    return tuple(places)


def operate(
    system: System, places: Sequence[System], control: Schedules, mode: Mode, platform: Platform
) -> list[Outcome]:
    """Each place's outcome."""
    return _Passage(system, places, control, mode, platform).outcomes()


class _Passage:
    """The water's way down the river, under one batch of controls."""

    def __init__(
        self,
        system: System,
        places: Sequence[System],
        control: Schedules,
        mode: Mode,
        platform: Platform,
    ) -> None:
        self.system, self.river, self.control, self.mode = system, system.river, control, mode
        self.platform = platform.shared_among(2 * max(1, len(self.river.reservoirs)))
        self.narrow = places
        self.places = [place.map_series(partial(widen, like=control[0])) for place in places]
        self.zero = jnp.zeros_like(control[0])
        self.loosest = [self._loosest(n) for n in self.river.places]
        self.flows: dict[int, Flows] = {}
        self.windows: dict[int, Span] = {}
        self.sent: dict[Reach, OverTime] = {}

    def outcomes(self) -> list[Outcome]:
        river = self.river
        for pump in river.returns:
            window = self.loosest[pump]
            self._record(pump, windows.placed(self.control[pump], window, self.mode), window)
            # To its source, the pump is now an outlet with no choice.
            self.loosest[pump] = Span(self.flows[pump].release, self.flows[pump].release)
        for node in river.order:
            arrivals = sum(self.sent[reach] for reach in river.arriving[node])
            inflow = self._stored(jnp.asarray(self.places[node].supplied + arrivals))
            (self._junction if node in river.junctions else self._reservoir)(node, inflow)
        return [self._outcome(n) for n in river.places]

    def _loosest(self, n: int) -> Span:
        """A place's flow limits, at whatever storages make them widest."""
        place, river = self.places[n], self.river
        least, most = outlets.loosest_limits(place)
        if place.pump is not None:
            most = at_most(most, power.widest_pump_limit(self.system, n, place))
        most = at_most(most, self.system.most_water if n in river.returns else UNLIMITED)
        return Span(at_most(least, most), most)

    def _narrowed(self, node: int) -> Narrowed:
        minded = self.system.minded or ()
        known = (self.places, self.loosest, self.sent)
        return Downstream(node, self.river, minded, *known, self._stored).narrowed()

    def _stored(self, volumes: T) -> T:
        return jax.tree.map(once, volumes) if self.platform.stores_flows else volumes

    def _record(self, n: int, result: Flows | Array, window: Span) -> None:
        """Keep a place's flows, or a link's one flow, and send its water on."""
        if n in self.flows:
            return
        zero = self.zero
        flows = (
            result if isinstance(result, Flows) else Flows(result, zero, zero, zero, result, zero)
        )
        self.flows[n], self.windows[n] = flows, window
        for reach in self.river.leaving[self.river.source[n]]:
            if reach.place == n:
                carried = physics.carried(self.places[n], flows, reach)
                self.sent[reach] = delayed(carried, reach.delay)

    def _junction(self, node: int, inflow: OverTime) -> None:
        """It stores nothing, so all periods are done at once. It releases what links leave."""
        zero, numbers = self.zero, self.river.outlets(node)
        chosen, spans = [self.control[n] for n in numbers], [self.loosest[n] for n in numbers]
        if self.mode != "release" and len(numbers) > 1:
            limits, duties, _ = self._narrowed(node)
            chosen, spans = sharing.share(Span(inflow, inflow), limits, duties, chosen, self.mode)
            chosen = self._stored(chosen)
        release = physics.remainder(zero, inflow, *chosen[:-1])
        for n, flow, span in zip(numbers[:-1], chosen, spans, strict=False):
            self._record(n, flow, span)
        flows = Flows(release, zero, zero, zero, inflow + zero, zero)
        self._record(node, flows, Span(release, release))

    def _reservoir(self, node: int, inflow: OverTime) -> None:
        numbers, mode = self.river.outlets(node), self.mode
        places, duties, window = [self.narrow[n] for n in numbers], [], None
        if mode != "release":
            narrowed = self._narrowed(node)
            tables = windows.tabulate_limits(places[-1])
            places = [self._held(*pair) for pair in zip(numbers, narrowed.limits, strict=True)]
            duties, window = narrowed.duties, self._windows(places[-1], tables, inflow, narrowed)

        def step(carry: tuple[Array, Array], inputs: Any) -> tuple[Any, Any]:
            (storage, drawdown), (series, arriving, chosen, edges, owed) = carry, inputs
            now = [place.replace(**own) for place, own in zip(places, series, strict=True)]
            spans = [Span(flow, flow) for flow in chosen]
            if edges is not None:
                limits = [_limits_at(place, storage) for place in now]
                allowed = sharing.total_limits(limits, owed)
                total = windows.release_window(now[-1], storage, arriving, edges, allowed)
                chosen, spans = sharing.share(total, limits, owed, chosen, mode)
            diverted = sum(chosen[1:-1], chosen[0]) if len(chosen) > 1 else None
            flows = physics.advance(now[-1], storage, drawdown, arriving, chosen[-1], diverted)
            return (flows.storage, flows.drawdown), ([*chosen[:-1], flows], spans)

        controls = [self.control[n] for n in numbers]
        owed = jax.tree.map(self._by_period, duties)
        inputs = ([place.series for place in places], inflow, controls, window, owed)
        first = physics.at_first(places[-1], self.zero[0])
        for found in zip(numbers, *self.platform.scan(step, first, inputs)[1], strict=True):
            self._record(*found)

    def _by_period(self, value: Number) -> OverTime:
        return jnp.zeros_like(self.places[0].inflow) + value

    def _held(self, n: int, limits: Span) -> System:
        """A place with narrower limits. A pump that was decided first has no others."""
        place = self.narrow[n].replace(release_min=limits.least, release_max=limits.most)
        return place.replace(outlet_min=None, outlet_max=None) if n in self.flows else place

    def _windows(
        self, dam: System, tables: windows.Limits, inflow: OverTime, narrowed: Narrowed
    ) -> Array:
        none = jnp.zeros_like(self.places[0].inflow)
        links = Span(*(sum((one[edge] for one in narrowed.limits[:-1]), none) for edge in range(2)))
        total = sharing.total_limits(narrowed.limits, narrowed.duties)
        others = jax.tree.map(self._by_period, Others(links, total, narrowed.overflow))
        # Where no candidate changes any of these, one scan serves them all.
        shape = jnp.broadcast_shapes(inflow.shape, *(one.shape for one in jax.tree.leaves(others)))
        inflow = jnp.broadcast_to(inflow, shape)
        return windows.storage_windows(dam, tables, inflow, self.platform, others)

    def _storages(self, node: int) -> tuple[OverTime, OverTime]:
        """At the start and the end of each period."""
        if node == SEA:
            return self.zero, self.zero
        end = self.flows[node].storage
        return jnp.concatenate([self.zero[:1] + self.places[node].initial, end[:-1]]), end

    def _outcome(self, n: int) -> Outcome:
        place, flows = self.places[n], self.flows[n]
        start, end = self._storages(self.river.source[n])
        if place.pump is None:
            beside = [
                physics.carried(self.places[way.place], self.flows[way.place], way)
                for way in self.river.beside(n)
            ]
            flows = power.with_power(place, start, flows, end, beside)
        else:
            rise = power.lift(place, start, end, *self._storages(self.river.downstream[n]))
            flows = power.with_pumping(place, flows, rise)
        window = Span(*(self.zero + edge for edge in self.windows[n]))
        return Outcome(place, start, flows, window)


def _limits_at(place: System, storage: Array) -> Span:
    """Where a curve sets one limit past the other, the maximum holds."""
    least, most = physics.release_limits(place, storage)
    return Span(at_most(least, most), most)
