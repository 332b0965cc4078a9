"""A checked answer, as tables."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxres.accounts import fit, ledgers, series
from jaxres.accounts.cautions import cautions
from jaxres.accounts.figures import Figure, figures
from jaxres.accounts.fit import Observed
from jaxres.accounts.phrases import abridged, phrases
from jaxres.accounts.ratings import index_table
from jaxres.arrays import Floats
from jaxres.deferred import pd
from jaxres.errors import InputError
from jaxres.formatting import OBJECTIVE_DIGITS, facts_as_html, percent, printable, rounded, sense
from jaxres.model.audit import Audit
from jaxres.model.network.system import System
from jaxres.model.objectives.terms import has_level, has_machine
from jaxres.model.physics import Flows
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.solvers.programs.convex import Worths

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
    "seepage",
    "power",
    "energy",
    "water_value",
    "observed_storage",
    "observed_level",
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
    """A schedule that has been simulated in float64 and held against every limit.

    Its tables have a row for each period, and a column for each place that has the quantity.
    Volumes are in the problem's unit.

    Attributes:
        problem: What was solved.
        objective: The objective's value, in its own sense.
        feasible: Whether it keeps every limit.
        method: How it was found, in words.
        bound: A value that no feasible schedule can beat, if one is known.
        violation: The first broken limit, in words.
        x: The answer, if the problem is a function and so has no schedule.
        notes: Each limit on time that was reached, each solver that failed, and whatever the
            schedule does that a real river could not.

    Examples:
        >>> import jaxres
        >>> lake = {"name": "lake", "storage": {"max": 20, "initial": 12}, "demand": 8}
        >>> keys = {"time": {"periods": 3}, "objective": "shortage", "reservoir": [lake]}
        >>> solution = jaxres.solve(keys)
        >>> solution.release["lake"].round(2).tolist()
        [4.0, 4.0, 4.0]
        >>> solution.headline()["Demand met"]
        '50.0% at lake'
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
    notes: tuple[str, ...] = ()
    _limit_values: tuple[ledgers.LimitValue, ...] = ()
    _worths: Worths | None = None
    _observed: Observed | None = None

    @classmethod
    def of(
        cls,
        problem: ReservoirProblem,
        audit: Audit,
        method: str,
        bound: float | None = None,
        water_value: Floats | None = None,
    ) -> Solution:
        """Without any charge for priorities. A bound that includes one is of no use then."""
        violation, charge = problem.describe_fault(audit), 0.0
        if problem.system.priorities and problem.objective.waiting:
            charge, bound = problem.objective.priority_charge(audit.terms), None
        return cls(
            problem,
            audit.objective - charge,
            audit.feasible,
            method,
            bound,
            violation,
            None,
            audit,
            water_value,
            notes=cautions(problem, audit.flows),
        )

    def _valued(self, worths: Worths | None) -> Solution:
        if worths is None:
            return self
        rows = tuple(ledgers.limit_values(self._schedule()[0], worths.paces, worths.water))
        return replace(self, _worths=worths, _water_value=worths.water, _limit_values=rows)

    @property
    def _as_searched(self) -> float:
        """The objective with the charge for any priorities, by which schedules are compared."""
        return self.objective if self._audit is None else self._audit.objective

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
        """How far the objective is from the bound, as a share of it; None without a bound."""
        if self.bound is None or not self.feasible:
            return None
        return max(0.0, float(relative_gap(self.objective, self.bound, self.problem.sign)))

    @property
    def optimal(self) -> bool:
        """True only when a bound proves it."""
        return self.gap is not None and self.gap <= OPTIMAL_GAP

    @property
    def status(self) -> str:
        """How it ended, in a word or two.

        That is "optimal", "local optimum", "stopped by a limit", "solver failure" or "infeasible".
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
        known = np.flatnonzero(has_level(self._system)).tolist()
        return self._table(series.levels(self._system, self._flows), known) if known else None

    @property
    def spill(self) -> pd.DataFrame:
        """What overflows each reservoir."""
        return self._table(self._flows.spill, self._system.river.reservoirs)

    @property
    def evaporation(self) -> pd.DataFrame:
        """Net of rain, and with any lake loss of your own."""
        return self._table(
            series.evaporation(self._system, self._flows), self._system.river.reservoirs
        )

    @property
    def seepage(self) -> pd.DataFrame | None:
        """What each reservoir loses into the ground; None if none has a `seepage`."""
        if self._system.seepage is None:
            return None
        return self._table(series.seepage(self._system, self._flows), self._system.river.reservoirs)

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
        return {problem.objective.names[k]: float(audit.terms[k]) for k in problem.objective.own}

    @property
    def water_value(self) -> pd.DataFrame | None:
        """How much one more unit of inflow would improve the objective."""
        return (
            None
            if self._water_value is None
            else self._table(self._water_value, self._system.river.nodes)
        )

    @property
    def observed_storage(self) -> pd.DataFrame | None:
        """What `simulate` was given as `observed`, with any levels as storages."""
        record = self._observed
        return None if record is None else self._table(record.storage, record.lakes)

    @property
    def observed_level(self) -> pd.DataFrame | None:
        """In m, for the lakes whose level it was given."""
        record = self._observed
        return self._table(record.level, record.by_level) if record and record.by_level else None

    def fit(self) -> pd.DataFrame:
        """How each lake agrees with what was `observed`, as a storage or a level.

        `nse` is Nash and Sutcliffe's efficiency, which is 1 for a perfect fit. `bias` is the mean
        of the simulated less the recorded, and `largest_error` the largest such difference in size.
        `unclosed` counts the rows of `unclosed()`, and `unexplained` is summed over all periods.
        """
        return fit.fit(*self._beside_the_record())

    def unclosed(self) -> pd.DataFrame:
        """The periods in which the flows miss the recorded change by over 1% of a lake's capacity.

        `unexplained` is what the lake gained beyond what they account for. The worst come first.
        """
        return fit.unclosed(*self._beside_the_record())

    def _beside_the_record(self) -> tuple[ReservoirProblem, Flows, Observed]:
        if self._observed is None:
            raise InputError("nothing was observed; give simulate a record as `observed`")
        return self._schedule()[0], self._flows, self._observed

    def limit_values(self) -> pd.DataFrame:
        """What each ramp and licence costs. Only `solve` knows; otherwise the table is empty.

        `worth` is how much the objective would improve if the limit were one volume unit looser
        throughout. `binds` counts the periods, or a licence's terms, in which that would help.
        """
        table = pd.DataFrame(list(self._limit_values), columns=ledgers.LimitValue._fields)
        return table.set_index(["place", "limit"])

    def figures(self) -> pd.DataFrame:
        """What the schedule achieves: energy, demands met, worst shortages, spill, lowest levels.

        There is a row for each figure and place, with its `value`, its `unit` and `when` it falls.
        Those that explain the objective come first.
        """
        table = pd.DataFrame(figures(*self._schedule()), columns=Figure._fields)
        table = table.rename(columns={"name": "figure"}).set_index(["figure", "place"])
        return table[["value", "unit", "when"]]

    def balance(self) -> pd.DataFrame:
        """Each place's water over the whole horizon, in the problem's volume unit.

        `initial storage`, `own inflow` and `from upstream` add up to the same as `release`,
        `into links`, `spill`, `evaporation` and `final storage`. `consumed` is the part of the
        release that leaves the river. Where there is `seepage`, it is a sixth way out. There are
        columns too for a reach loss of your own, and for water `on its way` at the end.
        """
        return ledgers.balance(self._schedule()[0], self._flows)

    def annual(self) -> pd.DataFrame:
        """Volumes, energy in MWh and the lowest level in m, for each place and year.

        Years run from the first date, and `days` shows a short one. The table is empty if the
        periods have no length.
        """
        return ledgers.annual(self._schedule()[0], self._flows)

    def indices(self, threshold: float | None = None) -> pd.DataFrame:
        """Reliability, resilience and vulnerability, for each place that has a demand.

        A plant has them if it has a power target, or under the `hydropower` objective, which wants
        its whole capacity. A place with a demand and a plant has a second row, "NAME (power)".

        Args:
            threshold: A period fails when it gets less than this share of what is wanted. By
                default it is the problem file's, or else 0.9.
        """
        return index_table(self._schedule()[0], self._flows, threshold)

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
        """Every table by period that it has, by name."""
        found = {name: getattr(self, name) for name in _TABLES} if self._audit else {}
        return {name: table for name, table in found.items() if table is not None}

    def headline(self) -> dict[str, str]:
        """The answer in a few labelled phrases: what it achieves, and then how good it is."""
        fault = {} if self.feasible else {"Feasible": f"no: {self.violation}"}
        achieved = {name: "; ".join(parts) for name, parts in self._achieved().items()}
        return fault | achieved | self._verdict()

    def _achieved(self) -> dict[str, list[str]]:
        return {name: abridged(name, texts) for name, texts in self._phrases().items()}

    def _phrases(self) -> dict[str, list[str]]:
        if self._audit is None:
            return {}
        achieved = phrases(figures(*self._schedule()))
        if self._observed is not None:
            achieved = fit.phrases(*self._beside_the_record()) | achieved
        if not self.feasible and series.is_overdrawn(self._system, self._flows):
            return {"Caution": ["these figures count water that is not there"]} | achieved
        return achieved

    def _verdict(self) -> dict[str, str]:
        lines = {"Status": self.status}
        if self.gap is not None and self.bound is not None:
            gap = f"{self.gap:.6g}" if is_zero(self.bound) else percent(self.gap, 2)
            # Two that differ only by a solver's rounding must not be rounded apart.
            bound = self.objective if self.optimal and not is_zero(self.bound) else self.bound
            lines["Gap"] = f"{gap} from the bound {rounded(bound, OBJECTIVE_DIGITS)}"
        elif self.feasible:
            lines["Gap"] = "unknown: there is no bound"
        lines["Feasible"] = "yes" if self.feasible else f"no: {self.violation}"
        objective, kind = rounded(self.objective, OBJECTIVE_DIGITS), ""
        if self._audit is not None:
            whole = self._schedule()[0].objective
            terms = [whole.terms[k] for k in whole.own]
            values = [
                f"{rounded(value, OBJECTIVE_DIGITS)} {term.unit}".strip()
                for value, term in zip(self.terms.values(), terms, strict=True)
            ]
            if len(terms) > 1:
                lines["Terms"] = "; ".join(map(" ".join, zip(self.terms, values, strict=True)))
            elif whole.weights[whole.own[0]] == 1:
                objective, kind = values[0], f"{next(iter(self.terms))}; "
        lines["Objective"] = f"{objective} ({kind}{sense(self.problem.maximise)})"
        lines["Method"] = self.method
        if self._audit is not None and (losses := self._system.own_of("lake loss")):
            lines["Evaporation"] = f"includes {' and '.join(one.name for one in losses)}"
        return lines | ({"Notes": ". ".join(self.notes)} if self.notes else {})

    def __repr__(self) -> str:
        lines = (f"{label}: {text}" for label, text in self.headline().items())
        return "\n".join(map(printable, [self.problem.labels.title, *lines]))

    def _repr_html_(self) -> str:
        return facts_as_html(self.problem.labels.title, self.headline())
