"""What a schedule is worth: a weighted sum of terms."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Floats, Numbers, Scalar
from jaxres.errors import InputError, unknown
from jaxres.model import leftovers
from jaxres.model.network import shapes
from jaxres.model.network.place import Place, TermData
from jaxres.model.network.system import System
from jaxres.model.objectives.custom import Custom
from jaxres.model.objectives.goals import Goal
from jaxres.model.objectives.term import Term
from jaxres.model.objectives.terms import KINDS, Priority
from jaxres.model.parameters import Parameters, as_series
from jaxres.model.physics import Flows
from jaxres.pytree import Pytree, added, cast, is_traced, numpy_for

ByTerm = Annotated[Array, "term"]


class Objective(Pytree):
    """What a schedule is worth: a weighted sum of terms.

    It is maximised if every term is. Otherwise it is minimised, and the terms to maximise are
    subtracted.

    Examples:
        >>> from jaxres import Objective
        >>> both = Objective.of("shortage") + 1e-6 * Objective.of("energy")
        >>> both.names, both.maximise
        (('shortage', 'energy'), False)
    """

    terms: tuple[Term, ...]
    weights: Annotated[Numbers, "term"]
    held: tuple[Goal, ...] | None = added()  # sums of terms that have a limit, for a front

    @classmethod
    def of(cls, kind: str, exponent: float | None = None) -> "Objective":
        """A built-in kind. One with data of its own, such as a price, is given to `load` instead.

        Args:
            kind: Such as "shortage" or "energy".
            exponent: The power to which each miss is raised, for the kinds that have one.
        """
        return cls(terms=(term_of(kind, exponent),), weights=np.ones(1))

    @classmethod
    def custom(
        cls,
        function: Callable[..., Array],
        *,
        maximise: bool = False,
        data: Any = None,
        series: Any = None,
        by_period: bool = False,
        limit: Any = None,
        name: str | None = None,
    ) -> "Objective":
        """Your own term. Its `data`, `series`, `limit` and weight may all be traced.

        Args:
            function: A JAX function from one schedule's `Flows` to a number. It is called as
                `function(flows, data, series)`, without those of the last two that are not given.
            maximise: Whether larger is better.
            data: Any pytree. New data of the same shape compile nothing.
            series: An array [period], or a dictionary of them. Where only some of the periods are
                simulated, the function gets the values of those.
            by_period: Whether the function gives the value of one period, and the term is the sum.
                Each of the flows is then [place], and each series is one number.
            limit: The worst value that a feasible schedule may have. For a term that is only a
                limit, multiply it by 0.
            name: For tables and messages.

        Examples:
            >>> from jaxres import Objective
            >>> Objective.custom(lambda flows: flows.release.var()).kinds
            ('custom',)
        """
        if not callable(function):
            raise InputError(f"a term of your own is a function, not {function!r:.60}")
        if limit is not None and not is_traced(limit):
            limit = _finite("a limit", limit)
        term = Custom(
            function=function,
            maximise=maximise,
            given=None if data is None else Parameters.as_data(data),
            series=as_series(series),
            by_period=bool(by_period) or None,
            limit=limit,
            name=name,
        )
        return cls(terms=(term,), weights=np.ones(1))

    def __add__(self, other: "Objective") -> "Objective":
        weights = [self.weights, other.weights]
        return Objective(
            terms=self.terms + other.terms, weights=numpy_for(weights).concatenate(weights)
        )

    def __mul__(self, weight: Any) -> "Objective":
        if is_traced(weight):
            shapes.check("a weight", weight, "", ())
            return self.replace(weights=weight * self.weights)
        weight = _finite("an objective's weight", weight)
        if weight == 0 and all(term.limit is not None for term in self.terms):
            terms = tuple(term.replace(is_only_a_limit=True) for term in self.terms)
            return Objective(terms=terms, weights=0 * self.weights)
        if not weight > 0:
            raise InputError(f"an objective's weight must be positive, not {weight:g}")
        return self.replace(weights=self.weights * weight)

    __rmul__ = __mul__

    def __call__(self, system: System, flows: Flows) -> Scalar:
        """The objective of one schedule, in its own sense."""
        shapes.check_schedule("the flows", flows.release, system, batched=False)
        return self.weighted(self.values(system, flows))

    @property
    def maximise(self) -> bool:
        """Whether larger is better."""
        own = [term for term in self.counted if not isinstance(term, Priority)]
        return all(term.maximise for term in own or self.counted)

    @property
    def signs(self) -> Floats:
        """Turn each term's value into its cost."""
        return np.array([float(term.sign) for term in self.terms])

    @property
    def priorities(self) -> list[int]:
        """The numbers of the terms that stand for priorities, from the first down."""
        return [k for k, term in enumerate(self.terms) if isinstance(term, Priority)]

    @property
    def waiting(self) -> list[int]:
        """Those of them that are charged for, as no limit holds them yet."""
        return [k for k in self.priorities if not self.terms[k].is_only_a_limit]

    @property
    def own(self) -> list[int]:
        """The numbers of the others, which the user gave."""
        return [k for k, term in enumerate(self.terms) if not isinstance(term, Priority)]

    @property
    def goals(self) -> list[Goal]:
        """A term that names no goal is one by itself, whatever its weight."""
        members: dict[str, list[int]] = {}
        for k in self.own:
            members.setdefault(self.terms[k].goal or self.names[k], []).append(k)
        return [
            Goal(
                name=name,
                maximise=all(self.terms[k].maximise for k in terms),
                terms=tuple(terms),
                factors=self.weights[np.array(terms)] if self.terms[terms[0]].goal else np.ones(1),
            )
            for name, terms in members.items()
        ]

    def goal_costs(self, of_terms: Any) -> Any:
        """[..., goal], from each term's cost along the last axis."""
        xp = numpy_for(of_terms, self)
        costs = [goal.cost(xp.moveaxis(of_terms, -1, 0)) for goal in self.goals]
        return xp.stack(costs, -1).astype(of_terms.dtype)

    @property
    def counted(self) -> list[Term]:
        """The terms that have a weight."""
        return [term for term in self.terms if not term.is_only_a_limit]

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(term.kind for term in self.terms)

    @property
    def names(self) -> tuple[str, ...]:
        """Each term's own, or its kind. A repeat is numbered."""
        seen: Counter[str] = Counter()
        names = []
        for name in (term.name or term.kind for term in self.terms):
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name}-{seen[name]}")
        return tuple(names)

    @property
    def built_in(self) -> bool:
        """Whether every term has rows, so that programs can optimise it."""
        return not any(isinstance(term, Custom) for term in self.terms)

    @property
    def separable(self) -> bool:
        """Whether it is a sum over places and periods, with no limit on any term."""
        return all(map(_by_period, self.terms)) and not self.held

    @property
    def by_period(self) -> list[int]:
        """The numbers of the terms that `period_values` gives."""
        return [k for k, term in enumerate(self.terms) if _by_period(term)]

    @property
    def has_limits(self) -> bool:
        return any(term.limit is not None for term in self.terms) or bool(self.held)

    def without_limits(self) -> "Objective":
        return self.replace(terms=tuple(term.replace(limit=None) for term in self.terms), held=None)

    def uses(self, quantity: str) -> bool:
        return any(quantity in term.uses for term in self.terms)

    def check(self, system: System) -> None:
        for term in self.terms:
            term.check(system)

    def check_separable(self) -> None:
        """For a search in stretches, in which each stretch must have a cost of its own."""
        for name, term in zip(self.names, self.terms, strict=True):
            if term.limit is not None or not term.is_sum_over_periods:
                why = (
                    "has a limit on its total"
                    if term.is_sum_over_periods
                    else "is no sum over periods"
                )
                raise InputError(
                    f"the objective's term {name!r} {why}, so the record cannot be searched in "
                    "stretches. Leave out that term, or the stretches"
                    + (", or give it by_period" if term.function and term.limit is None else "")
                )

    def with_present_code(self, system: System) -> "Objective":
        """Each of a user's terms is marked with what it computes now."""
        terms = (x.with_present_code(system) if isinstance(x, Custom) else x for x in self.terms)
        return self.replace(terms=tuple(terms))

    def select(self, periods: Any) -> "Objective":
        """With the terms' own series over other periods."""
        return self.replace(terms=tuple(term.select(periods) for term in self.terms))

    def laid_on(self, system: System) -> System:
        """The system with the terms' data beside its own, so that both are split alike."""
        aims, uncounted = [], system.final_value
        for term in self.terms:
            covers = term.covers(system)[:, None]
            data = dict(term.data()) | ({} if term.places is None else {"covers": covers})
            if term.counts_final_value and uncounted is not None:  # but only the first that can
                data |= leftovers.worths(system, uncounted * covers[:, 0])
                uncounted = uncounted * ~covers[:, 0]
            dtype = jnp.result_type(system.inflow)
            aims.append(
                {name: jnp.broadcast_to(x, system.shape).astype(dtype) for name, x in data.items()}
            )
        return system.replace(aims=tuple(aims) if any(aims) else None)

    def with_aims(self, system: Place) -> list[tuple[Term, TermData]]:
        """Each term with its data, from a system, or a part of one, that they were laid on."""
        return list(zip(self.terms, system.aims or [{}] * len(self.terms), strict=True))

    def values(self, system: System, flows: Flows) -> ByTerm:
        """Each term's own value for one schedule, unweighted."""
        objective, system = cast((self, system), flows.release.dtype)
        system = objective.laid_on(system.summarised())
        terms = objective.with_aims(system)
        return jnp.stack([term.value(system, flows, data) for term, data in terms])

    def weighted(self, values: Numbers) -> Scalar:
        signs = -self.signs if self.maximise else self.signs
        return jnp.sum(values * (signs * self.weights).astype(values.dtype))

    def priority_charge(self, values: Floats) -> float:
        """The part of `weighted` that is for the priorities' shortages."""
        charge = float(np.sum((values * np.asarray(self.weights))[self.priorities]))
        return -charge if self.maximise else charge

    def period_cost(self, dam: Place, flows: Flows) -> Array:
        """What the separable terms charge one place in one period; less is better."""
        cost = jnp.zeros_like(flows.release)
        for k, value in self.period_values(dam, flows).items():
            cost += self.terms[k].sign * jnp.asarray(self.weights[k], cost.dtype) * value
        return cost

    def period_values(self, dam: Place, flows: Flows) -> dict[int, Array]:
        """Of the separable terms, by their numbers, at one place in one period."""
        terms = enumerate(self.with_aims(dam))
        return {k: term.charged(dam, flows, data) for k, (term, data) in terms if _by_period(term)}

    def custom_cost(self, flows: Flows) -> Scalar:
        """What your own terms charge one schedule, with their weights; less is better."""
        cost = jnp.zeros((), flows.release.dtype)
        for k, term in enumerate(self.terms):
            if isinstance(term, Custom):
                cost += term.sign * (self.weights[k] * term.of(flows, term.series)).astype(
                    cost.dtype
                )
        return cost

    def whole_cost(self, system: System, flows: Flows) -> tuple[Scalar, Scalar]:
        """What the other terms charge one schedule, and by how much they overrun their limits."""
        values, overrun = self.whole_values(system, flows)
        cost = jnp.zeros_like(overrun)
        for k, value in values.items():
            cost += self.terms[k].sign * (self.weights[k] * value).astype(cost.dtype)
        return cost, overrun

    def whole_values(self, system: System, flows: Flows) -> tuple[dict[int, Scalar], Scalar]:
        """As `whole_cost`, with each of those terms' own value by its number."""
        values, overrun = {}, jnp.zeros((), flows.release.dtype)
        for k, (term, data) in enumerate(self.with_aims(system)):
            if not _by_period(term):
                values[k] = term.value(system, flows, data)
                overrun += term.overrun(values[k])
        return values, overrun

    def costs_apart(self, values: Mapping[int, Array]) -> Array:
        """[..., term], unweighted, from each term's values by its number."""
        return jnp.stack([term.sign * values[k] for k, term in enumerate(self.terms)], -1)


def _finite(what: str, value: Any) -> float:
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or not np.isfinite(value):
        raise InputError(f"{what} must be one finite number, not {value!r:.60}")
    return float(value)


def _by_period(term: Term) -> bool:
    return term.is_separable and term.limit is None


def term_of(kind: str, exponent: float | None = None) -> Term:
    if kind not in KINDS:
        raise unknown("objective", kind, KINDS)
    term = KINDS[kind](kind=kind)
    if exponent is None:
        return term
    if not term.has_exponent or not exponent > 0:
        *some, last = (name for name, one in KINDS.items() if one.has_exponent)
        raise InputError(
            f"an exponent must be positive, and is for {', '.join(some)} and {last} only"
        )
    return term.replace(exponent=exponent)


def as_objective(given: object) -> Objective:
    if isinstance(given, Objective):
        return given
    if isinstance(given, str):
        return Objective.of(given)
    if callable(given):
        return Objective.custom(given)
    raise InputError(f"an objective is a kind, a function or an Objective, not {given!r:.60}")
