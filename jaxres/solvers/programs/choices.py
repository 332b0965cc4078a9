"""What a linear program cannot say, because it is yes or no.

A lake spills only when it is full. It may be below its minimum only while it *rests*, releasing
nothing, and it loses less than its evaporation only when it is dry. A plant runs only above its
minimum pool, and is at its limit or else makes all that its flow gives. A reversible machine pumps
or generates.

`Open` makes each of these a variable, and `Kept` holds each as it is in one schedule.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxres.arrays import Floats, Indices, Mask, present
from jaxres.model import power
from jaxres.model.affine import Affine
from jaxres.model.network.system import System
from jaxres.model.physics import Flows
from jaxres.solvers.programs.ranges import Ranges
from jaxres.solvers.programs.water import Water


class Output(NamedTuple):
    """What plants would make if nothing limited them, as shares of their capacity."""

    share: Affine
    rate: Floats  # the most for each unit released
    top: Floats  # at which the capacity or the turbines stop it


def releases_nothing(system: System, release: Floats, near: float) -> Mask:
    """By node and period: it draws no water, and need not."""
    drawn = np.zeros(system.shape)
    np.add.at(
        drawn,
        np.array(system.river.source),
        np.where(system.release_min > 0, np.inf, np.abs(release)),
    )
    return drawn <= near


def _rise(system: System) -> Floats:
    """How much the minimum storage rises in each period; in the first, from the initial storage."""
    return np.diff(system.storage_min, prepend=np.asarray(system.initial)[:, None])


class Choices:
    """None is made: no lake rests, any may spill at any level, and plants ignore their pools."""

    def __init__(self, water: Water, lakes: tuple[Affine, Affine]) -> None:
        self.water, self.system, self.lakes = water, water.system, lakes

    def on_storage(self) -> None: ...

    def on_spill(self) -> None: ...

    def on_directions(self) -> None: ...

    def on_loss(self, loss: Affine) -> Affine:
        """What is lost, from what would be if there were water enough."""
        return loss

    def on_pools(self, idle: Affine) -> None: ...

    def on_power(self, idle: Affine, output: Output, where: Mask) -> None:
        """Make plants give all that they would.

        Without a choice, a plant makes at least the chord from no flow to the most that it passes.
        """
        share, rate, top = output
        most = np.where(where, self.system.release_max, 0) * rate
        chord = share * np.divide(top, most, out=np.ones(top.shape), where=most > top)
        self.water.constrain(idle + chord, -np.inf, 1, where)

    @cached_property
    def _plants(self) -> Indices:
        """For each reversible pump its plant, and for any other place itself."""
        river = self.system.river
        return np.array([river.reversibles.get(n, n) for n in river.places])

    @cached_property
    def _has_pool(self) -> Mask:
        least = present(self.system.plant).min_storage
        return np.zeros((1, 1), bool) if least is None else np.asarray(least)[:, None] > 0

    @cached_property
    def _pool_depth(self) -> Affine:
        return power.pool_depth(self.system.over_periods(), *self.lakes)

    @cached_property
    def _ran(self) -> Mask:
        """In the schedule that the work starts from."""
        depth = self._pool_depth.at(self.water.guess)
        return np.asarray(power.is_running(self.system.over_periods(), depth))

    def _lower_floor(self, where: Mask, lowest: Floats) -> None:
        water, initial = self.water, np.asarray(self.system.initial)[:, None]
        lowest = lowest.copy()
        lowest[:, -1] = np.maximum(lowest[:, -1], self.system.final_min)
        where = where & (water.storages >= 0)
        water.lower[water.storages[where]] = ((lowest - initial) / water.unit)[where]


class Kept(Choices):
    @property
    def _about(self) -> Flows:
        return present(self.water.about)

    @cached_property
    def _is_shut(self) -> Mask:
        return releases_nothing(self.system, np.asarray(self._about.release), self.water.near)

    def _shut(self, nodes: Mask) -> None:
        outlets = nodes[np.array(self.system.river.source)]
        self.water.narrow(self.water.releases, upper=np.where(outlets, 0, np.inf))

    def on_storage(self) -> None:
        water, system = self.water, self.system
        rests = self._is_shut & (np.asarray(self._about.drawdown) > water.near)
        if not rests.any():
            return
        self._lower_floor(rests, np.zeros(system.shape))
        self._shut(rests)
        # Only evaporation is excused, and not a minimum that rises faster than the inflow.
        was_above = water.start.at(water.guess) >= system.storage_min - _rise(system)
        water.at_least(water.start + water.inflow, system.storage_min, rests & was_above)
        water.at_least(water.inflow, _rise(system), rests & ~was_above)

    def on_spill(self) -> None:
        water, about = self.water, self._about
        is_full = about.storage >= water.crest - water.near
        water.narrow(water.spills, upper=np.where(is_full, np.inf, 0))
        water.keep_storage(least=np.where(about.spill > water.near, np.inf, -np.inf))

    def on_directions(self) -> None:
        """A machine that stands still may start either way."""
        water, release = self.water, np.asarray(self._about.release)
        for pump, plant in self.system.river.reversibles.items():
            for own, other in ((pump, plant), (plant, pump)):
                is_shut = release[other] > np.maximum(release[own], water.near)
                water.narrow(water.releases[own], upper=np.where(is_shut, 0, np.inf))

    def on_loss(self, loss: Affine) -> Affine:
        water = self.water
        is_dry = self._is_shut & (self._about.evaporation < loss.at(water.guess) - water.near)
        if not is_dry.any():
            return loss
        self._shut(is_dry)
        water.keep_storage(most=np.where(is_dry, 0, np.inf))
        lost = loss - water.volumes(0, np.inf, is_dry)
        water.at_least(lost, 0, is_dry)
        return lost

    def on_pools(self, idle: Affine) -> None:
        if self._has_pool.any():
            least = np.where(self._ran, 0, -np.inf)
            self.water.constrain(self._pool_depth / self.water.unit, least, np.inf, self._has_pool)
            self.water.constrain(idle, np.where(self._ran, 0, 1), np.inf, self._has_pool)

    def on_power(self, idle: Affine, output: Output, where: Mask) -> None:
        made = 1 - idle.at(self.water.guess)
        is_past = output.share.at(self.water.guess) > made + 1e-9
        self.water.constrain(idle + output.share * ~is_past + made * is_past, -np.inf, 1, where)


class Open(Choices):
    """A choice is made only where the ranges allow both answers. Its guess is from the schedule."""

    def __init__(self, water: Water, lakes: tuple[Affine, Affine], ranges: Ranges) -> None:
        super().__init__(water, lakes)
        self.ranges, self._runs = ranges, Affine.fixed(np.ones(self.system.shape))
        self.shut = Affine.fixed(np.zeros(self.system.shape))  # 1 where a lake rests or is dry
        self._may_rest: Mask = np.zeros(self.system.shape, bool)

    def _was(self, quantity: str) -> Mask:
        about, none = self.water.about, np.zeros(self.system.shape, bool)
        return none if about is None else np.asarray(getattr(about, quantity) > self.water.near)

    def _unless(
        self, chosen: Affine, value: Affine, usual: Floats, then: Floats, where: Mask
    ) -> None:
        """`value` is at most `usual`, or at most `then` where it is chosen."""
        where = where & np.isfinite(usual) & np.isfinite(then)
        usual, then = (np.where(where, edge, 0) for edge in (usual, then))
        self.water.at_least(chosen * (then - usual) + usual - value, 0, where)

    def _rest(self, chosen: Affine, ceiling: Floats, where: Mask) -> None:
        water, ranges = self.water, self.ranges
        self._unless(chosen, water.drawn, ranges.drawn, 0 * ceiling, where)
        self._unless(chosen, water.storage, ranges.storage.most, ceiling, where)

    def on_storage(self) -> None:
        water, ranges = self.water, self.ranges
        minimum, lowest = np.asarray(self.system.storage_min), ranges.storage.least
        may_rest = (lowest < minimum - water.near) & (ranges.loss.most > 0).any(1, keepdims=True)
        if not may_rest.any():
            return
        self._lower_floor(may_rest, lowest)
        # Only evaporation is excused. Where the inflow may not keep up with the minimum, a lake
        # needs either to have been above the minimum with that inflow, or to have kept up.
        least_in, rise = ranges.arrivals.least + self.system.supplied, _rise(self.system)
        may_lag = may_rest & (least_in < rise)
        kept_up = self._was("drawdown") & (water.inflow.at(water.guess) >= rise)
        rests = water.choice(kept_up, may_rest)
        falls = water.choice(self._was("drawdown") & ~kept_up, may_lag)
        self._unless(rests, -water.inflow, -least_in, -rise, may_lag)
        least_water = ranges.starts().least + least_in
        self._unless(falls, -water.start - water.inflow, -least_water, -minimum, may_lag)
        water.constrain(rests + falls, -np.inf, 1, may_lag)
        self._unless(rests + falls, -water.storage, -minimum, -lowest, may_rest)
        self._rest(rests + falls, minimum, may_rest)
        self.shut, self._may_rest = rests + falls, may_rest

    def on_spill(self) -> None:
        water, (lowest, _), most = self.water, self.ranges.storage, self.ranges.spill
        water.narrow(water.spills, upper=np.where(most > 0, np.inf, 0))
        may_be_full = (most > 0) & (lowest < water.crest)
        full = water.choice(self._was("spill"), may_be_full)
        self._unless(full, water.spill, 0 * lowest, most, may_be_full)
        self._unless(full, -water.storage, -lowest, -water.crest, may_be_full)

    def on_directions(self) -> None:
        if not self.system.river.reversibles:
            return
        water, most, none = self.water, self.ranges.release.most, np.zeros(self.system.shape)
        is_pump = water.among(list(self.system.river.reversibles)) & (most > 0)
        pumps = water.choice(self._was("release"), is_pump)
        self._unless(pumps, water.release, none, most, is_pump)
        generating = water.release.of_places(self._plants)
        self._unless(pumps, generating, most[self._plants], none, is_pump)

    def on_loss(self, loss: Affine) -> Affine:
        water, ranges = self.water, self.ranges
        may_dry, none = ranges.unmet_loss > 0, np.zeros(self.system.shape)
        if not may_dry.any():
            return loss
        was_dry: Any = False
        if (about := water.about) is not None:
            was_dry = (about.storage <= water.near) & (water.drawn.at(water.guess) <= water.near)
        dry, unmet = water.choice(was_dry, may_dry), water.volumes(0, np.inf, may_dry)
        self._unless(dry, unmet, none, ranges.unmet_loss, may_dry)
        self._rest(dry, none, may_dry)
        water.constrain(self.shut - dry, 0, np.inf, may_dry & self._may_rest)
        self.shut += dry * ~self._may_rest
        water.at_least(loss - unmet, np.minimum(ranges.loss.least, 0), may_dry)
        return loss - unmet

    def on_pools(self, idle: Affine) -> None:
        if not self._has_pool.any():
            return
        source = np.array(self.system.river.source)
        starts, ends = self.ranges.starts(), self.ranges.storage
        self._depths = least, _ = [
            power.pool_depth(self.system.over_periods(), start[source], end[source])
            for start, end in zip(starts, ends, strict=True)
        ]
        self._may_stop = self._has_pool & (least < 0)
        self._runs = self.water.choice(self._ran, self._may_stop) + 1.0 * ~self._may_stop
        self.water.constrain(idle + self._runs, 1, np.inf, self._may_stop)
        self._unless(self._runs, -self._pool_depth, -least, 0 * least, self._may_stop)

    def on_power(self, idle: Affine, output: Output, where: Mask) -> None:
        water, (share, rate, top) = self.water, output
        if self._has_pool.any():
            most = self._depths[1]
            self._unless(self._runs, self._pool_depth, 0 * most, most, where & self._may_stop)
        surplus = np.where(where, self.ranges.release.most, 0) * rate - top
        where = where & np.isfinite(surplus)
        past = water.choice(share.at(water.guess) > top, where & (surplus > 0))
        made = 1 - idle + (1 - self._runs) * top
        water.constrain(made - share + past * np.where(where, surplus, 0), 0, np.inf, where)
        water.constrain(made - past * top, 0, np.inf, where & (surplus > 0))
