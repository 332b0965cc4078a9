"""How a node's water is divided among its outlets in one period."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import Number, Numbers, present
from jaxres.model import corners, physics, power
from jaxres.model.decoding.sharing import per
from jaxres.model.decoding.windows import Span
from jaxres.model.network.river import SEA
from jaxres.model.network.system import System
from jaxres.model.physics import UNLIMITED
from jaxres.model.select import at_least, at_most, where
from jaxres.rules.basin import Today
from jaxres.rules.targets import Targets

ByOutlet = dict[int, Array]


def total(parts: Mapping[int, Array]) -> Array:
    first, *others = parts.values()
    return sum(others, first)


def rationed(wanted: ByOutlet, available: Array, width: corners.Width = None) -> ByOutlet:
    """Each gets the same share of what it wants."""
    available = at_least(available, 0)
    if len(wanted) == 1:
        return {n: corners.capped(flow, available, width) for n, flow in wanted.items()}
    share = per(corners.capped(available, total(wanted), width), total(wanted), 0)
    return {n: flow * share for n, flow in wanted.items()}


def _at_capacity(dam: System, start: Array, end: Numbers, below: Array) -> Array:
    return per(power.capacity(dam), power.per_volume(dam, power.head(dam, start, end, below)), 0)


def _within_turbines(dam: System, start: Array, end: Any, flow: Array) -> Array:
    if (most := power.turbine_limit(dam)) is not None:
        flow = at_most(flow, most)
    if present(dam.plant).min_storage is not None:
        flow = where(power.is_running(dam, power.pool_depth(dam, start, end)), flow, 0)
    return flow


class Outflows:
    """The limits of each outlet, and the order in which outlets take what no one has asked for."""

    def __init__(self, today: Today, targets: Targets) -> None:
        self.today, self.river, self.targets = today, today.river, targets
        self._all_limits, self.filling = cache(self._limits), cache(self._filling)

    def outlets(self, node: int) -> list[int]:
        """Without the pumps that close a loop, which are decided before all else."""
        return [n for n in self.river.outlets(node) if n not in self.river.returns]

    def has_choice(self, node: int) -> bool:
        """A junction without links passes on whatever comes."""
        return node in self.river.reservoirs or len(self.outlets(node)) > 1

    def share(self, n: int, lag: int = 0) -> Number:
        return physics.returned_share(self.today.place(n, lag))

    def limits(self, n: int, lag: int = 0) -> Span:
        return self._all_limits(n, lag)

    def _limits(self, n: int, lag: int) -> Span:
        """Where a curve sets one limit past the other, the maximum holds."""
        today, place = self.today, self.today.place(n, lag)
        start = today.storage(self.river.source[n])
        least, most = physics.release_limits(place, start)
        if place.pump is not None:
            most = at_most(most, self._pump_limit(n, lag))
        most = at_most(most, UNLIMITED) + today.zero
        return Span(at_most(least, most), most)

    def _pump_limit(self, n: int, lag: int) -> Array:
        """Under the highest lift that the period could end with."""
        today, source, to = self.today, self.river.source[n], self.river.downstream[n]
        pump, lowest = today.place(n, lag), today.place(source, lag).storage_min
        lowest = 0 * lowest if today.place(source).has_losses else lowest
        fullest = 0.0 if to == SEA else today.place(to, lag).storage_max
        start = today.storage(source)
        rise = power.lift(pump, start, at_most(start, lowest), today.storage(to), fullest)
        return power.pump_limit(pump, rise)

    def _filling(self, n: int, lag: int) -> Array:
        """The flow that fills a plant at today's level."""
        dam, storage = self.today.place(n, lag), self.today.storage(self.river.source[n])
        flow = self.today.zero
        for _ in range(1 + (present(dam.plant).tailwater.degree != 0)):  # it raises the tailwater
            flow = _at_capacity(dam, storage, storage, flow)
        return _within_turbines(dam, storage, storage, flow)

    def _filling_in_flood(self, n: int, outflow: Array) -> Array:
        """The same as its lake overflows, and all of that passes below the plant."""
        dam, source = self.today.place(n), self.river.source[n]
        start, crest = self.today.storage(source), self.today.place(source).storage_max
        return _within_turbines(dam, start, crest, _at_capacity(dam, start, crest, outflow))

    def _useful(self, n: int, lag: int) -> Numbers | None:
        """Up to here, more flow does good: it fills a plant, or a lake at a link's end."""
        today, to = self.today, self.river.downstream[n]
        if n in today.outline.plants:
            return self.filling(n, lag)
        if n not in self.river.links or to not in self.targets.lakes:
            return None
        space = -today.beyond(to, "storage_max", today.inflow[to], lag)
        return at_least(per(space, self.share(n, lag), 0), 0)

    def with_surplus(
        self,
        node: int,
        flows: ByOutlet,
        surplus: Array,
        room: Callable[[int], Numbers] | None = None,
        lag: int = 0,
        may_spill: bool = True,
    ) -> tuple[ByOutlet, Array]:
        """The flows with the surplus added, and what none of them took.

        It goes first where it is of use. Unless it can spill, the rest goes where there is `room`
        below, by the main outlet first, and then wherever it fits.
        """
        cap: Callable[[int], Numbers] = room or (lambda n: self.limits(n, lag).most)
        turns, filled = list[tuple[int, Numbers]](), set()
        for n in (n for n in self.targets.surplus if n in flows):
            if (useful := self._useful(n, lag)) is None:
                filled.add(n)
            elif room and may_spill and n in self.today.outline.plants:
                useful = at_least(useful, self._filling_in_flood(n, total(flows) + surplus))
            turns.append((n, cap(n) if useful is None else at_most(cap(n), useful)))
        if not (may_spill and node in self.today.outline.overflowing):
            ways = sorted(flows, key=lambda n: (n != node, n in self.river.branches.pumps))
            turns += [(n, cap(n)) for n in ways if n not in filled]
            turns += [(n, self.limits(n, lag).most) for n in ways if may_spill and room]
        flows = dict(flows)
        for n, most in turns:
            more = at_most(surplus, at_least(jnp.asarray(most) - flows[n], 0))
            flows[n], surplus = flows[n] + more, surplus - more
        return flows, surplus
