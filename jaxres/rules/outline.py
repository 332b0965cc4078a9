"""A problem as a rule meets it: with no end to plan for, and with seasons."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxres.arrays import Mask
from jaxres.model import pacing, physics
from jaxres.model.network.calendar import Calendar
from jaxres.model.network.system import System
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.select import is_limit
from jaxres.pytree import Pytree, added, static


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


def with_spillways(system: System) -> System:
    return system.replace(spills=1.0 * np.isin(system.river.places, system.river.reservoirs))


def without_end(system: System) -> System:
    """With the limits that a rule is held to: no end is planned for."""
    unlimited = np.full(system.shape[0], np.inf)
    system = with_spillways(system) if system.branches is None else system
    return system.unnarrowed().replace(final_min=-unlimited, final_max=unlimited)


def cut(problem: ReservoirProblem, first: int, stop: int) -> ReservoirProblem:
    """Some of the periods, from the initial storage."""
    return moved(problem, slice(first, stop), problem.calendar.cut(first, stop), not first)


def whole_record(problem: ReservoirProblem) -> ReservoirProblem:
    return cut(problem, 0, problem.calendar.periods)


def on_calendar(problem: ReservoirProblem, calendar: Calendar, first: int = 0) -> ReservoirProblem:
    """From its period `first`. Beyond the record, it is as it last was at each time of year."""
    own = problem.calendar
    if own.start is None or calendar.start is None:
        periods = Outline.of(problem).standing_for(first + np.arange(calendar.periods))
        return moved(problem, periods, calendar, not first)
    moments = calendar.moments[:-1]
    return moved(problem, own.like(moments), calendar, moments[0] == own.moments[0])


def moved(
    problem: ReservoirProblem, periods: Any, calendar: Calendar, is_start: bool = False
) -> ReservoirProblem:
    """Any of its periods, on another calendar. A limit on a sum gets its share.

    Only at the record's own start is anything known of the flows before.
    """
    system = without_end(problem.system.select(periods))
    system = system if is_start else pacing.afresh(system.replace(in_transit=None))
    objective, share = (
        problem.objective.select(periods),
        calendar.periods / problem.calendar.periods,
    )
    terms = tuple(
        term.replace(limit=term.limit * share)
        if term.limit is not None and term.is_sum_over_periods
        else term
        for term in objective.terms
    )
    labels = replace(problem.labels, calendar=calendar)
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
    priorities: tuple[tuple[int, ...], ...] | None = added(static=True)  # from the first down

    @classmethod
    def of(cls, problem: ReservoirProblem) -> "Outline":
        system, calendar, plant = problem.system, problem.calendar, problem.system.plant

        def has_minimum(flow: Any, curve: Any) -> Any:
            return (flow > 0).any(1) | (curve is not None and curve.is_given(0))

        def has_maximum(flow: Any, curve: Any) -> Any:
            return (flow < np.inf).any(1) | (
                curve is not None and curve.is_given(physics.UNLIMITED)
            )

        ramped = system.ramped or ()
        minimums = _places_where(has_minimum, system.release_min, system.outlet_min)
        maximums = _places_where(has_maximum, system.release_max, system.outlet_max)
        for licence in system.licences or ():
            maximums += _places_where(lambda most: is_limit(most).any(1), licence.most)
        return cls(
            seasons=calendar.seasons.astype(np.int32),
            days=calendar.hours / 24 if calendar.has_lengths else np.ones(calendar.periods),
            year=min(calendar.periods_a_year, calendar.periods),
            minimums=tuple(sorted({*minimums, *ramped})),
            maximums=tuple(sorted({*maximums, *ramped, *system.river.branches.pumps})),
            overflowing=free_to_overflow(system),
            plants=() if plant is None else _places_where(lambda mw: mw > 0, plant.capacity),
            priorities=tuple(system.by_priority.values()) or None,
        )

    def standing_for(self, period: Any) -> Any:
        """The period itself; beyond the last, the latest one at that time of year."""
        periods = len(self.seasons)
        beyond = period >= periods
        return period - beyond * ((period - periods) // self.year + 1) * self.year
