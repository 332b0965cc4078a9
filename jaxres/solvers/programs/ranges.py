"""How high and how low each volume can be, in any feasible schedule.

Nodes are taken from upstream down, each with the extremes of what reaches it. The ranges are wide,
but never too narrow, so a program may rely on them.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from jaxres._jax import platforms
from jaxres.arrays import Floats, Number
from jaxres.model import physics, power
from jaxres.model.network.river import SEA, Reach
from jaxres.model.network.system import System
from jaxres.model.physics import UNLIMITED
from jaxres.pytree import take
from jaxres.solvers.programs.hulls import sampled
from jaxres.solvers.programs.water import crests, storage_limits

_ROUNDING = 1e-9  # of the largest volume


class Range(NamedTuple):
    least: Floats
    most: Floats


class Ranges:
    """Each is [place, period]. The system is summarised."""

    def __init__(self, system: System) -> None:
        self._system, river = system, system.river
        self.storage, self.arrivals, self.loss = (
            Range(np.zeros(system.shape), np.zeros(system.shape)) for _ in range(3)
        )
        self.release = Range(np.array(system.release_min), widest_release(system))
        # The most that is spilt, that is drawn by all outlets, and that a dry lake fails to lose.
        self.spill, self.drawn, self.unmet_loss = np.zeros((3, *system.shape))
        self._limits, self._crest = Range(*storage_limits(system)), crests(system)
        self._rounding = _ROUNDING * system.volume_scale
        for lake in river.reservoirs:
            self.loss.least[lake], self.loss.most[lake] = losses(
                system, lake, system.capacity[lake]
            )
        gains = np.maximum(system.supplied, 0) + np.maximum(-self.loss.least, 0)
        self._all_water = np.sum(system.initial) + np.cumsum(gains.sum(0))
        for node in river.order:
            self._pass(node)

    def starts(self) -> Range:
        initial = np.asarray(self._system.initial)[:, None]
        return Range(*(np.c_[initial, ends[:, :-1]] for ends in self.storage))

    def through_main_outlet(self, node: int) -> Floats:
        """The least and the most that a node releases and spills together."""
        system, starts = self._system, take(self.starts(), node)
        links = [n for n in system.river.outlets(node) if n != node]
        drawn = [edge[links].sum(0) for edge in self.release]
        ends, loss = take(self.storage, node), take(self.loss, node)
        lost = (np.minimum(loss.least, 0), loss.most)
        return np.array(
            [
                physics.remainder(
                    starts[k],
                    self.arrivals[k][node] + system.supplied[node],
                    drawn[1 - k],
                    lost[1 - k],
                    ends[1 - k],
                )
                for k in range(2)
            ]
        )

    def brought(self, reach: Reach) -> Floats:
        """The least and the most, by the period of arrival."""
        n, periods = reach.place, self._system.shape[1]
        flow = np.zeros((2, periods))
        if reach.carries_release:
            share = physics.returned_share(take(self._system, n))
            flow += np.where(share > 0, [edge[n] for edge in self.release], 0) * share
        flow[1] += self.spill[n] * reach.carries_spill
        lags = np.flatnonzero(reach.shares).tolist()
        parts = (reach.shares[k] * np.pad(flow, [(0, 0), (k, 0)])[:, :periods] for k in lags)
        return np.asarray(sum(parts))

    def _pass(self, node: int) -> None:
        system, river = self._system, self._system.river
        arrivals = sum(map(self.brought, river.arriving[node]), np.zeros((2, system.shape[1])))
        if not river.returns:  # a pump can bring the same water round many times
            arrivals[1] = np.minimum(arrivals[1], self._all_water)
        self.arrivals.least[node], self.arrivals.most[node] = arrivals
        least_in, most_in = arrivals + system.supplied[node]
        outlets, initial = river.outlets(node), float(system.initial[node])
        forced = self.release.least[outlets].sum(0)
        rise = physics.remainder(np.zeros(len(forced)), most_in, forced, self.loss.least[node])
        fullest = np.minimum(self._limits.most[node], self._all_water)
        highest = _walk(initial, rise + self._rounding, 0 * fullest, fullest)
        lowest = self._lowest(node, least_in, forced)
        self.storage.least[node], self.storage.most[node] = np.minimum(lowest, highest), highest
        surplus = np.r_[initial, highest[:-1]] + rise + self._rounding
        if np.isfinite(self._crest[node]).all():
            self.spill[node] = np.maximum(surplus - self._crest[node], 0)
        spare = np.maximum(surplus - self._limits.least[node], 0)
        for outlet in outlets:
            most = self.release.least[outlet] + spare
            self.release.most[outlet] = np.minimum(self.release.most[outlet], most)
        self.drawn[node] = np.minimum(self.release.most[outlets].sum(0), forced + spare)

    def _lowest(self, node: int, least_in: Floats, forced: Floats) -> Floats:
        """A lake is below its minimum, or dry, only by evaporation while it releases nothing."""
        system, minimum = self._system, np.asarray(self._system.storage_min[node])
        if not self.loss.most[node].max() > 0:
            return np.asarray(self._limits.least[node])
        # The emptiest lake stays the emptiest, unless more water loses more than it brings.
        top = system.capacity[node] if _is_steep(system, node) else minimum.max()
        gain = least_in - losses(system, node, top)[1]
        initial, can_rest = float(system.initial[node]), forced == 0
        lowest = _walk(initial, gain, np.where(can_rest, 0, minimum), minimum)
        unmet = np.minimum(-np.r_[initial, lowest[:-1]] - gain, self.loss.most[node])
        lowest[-1] = max(lowest[-1], system.final_min[node])
        self.unmet_loss[node] = np.maximum(unmet, 0) * (can_rest & (lowest == 0))
        return lowest


def _walk(first: float, changes: Floats, floors: Floats, ceilings: Floats) -> Floats:
    def step(now: float, period: tuple[float, float, float]) -> float:
        return max(period[1], min(period[2], now + period[0]))

    periods = zip(changes.tolist(), floors.tolist(), ceilings.tolist(), strict=True)
    return np.array(list(accumulate(periods, step, initial=first))[1:])


def losses(system: System, lake: int, top: Number) -> Range:
    """By period, for a lake that has water enough, and at most `top` of it."""
    dam = take(system, lake)
    volume = np.zeros(system.shape[1]) if dam.loss_volume is None else np.asarray(dam.loss_volume)
    least = most = volume
    if dam.seepage is not None:
        rates = sampled(dam.seepage, 0, float(top)).extremes
        least, most = (volume + rate / physics.outlet_rate(dam) for rate in rates)
    if dam.area is None or dam.loss_depth is None:
        return Range(least, most)
    area = sampled(dam.area, 0, float(top), floor=0)
    ends = [2 * physics.half_loss(dam, np.array(edge)) for edge in area.extremes]
    return Range(least + np.minimum(*ends), most + np.maximum(*ends))


def _is_steep(system: System, lake: int) -> bool:
    dam = take(system, lake)
    if dam.area is None or dam.loss_depth is None or not dam.capacity > 0:
        return False
    area = sampled(dam.area, 0, float(dam.capacity), floor=0)
    steepest = np.abs(np.diff(area.y) / np.diff(area.x)).max()
    most = 0.9 if dam.seepage is None else 0.9 - physics.STEEPEST_SEEPAGE
    return bool(np.abs(physics.half_loss(dam, steepest)).max() > most)


def widest_release(system: System) -> Floats:
    """The most that each place may release, and that a pump lifts against its least head."""
    widest = np.array(system.release_max)
    # Evaporation can take a pump's destination below its minimum.
    floors = np.min(system.storage_min, 1) * (not system.has_losses)
    with platforms.on_host():
        for n in system.river.branches.pumps:
            lowest = 0.0 if system.downstream[n] == SEA else floors[system.downstream[n]]
            lifted = np.asarray(power.widest_pump_limit(take(system, n), lowest))
            widest[n] = np.minimum(widest[n], np.where(lifted < UNLIMITED, lifted, np.inf))
    return widest
