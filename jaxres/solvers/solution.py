"""A checked answer, as tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxres.errors import InputError
from jaxres.formatting import printable
from jaxres.io.problem_file import Source, load
from jaxres.io.schedules import read_schedule
from jaxres.model.indices import INDICES, indices
from jaxres.model.problem import Problem
from jaxres.model.scheduling import Audit, ReservoirProblem
from jaxres.pytree import Floats

# A gap up to this is the solvers' own rounding.
OPTIMAL_GAP = 1e-6


def is_zero(bound: float | None) -> bool:
    """Whether a gap from this bound is a plain difference, as there is nothing to divide by."""
    return bound is not None and abs(bound) <= 1e-6


def relative_gap(objective: Any, bound: float, sign: int) -> Any:
    """How far from the bound, as a share of it; from a bound of zero, the plain difference."""
    return sign * (objective - bound) / (1 if is_zero(bound) else abs(bound))


def standing_bound(
    problem: Problem, bound: float | None, objective: Any, drawn_down: Any
) -> float | None:
    """The bound is for schedules that keep water for evaporation. Beside others it says nothing."""
    if bound is None or not isinstance(problem, ReservoirProblem) or not problem.system.has_losses:
        return bound
    dried_out = relative_gap(objective, bound, problem.sign) < -OPTIMAL_GAP
    return None if np.any(drawn_down | dried_out) else bound


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """A schedule simulated in float64 and held against every limit, or a point `x`.

    The tables have a row per period and a column per reservoir.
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

    @classmethod
    def of(
        cls,
        problem: ReservoirProblem,
        audit: Audit,
        method: str,
        bound: float | None = None,
        water_value: Floats | None = None,
    ) -> "Solution":
        violation = problem.describe_breach(audit.breaches, audit.tolerance)
        if not violation and not audit.feasible:
            violation = "the objective is not a finite number"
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

    @property
    def gap(self) -> float | None:
        if self.bound is None or not self.feasible:
            return None
        return max(0.0, float(relative_gap(self.objective, self.bound, self.problem.sign)))

    @property
    def optimal(self) -> bool:
        """True only when a bound proves it."""
        return self.gap is not None and self.gap <= OPTIMAL_GAP

    def _schedule(self) -> tuple[ReservoirProblem, Audit]:
        if self._audit is None or not isinstance(self.problem, ReservoirProblem):
            raise AttributeError("this problem has no schedule; its answer is in .x")
        return self.problem, self._audit

    def _table(self, values: Any) -> pd.DataFrame:
        problem = self._schedule()[0]
        return pd.DataFrame(np.array(values).T, problem.calendar.index, list(problem.names))

    @property
    def release(self) -> pd.DataFrame:
        return self._table(self._schedule()[1].flows.release)

    @property
    def storage(self) -> pd.DataFrame:
        """At the end of each period."""
        return self._table(self._schedule()[1].flows.storage)

    @property
    def spill(self) -> pd.DataFrame:
        return self._table(self._schedule()[1].flows.spill)

    @property
    def evaporation(self) -> pd.DataFrame:
        """Net of rain."""
        return self._table(self._schedule()[1].flows.evaporation)

    @property
    def power(self) -> pd.DataFrame | None:
        """In MW; None without plants."""
        power = self._schedule()[1].flows.power
        return None if power is None else self._table(power)

    @property
    def water_value(self) -> pd.DataFrame | None:
        """How much one more unit of inflow would improve the objective."""
        return None if self._water_value is None else self._table(self._water_value)

    def indices(self, threshold: float = 0.9) -> pd.DataFrame:
        """For each reservoir with a demand, or else a plant, whose capacity is then its demand."""
        problem, audit = self._schedule()
        return index_table(problem, audit.flows.release, audit.flows.power, threshold)

    def totals(self) -> pd.DataFrame:
        """Each reservoir's volumes over the whole horizon."""
        sums = {"release": self.release, "spill": self.spill, "evaporation": self.evaporation}
        table = pd.DataFrame({name: flows.sum() for name, flows in sums.items()})
        table["final storage"] = self.storage.iloc[-1]
        return table.round(6).rename_axis("reservoir") + 0.0

    def tables(self) -> dict[str, pd.DataFrame]:
        names = ("release", "storage", "spill", "evaporation", "power", "water_value")
        found = {name: getattr(self, name) for name in names} if self._audit else {}
        return {name: table for name, table in found.items() if table is not None}

    def headline(self) -> dict[str, str]:
        """The answer in a few labelled phrases."""
        sense = "larger is better" if self.problem.maximise else "smaller is better"
        lines = {"Objective": f"{self.objective:.8g} ({sense})"}
        lines["Feasible"] = "yes" if self.feasible else f"no: {self.violation}"
        if self.gap is not None:
            proof = " (optimal)" * self.optimal
            size = f"{self.gap:.6g}" if is_zero(self.bound) else f"{100 * self.gap:.4f}%"
            lines["Gap"] = f"{size} from the bound {self.bound:.8g}{proof}"
        elif self.feasible:
            lines["Gap"] = "unknown: there is no bound"
        return lines | {"Method": self.method}

    def __repr__(self) -> str:
        lines = (f"{label}: {text}" for label, text in self.headline().items())
        return "\n".join(map(printable, [self.problem.labels.title, *lines]))

    def _repr_html_(self) -> str:
        table = pd.Series(self.headline()).to_frame().to_html(header=False)
        return f"<strong>{escape(self.problem.labels.title)}</strong>{table}"


def rated_reservoirs(problem: ReservoirProblem) -> dict[int, str]:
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
    for n, against in rated_reservoirs(problem).items():
        if against == "demand":
            delivered, wanted = release[n], system.demand[n]
        else:
            delivered, wanted = power[n], np.full_like(power[n], system.plant.capacity[n])
        rows[problem.names[n]] = indices(delivered, wanted, threshold)
    return pd.DataFrame.from_dict(rows, "index", columns=list(INDICES)).rename_axis("reservoir")


def reservoir_problem(source: Source) -> ReservoirProblem:
    problem = load(source)
    if not isinstance(problem, ReservoirProblem):
        raise InputError(f"{problem.labels.name} is not a reservoir system")
    return problem


def simulate(problem: Source, releases: Any, **reading: Any) -> Solution:
    """Score releases as given: a file, a DataFrame, a mapping by name, or an array.

    An array is [period, reservoir]. `reading` takes the keys of a series, such as `unit`.
    """
    return score(reservoir_problem(problem), releases, reading)


def score(problem: ReservoirProblem, releases: Any, reading: Mapping[str, Any]) -> Solution:
    given = read_schedule(
        problem, Path(releases) if isinstance(releases, str) else releases, reading
    )
    return Solution.of(problem, problem.audit(given), "given schedule")
