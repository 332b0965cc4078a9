"""A user's forecasts of inflow, by the period in which each was issued."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxres.arrays import Floats, Indices
from jaxres.errors import InputError, located, unknown
from jaxres.io.schema import MAX_PERIODS
from jaxres.io.series import SeriesReader
from jaxres.model.calendar import Calendar
from jaxres.model.scheduling import ReservoirProblem
from jaxres.tables import headings
from jaxres.tables.arrays import HOUR
from jaxres.tables.dates import parse_dates
from jaxres.tables.delimited import read_text
from jaxres.tables.keys import Reading
from jaxres.tables.statements import Wanted, check_unit
from jaxres.tables.table import Table
from jaxres.tables.text import folded
from jaxres.tables.units import MONTH, parse_unit

CLIMATOLOGY, PERFECT = "climatology", "perfect"
_ROLES = {
    "issued": r"issued?( (date|time|on|at))?|(reference|init|initiali[sz]ation) (date|time)",
    "date": r"((valid|target) )?(date|time|datetime|period)|valid",
    "lead": r"lead( periods)?",
    "member": r"(ensemble )?member|ensemble|trace|scenario|reali[sz]ation",
}
_KEYS = {
    "file",
    "unit",
    "sheet",
    "encoding",
    "separator",
    "decimal",
    "skip",
    "missing",
    "date_order",
}


@dataclass(frozen=True)
class Forecasts:
    """Periods are counted from the problem's first, and go on beyond its last."""

    issues: Indices  # rising
    firsts: Indices  # for each issue, the first period that it is for
    inflows: list[Floats]  # for each issue, [member, node, period]; NaN at a node that it omits
    path: Path | None = None

    def after(self, now: int, count: int) -> Floats:
        """The latest that is known now, for the periods that follow; NaN where it says nothing."""
        latest = int(np.searchsorted(self.issues, now, "right")) - 1
        inflow = self.inflows[latest]
        columns = now + 1 + np.arange(count) - self.firsts[latest]
        is_given = (columns >= 0) & (columns < inflow.shape[2]) & (latest >= 0)
        if not is_given.any():
            return np.full((1, inflow.shape[1], count), np.nan)
        return np.where(is_given, inflow[..., np.where(is_given, columns, 0)], np.nan)

    def from_period(self, first: int) -> "Forecasts":
        """For the problem cut at that period."""
        return replace(self, issues=self.issues - first, firsts=self.firsts - first)


def reaching(calendar: Calendar, moments: Any) -> Calendar:
    """The calendar, carried on until it holds these moments."""
    beyond = (np.max(moments) - calendar.edges[-1].to_datetime64()) / np.timedelta64(1, "h")
    periods = calendar.periods + max(0, int(beyond / min(calendar.hours.min(), 28 * 24)) + 1)
    if periods > MAX_PERIODS:
        raise InputError(f"{np.max(moments)} is too long after the problem's last period")
    return replace(calendar, periods=periods)


def periods_holding(calendar: Calendar, moments: Any) -> Indices:
    """-1 before the first period."""
    edges = reaching(calendar, moments).moments
    return np.asarray(np.searchsorted(edges, moments, "right") - 1)


def read_forecast(
    problem: ReservoirProblem, given: Any, today: int | None = None
) -> Forecasts | str | None:
    """From a word, a file, `{"file": ..., "unit": ...}`, a DataFrame, or lists by name.

    With `today`, rows need no issue date, and without dates they are the periods after it.
    """
    if given is None or isinstance(given, Forecasts):
        return given
    if isinstance(given, str) and given in (CLIMATOLOGY, PERFECT):
        return None if given == CLIMATOLOGY else given
    given = {"file": given} if isinstance(given, str | os.PathLike) else given
    if isinstance(given, Mapping) and "file" in given:
        for key in given.keys() - _KEYS:
            raise unknown("way of reading a forecast", key, sorted(_KEYS - {"file"}))
        reader = SeriesReader(problem.calendar, problem.labels.volume_unit, Path())
        with located(given["file"]):
            keys = reader.keys(given)
            found = _Reader(problem, reader.table(keys, []), keys.unit, today).forecasts()
        return replace(found, path=Path(given["file"]))
    with located("the forecast"):
        try:
            frame = pd.DataFrame(given)
        except (TypeError, ValueError) as error:
            raise InputError(f"it should be a file, or a table by name: {error}") from None
        if frame.empty:
            raise InputError("it is empty")
        if isinstance(frame.index, pd.DatetimeIndex):
            frame = frame.rename_axis(str(frame.index.name or "date"))
        text = frame.to_csv(index=any(frame.index.names), na_rep="NaN")
        table = Table(read_text(text, ",", 0), list(map(str, frame.columns)), Reading(decimal="."))
        return _Reader(problem, table, None, today).forecasts()


class _Reader:
    def __init__(
        self, problem: ReservoirProblem, table: Table, unit: str | None, today: int | None
    ) -> None:
        self.problem, self.calendar, self.table = problem, problem.calendar, table
        self.unit, self.today, self.lines = unit, today, table.cells(0)[1]
        self.names = problem.names[: len(problem.system.river.nodes)]
        self.fed = [n for n in range(len(self.names)) if np.any(problem.system.inflow[n])] or [0]
        self.roles: dict[str, int] = {}
        self.sites: dict[int, int] = {}  # each node's column
        self.others: list[int] = []
        for column in table.header.filled:
            self._account_for(column)

    def _account_for(self, column: int) -> None:
        heading = self.table.header.heading(column)
        words = " ".join(re.findall(r"[^\W_]+", heading.casefold()))
        forms = (folded(heading), headings.bare(heading))
        site = next(
            (
                n
                for n, name in enumerate(self.names)
                if folded(name) in forms or headings.bare(name) == forms[1] != ""
            ),
            None,
        )
        site = self.names.index(heading) if heading in self.names else site
        role = next((role for role, form in _ROLES.items() if re.fullmatch(form, words)), None)
        if site in self.sites or (site is None and role in self.roles):
            raise InputError(f"two columns are headed like {heading!r}")
        if site is not None:
            self.sites[site] = column
        elif role is not None:
            self.roles[role] = column
        elif column in self.table.header.numeric:  # any other holds remarks
            self.others.append(column)

    def forecasts(self) -> Forecasts:
        moments, issued = self._issued()
        rows = pd.DataFrame(
            {
                "moment": moments,
                "issued": issued,
                "period": self._periods(issued),
                "line": self.lines,
            }
        )
        rows["member"] = self.table.cells(self.roles["member"])[0] if "member" in self.roles else ""
        volumes = self._volumes(rows["period"].to_numpy())
        # Of the issues within one period, the latest.
        rows = rows[
            (rows["moment"] == rows.groupby("issued")["moment"].transform("max"))
            & (rows["period"] >= 0)
        ]
        if rows.empty:
            raise InputError("all of it is for times before the problem's first period")
        issues = [self._issue(own, volumes) for _, own in rows.groupby("issued")]
        firsts = rows.groupby("issued")["period"].min()
        return Forecasts(firsts.index.to_numpy(), firsts.to_numpy(), issues)

    def _issue(self, rows: pd.DataFrame, volumes: Floats) -> Floats:
        members = [own.sort_values("period", kind="stable") for _, own in rows.groupby("member")]
        for own in members:
            periods, lines = own["period"].to_numpy(), own["line"].to_numpy()
            for k in np.flatnonzero(np.diff(periods) != 1)[:1]:
                raise InputError(
                    f"lines {lines[k]} and {lines[k + 1]} are not for one period and the next. "
                    "A forecast needs one row for each of the problem's periods"
                )
            if not np.array_equal(periods, members[0]["period"]):
                raise InputError(
                    f"line {lines[0]}: the members of an issue cover different periods"
                )
        return np.concatenate([volumes[..., own.index] for own in members])

    def _issued(self) -> tuple[Any, Indices]:
        if "issued" in self.roles:
            return self._times(self.roles["issued"])
        if self.today is None:
            raise InputError('it needs a column "issued", with the date on which each was made')
        today = np.full(len(self.lines), self.today)
        return today, today

    def _periods(self, issued: Indices) -> Indices:
        if "date" in self.roles:
            return self._times(self.roles["date"])[1]
        if "lead" in self.roles:
            return issued + self._counts(self.roles["lead"])
        if "issued" in self.roles or "member" in self.roles:
            raise InputError(
                'it needs a column "date", or "lead" in periods, for what each row is for'
            )
        return issued + 1 + np.arange(len(issued))

    def _counts(self, column: int) -> Indices:
        cells = self.table.cells(column)[0]
        for cell, line in zip(cells, self.lines, strict=True):
            if not re.fullmatch(r"[0-9]{1,6}(\.0*)?", cell):
                raise InputError(f"line {line}: expected a whole number of periods, not {cell!r}")
        return np.array(cells, float).astype(np.intp)

    def _times(self, column: int) -> tuple[Any, Indices]:
        """Each row's moment, and the period that holds it."""
        if self.calendar.start is None:
            return (periods := self._counts(column) - 1), periods
        stamps = parse_dates(*self.table.cells(column), self.table.reading).stamps
        if stamps.yearless:
            raise InputError(f"the dates in {self.table.header.heading(column)!r} need their years")
        moments = (stamps.local - stamps.ending).astype("M8[s]")
        return moments, periods_holding(self.calendar, moments)

    def _volumes(self, periods: Indices) -> Floats:
        """[member, node, row]. With one inflow and no column of its name, each is a member."""
        are_members = not self.sites and len(self.fed) == 1 and "member" not in self.roles
        are_members |= not self.sites and len(self.fed) == 1 == len(self.others)
        if self.others and not are_members:
            heading = self.table.header.heading(self.others[0])
            raise unknown("column", heading, [*self.names, *_ROLES])
        members = [{self.fed[0]: column} for column in self.others] or [self.sites]
        if not members[0]:
            raise InputError("it has no column of inflows")
        if omitted := [repr(self.names[n]) for n in self.fed if n not in members[0]]:
            warnings.warn(
                f"there is no forecast for {', '.join(omitted)}, so climatology is used",
                stacklevel=2,
            )
        volumes = np.full((len(members), len(self.names), len(periods)), np.nan)
        for k, columns in enumerate(members):
            for node, column in columns.items():
                volumes[k, node] = self._in_volumes(column, periods)
        return volumes

    def _in_volumes(self, column: int, periods: Indices) -> Floats:
        record, own = self.table.column(column), self.problem.labels.volume_unit
        for row in np.flatnonzero(~np.isfinite(record.values))[:1]:
            raise InputError(f"column {record.heading!r} lacks a value{record.found(row)}")
        unit, calendar = parse_unit(self.unit or own, "volume"), self.calendar
        stated = [
            [one for one in level if one.heading not in self.names] for level in record.statements
        ]
        step = float(calendar.hours.mean()) * HOUR if calendar.has_lengths else None
        wanted = Wanted(self.unit or own, unit, self.unit is not None, ("volume",))
        check_unit(stated, wanted, step, record.heading)
        values = record.values * (unit.size / parse_unit(own, "volume").size)
        if unit.seconds is None or (unit.seconds == MONTH and calendar.step == "month"):
            return values
        hours = replace(calendar, periods=max(periods.max(), 0) + 1).hours
        return np.asarray(values * hours[np.maximum(periods, 0)] * HOUR / unit.seconds)
