"""A checked answer, as tables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from jaxres.arrays import Floats
from jaxres.deferred import pd
from jaxres.errors import InputError
from jaxres.formatting import printable
from jaxres.io.problem_file import Source, load
from jaxres.io.schedules import read_schedule
from jaxres.model.audit import Audit
from jaxres.model.indices import INDICES, indices
from jaxres.model.physics import Flows
from jaxres.model.power import capacity
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.system import System
from jaxres.model.terms import has_level, has_machine
from jaxres.pytree import take

# A gap up to this is the solvers' own rounding.
OPTIMAL_GAP = 1e-6
OPTIMAL, LOCAL, STOPPED, FAILED = "optimal", "local optimum", "stopped by a limit", "solver failure"
INFEASIBLE, GIVEN = "infeasible", "given"
_TABLES = (
    "release",
    "flow",
    "storage",
    "level",
    "spill",
    "evaporation",
    "power",
    "energy",
    "water_value",
)


def is_zero(bound: float | None) -> bool:
    """Whether a gap from this bound is a plain difference, as there is nothing to divide by."""
    return bound is not None and abs(bound) <= 1e-6


def relative_gap(objective: Any, bound: float, sign: int) -> Any:
    """How far from the bound, as a share of it; from a bound of zero, the plain difference."""
    return sign * (objective - bound) / (1 if is_zero(bound) else abs(bound))


def describe_gap(gap: float, bound: float) -> str:
    return f"{gap:.6g}" if is_zero(bound) else f"{100 * gap:.4f}%"


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """A schedule simulated in float64 and held against every limit, or a point `x`.

    The tables have a row per period, and a column for each place that has the quantity.
    """

    problem: Problem
    objective: float
    feasible: bool
    method: str
    bound: float | None = None
    violation: str = ""  # the first broken limit, in words
    x: Floats | None = None
    _audit: Audit | None = None
    _water_value: Floats | None = None
    _ending: str = LOCAL  # its status, unless it is proved optimal
    notes: tuple[str, ...] = ()  # each limit that was reached, and each solver that failed

    @classmethod
    def of(
        cls,
        problem: ReservoirProblem,
        audit: Audit,
        method: str,
        bound: float | None = None,
        water_value: Floats | None = None,
    ) -> Solution:
        violation = problem.describe_fault(audit)
        return cls(
            problem,
            audit.objective,
            audit.feasible,
            method,
            bound,
            violation,
            None,
            audit,
            water_value,
        )

    @classmethod
    def of_point(
        cls,
        problem: Problem,
        objective: float,
        feasible: bool,
        method: str,
        bound: float | None,
        x: Floats,
    ) -> Solution:
        fault = "" if feasible else "no run found a feasible point with a finite objective"
        return cls(problem, objective, feasible, method, bound, fault, x)

    @property
    def gap(self) -> float | None:
        if self.bound is None or not self.feasible:
            return None
        return max(0.0, float(relative_gap(self.objective, self.bound, self.problem.sign)))

    @property
    def optimal(self) -> bool:
        """True only when a bound proves it."""
        return self.gap is not None and self.gap <= OPTIMAL_GAP

    @property
    def status(self) -> str:
        """ "optimal", "local optimum", "stopped by a limit", "solver failure" or "infeasible".

        A feasible schedule that was only scored is "given".
        """
        if not self.feasible and self._ending in (LOCAL, GIVEN):
            return INFEASIBLE
        return OPTIMAL if self.optimal else self._ending

    def _schedule(self) -> tuple[ReservoirProblem, Audit]:
        if self._audit is None or not isinstance(self.problem, ReservoirProblem):
            raise AttributeError("this problem has no schedule; its answer is in .x")
        return self.problem, self._audit

    def _table(self, values: Any, places: Iterable[int]) -> pd.DataFrame:
        problem, rows = self._schedule()[0], list(places)
        names = [problem.names[n] for n in rows]
        return pd.DataFrame(np.array(values)[rows].T, problem.calendar.index, names)

    @property
    def _flows(self) -> Flows:
        return self._schedule()[1].flows

    @property
    def _system(self) -> System:
        return self._schedule()[0].system

    @property
    def release(self) -> pd.DataFrame:
        """Of each reservoir and junction, by its main outlet."""
        return self._table(self._flows.release, self._system.river.nodes)

    @property
    def flow(self) -> pd.DataFrame | None:
        """Into each link; None without links."""
        links = self._system.river.links
        return self._table(self._flows.release, links) if links else None

    @property
    def schedule(self) -> pd.DataFrame:
        """`release` and `flow` side by side, as `simulate` takes them."""
        return self._table(self._flows.release, self._system.river.places)

    @property
    def storage(self) -> pd.DataFrame:
        """At the end of each period."""
        return self._table(self._flows.storage, self._system.river.reservoirs)

    @property
    def level(self) -> pd.DataFrame | None:
        """In m, at the end of each period; None if no reservoir has a level."""
        system = self._system
        if system.surface is None or not (known := has_level(system)).any():
            return None
        storage = np.clip(self._flows.storage, 0, np.max(system.storage_max, 1, keepdims=True))
        levels = [take(system.surface, n).on_host(row) for n, row in enumerate(storage)]
        return self._table(levels, np.flatnonzero(known).tolist())

    @property
    def spill(self) -> pd.DataFrame:
        return self._table(self._flows.spill, self._system.river.reservoirs)

    @property
    def evaporation(self) -> pd.DataFrame:
        """Net of rain."""
        return self._table(self._flows.evaporation, self._system.river.reservoirs)

    @property
    def power(self) -> pd.DataFrame | None:
        """In MW, negative for a pump; None without plants or pumps."""
        if self._flows.power is None:
            return None
        places = {*self._system.river.reservoirs, *self._machines}
        return self._table(self._flows.power + 0.0, sorted(places))

    @property
    def energy(self) -> pd.DataFrame | None:
        """In MWh a period, for each plant and pump."""
        energy = self._flows.energy
        return None if energy is None else self._table(energy + 0.0, self._machines)

    @property
    def _machines(self) -> list[int]:
        return list(np.flatnonzero(has_machine(self._system)).tolist())

    @property
    def terms(self) -> dict[str, float]:
        """Each term of the objective by its name: its own value, unweighted."""
        problem, audit = self._schedule()
        return dict(zip(problem.objective.names, audit.terms.tolist(), strict=True))

    @property
    def water_value(self) -> pd.DataFrame | None:
        """How much one more unit of inflow would improve the objective."""
        return (
            None
            if self._water_value is None
            else self._table(self._water_value, self._system.river.nodes)
        )

    def indices(self, threshold: float = 0.9) -> pd.DataFrame:
        """For each place with a demand, or else a plant, whose capacity is then its demand."""
        problem, audit = self._schedule()
        return index_table(problem, audit.flows.release, audit.flows.power, threshold)

    def totals(self) -> pd.DataFrame:
        """Each place's volumes over the whole horizon. A link's release is its flow."""
        sums = {"release": self.schedule, "spill": self.spill, "evaporation": self.evaporation}
        problem = self._schedule()[0]
        table = pd.DataFrame(
            {name: flows.sum() for name, flows in sums.items()}, list(problem.names)
        )
        table["final storage"] = self.storage.iloc[-1]
        return table.astype(float).round(6).rename_axis(problem.place_heading) + 0.0

    def tables(self) -> dict[str, pd.DataFrame]:
        found = {name: getattr(self, name) for name in _TABLES} if self._audit else {}
        return {name: table for name, table in found.items() if table is not None}

    def headline(self) -> dict[str, str]:
        """The answer in a few labelled phrases."""
        sense = "larger is better" if self.problem.maximise else "smaller is better"
        lines = {"Objective": f"{self.objective:.8g} ({sense})"}
        if self._audit is not None and len(self.terms) > 1:
            lines["Terms"] = ", ".join(f"{name} {value:.8g}" for name, value in self.terms.items())
        lines["Feasible"] = "yes" if self.feasible else f"no: {self.violation}"
        lines["Status"] = self.status
        if self.gap is not None and self.bound is not None:
            proof = " (optimal)" * self.optimal
            gap = describe_gap(self.gap, self.bound)
            lines["Gap"] = f"{gap} from the bound {self.bound:.8g}{proof}"
        elif self.feasible:
            lines["Gap"] = "unknown: there is no bound"
        return (
            lines
            | {"Method": self.method}
            | ({"Notes": ". ".join(self.notes)} if self.notes else {})
        )

    def __repr__(self) -> str:
        lines = (f"{label}: {text}" for label, text in self.headline().items())
        return "\n".join(map(printable, [self.problem.labels.title, *lines]))

    def _repr_html_(self) -> str:
        table = pd.Series(self.headline()).to_frame().to_html(header=False)
        return f"<strong>{escape(self.problem.labels.title)}</strong>{table}"


def rated_places(problem: ReservoirProblem) -> dict[int, str]:
    """Those that have indices, and whether against a "demand" or their "plant"."""
    system, rated = problem.system, {}
    for n in range(len(problem.names)):
        if system.demand is not None and system.demand[n].any():
            rated[n] = "demand"
        elif system.plant is not None and system.plant.capacity[n] > 0:
            rated[n] = "plant"
    return rated


def index_table(
    problem: ReservoirProblem, release: Any, power: Any, threshold: float
) -> pd.DataFrame:
    system: Any = problem.system
    rows = {}
    for n, against in rated_places(problem).items():
        if against == "demand":
            delivered, wanted = release[n], system.demand[n]
        else:
            delivered, wanted = power[n], np.broadcast_to(capacity(take(system, n)), power[n].shape)
        rows[problem.names[n]] = indices(delivered, wanted, threshold)
    return pd.DataFrame.from_dict(rows, "index", columns=list(INDICES)).rename_axis(
        problem.place_heading
    )


def reservoir_problem(source: Source) -> ReservoirProblem:
    problem = load(source)
    if not isinstance(problem, ReservoirProblem):
        raise InputError(f"{problem.labels.name} is not a reservoir system")
    return problem


def simulate(problem: Source, releases: Any, **reading: Any) -> Solution:
    """Score releases as given: a file, a DataFrame, a mapping by name, or an array.

    Each link has a column too, and an array is [period, place]. `reading` takes the keys of a
    series, such as `unit`.
    """
    return score(reservoir_problem(problem), releases, reading)


def score(problem: ReservoirProblem, releases: Any, reading: Mapping[str, Any]) -> Solution:
    given = read_schedule(
        problem, Path(releases) if isinstance(releases, str) else releases, reading
    )
    return replace(Solution.of(problem, problem.audit(given), "given schedule"), _ending=GIVEN)
