"""What is known of a place: a reservoir, a junction or a link. A new limit or loss begins here."""

from collections.abc import Callable
from typing import Any, Self

import jax

from jaxres.arrays import ByPlace, Number, Numbers, Series
from jaxres.model.network.curves import Curve
from jaxres.model.network.own import OwnFunction, Part
from jaxres.model.network.paces import Licence, Memory, Ramp
from jaxres.pytree import Pytree, added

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
    "ramp",
    "licences",
    "aims",
    "own_series",
)
TermData = dict[str, Series]  # one objective term's own data


class Plant(Pytree):
    """Power plants, a value per place. Capacity 0 marks a place without one."""

    capacity: ByPlace  # MW; the most, where `Place.plant_capacity` gives one for each period
    efficiency: ByPlace
    plant_factor: ByPlace
    tailwater: Curve  # m, by the flow below the plant in m³/s
    turbine_flow: ByPlace | None = None  # m³/s
    min_storage: ByPlace | None = added()  # of its lake, below which it makes nothing
    # The share of `efficiency` that it has at a turbined flow in m³/s, and at a head in m.
    by_flow: Curve | None = added()
    by_head: Curve | None = added()
    backwater: Curve | None = added()  # m, by the storage of the lake that can drown it


class Pump(Pytree):
    """Pumps, a value per place. They lift water from `Place.level` to their own `level`."""

    per_efficiency: ByPlace  # 0 at a place without one
    level: Curve  # m, by the storage at the link's destination


class Place(Pytree):
    """A place's data, with nothing of where its water goes.

    The physics takes one place in one period. A `System` holds the same fields with an axis for
    the place, and then one for the period, and the shapes named here are those.

    Volumes are in the problem's unit, per period. A link's `release` is its flow, and its curves go
    by the storage of the node that it draws from. A feature that is not used is None, and is left
    out of the compiled code.
    """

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
    seepage: Curve | None = added()  # by the storage at a period's start, in the outlets' measure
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
    ramp: Ramp | None = added()
    licences: tuple[Licence, ...] | None = added()
    memory: Memory | None = added()  # for those two
    steepest_fall: Curve | None = added()  # of the storage in a period, by that at its start
    share: ByPlace | None = added()  # that a link takes of all that leaves its source
    smoothing: ByPlace | None = added()  # the volume over which `corners` are rounded
    own: tuple[OwnFunction, ...] | None = added()  # a user's physics
    own_series: dict[str, Any] | None = added()  # of those functions, by their keys

    # Summaries over all periods, which `System.summarised` derives before the periods are split.
    peak_demand: ByPlace | None = None
    capacity: ByPlace = None  # type: ignore[assignment]  # of the lake that a place draws from
    per_peak_demand: ByPlace | None = None  # reciprocals, and 0 at a place that has none
    per_plant_capacity: ByPlace | None = None
    spills_below: ByPlace | None = added()  # 0 where the spillway leads elsewhere than the release
    # The objective's data, which `Objective.laid_on` sets beside the system's, term by term.
    aims: tuple[TermData, ...] | None = added()

    @property
    def has_losses(self) -> bool:
        return self.loss_varies or self.loss_volume is not None

    @property
    def loss_varies(self) -> bool:
        """Whether a lake's loss depends on its storage."""
        return self.loss_depth is not None or self.leaks

    @property
    def leaks(self) -> bool:
        """Whether a lake has a loss that goes by its storage at a period's start."""
        return self.seepage is not None or bool(self.own_of("lake loss"))

    @property
    def curves(self) -> list[Curve]:
        """All that it has, with its machines'."""
        parts = jax.tree.leaves(self, lambda part: isinstance(part, Curve))
        return [part for part in parts if isinstance(part, Curve)]

    @property
    def efficiencies(self) -> list[Curve]:
        curves = () if self.plant is None else (self.plant.by_flow, self.plant.by_head)
        return [curve for curve in curves if curve is not None]

    @property
    def output_bends(self) -> bool:
        """Whether a plant's power is other than a constant times its flow and its head."""
        return bool(self.efficiencies or self.own_of("plant output"))

    def own_of(self, part: Part) -> list[OwnFunction]:
        return [one for one in self.own or () if one.part == part]

    def own_series_of(self, one: OwnFunction) -> Any:
        return (self.own_series or {}).get(one.key)

    def has_own(self, part: Part) -> Any:
        """A mask by place."""
        return sum(one.applies for one in self.own_of(part)) > 0

    def by_own(self, part: Part, *inputs: Number) -> Any:
        """What a user's function gives at one place, or 0 if that has none."""
        return sum(one.at(self.own_series_of(one), *inputs) for one in self.own_of(part))

    @property
    def series(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in SERIES if getattr(self, name) is not None}

    @property
    def supplied(self) -> Series:
        """What reaches each node whatever is released upstream."""
        return self.inflow if self.in_transit is None else self.inflow + self.in_transit

    def over_periods(self) -> Self:
        """With an axis added to each value by place, so that it broadcasts against the series."""
        widened: Self = jax.tree.map(lambda rows: rows[:, None] if rows.ndim == 1 else rows, self)
        return widened

    def map_series(self, function: Callable[[Numbers], Numbers]) -> Self:
        return self.replace(**jax.tree.map(function, self.series))
