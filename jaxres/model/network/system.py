"""A river network, as arrays."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import ByPlace, Numbers, Series
from jaxres.model.network.curves import Curve
from jaxres.model.network.river import Branches, River, river_of
from jaxres.pytree import Pytree, added, static

# The fields shaped [place, period].
SERIES = (
    "inflow",
    "storage_min",
    "storage_max",
    "release_min",
    "release_max",
    "in_transit",
    "consumed",
    "demand",
    "benefit",
    "loss_depth",
    "loss_volume",
    "hours",
    "flow_rate",
    "plant_capacity",
    "pump_capacity",
    "aims",
)
Aim = dict[str, Series]  # one objective term's own data


class Plant(Pytree):
    """Power plants, a value per place. Capacity 0 marks a place without one."""

    capacity: ByPlace  # MW; the most, where `System.plant_capacity` gives one for each period
    efficiency: ByPlace
    plant_factor: ByPlace
    tailwater: Curve  # m, by the flow below the plant in m³/s
    turbine_flow: ByPlace | None = None  # m³/s
    min_storage: ByPlace | None = added()  # of its lake, below which it makes nothing


class Pump(Pytree):
    """Pumps, a value per place. They lift water from `System.level` to their own `level`."""

    per_efficiency: ByPlace  # 0 at a place without one
    level: Curve  # m, by the storage at the link's destination


class System(Pytree):
    """Places and their data. Every leaf has the place as its first axis.

    Reservoirs come first, then junctions, which store nothing, then links. A link's `release` is
    its flow, and its curves go by the storage of the node that it draws from.

    Volumes are in the problem's unit, per period. A feature that no place uses is None, and is
    left out of the compiled code. With the first axis indexed away, and then the period, the same
    class describes one place in one period: that is the `dam` which the physics takes.
    """

    downstream: tuple[int, ...] = static()  # -1 at an outlet
    delay: tuple[int, ...] = static()
    branches: Branches | None = added(static=True)
    # The nodes whose limits narrow the windows above them.
    minded: tuple[int, ...] | None = added(static=True)

    initial: ByPlace
    final_min: ByPlace
    final_max: ByPlace
    inflow: Series
    storage_min: Series
    storage_max: Series
    release_min: Series
    release_max: Series

    spills: ByPlace | None = None  # 1 where what exceeds storage_max overflows
    in_transit: Series | None = None  # arrivals of water that left before the first period
    initial_drawdown: ByPlace | None = added()  # where the periods are a stretch of a record
    consumed: Series | None = None
    demand: Series | None = None
    weight: ByPlace | None = added()  # on a shortage
    benefit: Series | None = None
    final_value: ByPlace | None = added()
    loss_depth: Series | None = None  # evaporation less rain, as volume per km²
    loss_volume: Series | None = None
    area: Curve | None = None  # km²
    # Both in m. A plant's or pump's head is measured from `level`, a constant if the head is fixed.
    level: Curve | None = None
    surface: Curve | None = added()  # the lake's own level, or 0 where it is not known
    plant: Plant | None = None
    plant_capacity: Series | None = added()  # MW
    pump: Pump | None = added()
    pump_capacity: Series | None = added()  # MW
    hours: Series | None = None
    flow_rate: Series | None = None  # m³/s for one volume unit in the period
    # Limits by the storage at a period's start: m³/s where the periods have lengths, else volumes.
    outlet_min: Curve | None = None
    outlet_max: Curve | None = None
    smoothing: ByPlace | None = added()  # the volume over which `corners` are rounded

    # Summaries over all periods, which `summarised` derives before the periods are split.
    peak_demand: ByPlace | None = None
    capacity: ByPlace = None  # type: ignore[assignment]  # of the lake that a place draws from
    per_peak_demand: ByPlace | None = None  # reciprocals, and 0 at a place that has none
    per_plant_capacity: ByPlace | None = None
    spills_below: ByPlace | None = added()  # 0 where the spillway leads elsewhere than the release
    # The objective's data, which `Objective.laid_on` sets beside the system's, term by term.
    aims: tuple[Aim, ...] | None = added()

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
    def has_losses(self) -> bool:
        return self.loss_depth is not None or self.loss_volume is not None

    @property
    def series(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in SERIES if getattr(self, name) is not None}

    @property
    def supplied(self) -> Series:
        """What reaches each node whatever is released upstream."""
        return self.inflow if self.in_transit is None else self.inflow + self.in_transit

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

    def summarised(self) -> Self:
        river = self.river
        peak_demand = None if self.demand is None else jnp.max(self.demand, -1)
        capacity = jnp.maximum(jnp.max(self.storage_max, -1), self.initial)
        spills_below = None
        if river.branches.spillways:
            with_release = [river.reaches[n].carries_spill for n in river.places]
            spills_below = jnp.array(with_release, capacity.dtype)
        return self.replace(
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

    def over_periods(self) -> Self:
        """With an axis added to each value by place, so that it broadcasts against the series."""
        widened: Self = jax.tree.map(lambda rows: rows[:, None] if rows.ndim == 1 else rows, self)
        return widened

    def map_series(self, function: Callable[[Numbers], Numbers]) -> Self:
        return self.replace(**jax.tree.map(function, self.series))

    def select(self, periods: Any) -> Self:
        """The same places over other periods, from the same initial storage."""
        return self.map_series(lambda rows: rows[:, periods])


def reciprocal(size: Numbers) -> Array:
    """0 for a size of 0."""
    return jnp.where(size > 0, 1 / jnp.where(size > 0, size, 1), 0)
