"""An outlook's ranges and chances, as tables and as sentences."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxres.accounts import periods, series, units
from jaxres.arrays import Floats, Indices
from jaxres.deferred import pd
from jaxres.formatting import listed, percent, rounded
from jaxres.model.network.system import System
from jaxres.model.objectives.terms import has_level, has_machine
from jaxres.results.futures import Futures

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
CUT, DEEP_CUT = "demand cut", "deep cut"  # the second is to below the threshold of reliability
POOL, EMPTY, FULL, SPILL = "power pool lost", "at minimum", "full", "spill"
# Those that a rule can miss, by their keys in a problem file.
LIMITS = {
    "release.min": "a flow below the least allowed",
    "release.max": "a flow above the most allowed",
    "release.ramp.up": "too steep a rise in flow",
    "release.ramp.down": "too steep a fall in flow",
    "release.total": "an overdrawn licence",
    "storage.ramp.down": "too fast a drawdown",
}
_ENERGY = "Energy"
_IN_WORDS = LIMITS | {
    CUT: "a demand cut",
    POOL: "a level too low for power",
    EMPTY: "a fall to minimum storage",
    FULL: "a full lake",
    SPILL: "a spill",
}


class Risk(NamedTuple):
    kind: str
    place: int
    traces: Indices  # in how many it has happened, by the end of each period


class Range(NamedTuple):
    figure: str
    place: str
    unit: str
    quantiles: Floats

    @property
    def phrase(self) -> str:
        is_share, digits = self.unit == "%", 4 if self.figure == _ENERGY else 5
        texts = [percent(x / 100) if is_share else rounded(x, digits) for x in self.quantiles]
        low, _, median, _, high = texts
        unit = "" if is_share else f" {self.unit}"
        return f"{median}{unit} at {self.place}" + f" ({low} to {high})" * (low != high)


def places_by_quantity(system: System) -> dict[str, Sequence[int]]:
    lakes, river = series.lakes(system), system.river
    return {
        "storage": lakes,
        "level": [n for n in lakes if has_level(system)[n]],
        "release": river.nodes,
        "flow": river.links,
        "energy": np.flatnonzero(has_machine(system)).tolist(),
    }


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class OutlookResults(Futures):
    kind = "outlook"

    traces: int
    _rule: str
    _inflows: str
    _fans: Mapping[str, Mapping[int, Floats]]  # by quantity and place, [quantile, period]
    # Over all the periods, [quantile]: by place, the share of its demand; and under None, the MWh.
    _totals: Mapping[int | None, Floats]
    _risks: tuple[Risk, ...]

    def tables(self) -> dict[str, pd.DataFrame]:
        """`risks()`, and the quantiles of "storage", "level", "release", "flow" and "energy".

        Each of those has a row for each place and period, and a column for each quantile. Storages
        and levels are at the period's end.
        """
        index, names, found = self.problem.calendar.index, self.problem.names, {}
        for quantity, fans in self._fans.items():
            if own := {
                names[n]: pd.DataFrame(x.T, index, list(QUANTILES)) for n, x in fans.items()
            }:
                found[quantity] = pd.concat(own, names=["place"])
        return found | {"risks": self.risks()}

    def risks(self) -> pd.DataFrame:
        """The chance that each thing has happened at each place, by the end of each period."""
        rows = [(self.problem.names[risk.place], risk.kind) for risk in self._risks]
        index = pd.MultiIndex.from_tuples(rows, names=["place", "risk"])
        chances = [risk.traces / self.traces for risk in self._risks]
        return pd.DataFrame(chances, index, self.problem.calendar.index)

    def _when(self, period: int) -> str:
        return periods.period_name(self.problem.calendar, period % self.problem.calendar.periods)

    def _in_words(self, kind: str) -> str:
        deep = f"a demand cut of over {100 * (1 - self.problem.labels.threshold):.3g}%"
        return deep if kind == DEEP_CUT else _IN_WORDS[kind]

    def _sentence(self, risk: Risk) -> str:
        what = f"{self._in_words(risk.kind)} at {self.problem.names[risk.place]}"
        if not (count := int(risk.traces[-1])):
            return f"No trace has {what}."
        first, last = (int(np.argmax(risk.traces >= x)) for x in (1, count))
        if count == self.traces:
            chance = f"Every trace has {what} by {self._when(last)}"
        else:
            share = f"{percent(count / self.traces, 0)} ({count:,} of {self.traces:,} traces)"
            chance = f"The chance of {what} by {self._when(last)} is {share}"
        return chance + f"; the earliest is {self._when(first)}" * (first < last) + "."

    def _worth_telling(self) -> list[Risk]:
        """The likeliest first. Where every cut is deep, or there is none, one risk will do."""
        counts = {(risk.kind, risk.place): risk.traces for risk in self._risks}

        def is_repeat(risk: Risk) -> bool:
            if risk.kind not in (CUT, DEEP_CUT):
                return False
            are_alike = np.array_equal(counts[CUT, risk.place], counts[DEEP_CUT, risk.place])
            return are_alike and risk.kind == (CUT if risk.traces[-1] else DEEP_CUT)

        return sorted((x for x in self._risks if not is_repeat(x)), key=lambda x: -x.traces[-1])

    def _chances(self) -> list[str]:
        """Those that never come about are told together."""
        told, never = [], dict[str, list[str]]()
        for risk in self._worth_telling():
            if risk.traces[-1]:
                told.append(self._sentence(risk))
            else:
                never.setdefault(self._in_words(risk.kind), []).append(
                    self.problem.names[risk.place]
                )
        return told + [
            f"No trace has {what} at {listed(own, 'or')}." for what, own in never.items()
        ]

    def _ranges(self) -> list[Range]:
        """The lakes at the end, and the totals, in the units that people read."""
        names, found = self.problem.names, []
        for n in self._fans["storage"]:
            quantity = "level" if n in self._fans["level"] else "storage"
            unit, factor = units.of_quantity(self.problem, quantity)
            last = self._fans[quantity][n][:, -1] * factor
            found.append(Range(f"At the end of {self._when(-1)}", names[n], unit, last))
        for place, shares in self._totals.items():
            if place is not None:
                found.append(Range("Demand met", names[place], "%", 100 * shares))
        if (energy := self._totals.get(None)) is not None:
            size, unit = (1000, "GWh") if np.abs(energy).max() >= 1e5 else (1, "MWh")
            found.append(Range(_ENERGY, "all plants", unit, energy / size))
        return found

    def _findings(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for one in self._ranges():
            found.setdefault(one.figure, []).append(one.phrase)
        return found

    def _method(self) -> dict[str, str]:
        return {
            "Periods": f"{self.problem.calendar.periods:,}, {self._when(0)} to {self._when(-1)}",
            "Rule": self._rule,
            "Inflows": self._inflows,
            "Ranges": "each figure is the median, and nine traces in ten lie within its range",
        }

    def headline(self) -> dict[str, list[str]]:
        """What was found, and how, in sentences under their labels."""
        return {"Chances": self._chances()} | super().headline()
