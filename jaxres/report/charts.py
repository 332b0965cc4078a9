"""What the report's interactive plots show. `assets/charts.js` draws them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from jaxres.accounts import ledgers
from jaxres.arrays import Floats
from jaxres.formatting import rounded
from jaxres.model.network.calendar import Calendar

# The lengths of dashes and gaps.
SOLID, DASHED, DOTTED, DASH_DOT = "none", "7 4", "2 3", "8 3 2 3"


@dataclass(frozen=True, eq=False)
class Line:
    """An extra is hidden until it is ticked, and a band is filled as far as the first line.

    What is given, such as a demand, is always in view. A limit that is far off is not. An end has a
    value only at the last edge.
    """

    label: str
    values: Floats  # NaN where it has none
    colour: str
    role: Literal["result", "extra", "band", "given", "limit", "end"] = "result"
    dashes: str = SOLID

    @property
    def is_set(self) -> bool:
        """By the problem, and so the same for any schedule that has the same storages."""
        return self.role in ("given", "limit", "end")

    @property
    def steady(self) -> str:
        """For the legend: the value of one that is set and never changes."""
        values = self.values[-1:] if self.role == "end" else self.values
        is_steady = self.is_set and np.ptp(values) <= 1e-9 * np.abs(values).max()
        return f" {rounded(values[0], 5)}" if is_steady else ""

    def times(self, factor: Floats) -> "Line":
        return replace(self, values=self.values * factor)


@dataclass(frozen=True, eq=False)
class Chart:
    """A flow has a value for each period, and a state one for each edge of a period."""

    title: str
    unit: str
    kind: Literal["flow", "state", "duration"]
    calendar: Calendar
    lines: list[Line]
    from_zero: bool = True
    has_duration: bool = False


def durations(charts: Iterable[Chart]) -> list[Chart]:
    """The duration curves of those charts that have one."""

    def curves(chart: Chart) -> list[Line]:
        """A line with gaps has none."""
        by_period = ((line, line.values[-chart.calendar.periods :]) for line in chart.lines)
        return [
            replace(line, values=ledgers.duration_curve(chart.calendar, values))
            for line, values in by_period
            if not np.isnan(values).any()
        ]

    return [replace(x, kind="duration", lines=curves(x)) for x in charts if x.has_duration]
