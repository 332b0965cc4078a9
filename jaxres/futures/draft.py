"""One place's demand, as the thing that a yield is a multiple of."""

from typing import NamedTuple

import numpy as np

from jaxres.accounts import periods, series
from jaxres.arrays import Floats
from jaxres.model.objectives.objective import Objective
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.outline import whole_record


class Draft(NamedTuple):
    river: ReservoirProblem  # with no end to plan for
    place: int
    pattern: Floats  # [period], the demand
    is_made_up: bool  # as the place had none

    @classmethod
    def of(cls, problem: ReservoirProblem, place: int) -> "Draft":
        river, demand = whole_record(problem), series.demands(problem.system)[place]
        if demand.any():
            return cls(river, place, demand, False)
        system, lengths = river.system, periods.lengths(river.calendar)
        water = np.sum(np.maximum(system.inflow, 0)) + np.sum(system.initial) or 1.0
        steady = cls(river, place, water * lengths / lengths.sum(), True)
        return steady._replace(river=steady.times(1))

    @property
    def lakes(self) -> tuple[int, ...]:
        """Those that can supply it."""
        system = self.river.system
        above = system.river.above(system.river.source[self.place])
        return tuple(n for n in system.river.reservoirs if n in above)

    @property
    def others(self) -> list[int]:
        """The other places that have a demand."""
        return [n for n in series.demanding(self.river.system) if n != self.place]

    def times(self, scale: float) -> ReservoirProblem:
        system, n = self.river.system, self.place
        demand, most = np.array(series.demands(system)), np.array(system.release_max)
        demand[n] = scale * self.pattern
        if n in self.river.labels.held_to_demand:
            most[n] = np.maximum(demand[n], system.release_min[n])
        return self.river.replace(system=system.replace(demand=demand, release_max=most))

    def for_demands(self) -> ReservoirProblem:
        """With no aim at power or benefit, which would draw the lakes down."""
        return self.river.replace(objective=Objective.of("shortage"))

    def notes(self, with_foresight: bool) -> list[str]:
        name, notes = self.river.names[self.place], []
        if self.is_made_up:
            notes.append(f"{name} has no demand of its own, so its yield is a steady flow")
        if self.others and with_foresight:
            notes.append("the other demands are served first, but for any of a lower priority")
        elif self.others:
            notes.append("the other demands stay as they are, and draw on the same water")
        return notes
