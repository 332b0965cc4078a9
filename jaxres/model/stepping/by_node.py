"""The driver for schedules: node after node from upstream down, each with a scan over periods.

A node's windows need its whole series of inflows, which is why the nodes are the outer loop. The
pumps that close loops are decided first, which leaves a river without loops.

Controls are [place, period, ...]. Further axes hold candidates, which go last so that each
period's arithmetic runs along contiguous memory.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxres.arrays import Numbers, OverTime, Schedules
from jaxres.model import pacing
from jaxres.model.decoding import choosing
from jaxres.model.decoding.choosing import Bounds
from jaxres.model.decoding.narrowing import Known
from jaxres.model.decoding.windows import Mode, Span
from jaxres.model.network.basin import Basin
from jaxres.model.network.place import Place
from jaxres.model.physics import Flows
from jaxres.model.routing import routed, widen
from jaxres.model.state import Lake, first_lake
from jaxres.model.stepping import node as nodes
from jaxres.model.stepping.decoder import Decoder
from jaxres.model.stepping.node import Sent
from jaxres.model.stepping.preparing import ReadySystem, is_network
from jaxres.model.sweeps import Rows, Visit, added, either, may, sweep, tabulate, when

Tally = Callable[[Place, Array, Flows], Any]  # from a place, its lake's start and its flows, a tree


class Simulation(NamedTuple):
    """What a system does under one batch of controls."""

    flows: Flows
    window: Span  # in which each flow was placed
    final: Annotated[Array, "place *candidate"]  # storages
    sums: Any = ()  # of the tally, over places and periods


class _Outcome(NamedTuple):
    """What one node does, in one period or in all."""

    flows: list[Flows]  # by outlet
    windows: list[Span]
    sent: Sequence[Array] = ()  # into each reach
    sums: Any = None
    final: Any = None
    memories: Sequence[Any] = ()  # by outlet, where the tally comes after the scan


class _Upstream(NamedTuple):
    """What the nodes so far have left to those below."""

    arrivals: Rows[OverTime]
    known: Known | None
    sums: Any


def run(
    ready: ReadySystem,
    control: Schedules,
    mode: Mode,
    tally: Tally | None = None,
    tallied: Any = (),
) -> Simulation:
    """The tally gives a tree like `tallied`. A caller that uses only its sums stores no flows."""
    return _Run(ready, control, mode, tally or (lambda *_: ()), tallied).simulation()


def no_arrivals(basin: Basin, zero: OverTime) -> Rows[OverTime]:
    fed = (node for node in basin.river.nodes if basin.river.arriving[node])
    return Rows.filled(fed, zero, basin.is_scanned)


def inflow_to(basin: Basin, node: Visit[int], arrivals: Rows[OverTime], like: OverTime) -> Numbers:
    """All that reaches a node. With nothing upstream it is one series, whatever the candidates."""
    supplied = widen(basin.place(node).supplied, like)
    return supplied + arrivals.or_zero(node) if may(node.among(arrivals.keys)) else supplied


def arrived(sent: Sent) -> Sent:
    """At the end of each reach."""
    return [(reach, routed(volume, reach)) for reach, volume in sent]


def with_arrivals(arrivals: Rows[OverTime], brought: Sent) -> Rows[OverTime]:
    return arrivals.add((reach.to(lambda one: one.to), volume) for reach, volume in brought)


class _Run:
    def __init__(
        self, ready: ReadySystem, control: Schedules, mode: Mode, tally: Tally, tallied: Any
    ) -> None:
        self.ready, self.basin, self.river = ready, ready.basin, ready.basin.river
        self.mode, self.tally, self.zero = mode, tally, jnp.zeros_like(control[0])
        self.controls: Rows[OverTime] = Rows(keys=tuple(self.river.places), values=control)
        self.nothing = jax.tree.map(lambda _: self.zero[0], tallied)
        self.platform = ready.platform.shared_among(ready.scans(mode))
        # A GPU takes a network's power and costs in fewer launches for all periods at once.
        self.scans_all = self.platform.fused_periods == 1 or not is_network(ready.system, mode)
        self.decoder = Decoder(ready, self.controls, mode, self.zero)

    def simulation(self) -> Simulation:
        basin, river = self.basin, self.river
        pumped = arrived(nodes.returned(basin, self._place, self._pumped))
        arrivals = with_arrivals(no_arrivals(basin, self.zero), pumped)
        first = _Upstream(arrivals, self.decoder.at_first(pumped), self.nothing)
        last, found = sweep(self._visit, first, self.ready.groups)
        sums = last.sums
        for late in filter(None, (river.branches.pumps, river.backwaters)):
            settled = tabulate(partial(self._with_far_end, found), late, basin.is_scanned)
            found = found.updated(settled.map(lambda one: one._replace(sums=())))
            sums = added(sums, settled.map(lambda one: one.sums).sum())
        whole: Simulation = found.whole(river.places)
        return whole._replace(sums=sums)

    def _place(self, n: Visit[int]) -> Place:
        """With series that broadcast against the candidates."""
        return self.basin.place(n).map_series(partial(widen, like=self.zero))

    def _pumped(self, pump: Visit[int]) -> OverTime:
        return self.decoder.pumped(pump)[0]

    def _visit(self, upstream: _Upstream, node: Visit[int]) -> tuple[_Upstream, Any]:
        basin, (arrivals, known, sums) = self.basin, upstream
        inflow = inflow_to(basin, node, arrivals, self.zero)
        known, bounds = self.decoder.bounds(known, node, inflow)
        outcome = self._over_periods(node, inflow, bounds)
        sent = list(zip(basin.reaches(node), outcome.sent, strict=True))
        brought = arrived(nodes.unless_returning(basin, sent))
        known = known and known.after(brought)
        upstream = _Upstream(with_arrivals(arrivals, brought), known, added(sums, outcome.sums))
        return upstream, list(zip(basin.outlets(node), self._by_outlet(node, outcome), strict=True))

    def _over_periods(self, node: Visit[int], inflow: Numbers, bounds: Bounds) -> _Outcome:
        basin, outlets = self.basin, self.basin.outlets(node)
        places = [basin.place(n) for n in outlets]

        def period(carry: Any, inputs: Any) -> tuple[Any, _Outcome]:
            (lake, memories, sums), (series, arriving, controls, limits) = carry, inputs
            known = zip(places, series, memories, strict=True)
            now = [place.replace(**own, memory=memory) for place, own, memory in known]
            water, held = (lake.storage, arriving), bounds.at(limits)
            chosen, spans = choosing.chosen(basin, node, now, water, held, controls, self.mode)
            outcome = _Outcome(nodes.step(basin, node, now[-1], lake, arriving, chosen), spans)
            if self.scans_all:
                outcome = self._settled(node, now, lake.storage, outcome)
                sums, outcome = added(sums, outcome.sums), outcome._replace(sums=None)
            else:
                outcome = outcome._replace(memories=memories)
            memories = list(map(pacing.after, now, (one.release for one in outcome.flows)))
            own = outcome.flows[-1]
            return (Lake(own.storage, own.drawdown), memories, sums), outcome

        outcome: _Outcome
        first = first_lake(basin, node, self.zero[0])
        memories = [pacing.first_memory(place, self.zero[0]) for place in places]
        carry = (first, memories, self.nothing)
        inputs: Any = (inflow, [self.controls.or_zero(n) for n in outlets], bounds.series)
        if self.scans_all or may(node.among(self.river.reservoirs)) or any(memories):
            inputs = ([place.series for place in places], *inputs)
            (last, _, sums), outcome = self.platform.scan(period, carry, inputs)
        else:  # nothing passes from period to period, so all are done at once
            inputs = ([self._place(n).series for n in outlets], *inputs)
            last, outcome = first, period(carry, inputs)[1]
        if not self.scans_all:
            start = _at_starts(first.storage, outcome.flows[-1].storage)
            pasts = zip(outlets, outcome.memories, strict=True)
            whole = [self._place(n).replace(memory=memory) for n, memory in pasts]
            outcome = self._settled(node, whole, start, outcome)
            sums = _over_time(outcome.sums)
        return outcome._replace(sums=sums, final=last.storage)

    def _settled(
        self, node: Visit[int], places: list[Place], start: Array, outcome: _Outcome
    ) -> _Outcome:
        """With the power, what enters each reach, and the tally of outlets with no far end."""
        basin, late, sums = self.basin, self.river.far_ends, self.nothing
        flows = nodes.with_power(basin, node, places, start, outcome.flows)
        for n, place, own in zip(basin.outlets(node), places, flows, strict=True):
            if may(counts := n.holds(lambda k: k not in late)):
                charged = self.tally(place.replace(pump=None), start, own)
                sums = added(sums, either(counts, charged, self.nothing))
        sent = [volume for _, volume in nodes.sent(basin, node, places, flows)]
        return outcome._replace(flows=flows, sent=sent, sums=sums)

    def _by_outlet(self, node: Visit[int], outcome: _Outcome) -> list[Simulation]:
        """One for each outlet. A junction's own release is chosen from no window."""
        *of_links, own = (jax.tree.map(self._in_full, span) for span in outcome.windows)
        *links, flows = outcome.flows
        own = either(node.among(self.river.junctions), Span(flows.release, flows.release), own)
        simulations = [
            Simulation(link, span, self.zero[0]) for link, span in zip(links, of_links, strict=True)
        ]
        return [*simulations, Simulation(flows, own, outcome.final)]

    def _in_full(self, series: Numbers) -> OverTime:
        return self.zero + series.reshape(series.shape + (1,) * (self.zero.ndim - series.ndim))

    def _with_far_end(self, found: Rows[Simulation], n: Visit[int]) -> Simulation:
        """A pump's head, or a drowned plant's, is known only when both its lakes are."""

        def storages(node: Visit[int]) -> tuple[Array, Array]:
            first = first_lake(self.basin, node, self.zero[0]).storage
            end = found.or_zero(node).flows.storage
            return _at_starts(either(node.among(self.river.nodes), first, self.zero[0]), end), end

        own = found[n]
        place = self._place(n).replace(memory=pacing.along(self.basin.place(n), own.flows.release))
        flows = nodes.with_far_end(self.basin, n, place, own.flows, storages)
        window = when(n.among(self.river.returns), lambda: self.decoder.pumped(n)[1], own.window)
        sums = _over_time(self.tally(place, storages(self.basin.source(n))[0], flows))
        return Simulation(flows, jax.tree.map(self._in_full, window), own.final, sums)


def _over_time(by_period: Any) -> Any:
    return jax.tree.map(lambda part: part.sum(0), by_period)


def _at_starts(first: Array, at_ends: OverTime) -> OverTime:
    return jnp.concatenate([first[None], at_ends[:-1]])
