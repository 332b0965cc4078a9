"""A table's columns: which one is meant, which hold its dates, and what is in them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from jaxres.errors import InputError, unknown
from jaxres.io import dates, numbers
from jaxres.io.cells import Cell, Sheet, folded, read_sheets, text_of
from jaxres.io.dates import Spelling, Stamps
from jaxres.io.layout import SAMPLE, find_body, unfold_months
from jaxres.io.units import find_unit
from jaxres.pytree import Floats


class Reading(NamedTuple):
    """The keys that settle what a file leaves open."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    date_column: str | None = None
    calendar: str = "gregorian"
    water_year: Literal["starts", "ends"] | None = None
    near_year: int = 2000


class Record(NamedTuple):
    """One series as it was found."""

    values: Floats  # NaN where missing
    stamps: Stamps | None = None
    lines: Sequence[int] = ()
    cells: Sequence[Cell] = ()
    heading: str = ""
    unit: str | None = None  # as the file states it
    months: Sequence[int] = ()  # where rows are named by month alone


@contextmanager
def located(place: object) -> Iterator[None]:
    """Say where an input error arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def read_table(path: Path, names: Sequence[str], reading: Reading) -> "Table":
    """The one table in a file that has the columns `names`."""
    sheets = read_sheets(path, names, reading.sheet, reading.encoding, reading.separator)
    if not sheets:
        raise InputError("it is empty")
    tables, faults = [], []
    for sheet in sheets:
        try:
            table = Table(sheet, names, reading)
            for name in names:
                table.find(name)
            tables.append(table)
        except InputError as error:
            faults.append(f"sheet {sheet.name!r}: {error}" if len(sheets) > 1 else str(error))
    if len(tables) > 1:
        listed = ", ".join(repr(table.sheet.name) for table in tables)
        raise InputError(f"several sheets could be meant ({listed}); choose one with sheet = ...")
    if not tables:
        raise InputError("; ".join(faults))
    return tables[0]


class Table:
    """A sheet's body, and the few rows above it that may hold headings or units."""

    def __init__(self, sheet: Sheet, names: Sequence[str], reading: Reading) -> None:
        self.sheet, self.reading, self._names = sheet, reading, names
        rows = unfold_months(sheet.rows, reading.water_year) or sheet.rows
        self.by_month = rows is not sheet.rows
        self.body, above = find_body(rows, names)
        self.width = max(len(row.cells) for row in self.body)
        filled = [k for k in range(self.width) if any(row.at(k) != "" for row in self.body[:50])]
        # Nearest first. A lone cell above several columns is a title.
        self.headers = [
            row
            for row in above[:-5:-1]
            if len(row.cells) > 1 + filled[0]
            or len(filled) == 1
            or (len(row.cells) == 1 and dates.role(row.cells[0]) and not row.comment)
        ]
        named = max((len(row.cells) for row in self.headers if not row.comment), default=0)
        for row in self.body if named else ():
            if any(map(numbers.is_number, row.cells[named:])):
                raise InputError(
                    f"line {row.line} has more values than there are headings; "
                    "is a number split at an unquoted comma?"
                )
        self.width = max(self.width, named)

    def column(self, index: int) -> list[Cell]:
        return [row.at(index) for row in self.body]

    def headings(self, index: int) -> list[str]:
        texts = [text_of(row.at(index)) for row in self.headers]
        # USGS files put field formats such as 14n under the headings.
        return [text for text in texts if text and not re.fullmatch(r"\d*[snd]", text)]

    def heading(self, index: int) -> str:
        names = [text for text in self.headings(index) if not find_unit(text.strip("()[]"))]
        return (names or self.headings(index) or [f"column {index + 1}"])[0]

    def find(self, name: str | int | None) -> int:
        """A column by heading, by position from 1, or as the only one that holds values."""
        if self.by_month:
            return 1
        if isinstance(name, int):
            if not 1 <= name <= self.width:
                raise InputError(f"there is no column {name}; they run from 1 to {self.width}")
            return name - 1
        if name is None:
            return self._only_values()
        # A reservoir may be called "date" or "period", like the column that labels the rows.
        return self._headed(name, first=int(bool(dates.role(name)) and self._labels_rows()))

    def _named_role(self, index: int) -> str | None:
        """What a column's headings say that it holds, if not values."""
        return next(filter(None, map(dates.role, self.headings(index))), None)

    def _labels_rows(self) -> bool:
        """Whether the first column holds dates, or counts the rows."""
        cells = [cell for cell in self.column(0)[:SAMPLE] if cell != ""]
        if self.width < 2 or not cells:
            return False
        counted = [str(k + 1) for k in range(len(cells))]
        is_count = self._named_role(0) in ("index", "date") and list(map(text_of, cells)) == counted
        return is_count or all(dates.spell(cell) is not None for cell in cells)

    def _headed(self, name: str, first: int = 0) -> int:
        """The column with this heading, among those from `first` on."""
        for form in (text_of, folded, _bare):
            for row in self.headers:
                cells = list(enumerate(row.cells))[first:]
                found = [k for k, cell in cells if form(cell) == form(name) != ""]
                if len(found) > 1:
                    places = " and ".join(str(k + 1) for k in found)
                    raise InputError(f"columns {places} are both {name!r}; give column = a number")
                if found:
                    return found[0]
        if not self.headers:
            raise InputError(f"it has no headings, so no column {name!r}; give column = a number")
        raise unknown("column", name, [self.heading(k) for k in range(first, self.width)])

    def value_columns(self) -> list[int]:
        keys = {*self._roles.values()}
        found = [
            k
            for k in range(self.width)
            if k not in keys and any(map(numbers.is_number, self.column(k)))
        ]
        if len(found) > 1:  # station and sensor numbers are not values
            labels = re.compile(r"\b(id|no|number|code|cd|station|site)$")
            found = [k for k in found if not labels.search(folded(self.heading(k)))]
            found = [k for k in found if dates.role(self.heading(k)) != "date"]
        return found

    def _only_values(self) -> int:
        found = self.value_columns()
        if len(found) == 1:
            return found[0]
        if not found:
            raise InputError("it has no column of numbers")
        listed = ", ".join(self.heading(k) for k in found)
        hint = "" if self.headers else ', or separator = ";" if the comma is a decimal mark'
        raise InputError(f"it has several columns of values ({listed}); set column = ...{hint}")

    @cached_property
    def _roles(self) -> dict[str, int]:
        """The columns that say when a row is, or in what unit."""
        roles: dict[str, int] = {}
        # What was asked for as values is values, whatever its heading.
        asked = {self.find(name) for name in self._names if dates.role(name)}
        for k in sorted(set(range(self.width)) - asked):
            cells = [cell for cell in self.column(k)[:SAMPLE] if cell != ""]
            if not cells:
                continue
            role = _role_of(cells, self._named_role(k), leading=k == 0 and self.width > 1)
            if role is None and k == 0 and self.headers and not self.headings(k):
                role = "index"
            if role is not None:
                roles.setdefault(role, k)
        if not self.headers and not roles:
            roles = _unnamed_roles([self.column(k) for k in range(min(self.width - 1, 3))])
        if self.reading.date_column is not None:
            roles["date"] = self._headed(self.reading.date_column)
        return roles

    @cached_property
    def _stamps(self) -> Stamps | None:
        roles, reading = self._roles, self.reading
        if "date" in roles:
            texts = [text_of(cell) for cell in self.column(roles["date"])]
        elif "year" in roles and "month" in roles:
            texts = self._joined_dates()
        else:
            return None
        for role, form in (("clock", "{} {}"), ("hour", "{} {}:00"), ("zone", "{} {}")):
            if role in roles and (role == "zone" or ":" not in texts[0]):
                extra = map(text_of, self.column(roles[role]))
                texts = [form.format(*pair) for pair in zip(texts, extra, strict=True)]
        spellings: list[Spelling] = []
        for row, text in zip(self.body, texts, strict=True):
            if (spelling := dates.spell(text, compact=True)) is None:
                raise InputError(f"line {row.line}: {text!r} is not a date; write it as 2020-01-31")
            spellings.append(spelling)
        return dates.parse_dates(spellings, reading.date_order, reading.near_year, reading.calendar)

    def _joined_dates(self) -> list[str]:
        texts, year = [], ""
        for row in self.body:
            year = text_of(row.at(self._roles["year"])) or year  # merged cells hold it once
            month = folded(row.at(self._roles["month"]))
            day = f"-{text_of(row.at(self._roles['day']))}" if "day" in self._roles else ""
            texts.append(f"{year}-{dates.month_number(month) or month}{day}")
        return texts

    def record(self, name: str | int | None) -> Record:
        index = self.find(name)
        order = self._row_order()
        cells = [self.body[k].at(index) for k in order]
        keys = {index, *self._roles.values()}
        others = (cell for row in self.body for k, cell in enumerate(row.cells) if k not in keys)
        values = numbers.parse_numbers(cells, others, self.sheet.separator, self.reading.decimal)
        months = []
        if self._stamps is None and "month" in self._roles:
            names = map(folded, self.column(self._roles["month"]))
            months = [int(n) if n.isdigit() else dates.month_number(n) or 0 for n in names]
        lines = [self.body[k].line for k in order]
        heading = self.heading(index)
        return Record(values, self._stamps, lines, cells, heading, self._unit(index), months)

    def _row_order(self) -> Sequence[int]:
        """Numbered rows go by their numbers, which must then neither skip nor repeat."""
        if self._stamps is not None or "index" not in self._roles:
            return range(len(self.body))
        texts = [text_of(cell) for cell in self.column(self._roles["index"])]
        if not all(text.isdigit() for text in texts):
            return range(len(self.body))
        counts = np.array(texts, float)
        order = np.argsort(counts, kind="stable")
        for k in np.flatnonzero(np.diff(counts[order]) != 1)[:1]:
            before, after = order[k], order[k + 1]
            raise InputError(
                f"line {self.body[after].line}: period {texts[after]} follows {texts[before]}"
            )
        return [int(k) for k in order]

    def _unit(self, index: int) -> str | None:
        stated = []
        for heading in self.headings(index):
            stated += re.findall(r"[(\[]([^)\]]+)[)\]]", heading)
            stated += re.findall(r"(?i)(?:^|[ _])(cfs|cms|m3/s|mcm|taf|mm)$", heading)
            stated += ["cfs"] * bool(re.search(r"_00060(_\d+)?$", heading))  # USGS: discharge
        if "unit" in self._roles:
            units = sorted({text_of(cell) for cell in self.column(self._roles["unit"])} - {""})
            if len({find_unit(unit) for unit in units}) > 1:
                raise InputError(f"its rows are in different units: {', '.join(units)}")
            stated += units
        return next((text for text in stated if find_unit(text)), None)


def _bare(cell: Cell) -> str:
    """A heading without its unit, footnote marks or spaces."""
    return re.sub(r"[(\[].*[)\]]|[*^†:\s]", "", folded(cell))


def _role_of(cells: list[Cell], named: str | None, leading: bool) -> str | None:
    texts = [folded(cell) for cell in cells]
    eight_figures = leading and all(re.fullmatch(r"(18|19|20)\d{6}(\d{4})?", t) for t in texts)
    compact = eight_figures or named in ("date", "month", "day", "index")
    whole = all(text.isdigit() for text in texts)
    if sum(dates.spell(cell, compact) is not None for cell in cells) > len(cells) / 2:
        return "date"
    if all(re.fullmatch(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", text) for text in texts):
        return "clock"
    if all(dates.month_number(text) for text in texts):
        return "month"
    if named == "date":
        return "index" if whole else "date" if leading else None
    if named in ("year", "month", "day", "hour", "index"):
        counts_on = named == "month" and whole and max(map(int, texts)) > 12
        return "index" if counts_on else named if whole else None
    return named


def _unnamed_roles(columns: list[list[Cell]]) -> dict[str, int]:
    """Year, month and day, known by their ranges alone."""
    roles = {}
    for k, (cells, (role, low, high)) in enumerate(
        zip(columns, (("year", 1300, 2200), ("month", 1, 12), ("day", 1, 31)), strict=False)
    ):
        texts = list(map(text_of, cells))
        if not all(text.isdigit() and low <= int(text) <= high for text in texts):
            break
        roles[role] = k
    if "day" in roles and len(set(zip(*columns[:2], strict=True))) == len(columns[0]):
        del roles["day"]
    return roles if "month" in roles else {}
