"""The kinds of objective term. A new one is a class here, and a name in KINDS."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres.arrays import Mask, Numbers, Scalar, Series, present
from jaxres.errors import InputError
from jaxres.model import physics, power
from jaxres.model.affine import Affine, Powers
from jaxres.model.network.place import Place, TermData
from jaxres.model.network.system import System, reciprocal
from jaxres.model.objectives.custom import Custom
from jaxres.model.objectives.term import Formulation, OwnKeys, Term, Wish
from jaxres.model.physics import Flows
from jaxres.model.select import at_least, raised
from jaxres.pytree import added, static


def _has(values: Numbers | None, system: System) -> Mask:
    """The places at which a feature is not 0 throughout."""
    places = system.shape[0]
    return np.zeros(places, bool) if values is None else np.any(np.reshape(values, (places, -1)), 1)


def has_plant(system: System) -> Mask:
    return _has(None if system.plant is None else system.plant.capacity, system)


def has_bent_output(system: System) -> Mask:
    """The plants with a curve of efficiency, or a user's own function."""
    found = np.zeros(system.shape[0], bool) | system.has_own("plant output")
    return np.asarray(np.any([found, *(curve.is_given(1) for curve in system.efficiencies)], 0))


def has_machine(system: System) -> Mask:
    """The places with a plant or a pump."""
    return has_plant(system) | _has(system.pump_capacity, system)


def has_level(system: System) -> Mask:
    return np.zeros(system.shape[0], bool) if system.surface is None else system.surface.is_given(0)


class Benefit(Term):
    """Σ benefit × release."""

    kind: str = static("benefit")
    maximise: bool = static(True)
    counts_final_value = True
    needs = "a reservoir with a benefit"

    def is_lacking(self, system: System) -> bool:
        return system.benefit is None and system.final_value is None

    def counts(self, system: System) -> Mask:
        return _has(system.benefit, system) | _has(system.final_value, system)

    def each(self, place: Place, flows: Flows, data: TermData) -> Array:
        return flows.release * (0 if place.benefit is None else place.benefit)

    def rows(self, program: Formulation, data: TermData) -> Affine:
        return program.release * (0 if program.system.benefit is None else program.system.benefit)

    def liked_releases(self, place: Place, least: Numbers) -> list[Numbers]:
        return [least]


class _OfDemand(Term):
    exponent: float = static(2)
    has_exponent = True
    needs = "a reservoir with a demand"

    def is_lacking(self, system: System) -> bool:
        return system.demand is None

    def counts(self, system: System) -> Mask:
        return _has(system.demand, system)

    def per_unit(self, place: Place) -> Numbers:
        """What turns a volume that is missed into the share that is charged."""
        return present(place.per_peak_demand)

    def gap(self, program: Formulation) -> Affine:
        """What each release falls short by, as that share."""
        with platforms.on_host():
            per_unit = np.asarray(self.per_unit(program.system.over_periods()))
        return (-program.release + present(program.system.demand)) * per_unit


class Supply(_OfDemand):
    """Σ (|demand − release| / the largest demand)^exponent, as the papers have it."""

    kind: str = static("supply")
    aims_at = "exact demand"

    def each(self, place: Place, flows: Flows, data: TermData) -> Array:
        missed = jnp.abs(present(place.demand) - flows.release)
        return raised(missed * self.per_unit(place), self.exponent)

    def rows(self, program: Formulation, data: TermData) -> Powers:
        where = self.counts(program.system)[:, None]
        return program.distance(self.gap(program), self.exponent, where)

    def liked_releases(self, place: Place, least: Numbers) -> list[Numbers]:
        return [present(place.demand)]


class Shortage(_OfDemand):
    """Σ weight × (max(demand − release, 0) / the largest demand, or the period's)^exponent."""

    kind: str = static("shortage")
    relative_to: str | None = added(static=True)  # "demand", for each period's own
    keys = ("relative_to",)
    aims_at = "demand"

    @classmethod
    def read(cls, keys: OwnKeys) -> Mapping[str, Any]:
        chosen = keys.choice("relative_to", ("largest", "demand"), "largest")
        return {"relative_to": None if chosen == "largest" else chosen}

    def per_unit(self, place: Place) -> Numbers:
        return reciprocal(present(place.demand)) if self.relative_to else super().per_unit(place)

    def each(self, place: Place, flows: Flows, data: TermData) -> Array:
        missed = at_least(present(place.demand) - flows.release, 0)
        charge = raised(missed * self.per_unit(place), self.exponent)
        return charge if place.weight is None else charge * place.weight

    def rows(self, program: Formulation, data: TermData) -> Powers:
        system = program.system
        where = self.counts(system)[:, None]
        charge = program.excess(self.gap(program), exponent=self.exponent, where=where)
        return charge if system.weight is None else charge * system.weight[:, None]


class Priority(_OfDemand):
    """The volume that the places of one priority lack. It is no kind of a problem file."""

    kind: str = static("priority")
    exponent: float = static(1)
    aims_at = "demand"

    def each(self, place: Place, flows: Flows, data: TermData) -> Array:
        return at_least(present(place.demand) - flows.release, 0)

    def rows(self, program: Formulation, data: TermData) -> Powers:
        system = program.system
        share = program.excess(self.gap(program), exponent=1, where=self.covers(system)[:, None])
        return share * present(system.peak_demand)[:, None]


class _OfPower(Term):
    uses = ("power",)
    aims_at: ClassVar[Wish] = "plant"
    needs = "a reservoir with a plant"

    def is_lacking(self, system: System) -> bool:
        return system.plant is None

    def counts(self, system: System) -> Mask:
        return has_machine(system)


class Hydropower(_OfPower):
    """Σ (1 − power / capacity)^exponent, over the plants."""

    kind: str = static("hydropower")
    has_exponent = True

    def counts(self, system: System) -> Mask:
        return has_plant(system)

    def each(self, place: Place, flows: Flows, data: TermData) -> Array:
        capacity = power.capacity(place)
        per_mw = place.per_plant_capacity if place.plant_capacity is None else reciprocal(capacity)
        return raised((-present(flows.power) + capacity) * present(per_mw), self.exponent)

    def rows(self, program: Formulation, data: TermData) -> Powers:
        return Powers(program.idle, self.exponent)


def _energy(program: Formulation) -> Affine:
    return power.energy(program.system.over_periods(), program.power)


class Energy(_OfPower):
    """Σ MWh made − MWh pumped."""

    kind: str = static("energy")
    maximise: bool = static(True)
    unit = "MWh"

    def each(self, place: Place, flows: Flows, data: TermData) -> Array:
        return present(flows.energy)

    def rows(self, program: Formulation, data: TermData) -> Affine:
        return _energy(program)


class Revenue(_OfPower):
    """Σ price × (MWh made − MWh pumped)."""

    kind: str = static("revenue")
    maximise: bool = static(True)
    price: Numbers | None = added()  # [period]
    keys = ("price",)
    counts_final_value = True

    @classmethod
    def read(cls, keys: OwnKeys) -> Mapping[str, Any]:
        return {"price": keys.series("price", "price")}

    def check(self, system: System) -> None:
        super().check(system)
        if self.price is None:
            raise InputError('the revenue objective needs a price: {kind = "revenue", price = ...}')

    def counts(self, system: System) -> Mask:
        return has_machine(system) | _has(system.final_value, system)

    def data(self) -> Mapping[str, Numbers]:
        return {"price": present(self.price)}

    def each(self, place: Place, flows: Flows, data: TermData) -> Array:
        return present(flows.energy) * data["price"]

    def rows(self, program: Formulation, data: TermData) -> Affine:
        program.hold_power((np.asarray(data["price"]) < 0) & self.covers(program.system)[:, None])
        return _energy(program) * data["price"]

    def liked_releases(self, place: Place, least: Numbers) -> list[Numbers]:
        return [least]


class FirmPower(_OfPower):
    """The least total of net MW in any period."""

    kind: str = static("firm-power")
    maximise: bool = static(True)
    unit = "MW"
    is_separable = False
    aims_at = "steady"

    def each(self, place: Place, flows: Flows, data: TermData) -> Array:
        return present(flows.power)

    def total(self, values: Series) -> Scalar:
        return jnp.min(values.sum(0))

    def rows(self, program: Formulation, data: TermData) -> Affine:
        return program.power

    def total_of_rows(self, program: Formulation, values: Affine | Powers) -> Affine:
        assert isinstance(values, Affine)
        return program.least(values.sum_over_places())


class Target(Term):
    """Σ (how far a quantity is under `at_least` or over `at_most` / the largest target)^exponent.

    A reservoir's flow is what passes below it, with its spill. Storages and levels are at a
    period's end.
    """

    kind: str = static("target")
    exponent: float = static(2)
    quantity: str = static("flow")
    at_least: Numbers | None = added()  # [period]
    at_most: Numbers | None = added()
    keys = ("quantity", "at_least", "at_most")
    aims_at = "at_least"
    has_exponent = True

    @classmethod
    def read(cls, keys: OwnKeys) -> Mapping[str, Any]:
        quantity = keys.choice("quantity", ("flow", "storage", "level", "power"))
        least, most = (keys.series(side, quantity) for side in ("at_least", "at_most"))
        if least is not None and most is not None and (least > most).any():
            raise InputError(f"at_least is above at_most in period {np.argmax(least > most) + 1}")
        return {"quantity": quantity, "at_least": least, "at_most": most}

    @property
    def uses(self) -> Collection[str]:
        return (self.quantity,)

    @property
    def needs(self) -> str:
        wanted = {"storage": "a reservoir", "level": "a reservoir with a level"}
        return wanted.get(self.quantity, "a plant or a pump")

    def is_lacking(self, system: System) -> bool:
        return {"level": system.surface, "power": system.plant}.get(self.quantity, True) is None

    def check(self, system: System) -> None:
        super().check(system)
        if self.at_least is None and self.at_most is None:
            raise InputError("the target objective needs a quantity, and at_least or at_most")

    def counts(self, system: System) -> Mask:
        if self.quantity in ("level", "power"):
            return has_level(system) if self.quantity == "level" else has_machine(system)
        stores = _has(system.storage_max, system)
        return stores if self.quantity == "storage" else np.ones_like(stores)

    def default_places(self, system: System) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.counts(system)).tolist())

    def data(self) -> Mapping[str, Numbers]:
        sides = {"at_least": self.at_least, "at_most": self.at_most}
        given = {name: values for name, values in sides.items() if values is not None}
        largest = jnp.max(jnp.abs(jnp.stack(list(given.values()))))
        # A target of 0 throughout has no size to be relative to.
        return given | {"per_largest": 1 / jnp.where(largest > 0, largest, 1)}

    def _sides(self, value: Any, data: TermData) -> list[Any]:
        under = [-value + data["at_least"]] if "at_least" in data else []
        over = [value - data["at_most"]] if "at_most" in data else []
        return [side * data["per_largest"] for side in under + over]

    def each(self, place: Place, flows: Flows, data: TermData) -> Array:
        if self.quantity == "level":
            value = physics.surface(place, flows.storage)
        elif self.quantity == "flow":
            value = physics.discharge(place, flows.release, flows.spill)
        else:
            value = getattr(flows, self.quantity)
        outside = sum(at_least(side, 0) for side in self._sides(value, data))
        return raised(jnp.asarray(outside), self.exponent)

    def rows(self, program: Formulation, data: TermData) -> Powers:
        where = self.covers(program.system)[:, None]
        if self.quantity == "flow":
            value = physics.discharge(program.system.over_periods(), program.release, program.spill)
        else:
            value = getattr(program, self.quantity)
        if self.quantity == "power" and "at_most" in data:
            program.hold_power(where)
        return program.excess(*self._sides(value, data), exponent=self.exponent, where=where)

    def liked_releases(self, place: Place, least: Numbers) -> list[Numbers]:
        return [least] if self.quantity == "power" else []


KINDS: dict[str, type[Term]] = {
    kind.kind: kind
    for kind in (Benefit, Supply, Hydropower, Energy, Shortage, Revenue, FirmPower, Target)
}


def restored(**fields: Any) -> Term:
    """A term from its stored fields."""
    return (KINDS | {Priority.kind: Priority}).get(fields["kind"], Custom)(**fields)
