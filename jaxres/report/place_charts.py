"""The charts of one place through time, under one schedule or several."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxres.accounts import series, units
from jaxres.arrays import Floats, present
from jaxres.model import limits, pacing
from jaxres.model.objectives.terms import has_level, has_machine
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import take
from jaxres.report import limit_lines
from jaxres.report.axes import AMBER, BLACK, PALE, own_colour
from jaxres.report.charts import DASH_DOT, DASHED, DOTTED, Chart, Line
from jaxres.solvers.solution import Solution

_WATER_VALUE = "Water value"
_DUST = 1e-11  # of the largest volumes


def chart(problem: ReservoirProblem, title: str, quantity: str, lines: list[Line]) -> Chart:
    """From lines in a program's units."""
    unit, factor = units.of_quantity(problem, quantity)
    is_state = quantity in ("storage", "level")
    if quantity in ("release", "flow"):  # or one that is only rounding would fill its plot
        dust = _DUST * problem.system.volume_scale
        lines = [replace(x, values=np.where(np.abs(x.values) < dust, 0, x.values)) for x in lines]
    return Chart(
        title,
        unit + ", at each period's end" * is_state,
        "state" if is_state else "flow",
        problem.calendar,
        [line.times(factor) for line in lines],
        from_zero=quantity != "level",
        has_duration=quantity in ("storage", "release", "power"),
    )


class _Place:
    """One place in one schedule."""

    def __init__(self, solution: Solution, name: str) -> None:
        self.problem, audit = solution._schedule()
        self.system, self.n = self.problem.system, self.problem.names.index(name)
        self.name, self.flows, self.colour = name, take(audit.flows, self.n), own_colour(self.n)
        self._water_value, self._observed = solution._water_value, solution._observed
        source = self.system.river.source[self.n]
        self._path = np.r_[self.system.initial[source], audit.flows.storage[source]]

    def charts(self) -> Iterator[Chart]:
        is_lake = self.n in series.lakes(self.system)
        if is_lake:
            yield from self._of_lake()
        yield self._flow()
        yield from self._ramp()
        yield from self._licences()
        if has_machine(self.system)[self.n]:
            given = limit_lines.of_power(self.problem, self.n)
            yield self._chart("power", self.flows.power, given)
        if is_lake and self._water_value is not None:
            yield self._chart(_WATER_VALUE.lower(), self._water_value[self.n], [], "water_value")

    def _chart(self, what: str, values: Any, others: list[Line], quantity: str = "") -> Chart:
        lines = [Line(what, np.asarray(values), self.colour), *others]
        return chart(self.problem, f"{what.capitalize()}: {self.name}", quantity or what, lines)

    def _of_lake(self) -> Iterator[Chart]:
        n, record, starts = self.n, self._observed, self._path[:-1]
        others = limit_lines.of_storage(self.problem, n, starts)
        if record is not None and n in record.lakes:
            others.insert(0, _recorded(record.storage[n]))
        yield self._chart("storage", self._path, others)
        if has_level(self.system)[n]:
            others = limit_lines.of_level(self.problem, n, starts)
            if record is not None and n in record.by_level:
                others.insert(0, _recorded(record.level[n]))
            yield self._chart("level", series.level_at(self.system, n, self._path), others)

    @property
    def _outflow(self) -> str:
        return "release" if self.n in self.system.river.reservoirs else "flow"

    def _flow(self) -> Chart:
        flows, others = self.flows, limit_lines.of_flow(self.problem, self.n, self._path[:-1])
        if series.spills(flows).any():
            others.append(Line("spill", np.asarray(flows.spill), AMBER))
        if self.n not in self.system.river.links and not np.allclose(flows.inflow, flows.release):
            others.append(Line("inflow", np.asarray(flows.inflow), PALE, "extra"))
        return self._chart(self._outflow, flows.release, others, "release")

    def _ramp(self) -> Iterator[Chart]:
        if self.n not in (self.system.ramped or ()):
            return
        ramp, release = take(present(self.system.ramp), self.n), np.asarray(self.flows.release)
        first = present(present(self.system.memory).release)[self.n]
        before = np.r_[first if pacing.is_known(first) else np.nan, release[:-1]]
        others = limit_lines.limit("steepest rise", ramp.up, DASHED)
        others += limit_lines.limit("steepest fall", -ramp.down, DOTTED)
        change = release - before * ramp.steady
        yield self._chart(f"change in {self._outflow}", change, others, "flow")

    def _licences(self) -> Iterator[Chart]:
        count = self.system.licensed.get(self.n, 0)
        for k, licence in enumerate((self.system.licences or ())[:count]):
            terms = np.split(self.flows.release, np.flatnonzero(licence.renews[self.n, 1:]) + 1)
            used = [np.cumsum(term) for term in terms]
            used[0] += present(self.system.memory).used[k][self.n]
            key = limits.key_of(self.system, limits.LICENCE, self.n, 0) + f" {k + 1}" * (count > 1)
            others = limit_lines.limit("licence", licence.most[self.n], DASHED)
            yield self._chart(f"used of {key}", np.concatenate(used), others, "volume")


def _recorded(values: Floats) -> Line:
    return Line("recorded", np.r_[np.nan, values], BLACK)


def through_time(sides: Mapping[str, Solution], place: str) -> list[Chart]:
    """A place's charts. Several schedules share each chart, with a colour for each."""
    if len(sides) == 1:
        (only,) = sides.values()
        return list(_Place(only, place).charts())
    merged: dict[str, Chart] = {}
    for number, (side, solution) in enumerate(sides.items()):
        if place not in solution._schedule()[0].names:
            continue
        for one in _Place(solution, place).charts():
            lines = merged.setdefault(one.title, replace(one, lines=[])).lines
            main, *others = one.lines
            lines.append(Line(side, main.values, own_colour(number)))
            for line in others:
                named = replace(line, label=f"{line.label}, {side}", colour=own_colour(number))
                if not line.is_set:
                    dashes = DASH_DOT if line.role == "extra" else DASHED
                    lines.append(replace(named, role="extra", dashes=dashes))
                elif not any(_is_same(line, other) for other in lines):
                    lines.append(named if any(x.label == line.label for x in lines) else line)
    for one in merged.values():
        one.lines.sort(key=lambda line: (line.role != "result", line.role == "extra"))
    return [one for one in merged.values() if not one.title.startswith(_WATER_VALUE)]


def _is_same(line: Line, other: Line) -> bool:
    return line.label == other.label and np.array_equal(line.values, other.values, equal_nan=True)
