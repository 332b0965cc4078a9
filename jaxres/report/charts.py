"""What the report's interactive plots show. `charts.js` draws them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any, Literal

import numpy as np

from jaxres.accounts import ledgers, periods, series
from jaxres.accounts.ratings import against_target
from jaxres.arrays import Floats, present
from jaxres.model.network.calendar import Calendar
from jaxres.model.objectives.terms import has_machine
from jaxres.model.power import capacity
from jaxres.pytree import take
from jaxres.report.axes import BLUE, COLOURS, GREY, RED
from jaxres.solvers.solution import Solution

_BLACK, _GREEN, _AMBER = COLOURS[6], COLOURS[2], COLOURS[4]


@dataclass(frozen=True, eq=False)
class Line:
    label: str
    values: Floats
    colour: str
    # An extra is hidden until it is ticked. A band is filled as far as the chart's first line.
    role: Literal["result", "given", "extra", "band"] = "result"


@dataclass(frozen=True, eq=False)
class Chart:
    """A flow has a value for each period, and a state one for each edge of a period."""

    title: str
    unit: str
    kind: Literal["flow", "state", "duration"]
    calendar: Calendar
    lines: list[Line]
    from_zero: bool = True


class _Place:
    """One place in one schedule."""

    def __init__(self, solution: Solution, name: str) -> None:
        self.problem, audit = solution._schedule()
        self.system, self.n = self.problem.system, self.problem.names.index(name)
        self.name, self.flows = name, take(audit.flows, self.n)
        self._water_value, self._observed = solution._water_value, solution._observed
        self._volume = self.problem.labels.volume_unit

    def charts(self) -> Iterator[Chart]:
        is_lake = self.n in series.lakes(self.system)
        if is_lake:
            yield from self._of_lake()
        yield self._flow()
        if has_machine(self.system)[self.n]:
            yield self._power()
        if is_lake and self._water_value is not None:
            line = Line("water value", self._water_value[self.n], BLUE)
            yield self._chart("Water value", f"objective per {self._volume}", "flow", [line])

    def _chart(self, what: str, unit: str, kind: Any, lines: list[Line]) -> Chart:
        return Chart(f"{what}: {self.name}", unit, kind, self.problem.calendar, lines)

    def _of_lake(self) -> Iterator[Chart]:
        system, n = self.system, self.n
        path = np.r_[system.initial[n], self.flows.storage]
        limits = {"most": system.storage_max[n], "least": system.storage_min[n]}
        lines, record = [Line("storage", path, BLUE)], self._observed
        if record is not None and n in record.lakes:
            lines.append(Line("recorded", np.r_[np.nan, record.storage[n]], RED))
        lines += [Line(name, np.r_[x[0], x], GREY, "given") for name, x in limits.items()]
        yield self._chart("Storage", f"{self._volume}, at each period's end", "state", lines)
        levels = series.level_at(system, n, path)
        if not np.isnan(levels).all():
            lines = [Line("level", levels, BLUE)]
            if record is not None and n in record.by_level:
                lines.append(Line("recorded", np.r_[np.nan, record.level[n]], RED))
            chart = self._chart("Level", "m, at each period's end", "state", lines)
            yield replace(chart, from_zero=False)

    def _flow(self) -> Chart:
        flows, is_link = self.flows, self.n in self.system.river.links
        what = "release" if self.n in self.system.river.reservoirs else "flow"
        lines = [Line(what, np.asarray(flows.release), BLUE)]
        if (demand := series.demands(self.system)[self.n]).any():
            lines.append(Line("demand", demand, _BLACK, "given"))
        if series.spills(flows).any():
            lines.append(Line("spill", np.asarray(flows.spill), _AMBER))
        if not is_link and not np.allclose(flows.inflow, flows.release):
            lines.append(Line("inflow", np.asarray(flows.inflow), _GREEN, "extra"))
        unit = f"{self._volume} {periods.each_period(self.problem.calendar)}"
        return self._chart(what.capitalize(), unit, "flow", lines)

    def _power(self) -> Chart:
        place, power = take(self.system, self.n), np.asarray(self.flows.power)
        is_pump = self.n in self.system.river.branches.pumps
        most = np.broadcast_to(
            -present(place.pump_capacity) if is_pump else capacity(place), power.shape
        )
        lines = [Line("power", power, BLUE), Line("capacity", most, GREY, "given")]
        if rating := against_target(self.problem, self.n):
            lines.append(Line("target", rating.wanted, _BLACK, "given"))
        return self._chart("Power", "MW", "flow", lines)


def through_time(sides: Mapping[str, Solution], place: str) -> list[Chart]:
    """A place's charts. Several schedules share each chart, with a colour for each."""
    if len(sides) == 1:
        (only,) = sides.values()
        return list(_Place(only, place).charts())
    merged: dict[str, Chart] = {}
    for (side, solution), colour in zip(sides.items(), cycle((RED, BLUE, *COLOURS[2:]))):
        if place not in solution._schedule()[0].names:
            continue
        for chart in _Place(solution, place).charts():
            lines = merged.setdefault(chart.title, replace(chart, lines=[])).lines
            for k, line in enumerate(chart.lines):
                if line.role != "given":
                    label = f"{line.label}, {side}" if k else side
                    lines.append(Line(label, line.values, colour, "extra" if k else "result"))
                elif not any(_is_same(line, other) for other in lines):
                    is_taken = any(other.label == line.label for other in lines)
                    lines.append(replace(line, label=f"{line.label}, {side}") if is_taken else line)
    for chart in merged.values():
        chart.lines.sort(key=lambda line: line.role != "result")
    return [chart for chart in merged.values() if not chart.title.startswith("Water value")]


def _is_same(line: Line, other: Line) -> bool:
    return line.label == other.label and np.array_equal(line.values, other.values)


def durations(charts: list[Chart]) -> list[Chart]:
    """The duration curves of those charts that have one."""

    def curve(chart: Chart, line: Line) -> Line:
        values = line.values[1:] if chart.kind == "state" else line.values
        return replace(line, values=ledgers.duration_curve(chart.calendar, values))

    def whole(chart: Chart) -> list[Line]:
        """A record with gaps has none."""
        return [curve(chart, line) for line in chart.lines if not np.isnan(line.values[1:]).any()]

    return [
        replace(chart, kind="duration", lines=whole(chart))
        for chart in charts
        if not chart.title.startswith(("Water value", "Level"))
    ]
