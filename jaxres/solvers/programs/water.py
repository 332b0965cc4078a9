"""A system's water as the variables of a program, with the mass balance as its rows."""

from typing import Any

import numpy as np

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.arrays import Floats, Indices, Mask
from jaxres.model import limits, physics
from jaxres.model.affine import ABSENT, Affine
from jaxres.model.decoding.windows import Span
from jaxres.model.network.river import SEA, Reach
from jaxres.model.network.system import System
from jaxres.model.physics import Flows
from jaxres.solvers.backends.program import Program

_crest = jit_quickly(physics.crest)


def storage_limits(system: System) -> tuple[Floats, Floats]:
    """The limits on end storage, with the final ones folded into the last period."""
    low, high = np.array(system.storage_min), np.array(system.storage_max)
    low[:, -1] = np.maximum(low[:, -1], system.final_min)
    high[:, -1] = np.minimum(high[:, -1], system.final_max)
    return low, high


def storage_span(system: System) -> Floats:
    """Each place's range of storage, as far as there is water to move."""
    span = np.max(system.storage_max, 1) - np.min(system.storage_min, 1)
    return np.asarray(np.minimum(span, 10 * volume_unit(system)))


def crests(system: System) -> Floats:
    """The storages above which each place spills, [place, period]; infinite if it never does."""
    if system.spills is None:
        return np.full(system.shape, np.inf)
    with platforms.on_host():
        return np.asarray(_crest(system.over_periods()))


def volume_unit(system: System) -> float:
    """The largest volume that there is water for, unless that would dwarf every flow."""
    flows = (system.supplied, system.release_min, system.demand, system.loss_volume)
    largest = max(float(np.abs(one).max()) for one in flows if one is not None)
    return min(system.volume_scale, 100 * largest or np.inf)


class Water(Program):
    """Storage, release and spill, each [place, period]. Spill is free to happen at any level.

    The expressions are in the problem's unit. The variables are in `unit`, and a storage's is its
    change from the initial one.
    """

    def __init__(
        self, system: System, storage: Span, release: Span, about: Flows | None = None
    ) -> None:
        """`about` is the schedule to start from, if there is one."""
        super().__init__()
        self.about = about
        self.system, self.unit, self.crest = system, volume_unit(system), crests(system)
        self.near = limits.tolerance(system)
        river, zero = system.river, np.zeros(system.shape)
        self._initial = initial = np.asarray(system.initial)[:, None]
        now = (
            (initial, zero, zero) if about is None else (about.storage, about.release, about.spill)
        )
        stores = np.any([*storage, initial + zero], (0, 2))[:, None]
        self.breadth = int(stores.sum())
        lowest, highest, stored = (edge - initial for edge in (*storage, now[0]))
        self.storages = self._volumes(lowest, highest, stored, stores)
        self.releases = self._volumes(*release, now[1])
        self.spills = self._volumes(0, np.inf, now[2], np.isfinite(self.crest))
        self.volume_count = len(self.lower)  # these variables come first in every program
        self.release, self.spill = map(self.in_volumes, (self.releases, self.spills))
        self.start, self.storage = self.storages_of(np.array(river.places))
        released = physics.passed_on(system, self.release)
        self.arrivals = self.sent(released, [r for r in river.reaches if r.carries_release])
        self.arrivals += self.sent(self.spill, [r for r in river.reaches if r.carries_spill])
        self.inflow = self.arrivals + system.supplied
        # By all of a node's outlets.
        self.drawn = self._moved(self.release, np.array(river.source), np.zeros(len(zero), int))

    def keep_storage(self, least: Any = -np.inf, most: Any = np.inf) -> None:
        self.narrow(self.storages, *((edge - self._initial) / self.unit for edge in (least, most)))

    def at_least(self, volume: Affine, least: Any, where: Any) -> None:
        self.constrain((volume - least) / self.unit, 0, np.inf, where)

    def among(self, places: Any) -> Mask:
        """A mask [place, 1]."""
        return np.isin(np.arange(self.system.shape[0]), places)[:, None]

    def _volumes(self, lower: Any, upper: Any, guess: Any, where: Any = True) -> Indices:
        return self.variables(lower / self.unit, upper / self.unit, guess / self.unit, where)

    def in_volumes(self, variables: Indices) -> Affine:
        return Affine.of(variables) * self.unit

    def volumes(self, lower: Any, upper: Any, where: Any = True) -> Affine:
        """Further variables."""
        return self.in_volumes(self._volumes(lower, upper, np.zeros(self.system.shape), where))

    def storages_of(self, nodes: Indices) -> tuple[Affine, Affine]:
        """At the start and the end of each period, with a row for each of `nodes`."""
        inland = (nodes != SEA)[:, None]
        ends = np.where(inland, self.storages[nodes], ABSENT)
        starts = np.c_[np.full(len(nodes), ABSENT), ends[:, :-1]]
        initial = inland * self._initial[nodes]
        return self.in_volumes(starts) + initial, self.in_volumes(ends) + initial

    def balance(self, loss: Affine | Floats) -> Indices:
        """The rows, each what a node lacks: so their duals are minus the worth of its water.

        With them come rows for the fixed shares, which no schedule can depart from either.
        """
        if (share := self.system.share) is not None:
            leaving = (self.drawn + self.spill).of_places(np.array(self.system.river.source))
            missed = (self.release - leaving * share[:, None]) / self.unit
            self.constrain(missed, 0, 0, self.among(self.system.river.shared))
        left = physics.remainder(
            self.start, self.inflow, self.drawn, self.spill, loss, self.storage
        )
        return self.constrain(-left / self.unit, 0, 0, self.among(self.system.river.nodes))

    def sent(self, flow: Affine, reaches: list[Reach]) -> Affine:
        """What arrives at each node, of the flows that enter some reaches."""
        places = self.system.shape[0]
        to, delay = np.full(places, SEA), np.zeros(places, int)
        shares = np.zeros((max((len(reach.response) for reach in reaches), default=1), places, 1))
        for reach in reaches:
            to[reach.place], delay[reach.place] = reach.to, reach.delay
            shares[: len(reach.response), reach.place, 0] = reach.response
        parts = [self._moved(flow * share, to, delay + k) for k, share in enumerate(shares)]
        return sum(parts[1:], parts[0])

    def _moved(self, flow: Affine, to: Indices, delay: Indices) -> Affine:
        """Each place's flow, at the node and in the period of its arrival."""
        periods = self.system.shape[1]
        when = np.arange(periods) + delay[:, None]
        arrives = (to != SEA)[:, None] & (when < periods)
        return flow.moved(np.where(arrives, to[:, None] * periods + when, ABSENT), flow.shape)
