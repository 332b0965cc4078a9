"""Read a user's forecasts. Each member of each issue is a record, and is read as any other is."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxres.arrays import Floats, Indices
from jaxres.errors import InputError, located, unknown
from jaxres.io.alignment import seems_persian
from jaxres.io.schema import SeriesKeys
from jaxres.io.series import SeriesReader
from jaxres.model.scheduling import ReservoirProblem
from jaxres.rules.forecasts import CLIMATOLOGY, PERFECT, Forecasts, periods_holding
from jaxres.tables import headings
from jaxres.tables.cells.delimited import read_text
from jaxres.tables.cells.sheet import clean
from jaxres.tables.keys import Reading
from jaxres.tables.records.dates import PERSIAN_HINT, parse_dates
from jaxres.tables.records.record import Record, Stamps
from jaxres.tables.resampling.spacing import intervals
from jaxres.tables.table import Table
from jaxres.tables.text import folded

_ROLES = {
    "issued": r"issued?( (date|time|on|at))?|(reference|init|initiali[sz]ation) (date|time)",
    "date": r"((valid|target) )?(date|time|datetime|period)|valid",
    "lead": r"lead( periods)?",
    "member": r"(ensemble )?member|ensemble|trace|scenario|reali[sz]ation",
}
_NOT_FOR_FORECASTS = {"value", "values", "cycle", "monthly", "record", "yearly", "days", "repeat"}
_KEYS = SeriesKeys.model_fields.keys() - _NOT_FOR_FORECASTS - {"rows"}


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
            found = _Reader(problem, reader.table(keys, []), keys, today).forecasts()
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
        has_labels = any(frame.index.names) or frame.index.dtype.kind not in "iu"
        text = frame.to_csv(index=has_labels, na_rep="NaN")
        table = Table(read_text(text, ",", 0), list(map(str, frame.columns)), Reading(decimal="."))
        return _Reader(problem, table, SeriesKeys(file=Path("the forecast")), today).forecasts()


class _Reader:
    def __init__(
        self, problem: ReservoirProblem, table: Table, keys: SeriesKeys, today: int | None
    ) -> None:
        self.problem, self.calendar, self.table = problem, problem.calendar, table
        self.keys, self.today, self.lines = keys, today, table.cells(0)[1]
        self.names = problem.names[: len(problem.system.river.nodes)]
        self.fed = [n for n in range(len(self.names)) if np.any(problem.system.inflow[n])] or [0]
        self.roles: dict[str, int] = {}
        self.sites: dict[int, list[int]] = {}  # each node's column, for each member
        for column in table.header.filled:
            self._account_for(column)
        # Without real dates, the column of dates counts periods.
        is_dated = self.calendar.start is not None
        aside = {k for role, k in self.roles.items() if role != "date" or not is_dated}
        self.series = table.without(aside)
        self._reader_over = cache(self._reader)

    def _account_for(self, column: int) -> None:
        heading = self.table.header.heading(column)
        words = " ".join(re.findall(r"[^\W_]+", heading.casefold()))
        role = next((role for role, form in _ROLES.items() if re.fullmatch(form, words)), None)
        if (site := self._site(column)) is not None:
            self.sites.setdefault(site, []).append(column)
        elif role in self.roles:
            raise InputError(f"two columns are headed like {heading!r}")
        elif role is not None:
            self.roles[role] = column

    def _site(self, column: int) -> int | None:
        """The node that one of a column's headings names, most exactly."""
        names = dict(enumerate(self.names))
        if self.keys.column is not None:
            if len(self.fed) > 1:
                raise InputError("column is for one inflow; head each of several by its name")
            names = {self.fed[0]: str(self.keys.column)}
        for form in (clean, folded, headings.bare):
            for text in map(form, self.table.header.texts(column)):
                for node in (n for n, name in names.items() if text and form(name) == text):
                    return node
        return None

    def _members(self) -> list[dict[int, int]]:
        """Each member's column for each node. One inflow needs no column of its name."""
        header, named = self.table.header, {k for own in self.sites.values() for k in own}
        others = [k - 1 for k in self.series.value_columns() if k - 1 not in named]
        if self.keys.column is not None and not named:
            raise unknown("column", self.keys.column, [header.texts(k)[-1] for k in others])
        if not named and len(self.fed) == 1 and ("member" not in self.roles or len(others) == 1):
            self._check_one_river(others)
            self.sites = {self.fed[0]: others}
        elif others and self.keys.column is None:
            raise unknown("column", header.heading(others[0]), [*self.names, *_ROLES])
        if len(counts := set(map(len, self.sites.values()))) > 1:
            raise InputError("its places have different numbers of columns, and so of members")
        if not any(counts):
            raise InputError("it has no column of inflows")
        if omitted := [repr(self.names[n]) for n in self.fed if n not in self.sites]:
            warnings.warn(
                f"there is no forecast for {', '.join(omitted)}, so climatology is used",
                stacklevel=2,
            )
        by_member = zip(*self.sites.values(), strict=True)
        return [dict(zip(self.sites, columns, strict=True)) for columns in by_member]

    def _check_one_river(self, columns: list[int]) -> None:
        """Members differ only by a number. Headings that differ in their words may be rivers."""
        for line in self.table.header.lines:
            texts = [text for k in columns if (text := line.at(k))]
            names = list(dict.fromkeys(texts))
            if len({re.sub(r"[\d\W_]+", "", name) for name in names}) < 2:
                continue
            listed = ", ".join(names[:8])
            if len(names) < len(texts):
                raise InputError(f"it is for several rivers ({listed}); set column = one of them")
            doubt = f"{self.keys.file}: the columns {listed} are taken for members of one forecast"
            warnings.warn(f"{doubt}; to take only one, set column", stacklevel=2)

    def forecasts(self) -> Forecasts:
        members = [{n: self._record(k) for n, k in own.items()} for own in self._members()]
        first = next(iter(members[0].values()))
        moments, issued = self._issued()
        rows = pd.DataFrame({"moment": moments, "issued": issued}, self.lines)
        rows["member"] = self.table.cells(self.roles["member"])[0] if "member" in self.roles else ""
        rows = rows.reindex(np.asarray(first.lines)).reset_index(
            drop=True
        )  # as the records have them
        rows["period"] = self._periods(first, rows["issued"].to_numpy())
        # Of the issues within one period, the latest.
        is_latest = rows["moment"] == rows.groupby("issued")["moment"].transform("max")
        if (rows := rows[is_latest & (rows["period"] >= 0)]).empty:
            hint = PERSIAN_HINT * seems_persian(first, self.calendar)
            raise InputError(f"all of it is for times before the problem's first period{hint}")
        issues = {at: self._issue(own, members) for at, own in rows.groupby("issued")}
        firsts, inflows = zip(*issues.values(), strict=True)
        return Forecasts(np.array(list(issues)), np.array(firsts), list(inflows))

    def _record(self, column: int) -> Record:
        record = self.series.record(column + 1)
        record = replace(record, name=f"{self.keys.file}, column {record.heading!r}")
        return self._reader_over(0, 1).on_own_clock(self.keys, record)

    def _issue(self, rows: pd.DataFrame, members: list[dict[int, Record]]) -> tuple[int, Floats]:
        """Its first period, and its inflows [member, node, period]."""
        spans, inflows = set(), []
        for _, own in rows.groupby("member"):
            own = own.sort_values("period", kind="stable")
            for records in members:
                taken = {n: record.take(own.index.to_numpy()) for n, record in records.items()}
                span, volumes = self._laid(taken, own["period"].to_numpy())
                spans.add(span)
                inflows.append(volumes)
        if len(spans) > 1:
            line = np.asarray(next(iter(members[0].values())).lines)[rows.index[0]]
            raise InputError(f"line {line}: the members of an issue cover different periods")
        return spans.pop()[0], np.array(inflows)

    def _laid(self, records: dict[int, Record], periods: Indices) -> tuple[tuple[int, int], Floats]:
        """A row for each period stands for it, whatever day it names. Others go by their dates."""
        first, span = next(iter(records.values())), (int(periods[0]), int(periods[-1]) + 1)
        skips = np.flatnonzero(np.diff(periods) != 1)
        if first.stamps is not None and len(skips):
            span = self._covered(first.stamps) or span
        elif len(skips):
            one, other = np.asarray(first.lines)[skips[0] : skips[0] + 2]
            raise InputError(f"lines {one} and {other} are not for one period and the next")
        volumes = np.full((len(self.names), span[1] - span[0]), np.nan)
        for node, record in records.items():
            record = record if len(skips) else replace(record, stamps=None)
            with located(f"column {record.heading!r}"):
                volumes[node] = self._reader_over(*span).convert(self.keys, record, "flow", {})[0]
        return span, volumes

    def _covered(self, stamps: Stamps) -> tuple[int, int] | None:
        """The periods that lie wholly within the rows' time."""
        rows = intervals(stamps, None)
        begins, ends = (rows.starts + rows.offset).min() - 1, (rows.ends + rows.offset).max()
        before, stop = periods_holding(self.calendar, np.array([begins, ends], "M8[s]")).tolist()
        return (before + 1, stop) if before + 1 < stop else None

    def _reader(self, first: int, stop: int) -> SeriesReader:
        calendar = replace(self.calendar, periods=stop).cut(first, stop)
        return SeriesReader(calendar, self.problem.labels.volume_unit, Path(), self.names)

    def _issued(self) -> tuple[Any, Indices]:
        if "issued" not in self.roles:
            if self.today is None:
                raise InputError('it needs a column "issued", with the date on which each was made')
            today = np.full(len(self.lines), self.today)
            return today, today
        if self.calendar.start is None:
            return (periods := self._counts("issued") - 1), periods
        stamps = parse_dates(*self.table.cells(self.roles["issued"]), self.table.reading).stamps
        if stamps.offset is not None and self.calendar.offset is not None:
            stamps = stamps._replace(local=stamps.local - stamps.offset + self.calendar.offset)
        return stamps.local, self._holding(stamps)

    def _periods(self, record: Record, issued: Indices) -> Indices:
        """The one that holds each row."""
        rows = np.searchsorted(self.lines, np.asarray(record.lines))
        if self.calendar.start is None and "date" in self.roles:
            return self._counts("date")[rows] - 1
        if self.calendar.start is not None and record.stamps is not None:
            return self._holding(record.stamps)
        if self.calendar.start is not None and "date" in self.roles:
            heading = self.table.header.heading(self.roles["date"])
            raise InputError(f"{heading!r} holds no dates; write them as 2020-01-31")
        if "lead" in self.roles:
            return issued + self._counts("lead")[rows]
        if "issued" in self.roles or "member" in self.roles:
            raise InputError(
                'it needs a column "date", or "lead" in periods, for what each row is for'
            )
        return issued + 1 + np.arange(len(issued))

    def _holding(self, stamps: Stamps) -> Indices:
        if stamps.yearless:
            raise InputError("its dates need their years")
        return periods_holding(self.calendar, (stamps.local - stamps.ending).astype("M8[s]"))

    def _counts(self, role: str) -> Indices:
        cells = self.table.cells(self.roles[role])[0]
        for cell, line in zip(cells, self.lines, strict=True):
            if not re.fullmatch(r"[0-9]{1,6}(\.0*)?", cell):
                raise InputError(f"line {line}: expected a whole number of periods, not {cell!r}")
        return np.array(cells, float).astype(np.intp)
