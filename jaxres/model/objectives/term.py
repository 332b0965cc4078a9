"""What an objective term is. `terms.py` holds the kinds."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, Literal, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax.tracing import Code
from jaxres.arrays import Floats, Mask, Number, Numbers, Scalar, Series
from jaxres.errors import InputError
from jaxres.model.affine import Affine, Powers
from jaxres.model.leftovers import WORTHS
from jaxres.model.network.place import Place, TermData
from jaxres.model.network.system import System
from jaxres.model.parameters import Parameters
from jaxres.model.physics import Flows
from jaxres.pytree import Pytree, added, static

# The most that an outlet passes; its demand, at least or exactly; the flow that fills its plant;
# its mean flow; the term's own `at_least`; or nothing that can be told from the term.
Wish = Literal["most", "demand", "exact demand", "plant", "steady", "at_least", "unknown"]
NEEDS = ("demand", "exact demand", "at_least")  # which want water only up to some amount


class Formulation(Protocol):
    """A schedule as the variables of a program. Each expression is [place, period]."""

    system: System  # summarised
    release: Affine
    spill: Affine
    storage: Affine

    @property
    def level(self) -> Affine: ...

    @property
    def idle(self) -> Affine:
        """The share of each plant's capacity that is not used."""

    @property
    def power(self) -> Affine:
        """Net of pumping. A plant may make less than it would, unless `hold_power` forbids it."""

    def hold_power(self, where: Mask) -> None: ...

    def excess(self, *sides: Affine, exponent: float, where: Mask) -> Powers:
        """max(0, each side)^exponent."""

    def distance(self, gap: Affine, exponent: float, where: Mask) -> Powers:
        """|gap|^exponent."""

    def least(self, values: Affine) -> Affine:
        """The least of the entries, for a term that is maximised."""


class OwnKeys(Protocol):
    """A term's keys in a problem file."""

    def choice(self, key: str, options: Collection[str], usual: str | None = None) -> str: ...

    def series(self, key: str, quantity: str) -> Floats | None:
        """By period. `quantity` is "price", "flow", "storage", "level" or "power"."""


class Term(Pytree):
    """One part of an objective: its value for a schedule, and the same in a program's variables."""

    stored_as: ClassVar[str] = "Term"
    keys: ClassVar[tuple[str, ...]] = ()  # its own, in a problem file
    unit: ClassVar[str] = ""  # of its value, where that is known
    has_exponent: ClassVar[bool] = False
    is_separable: ClassVar[bool] = True  # a sum over places and periods
    counts_final_value: ClassVar[bool] = False
    # What an operating rule aims at, where the term gains by more flow.
    aims_at: ClassVar[Wish] = "most"

    kind: str = static()
    maximise: bool = static(False)
    exponent: float = static(1)
    function: Callable[..., Array] | None = static(None)
    _code: Code | None = static(None, stored=False)  # of that function
    name: str | None = added(static=True)
    places: tuple[int, ...] | None = added(static=True)  # that it covers, if not all
    limit: Number | None = added()  # the worst value allowed
    is_only_a_limit: bool | None = added(static=True)  # with a weight of 0
    goal: str | None = added(static=True)  # of a front, which it shares with other terms
    given: Parameters | None = added()  # the data of a user's function

    @classmethod
    def read(cls, keys: OwnKeys) -> Mapping[str, Any]:
        """Its own fields, from its `keys`."""
        return {}

    @property
    def sign(self) -> int:
        """Turns its value into a cost."""
        return -1 if self.maximise else 1

    @property
    def is_sum_over_periods(self) -> bool:
        return self.is_separable

    @property
    def uses(self) -> Collection[str]:
        """Which of "power" and "level" its rows need."""
        return ()

    @property
    def needs(self) -> str:
        """What a place must have, to count."""
        return "a place"

    def is_lacking(self, system: System) -> bool:
        """Whether no place has what it needs. It may not look at values, which may be traced."""
        return False

    def counts(self, system: System) -> Mask:
        """The places that have what it needs."""
        return np.ones(system.shape[0], bool)

    def default_places(self, system: System) -> tuple[int, ...] | None:
        """None will do where `each` is 0 at the places that do not count."""
        return None

    def check(self, system: System) -> None:
        if self.is_lacking(system):
            raise InputError(f"the {self.kind} objective needs {self.needs}")

    def data(self) -> Mapping[str, Numbers]:
        """Its own series, which `each` and `rows` get back in `data`, by place and period."""
        return {}

    def each(self, place: Place, flows: Flows, data: TermData) -> Array:
        """Its value at one place in one period."""
        raise NotImplementedError

    def total(self, values: Series) -> Scalar:
        return jnp.sum(values)

    def rows(self, program: Formulation, data: TermData) -> Affine | Powers:
        """`each` for all places and periods, in a program's variables."""
        raise NotImplementedError

    def total_of_rows(self, program: Formulation, values: Affine | Powers) -> Affine | Powers:
        """`total`. What it returns is summed."""
        return values

    def liked_releases(self, place: Place, least: Numbers) -> list[Numbers]:
        """What a full dam may do better to release than all that it can, spilling the rest."""
        return []

    def select(self, periods: Any) -> Self:
        """With its own series over other periods."""
        chosen: Self = jax.tree.map(lambda x: x[periods] if np.ndim(x) == 1 else x, self)
        return chosen

    def covers(self, system: System) -> Mask:
        places = np.arange(system.shape[0])
        return np.isin(places, places if self.places is None else self.places)

    def charged(self, place: Place, flows: Flows, data: TermData) -> Array:
        """`each` where it covers the place, with the worth of the water that is left at the end."""
        value = self.each(place, flows, data)
        value = value * data["covers"] if "covers" in data else value
        return sum(_left_over(flows, data), value)

    def value(self, system: System, flows: Flows, data: TermData) -> Scalar:
        """For one whole schedule."""
        return self.total(jax.vmap(self.charged)(system, flows, data))

    def in_period(self, flows: Flows, data: TermData) -> Scalar:
        """For all places in one period, where it is a sum over periods but not over places."""
        raise NotImplementedError

    def in_program(self, program: Formulation, data: TermData) -> Affine | Powers:
        """`value`, as entries to be summed."""
        rows = self.rows(program, data)
        rows = rows * data["covers"] if "covers" in data else rows
        if isinstance(rows, Affine):
            rows = sum(_left_over(program, data), rows)
        return self.total_of_rows(program, rows)

    def overrun(self, value: Scalar) -> Scalar:
        """How far a value is past the limit, as a share of it; of 1, for a smaller limit."""
        if self.limit is None:
            return jnp.zeros_like(value)
        size = jnp.maximum(jnp.abs(self.limit), 1)
        return jnp.maximum(self.sign * (value - self.limit), 0) / size


def _left_over(volumes: Flows | Formulation, data: TermData) -> list[Any]:
    return [getattr(volumes, name) * data[key] for name, key in WORTHS.items() if key in data]
