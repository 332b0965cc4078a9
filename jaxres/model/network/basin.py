"""A system as the compiled code holds it: the river, and apart from that each place's data."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Self

from jaxres.arrays import Number, present
from jaxres.model.network.place import Place
from jaxres.model.network.river import Reach, River
from jaxres.model.network.system import System
from jaxres.model.sweeps import Rows, Visit, either, may
from jaxres.pytree import Pytree, static, take

_OF_LAKES = ("spills", "loss_depth", "loss_volume", "area", "seepage", "steepest_fall")


class Basin(Pytree):
    river: River = static()
    places: Rows[Place]
    shares_steps: bool = static(True)  # under a rule; see `select.once`

    @classmethod
    def of(cls, system: System, is_scanned: bool) -> Self:
        """From a summarised system."""
        data = Place(**{field.name: getattr(system, field.name) for field in fields(Place)})
        numbers = tuple(system.river.places)
        rows = data if is_scanned else [take(data, n) for n in numbers]
        return cls(river=system.river, places=Rows(keys=numbers, values=rows))

    @property
    def is_scanned(self) -> bool:
        return self.places.is_scanned

    @property
    def has_memory(self) -> bool:
        rows = [self.places.values] if self.is_scanned else self.places.values
        return any(place.memory is not None for place in rows)

    def place(self, n: Visit[int]) -> Place:
        """Without what its kind of place cannot have."""
        place = self.places[n]
        if not may(n.among(self.river.reservoirs)):
            place = place.replace(**dict.fromkeys(_OF_LAKES))
        if not may(n.among(self.river.branches.pumps)):
            place = place.replace(pump=None, pump_capacity=None)
        if place.own is not None:
            own = tuple(one for one in place.own if may(n.among(one.places)))
            place = place.replace(own=own or None)
        return place

    def returns(self, node: Visit[int]) -> list[Visit[int]]:
        """A node's pumps that close a loop. They are decided before any node is."""
        return node.each(self.river.returning_from)

    def free_outlets(self, node: Visit[int]) -> list[Visit[int]]:
        """Its other links, and itself last."""
        return [*node.each(self.river.free_links), node]

    def outlets(self, node: Visit[int]) -> list[Visit[int]]:
        return self.returns(node) + self.free_outlets(node)

    def shares(self, outlets: Sequence[Visit[int]]) -> list[Number]:
        """What each takes of all that leaves its node, or 0. Empty if none takes a fixed share."""
        flags = [n.among(self.river.shared) for n in outlets]
        if not any(map(may, flags)):
            return []
        return [
            either(x, present(self.places[n].share), 0.0)
            for x, n in zip(flags, outlets, strict=True)
        ]

    def is_simple(self, node: Visit[int]) -> bool:
        """Whether it has one outlet, which only its plain limits hold in."""
        is_reversible = may(node.among(self.river.reversibles.values()))
        return (
            len(self.outlets(node)) == 1 and self.places[node].memory is None and not is_reversible
        )

    def reaches(self, node: Visit[int]) -> list[Visit[Reach]]:
        """One for each of its `outlets`, and then a spillway that leads elsewhere."""
        river = self.river
        own = [outlet.to(river.reaches.__getitem__) for outlet in self.outlets(node)]
        return own + node.each(lambda n: river.leaving[n][len(river.outlets(n)) :])

    def source(self, n: Visit[int]) -> Visit[int]:
        return n.to(self.river.source.__getitem__)

    def destination(self, n: Visit[int]) -> Visit[int]:
        return n.to(self.river.downstream.__getitem__)
