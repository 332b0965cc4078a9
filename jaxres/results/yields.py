"""A place's yield, its critical period, and the curve of storage against it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxres.accounts import periods, units
from jaxres.arrays import present
from jaxres.deferred import pd
from jaxres.formatting import rounded
from jaxres.model.network.calendar import format_date
from jaxres.results.futures import Futures

DIGITS = 5  # of a yield, as it is shown


class Point(NamedTuple):
    capacity: float | None  # None for the lake as it is
    reliability: float
    scale: float | None
    volume: float
    critical: range | None  # of periods


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class YieldResults(Futures):
    kind = "yield"

    place: str
    _points: tuple[Point, ...]
    _lake: int | None  # whose capacity the curve is for
    _assumed: str

    @property
    def scale(self) -> float | None:
        """The multiple of its demand, at the first reliability; None for a place that has none."""
        return self._points[0].scale

    @property
    def volume(self) -> float:
        """The yield, as a volume a year; or in all, if the record is shorter or has no step."""
        return self._points[0].volume

    @property
    def critical_period(self) -> dict[str, Any] | None:
        """The drawdown that sets the yield: its `start` and `end`, and its count of `periods`."""
        return self._critical(self._points[0])

    def _critical(self, point: Point) -> dict[str, Any] | None:
        if point.critical is None:
            return None
        calendar, ends = self.problem.calendar, (point.critical[0], point.critical[-1])
        start, end = (
            t + 1 if calendar.start is None else format_date(calendar.moments[t]) for t in ends
        )
        return {"start": start, "end": end, "periods": len(point.critical)}

    def _record(self, point: Point) -> dict[str, Any]:
        found = {"reliability": point.reliability, "scale": point.scale, "yield": point.volume}
        return found | {"critical_period": self._critical(point)}

    def tables(self) -> dict[str, pd.DataFrame]:
        """The "yield" at each reliability, and with capacities, the "curve" of it."""
        rows: dict[str, list[dict[str, Any]]] = {}
        for point in self._points:
            row = {
                "reliability": point.reliability,
                "scale": np.nan if point.scale is None else point.scale,
            }
            critical = self._critical(point) or dict.fromkeys(("start", "end", "periods"), "")
            row |= {"yield": point.volume} | {f"critical {key}": x for key, x in critical.items()}
            size = {} if point.capacity is None else {"capacity": point.capacity}
            rows.setdefault("curve" if size else "yield", []).append(size | row)
        keys = {"yield": ["reliability"], "curve": ["capacity", "reliability"]}
        return {name: pd.DataFrame(own).set_index(keys[name]) for name, own in rows.items()}

    def _as_read(self) -> dict[str, pd.DataFrame]:
        """Those tables, with units in their headings."""
        headings = {"scale": "Times the demand", "yield": f"Yield ({self._unit})"}
        headings |= {"reliability": "Reliability (%)"}
        headings["capacity"] = f"Capacity ({self.problem.labels.volume_unit})"
        found = {}
        for name, table in self.tables().items():
            keys, rows = table.index.names, table.reset_index().dropna(axis=1, how="all")
            rows["reliability"] *= 100
            rows.columns = [headings.get(heading, heading.capitalize()) for heading in rows.columns]
            found[name] = rows.set_index([headings[str(key)] for key in keys])
        return found

    @property
    def _unit(self) -> str:
        return f"{self.problem.labels.volume_unit} {periods.span(self.problem.calendar)[1]}"

    def _as_a_rate(self, volume: float) -> str:
        """Nothing, unless flows are read as rates."""
        if (shown := self.problem.labels.flow_unit) is None or shown.seconds is None:
            return ""
        unit, factor = units.flow(self.problem)
        whole = volume * periods.span(self.problem.calendar)[0]
        return f"{rounded(whole / np.sum(1 / factor), DIGITS)} {unit}"

    @property
    def _lake_name(self) -> str:
        return self.problem.names[present(self._lake)]

    def _findings(self) -> dict[str, list[str]]:
        found, calendar = {}, self.problem.calendar
        for point in (one for one in self._points if one.capacity is None):
            lines = [f"{rounded(point.volume, DIGITS)} {self._unit} at {self.place}"]
            if point.scale:
                lines[0] += f", which is {rounded(point.scale, DIGITS)} times its demand"
            if point.volume and (rate := self._as_a_rate(point.volume)):
                lines.append(f"a mean flow of {rate}")
            if not point.volume:
                lines.append("however small its demand, it is short in too many periods")
            if (run := point.critical) is not None:
                first, last = (periods.period_name(calendar, t) for t in (run[0], run[-1]))
                lines.append(f"critical period: {first} to {last} ({len(run):,} periods)")
                if run[0] == 0:
                    lines.append("that begins with the record, so the initial storage bears on it")
                if run[-1] == calendar.periods - 1:
                    lines.append("that ends with the record, so the drought may not be over")
            found[name_of(point.reliability)] = lines
        return found

    def _method(self) -> dict[str, str]:
        record = f"{self.problem.calendar.periods:,} periods, from the initial storage"
        return {"Assumes": self._assumed, "Record": record}


def name_of(reliability: float) -> str:
    return "Firm yield" if reliability == 1 else f"Yield in {100 * reliability:g}% of periods"
