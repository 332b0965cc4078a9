"""A rule as an operator would pin it to the wall: each place's flow by month and storage."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxres.accounts import series, units
from jaxres.formatting import NUMBERS_AS_TEXT, percent, rounded
from jaxres.model.network.calendar import MONTHS
from jaxres.model.objectives.terms import has_level
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.applying import rule_tables, watched_by
from jaxres.rules.kinds import Rule, Tiers

COLUMNS = 6  # of storages, in a table


class Wall(NamedTuple):
    problem: ReservoirProblem
    place: str
    lakes: tuple[int, ...]  # whose storage it goes by
    flows: pd.DataFrame  # by month and storage, in the unit that people read

    @property
    def _lake_with_level(self) -> int | None:
        is_known = len(self.lakes) == 1 and has_level(self.problem.system)[self.lakes[0]]
        return self.lakes[0] if is_known else None

    def mark(self, storage: float) -> str:
        """A storage with its unit, and after the level if there is one."""
        text = f"{rounded(storage)} {self.problem.labels.volume_unit}"
        if (lake := self._lake_with_level) is None:
            return text
        metres = series.level_at(self.problem.system, lake, np.array(storage))
        level, unit = units.level(self.problem).at(0, float(metres))
        return f"{rounded(level, 5)} {unit}, {text}"

    @property
    def note(self) -> str:
        names = " and ".join(self.problem.names[n] for n in self.lakes)
        by = f" and the storage in {names}" * bool(names)
        return f"flow in {units.flow(self.problem).unit}, by the month{by}"

    @property
    def table(self) -> pd.DataFrame:
        """As text."""
        flows = self.flows.iloc[:, :: max(1, (self.flows.shape[1] - 1) // (COLUMNS - 1))]
        dust = 1e-6 * np.abs(flows.to_numpy()).max()
        table = flows.mask(flows.abs() < dust, 0.0).map(rounded)
        marks = [
            self.mark(storage) if self.lakes else "Flow" for storage in flows.columns.to_numpy()
        ]
        table = table.set_axis(marks, axis=1)
        table.attrs[NUMBERS_AS_TEXT] = True
        return table.rename_axis("Month")

    @property
    def by_storage(self) -> pd.DataFrame:
        """As numbers, with a column for each month."""
        heading = f"Storage ({self.problem.labels.volume_unit})"
        return self.flows.T.rename_axis(index=heading, columns=None)

    def tiers(self, rule: Rule) -> pd.DataFrame:
        """For that kind of rule, as text: the storages at which its flow changes."""
        n, columns = self.problem.names.index(self.place), {}
        if not isinstance(rule, Tiers) or rule.targets is None or n not in rule.targets.rows:
            return pd.DataFrame()
        tiers, curves = rule._as_moved(rule.targets.rows.index(n))
        named = [
            (f"Tier {k}: {percent(x)} of the target below", y) for k, (y, x) in enumerate(tiers, 1)
        ]
        named += [(f"{name.capitalize()} curve", values) for name, values in curves.items()]
        for heading, storages in named:
            # A fit may move a level below the lake's bed.
            columns[heading] = [self.mark(max(storage, 0)) for storage in storages]
        months = MONTHS if self.problem.calendar.start else range(1, 13)
        table = pd.DataFrame(columns, pd.Index(months, name="Month"))
        return table if len(table.drop_duplicates()) > 1 else table[:1].rename(lambda _: "All")


def walls(problem: ReservoirProblem, rule: Rule, levels: int = COLUMNS) -> list[Wall]:
    """For every place, at so many storages."""
    seasons, factor = problem.calendar.seasons, units.flow(problem).factor
    by_month = [factor[seasons == season][-1] for season in np.unique(seasons)]
    found, lakes = [], series.lakes(problem.system)
    for n, (name, table) in enumerate(rule_tables(problem, rule, levels).items()):
        own = tuple(lake for lake in watched_by(rule, n) if lake in lakes)
        found.append(Wall(problem, name, own, table.mul(by_month, axis=0)))
    return found
