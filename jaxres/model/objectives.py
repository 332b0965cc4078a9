"""What a schedule is worth."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.errors import InputError, unknown
from jaxres.model.physics import Flows
from jaxres.model.system import System
from jaxres.pytree import Pytree, cast, static

# Whether each kind is maximised, and its usual exponent.
KINDS = {"benefit": (True, 1), "supply": (False, 2), "hydropower": (False, 1), "energy": (True, 1)}


class Term(NamedTuple):
    kind: str  # one of KINDS, or "custom"
    maximise: bool
    exponent: float = 1
    function: Callable[[Flows], Array] | None = None


class Objective(Pytree):
    """A weighted sum of terms: `Objective.of("supply") + 1e-6 * Objective.of("energy")`.

    It is maximised if every term is. Otherwise it is minimised, and the terms to maximise are
    subtracted.
    """

    terms: tuple[Term, ...] = static()
    weights: Any

    @classmethod
    def of(cls, kind: str, exponent: float | None = None) -> "Objective":
        """Benefit, supply, hydropower or energy."""
        if kind not in KINDS:
            raise unknown("objective", kind, KINDS)
        maximise, usual = KINDS[kind]
        if exponent is not None and (maximise or not exponent > 0):
            raise InputError("an exponent must be positive, and is for supply and hydropower only")
        return cls(terms=(Term(kind, maximise, exponent or usual),), weights=np.ones(1))

    @classmethod
    def custom(cls, function: Callable[[Flows], Array], *, maximise: bool = False) -> "Objective":
        """A JAX function from one schedule's `Flows` to a number."""
        return cls(terms=(Term("custom", maximise, 1, function),), weights=np.ones(1))

    def __add__(self, other: "Objective") -> "Objective":
        weights = np.concatenate([self.weights, other.weights])
        return Objective(terms=self.terms + other.terms, weights=weights)

    def __mul__(self, weight: float) -> "Objective":
        if not weight > 0:
            raise InputError(f"an objective's weight must be positive, not {weight}")
        return self.replace(weights=self.weights * weight)

    __rmul__ = __mul__

    def __call__(self, system: System, flows: Flows) -> Array:
        """The objective of one schedule, in its own sense."""
        system = cast(system, flows.release.dtype).summarised()
        cost = jax.vmap(self.period_cost)(system, flows).sum() + self.custom_cost(flows)
        return -cost if self.maximise else cost

    @property
    def maximise(self) -> bool:
        return all(term.maximise for term in self.terms)

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(term.kind for term in self.terms)

    @property
    def separable(self) -> bool:
        """Whether it is a sum over dams and periods."""
        return "custom" not in self.kinds

    def check(self, system: System) -> None:
        needs = {"benefit": "benefit", "supply": "demand", "hydropower": "plant", "energy": "plant"}
        for kind in self.kinds:
            if kind in needs and getattr(system, needs[kind]) is None:
                raise InputError(f"the {kind} objective needs a reservoir with a {needs[kind]}")

    def period_cost(self, dam: System, flows: Flows) -> Array:
        """What the built-in terms charge one dam in one period; less is better."""
        cost = jnp.zeros_like(flows.release)
        for k, term in enumerate(self.terms):
            if term.kind != "custom":
                weight = jnp.asarray(self.weights[k], cost.dtype)
                cost += (-weight if term.maximise else weight) * _value(term, dam, flows)
        return cost

    def custom_cost(self, flows: Flows) -> Array:
        cost = jnp.zeros((), flows.release.dtype)
        for k, term in enumerate(self.terms):
            if term.function is not None:
                value = (self.weights[k] * as_number(term.function(flows))).astype(cost.dtype)
                cost += -value if term.maximise else value
        return cost


def as_objective(given: object) -> Objective:
    if isinstance(given, Objective):
        return given
    if isinstance(given, str):
        return Objective.of(given)
    if callable(given):
        return Objective.custom(given)
    raise InputError(f"an objective is a kind, a function or an Objective, not {given!r:.60}")


def as_number(value: Any) -> Array:
    if jnp.size(value) != 1:
        raise InputError(f"an objective must return one number, not shape {jnp.shape(value)}")
    return jnp.reshape(value, ())


def _value(term: Term, dam: System, flows: Flows) -> Any:
    if term.kind == "benefit":
        return dam.benefit * flows.release
    if term.kind == "energy":
        return flows.energy
    if term.kind == "supply":
        return raised(jnp.abs(dam.demand - flows.release) * dam.per_peak_demand, term.exponent)
    assert dam.plant is not None
    return raised((dam.plant.capacity - flows.power) * dam.per_plant_capacity, term.exponent)


def raised(base: Array, exponent: float) -> Array:
    """A power of something non-negative, with a finite slope at 0."""
    if exponent == int(exponent):
        return base ** int(exponent)
    return jnp.where(base > 0, jnp.where(base > 0, base, 1) ** exponent, 0)
