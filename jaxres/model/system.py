"""A tree of reservoirs, as arrays."""

from functools import cache
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jaxres.model.curves import Curve
from jaxres.pytree import Pytree, static

# The fields shaped [reservoir, period].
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
)


class Plant(Pytree):
    """Power plants, a value per reservoir. Capacity 0 marks a reservoir without one."""

    capacity: Any  # MW
    efficiency: Any
    plant_factor: Any
    tailwater: Curve  # m, by release plus spill in m³/s
    turbine_flow: Any = None  # m³/s


class System(Pytree):
    """Reservoirs and their data. Every leaf has the reservoir as its first axis.

    Volumes are in the problem's unit, per period. A feature that no reservoir uses is None,
    and is left out of the compiled code. With the first axis indexed away, and then the period,
    the same class describes one dam in one period: that is the `dam` which the physics takes.
    """

    downstream: tuple[int, ...] = static()  # -1 at an outlet
    delay: tuple[int, ...] = static()

    initial: Any
    final_min: Any
    final_max: Any
    inflow: Any
    storage_min: Any
    storage_max: Any
    release_min: Any
    release_max: Any

    spills: Any = None  # 1 where what exceeds storage_max overflows
    in_transit: Any = None  # arrivals of water that left upstream before the first period
    consumed: Any = None
    demand: Any = None
    benefit: Any = None
    loss_depth: Any = None  # evaporation less rain, as volume per km²
    loss_volume: Any = None
    area: Curve | None = None  # km²
    level: Curve | None = None  # m
    plant: Plant | None = None
    hours: Any = None
    flow_rate: Any = None  # m³/s for one volume unit in the period
    # Limits by the storage at a period's start: m³/s where the periods have lengths, else volumes.
    outlet_min: Curve | None = None
    outlet_max: Curve | None = None

    # Summaries over all periods, which `summarised` derives before the periods are split.
    peak_demand: Any = None
    capacity: Any = None
    per_peak_demand: Any = None  # reciprocals, and 0 at a dam that has none
    per_plant_capacity: Any = None

    @property
    def shape(self) -> tuple[int, int]:
        """Reservoirs and periods."""
        return len(self.downstream), int(self.inflow.shape[-1])

    @property
    def order(self) -> tuple[int, ...]:
        """Reservoirs from upstream down."""
        return _upstream_first(self.downstream)

    @property
    def has_losses(self) -> bool:
        return self.loss_depth is not None or self.loss_volume is not None

    @property
    def series(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in SERIES if getattr(self, name) is not None}

    @property
    def supplied(self) -> Any:
        """What reaches each reservoir whatever is released upstream."""
        return self.inflow if self.in_transit is None else self.inflow + self.in_transit

    @property
    def volume_scale(self) -> float:
        """The size of the largest volumes, for tolerances. Needs concrete values."""
        return float(max(np.max(self.storage_max), np.max(np.abs(self.inflow)))) or 1.0

    def summarised(self) -> Self:
        peak_demand = None if self.demand is None else jnp.max(self.demand, -1)
        return self.replace(
            peak_demand=peak_demand,
            per_peak_demand=None if peak_demand is None else _reciprocal(peak_demand),
            per_plant_capacity=None if self.plant is None else _reciprocal(self.plant.capacity),
            capacity=jnp.maximum(jnp.max(self.storage_max, -1), self.initial),
        )

    def path(self, reservoir: int) -> list[int]:
        """A reservoir and all those below it, down to the outlet."""
        path = [reservoir]
        while self.downstream[path[-1]] >= 0:
            path.append(self.downstream[path[-1]])
        return path

    def select(self, periods: Any) -> Self:
        """The same dams over other periods, from the same initial storage."""
        return self.replace(**{name: rows[:, periods] for name, rows in self.series.items()})


def _reciprocal(size: Any) -> Any:
    return jnp.where(size > 0, 1 / jnp.where(size > 0, size, 1), 0)


@cache
def _upstream_first(downstream: tuple[int, ...]) -> tuple[int, ...]:
    def distance_to_outlet(reservoir: int) -> int:
        steps = 0
        while (reservoir := downstream[reservoir]) >= 0:
            steps += 1
        return steps

    return tuple(sorted(range(len(downstream)), key=distance_to_outlet, reverse=True))
