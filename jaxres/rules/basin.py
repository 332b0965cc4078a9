"""A system as a rule meets it: one period at a time, with every place in view."""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Mask, Number
from jaxres.model import branching, physics
from jaxres.model.network.river import River
from jaxres.model.network.system import System
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.select import at_least, once
from jaxres.pytree import Pytree, static, take


def _places_where(holds: Any, *values: Any) -> tuple[int, ...]:
    """Those at which a test of the values holds. Values that are traced may be anything."""
    try:
        found: Mask = holds(*jax.tree.map(np.asarray, values))
    except jax.errors.TracerArrayConversionError:
        found = np.ones(len(jax.tree.leaves(values)[0]), bool)
    return tuple(np.flatnonzero(found).tolist())


def free_to_overflow(system: System) -> tuple[int, ...]:
    """In a tree, every dam. In any other network, those that have a spillway."""
    if system.branches is None:
        return tuple(system.river.reservoirs)
    return () if system.spills is None else _places_where(lambda spills: spills > 0, system.spills)


def _with_spillways(system: System) -> System:
    return system.replace(spills=1.0 * np.isin(system.river.places, system.river.reservoirs))


def without_end(system: System) -> System:
    """With the limits that a rule is held to: no end is planned for."""
    unlimited = np.full(system.shape[0], np.inf)
    system = _with_spillways(system) if system.branches is None else system
    return system.replace(final_min=-unlimited, final_max=unlimited, minded=None)


def cut(problem: ReservoirProblem, first: int, stop: int) -> ReservoirProblem:
    """Some of the periods, from the initial storage. A limit on a sum gets its share."""
    system = without_end(problem.system.select(slice(first, stop)))
    system = system.replace(in_transit=None) if first else system
    objective, share = (
        problem.objective.select(slice(first, stop)),
        (stop - first) / problem.calendar.periods,
    )
    terms = tuple(
        term.replace(limit=term.limit * share)
        if term.limit is not None and term.is_separable
        else term
        for term in objective.terms
    )
    labels = replace(problem.labels, calendar=problem.calendar.cut(first, stop))
    return problem.replace(
        system=system, objective=objective.replace(terms=terms), labels=labels, constraints="window"
    )


class Outline(Pytree):
    """What a rule needs to know of a problem, beyond its system."""

    seasons: Any  # [period]
    days: Any  # [period], each one's length
    year: int = static()  # the periods that repeat beyond the last
    # The places that have these. No code is compiled for the others.
    minimums: tuple[int, ...] = static()
    maximums: tuple[int, ...] = static()
    overflowing: tuple[int, ...] = static()
    plants: tuple[int, ...] = static()

    @classmethod
    def of(cls, problem: ReservoirProblem) -> "Outline":
        system, calendar, plant = problem.system, problem.calendar, problem.system.plant

        def has_minimum(flow: Any, curve: Any) -> Any:
            return (flow > 0).any(1) | (curve is not None and curve.is_given(0))

        def has_maximum(flow: Any, curve: Any) -> Any:
            return (flow < np.inf).any(1) | (
                curve is not None and curve.is_given(physics.UNLIMITED)
            )

        maximums = _places_where(has_maximum, system.release_max, system.outlet_max)
        return cls(
            seasons=calendar.seasons.astype(np.int32),
            days=calendar.hours / 24 if calendar.has_lengths else np.ones(calendar.periods),
            year=min(calendar.periods_a_year, calendar.periods),
            minimums=_places_where(has_minimum, system.release_min, system.outlet_min),
            maximums=tuple(sorted({*maximums, *system.river.branches.pumps})),
            overflowing=free_to_overflow(system),
            plants=() if plant is None else _places_where(lambda mw: mw > 0, plant.capacity),
        )

    def standing_for(self, period: Any) -> Any:
        """The period itself; beyond the last, the latest one at that time of year."""
        periods = len(self.seasons)
        beyond = period >= periods
        return period - beyond * ((period - periods) // self.year + 1) * self.year


class State(NamedTuple):
    """The water in a system between two periods. The last axis of each array is the trace."""

    storage: tuple[Array, ...]  # for each reservoir
    drawdown: tuple[Array, ...]
    travelling: tuple[Array, ...]  # for each reach: [period of delay, trace], next to arrive first


class Basin(Pytree):
    """A system taken apart into its places."""

    outline: Outline
    places: tuple[System, ...]
    shares_steps: bool = static(True)  # see `select.once`

    @classmethod
    def of(cls, system: System, outline: Outline) -> "Basin":
        """From a summarised system with the objective's data. Water cannot stand above a crest."""
        return cls(outline=outline, places=branching.each_place(_with_spillways(system)))

    @property
    def river(self) -> River:
        return self.places[0].river

    def first_state(self, traces: int) -> State:
        zero, dams = jnp.zeros(traces, self.places[0].initial.dtype), self.river.reservoirs
        travelling = (jnp.zeros((reach.delay, traces), zero.dtype) for reach in self.river.reaches)
        storage = tuple(zero + self.places[n].initial for n in dams)
        return State(storage, (zero,) * len(dams), tuple(travelling))


class Today:
    """What is known at the start of a period. A `lag` looks that many periods ahead.

    `local` is each node's own inflow in this period. No later inflow can be reached from here.
    """

    def __init__(self, basin: Basin, period: Array, state: State, local: Array) -> None:
        self.basin, self.outline, self.river = basin, basin.outline, basin.river
        self.period, self.state, self.local = period, state, local
        self.zero = jnp.zeros_like(local[0])
        # Each is traced once, however often it is asked for.
        self._places, self.when = cache(self._place), cache(self._when)
        self._seasons, self._losses = cache(self._season), cache(self._loss)
        # All that reaches each node whatever is decided now.
        self.inflow = [self._known_inflow(node) for node in self.river.nodes]

    def _when(self, lag: int) -> Array:
        """Unsigned, so that an index needs no test for counting from the end."""
        period = (
            self.outline.standing_for(self.period.astype(jnp.int32) + lag) if lag else self.period
        )
        return jnp.asarray(period, jnp.uint32)

    def once(self, value: Array) -> Array:
        """For a value that much else depends on."""
        return once(value) if self.basin.shares_steps else value

    def place(self, n: int, lag: int = 0) -> System:
        return self._places(n, lag)

    def _place(self, n: int, lag: int) -> System:
        place = self.basin.places[n]
        return place.replace(**take(place.series, self.when(lag)))

    def season(self, lag: int = 0) -> Array:
        return self._seasons(lag)

    def _season(self, lag: int) -> Array:
        return jnp.asarray(self.outline.seasons[self.when(lag)], jnp.uint32)

    def _known_inflow(self, node: int) -> Array:
        early, inflow = self.place(node).in_transit, self.local[node]
        inflow = inflow if early is None else inflow + early
        for reach, queue in zip(self.river.reaches, self.state.travelling, strict=True):
            if reach.to == node and reach.delay:
                inflow += queue[0]
        return inflow

    def storage(self, node: int) -> Array:
        return self.state.storage[node] if node in self.river.reservoirs else self.zero

    def stored(self, node: int) -> Array:
        """Above the minimum."""
        return at_least(self.storage(node) - self.place(node).storage_min, 0)

    def beyond(self, node: int, kept: str, inflow: Array, lag: int = 0) -> Array:
        """What a node could let out and still end at its "storage_min", or its "storage_max"."""
        if node in self.river.junctions:
            return inflow
        end = getattr(self.place(node, lag), kept)
        return physics.remainder(self.storage(node), inflow, end, self._losses(node, kept, lag))

    def _loss(self, node: int, kept: str, lag: int) -> Number:
        dam = self.place(node, lag)
        return physics.loss(dam, self.storage(node), getattr(dam, kept))
