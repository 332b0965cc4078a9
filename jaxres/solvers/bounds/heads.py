"""The most that plants can make, in linear rows, where head × flow is a product of unknowns.

McCormick's planes alone would let every period have a full lake's head. The lake's potential
energy closes most of that gap: what its turbines take from above its lowest level is at most what
its inflow brings there, and what the lake gives up.
"""

from functools import cached_property

import numpy as np

from jaxres.arrays import Floats, Mask, present
from jaxres.model import power
from jaxres.model.affine import Affine
from jaxres.model.objectives.terms import has_plant
from jaxres.pytree import take
from jaxres.solvers.bounds.envelopes import Envelopes
from jaxres.solvers.programs.hulls import Lines, Shape, sampled
from jaxres.solvers.programs.ranges import Range, Ranges
from jaxres.solvers.programs.water import Water

_SAMPLES = 513
_ROUNDING = 1e-6  # m


class Pool:
    """A lake over its range. Its *height* is a concave bound on its level above the lowest."""

    def __init__(self, level: Shape, lines: int) -> None:
        self.floor, self.storage = level.extremes[0], np.linspace(level.x[0], level.x[-1], _SAMPLES)
        slope, intercept = level.above(lines)
        self.lines = Lines(slope, intercept - self.floor)
        self._bends = -np.diff(slope)
        self._corners = np.diff(intercept) / self._bends
        self.top = float(self.height(np.r_[level.x[[0, -1]], self._corners]).max())

    def height(self, storage: Floats) -> Floats:
        return np.asarray(
            np.min(np.multiply.outer(storage, self.lines.slope) + self.lines.intercept, -1)
        )

    def energy(self, storage: Floats) -> Floats:
        """The integral of the height, from the lowest storage."""
        depth, first = storage - self.storage[0], self.height(self.storage[0])
        past = np.maximum(np.subtract.outer(storage, self._corners), 0)
        return np.asarray(
            first * depth + (self.lines.slope[0] * depth**2 - past**2 @ self._bends) / 2
        )

    def uncounted(self, rises: Floats) -> Floats:
        """The most by which the energy of a rise exceeds the rise times its mean height.

        It is convex in the rise, so straight lines between samples overstate it.
        """
        samples = (self.storage - self.storage[0])[::8]
        before = np.maximum(self._corners - self.storage[:, None], 0)
        areas = [
            (before * np.maximum(rise - before, 0) @ self._bends).max() / 2 for rise in samples
        ]
        between_samples = self._bends.sum() * (self.storage[1] - self.storage[0]) ** 2 / 8
        return np.asarray(np.interp(rises, samples, areas) + between_samples)


class Heads:
    def __init__(
        self, water: Water, envelopes: Envelopes, lakes: tuple[Affine, Affine], ranges: Ranges
    ) -> None:
        self.water, self.system, self.envelopes = water, water.system, envelopes
        self.lakes, self.ranges = lakes, ranges
        self._source = np.array(water.system.river.source)

    @cached_property
    def _storages(self) -> tuple[Range, Range]:
        """Of each place's lake, at the start and the end of a period."""
        start, end = (
            Range(*(edge[self._source] for edge in side))
            for side in (self.ranges.starts(), self.ranges.storage)
        )
        return start, end

    @cached_property
    def _levels(self) -> dict[int, Shape]:
        low, high = np.min(self._storages, (0, 1, 3)), np.max(self._storages, (0, 1, 3))
        plants = np.flatnonzero(has_plant(self.system)).tolist()
        return {n: sampled(take(present(self.system.level), n), low[n], high[n]) for n in plants}

    @cached_property
    def _below(self) -> Range:
        """The flow below each plant, in m³/s."""
        ranges, river = self.ranges, self.system.river
        least, most = np.array(ranges.release.least), ranges.release.most + ranges.spill
        for n in self._levels:
            if river.beside(n):
                most[n] = (ranges.drawn + ranges.spill)[river.source[n]]
            elif n in river.nodes and river.reaches[n].carries_spill:
                least[n], most[n] = np.clip(ranges.through_main_outlet(n), least[n], most[n])
        rate = np.asarray(self.system.flow_rate)
        return Range(least * rate, np.minimum(most, 1e30) * rate)

    @cached_property
    def _tailwaters(self) -> dict[int, Shape]:
        """By that flow."""
        curve, most = present(self.system.plant).tailwater, self._below.most.max(1)
        lowest = self._backwater.least[:, 0]
        return {n: sampled(take(curve, n), 0, most[n], lowest[n]) for n in self._levels}

    @cached_property
    def _tailwater(self) -> Range:
        """In each period."""
        found = np.zeros((2, *self.system.shape))
        for n, shape in self._tailwaters.items():
            found[:, n] = shape.between(self._below.least[n], self._below.most[n])
        return Range(*found)

    @property
    def lowest_tailwater(self) -> Floats:
        return self._tailwater.least

    @cached_property
    def _backwater(self) -> Range:
        """The levels of the lake that can drown each plant."""
        levels = np.full((2, self.system.shape[0], 1), -np.inf)
        for n, lake in self.system.river.backwaters.items():
            storages = np.r_[self.system.initial[lake], np.ravel(take(self.ranges.storage, lake))]
            curve = take(present(present(self.system.plant).backwater), n)
            levels[:, n, 0] = sampled(curve, storages.min(), storages.max()).extremes
        return Range(*levels)

    def _by_place(self, shapes: dict[int, Shape]) -> Range:
        extremes = np.zeros((2, self.system.shape[0], 1))
        for n, shape in shapes.items():
            extremes[:, n, 0] = shape.extremes
        return Range(*extremes)

    @cached_property
    def _head(self) -> Range:
        level, tailwater = self._by_place(self._levels), self._tailwater
        highest = np.maximum(tailwater.most, self._backwater.most)
        return Range(level.least - highest, level.most - tailwater.least)

    @property
    def varies(self) -> Mask:
        return np.asarray(np.any(self._head.most > self._head.least + _ROUNDING, 1, keepdims=True))

    @cached_property
    def per_metre(self) -> Floats:
        """MW for each volume unit and each metre of head."""
        return np.asarray(power.per_volume(self.system.over_periods(), np.ones(1)))

    @property
    def best_yield(self) -> Floats:
        return self.per_metre * np.maximum(self._head.most, 0)

    def output(self, capacity: Floats, turbine_limit: Floats) -> Affine:
        """In MW at the best efficiency: itself at a fixed head, and elsewhere the most of it."""
        water, varies = self.water, self.varies
        fixed = water.release * np.where(varies, 0, self.best_yield)
        if not varies.any():
            return fixed
        # The flow that makes power. No more is needed than fills the plant at its least head.
        worst = self.per_metre * np.maximum(self._head.least, 0)
        filling = np.divide(capacity, worst, out=np.full(worst.shape, np.inf), where=worst > 0)
        most = np.minimum(np.minimum(filling, turbine_limit), self.ranges.release.most)
        flow = water.volumes(0, most, varies)
        water.at_least(water.release, flow, varies)
        lifted = self._at_height(flow, most) + flow * self._by_place(self._levels).least
        return fixed + (lifted - self._at_tailwater(flow, most)) * self.per_metre

    def _at_tailwater(self, flow: Affine, most: Floats) -> Affine:
        """At most flow × tailwater. More flow may pass below the plant than passes through it."""
        rate, lowest = np.asarray(self.system.flow_rate), self._by_place(self._tailwaters).least
        rising = {
            n: shape
            for n, shape in self._tailwaters.items()
            if shape.y[-1] > shape.y[0] and (np.diff(shape.y) >= 0).all() and most[n].max() < np.inf
        }

        def shapes(n: int, low: float, high: float) -> Shape:
            x, tailwater = np.linspace(low, high, _SAMPLES), rising[n]
            return Shape.of_samples(
                x, x * (np.interp(x, tailwater.x, tailwater.y) - tailwater.y[0])
            )

        above_lowest = self.envelopes.of(shapes, flow * rate, self.water.among(list(rising)))
        return flow * lowest + above_lowest / rate

    def _at_height(self, flow: Affine, most: Floats) -> Affine:
        """At least flow × the lake's mean height."""
        water, envelopes = self.water, self.envelopes
        moves = [n for n, level in self._levels.items() if np.ptp(level.y) > 0]
        where, end = water.among(moves), self.lakes[1]
        count = envelopes.line_count(where)
        pools = {n: Pool(self._levels[n], count) for n in moves}
        initial = np.asarray(self.system.initial)[self._source]
        top, full, first_height, first_energy = np.zeros((4, len(initial), 1))
        energies = {}
        for n, pool in pools.items():
            energies[n] = Shape.of_samples(pool.storage, pool.energy(pool.storage))
            top[n], full[n] = pool.top, pool.energy(pool.storage[-1])
            first_height[n], first_energy[n] = pool.height(initial[n]), pool.energy(initial[n])

        height, energy = (envelopes.between(0 * top, edge, where) for edge in (top, full))
        envelopes.under(height, end, {n: pool.lines for n, pool in pools.items()})
        envelopes.over(energy, end, {n: shape.below(count) for n, shape in energies.items()})
        envelopes.under(energy, end, {n: shape.above(1) for n, shape in energies.items()})
        mean = (height + height.before(first_height)) * 0.5

        taken = self._times(flow, Range(0 * top, most), mean, top, where)
        arrivals = Range(*(edge[self._source] for edge in self.ranges.arrivals))
        is_fed = where & (arrivals.most > 0)
        brought = self._times(water.arrivals.of_places(self._source), arrivals, mean, top, is_fed)
        rain = np.maximum(-self.ranges.loss.least, 0)
        brought += mean * (np.asarray(self.system.supplied) + rain)[self._source]
        given_up = energy.before(first_energy) - energy + self._uncounted(pools)
        envelopes.not_negative(brought + given_up - taken, where)
        return taken

    def _times(self, flow: Affine, span: Range, height: Affine, top: Floats, where: Mask) -> Affine:
        """At most flow × height, as far as McCormick's upper planes can say."""
        value = self.water.volumes(0, np.inf, where) * top
        self.envelopes.not_negative(flow * top + (height - top) * span.least - value, where)
        known = where & np.isfinite(span.most)
        self.envelopes.not_negative(height * np.where(known, span.most, 0) - value, known)
        return value

    def _uncounted(self, pools: dict[int, Pool]) -> Affine:
        """The chord of `Pool.uncounted`, over the rises that each period allows."""
        ranges, (start, end) = self.ranges, self._storages
        supplied = np.asarray(self.system.supplied)
        gains = (supplied + ranges.arrivals.most - ranges.loss.least)[self._source]
        losses = (ranges.drawn + ranges.spill + ranges.loss.most - supplied)[self._source]
        most = np.minimum(end.most - start.least, np.maximum(gains, 0))
        least = np.minimum(np.maximum(end.least - start.most, -losses), most)
        at_least, at_most = np.zeros((2, *self.system.shape))
        for n, pool in pools.items():
            at_least[n], at_most[n] = pool.uncounted(np.array([least[n], most[n]]))
        slope = np.divide(at_most - at_least, most - least, out=0 * most, where=most > least)
        chord: Affine = (self.lakes[1] - self.lakes[0] - least) * slope + at_least
        return chord
