"""Schedules over the same periods, with their figures side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from jaxres.accounts import readable, series
from jaxres.accounts.figures import Figure, as_read, figures, side_by_side
from jaxres.deferred import pd
from jaxres.formatting import facts_as_html, formatted, printable, sense
from jaxres.model.scheduling import ReservoirProblem
from jaxres.solvers.solution import GIVEN, Solution

CHANGE = "(change)"
_ROUNDING = 1e-7  # of a figure. A smaller change is a solver's, and shows as 0


@dataclass(frozen=True, repr=False, eq=False)
class ContrastResults:
    """All that a report needs. `Contrast` adds what writes one."""

    problem: ReservoirProblem
    solutions: Mapping[str, Solution]
    notes: tuple[str, ...] = ()

    def table(self) -> pd.DataFrame:
        """A row for each figure, and a column for each side. Of two, the change is given too."""
        return _with_change({name: _figures(one) for name, one in self.solutions.items()})

    def headline(self) -> dict[str, str]:
        """For each side, whether it keeps the limits, and what is known of its quality."""
        return {name: _standing(one) for name, one in self.solutions.items()}

    @property
    def _sides(self) -> dict[str, Solution]:
        """All in the same units for people, whichever a saved one had."""
        own, sides = self.problem.labels, {}
        for name, one in self.solutions.items():
            labels = replace(one.problem.labels, level_unit=own.level_unit, flow_unit=own.flow_unit)
            sides[name] = replace(one, problem=one.problem.replace(labels=labels))
        return sides

    def _as_read(self) -> pd.DataFrame:
        table = _with_change({name: as_read(_figures(one)) for name, one in self._sides.items()})
        if CHANGE in table:
            table.loc[table[CHANGE].abs() <= _ROUNDING * table.iloc[:, 0].abs(), CHANGE] = 0.0
        return table

    def _readable(self) -> pd.DataFrame:
        return readable.side_by_side(self._as_read())

    def _facts(self) -> dict[str, str]:
        return self.headline() | ({"Notes": ". ".join(self.notes)} if self.notes else {})

    def __repr__(self) -> str:
        table = formatted(self._readable()).to_string().splitlines()
        lines = [self.problem.labels.title, *table, *map(": ".join, self._facts().items())]
        return "\n".join(map(printable, lines))

    def _repr_html_(self) -> str:
        table = self._readable().to_html()
        return facts_as_html(self.problem.labels.title, self._facts()) + table


def _with_change(sides: Mapping[str, list[Figure]]) -> pd.DataFrame:
    table = side_by_side(sides)
    if len(sides) == 2:
        table[CHANGE] = table.iloc[:, 1] - table.iloc[:, 0]
    return table


def final_storage(solution: Solution) -> float:
    return float(series.storages(solution._system, solution._flows)[:, -1].sum())


def _figures(solution: Solution) -> list[Figure]:
    problem, audit = solution._schedule()
    own = (problem.objective.terms[k] for k in problem.objective.own)
    named = zip(solution.terms.items(), own, strict=True)
    terms = [Figure("Term", name, value, term.unit) for (name, value), term in named]
    return [
        *figures(problem, audit),
        Figure("Final storage", "", final_storage(solution), problem.labels.volume_unit),
        *(terms if len(terms) > 1 else []),
        Figure("Objective", "", solution.objective, sense(problem.maximise)),
    ]


def _standing(solution: Solution) -> str:
    if not solution.feasible:
        cautions = solution._achieved().get("Caution", [])
        return "; ".join([f"not feasible: {solution.violation}", *cautions])
    if solution.status == GIVEN:
        return "keeps every limit"
    verdict = solution._verdict()
    parts = ["keeps every limit", solution.status, f"gap {verdict['Gap']}", *solution.notes]
    return "; ".join(parts)
