"""A stress test's figures over its grid, and where each goal is lost."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxres.accounts import periods
from jaxres.arrays import Floats, Mask
from jaxres.deferred import pd
from jaxres.formatting import percent, rounded, sense
from jaxres.results.futures import Futures

OBJECTIVE, ENERGY, SPILL, MISSED = "objective", "energy", "spill", "missed"
DELIVERED, RELIABLE, STORAGE = "delivered", "reliability", "storage"  # each with its place
_ROUNDING = 1e-9


def is_share(figure: str) -> bool:
    return figure.partition(".")[0] in (DELIVERED, RELIABLE)


def size_of(figure: str) -> int:
    """What it is multiplied by for a reader."""
    return 100 if is_share(figure) else 1


class Goal(NamedTuple):
    figure: str
    is_floor: bool
    limit: float

    @property
    def text(self) -> str:
        return f"{self.figure} {'>=' if self.is_floor else '<='} {self.limit:.12g}"

    def margin(self, values: Any) -> Floats:
        """Negative where it is lost."""
        beyond = np.asarray(values - self.limit) * (1 if self.is_floor else -1)
        return np.asarray(beyond + _ROUNDING * max(1, abs(self.limit)))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class StressResults(Futures):
    kind = "stress test"

    axes: Mapping[str, tuple[float, ...]]
    figures: Mapping[str, Floats]
    today: Mapping[str, float]
    traces: int
    _goals: tuple[Goal, ...]
    _rule: str
    _inflows: str

    @property
    def goals(self) -> dict[str, Mask]:
        """Whether each goal is met, in each cell."""
        return {goal.text: goal.margin(self.figures[goal.figure]) >= 0 for goal in self._goals}

    def tables(self) -> dict[str, pd.DataFrame]:
        """One, "stress": a row for each cell, and a column for each figure and goal."""
        index = pd.MultiIndex.from_product(list(self.axes.values()), names=list(self.axes))
        columns = {name: np.ravel(x) for name, x in {**self.figures, **self.goals}.items()}
        return {"stress": pd.DataFrame(columns, index)}

    def _as_read(self) -> pd.DataFrame:
        """That table, with words and units in its headings."""
        table = self.tables()["stress"]
        columns = {}
        for name in self.figures:
            title, unit = self._described(name)
            columns[f"{title} ({'%' if is_share(name) else unit})"] = size_of(name) * table[name]
        goals = {f"Goal {x}": table[x].map({True: "met", False: "lost"}) for x in self.goals}
        return pd.DataFrame(goals | columns).rename_axis([f"{key} ×" for key in self.axes])

    @property
    def _worst(self) -> tuple[Any, ...]:
        """The index of the cell with the worst objective."""
        objective = self.problem.sign * self.figures[OBJECTIVE]
        return np.unravel_index(np.argmax(objective), objective.shape)

    def _described(self, figure: str) -> tuple[str, str]:
        """Its name in words, and its unit."""
        kind, _, place = figure.partition(".")
        labels, span = self.problem.labels, periods.span(self.problem.calendar)[1]
        threshold = labels.threshold
        return {
            OBJECTIVE: ("Objective", sense(self.problem.maximise)),
            DELIVERED: (f"Demand met at {place}", "% of its volume"),
            RELIABLE: (
                f"Reliability at {place}",
                f"% of periods with {threshold:.0%} of the demand",
            ),
            STORAGE: (f"Mean storage in {place}", labels.volume_unit),
            ENERGY: ("Energy", f"{periods.energy_unit(span)[1]} {span}"),
            SPILL: ("Spill", f"{labels.volume_unit} {span}"),
            MISSED: ("Limits missed by", f"{labels.volume_unit} {span}"),
        }[kind]

    def _varies(self, figure: str) -> bool:
        values = self.figures[figure]
        return bool(np.ptp(values) > _ROUNDING * np.abs(values).max())

    def _near_today(self, kept: int) -> tuple[Any, ...]:
        """Indexes a figure: whole along its first axes, and nearest to today along the rest."""
        nearest = [int(np.argmin(np.abs(np.subtract(own, 1)))) for own in self.axes.values()]
        return (*[slice(None)] * kept, *nearest[kept:])

    def _cell(self, index: Any, without: int | None = None) -> str:
        named = enumerate(zip(self.axes.items(), index, strict=True))
        return " and ".join(f"{key} × {own[at]:g}" for k, ((key, own), at) in named if k != without)

    def _of_goal(self, goal: Goal) -> list[str]:
        is_met, today = self.goals[goal.text], self.today[goal.figure]
        standing = "met" if goal.margin(today) >= 0 else "lost"
        lines = [
            f"{standing} today, with {_shown(goal.figure, today)}",
            f"met in {is_met.sum():,} of {is_met.size:,} cells",
        ]
        nearest = self._near_today(0)
        for k, (key, scales) in enumerate(self.axes.items()):
            order = np.argsort(scales)
            along = is_met[(*nearest[:k], order, *nearest[k + 1 :])]
            rest = f", with {self._cell(nearest, k)}" * (len(self.axes) > 1)
            for edge in np.flatnonzero(along[:-1] != along[1:]):
                met, lost = order[[edge, edge + 1] if along[edge] else [edge + 1, edge]]
                lines.append(
                    f"met with {key} × {scales[met]:g} and lost with × {scales[lost]:g}{rest}"
                )
        return lines

    def _findings(self) -> dict[str, list[str]]:
        found = {f"Goal {goal.text}": self._of_goal(goal) for goal in self._goals}
        worst = self._worst
        found["Worst cell"] = [self._cell(worst)]
        for name in [
            x for x in self.figures if x.partition(".")[0] in (OBJECTIVE, DELIVERED, ENERGY)
        ]:
            kind, _, place = name.partition(".")
            today, there = (_shown(name, x) for x in (self.today[name], self.figures[name][worst]))
            label = "Demand met" if place else self._described(kind)[0]
            unit = f" {self._described(name)[1]}" * (name == ENERGY)
            where = f" at {place}" * bool(place)
            found.setdefault(label, []).append(
                f"{today}{unit}{where} today, and {there} in the worst cell"
            )
        return found

    def _method(self) -> dict[str, str]:
        cells, each = self.figures[OBJECTIVE].size, self.problem.calendar.periods
        count = f"{cells:,} cell{'s' * (cells > 1)}, each with {self._inflows}"
        mean = "; each figure is their mean" * (self.traces > 1)
        method = {"Rule": self._rule, "Followed": f"{count} of {each:,} periods{mean}"}
        if missing := np.count_nonzero(self.figures[MISSED]):
            method["Limits"] = (
                f"missed in {missing:,} of the cells, where the objective has a charge"
            )
        return method


def _shown(figure: str, value: float) -> str:
    return percent(value) if is_share(figure) else rounded(value, 6 if figure == OBJECTIVE else 4)
