"""A river network, as arrays."""

from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Numbers
from jaxres.model.network.paces import licence_ahead, ramp_ahead
from jaxres.model.network.place import Place
from jaxres.model.network.river import Branches, River, river_of
from jaxres.model.select import UNLIMITED, at_most, is_limit
from jaxres.pytree import added, static


class System(Place):
    """Places and their data. Every leaf has the place as its first axis.

    Reservoirs come first, then junctions, which store nothing, then links. A link's `release` is
    its flow, and its curves go by the storage of the node that it draws from.

    Volumes are in the problem's unit, per period. A feature that no place uses is None.
    """

    downstream: tuple[int, ...] = static()  # -1 at an outlet
    delay: tuple[int, ...] = static()
    branches: Branches | None = added(static=True)
    # The nodes whose limits narrow the windows above them.
    minded: tuple[int, ...] | None = added(static=True)
    # How many nodes below it a window follows each candidate's flows to, if not all.
    lookahead: int | None = added(static=True)
    ramped: tuple[int, ...] | None = added(static=True)  # the places that have a ramp
    priorities: tuple[int, ...] | None = added(static=True)  # by place: 1 is first, and 0 is none

    @property
    def shape(self) -> tuple[int, int]:
        """Places and periods."""
        return len(self.downstream), int(self.inflow.shape[-1])

    @property
    def river(self) -> River:
        return river_of(self.downstream, self.delay, self.branches)

    @property
    def order(self) -> tuple[int, ...]:
        """Reservoirs and junctions from upstream down."""
        return self.river.order

    @property
    def volume_scale(self) -> float:
        """The size of the largest volumes that there is water for. Needs concrete values."""
        water = np.sum(self.initial) + np.sum(np.maximum(self.supplied, 0))
        return float(max(min(np.max(self.storage_max), water), np.max(np.abs(self.inflow)))) or 1.0

    @property
    def most_water(self) -> Array:
        """All the water that there could be in one period. Needs the summaries."""
        stored = self.capacity[: len(self.river.nodes)].sum()
        return jnp.asarray(stored + jnp.max(self.supplied, axis=1).sum())

    @property
    def by_priority(self) -> dict[int, tuple[int, ...]]:
        """The places that have each one, from the first down."""
        given = np.array(self.priorities or (), int)
        ranks = np.unique(given[given > 0]).tolist()
        return {rank: tuple(np.flatnonzero(given == rank).tolist()) for rank in ranks}

    @property
    def licensed(self) -> dict[int, int]:
        """How many licences each place has, if any. Needs concrete values."""
        counts = sum(is_limit(np.asarray(one.most[:, 0])) for one in self.licences or ())
        return {n: int(np.ravel(counts)[n]) for n in np.flatnonzero(counts).tolist()}

    def unnarrowed(self) -> Self:
        """With windows that mind only each node's own limits."""
        return self.replace(minded=None, lookahead=None)

    @property
    def is_paced(self) -> bool:
        """Whether any flow or lake has a ramp, or any flow a licence."""
        return self.memory is not None or self.steepest_fall is not None

    def unpaced(self) -> Self:
        return self.replace(ramp=None, ramped=None, licences=None, memory=None, steepest_fall=None)

    def without_delays(self) -> Self:
        branches = self.branches and replace(self.branches, responses=None)
        return self.replace(delay=(0,) * len(self.delay), branches=branches)

    def looking_ahead(self) -> Self:
        """With what each period's ramp and licences must allow for, to keep the later limits."""
        least, ramp = jnp.asarray(self.release_min), self.ramp
        if ramp is not None:
            ramp = jax.vmap(ramp_ahead)(ramp, least, at_most(self.release_max, UNLIMITED))
            least = jnp.asarray(ramp.floor)
        licences = tuple(jax.vmap(licence_ahead)(one, least) for one in self.licences or ())
        return self.replace(ramp=ramp, licences=licences or None)

    def summarised(self) -> Self:
        river = self.river
        peak_demand = None if self.demand is None else jnp.max(self.demand, -1)
        capacity = jnp.maximum(jnp.max(self.storage_max, -1), self.initial)
        spills_below = None
        if river.branches.spillways:
            with_release = [river.reaches[n].carries_spill for n in river.places]
            spills_below = jnp.array(with_release, capacity.dtype)
        derived = [self.ramp.floor] if self.ramp else []
        derived += [licence.owed for licence in self.licences or ()]
        system = self.looking_ahead() if any(one is None for one in derived) else self
        return system.replace(
            peak_demand=peak_demand,
            per_peak_demand=None if peak_demand is None else reciprocal(peak_demand),
            per_plant_capacity=None if self.plant is None else reciprocal(self.plant.capacity),
            capacity=self.at_source(capacity),
            spills_below=spills_below,
        )

    def at_source(self, rows: Array) -> Array:
        """With each link's row replaced by that of the node that it draws from."""
        return rows[np.array(self.river.source)] if self.river.links else rows

    def path(self, reservoir: int) -> list[int]:
        """A reservoir and all those below it, down to the outlet."""
        return self.river.path(reservoir)

    def select(self, periods: Any) -> Self:
        """The same places over other periods, from the same initial storage."""
        return self.map_series(lambda rows: rows[:, periods])


def reciprocal(size: Numbers) -> Array:
    """0 for a size of 0."""
    return jnp.where(size > 0, 1 / jnp.where(size > 0, size, 1), 0)
