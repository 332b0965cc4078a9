"""Stage 4: account for every column, as dates, units, labels or values."""

import warnings
from collections.abc import Collection
from functools import cached_property

from jaxres.errors import InputError
from jaxres.tables import headings
from jaxres.tables.cells.spellings import spell
from jaxres.tables.keys import ColumnName, Reading
from jaxres.tables.records import statements
from jaxres.tables.structure import roles
from jaxres.tables.structure.header import Header
from jaxres.tables.structure.rows import Rows

Roles = dict[str, int]
_TIME_OF_DAY = ("clock", "hour", "minute", "zone")
_SEARCHED = 12  # columns in which to look for dates that have no heading


class Columns:
    def __init__(
        self, header: Header, rows: Rows, reading: Reading, aside: Collection[int] = ()
    ) -> None:
        self._header, self._rows, self._reading = header, rows, reading
        self._filled = [k for k in header.filled if k not in aside]

    @property
    def _chosen_by(self) -> set[int]:
        return {self._header.column(name) for name, _ in self._reading.where}

    @cached_property
    def role_of(self) -> dict[int, str]:
        """What each column that holds no values does hold, judged by itself."""
        header = self._header
        found: dict[int, str] = {}
        for k in self._filled:
            cells = self._rows.sample(k)
            role = roles.role_of(cells, header.role(k), leading=k == 0 and header.width > 1)
            after_hour = found.get(k - 1) == "hour"
            if role in ("month", "minute") and after_hour:
                found[k] = "minute"  # as in YYYY MM DD hh mm
            elif role is not None and role != "minute":  # "min" alone is a minimum
                found[k] = role
            elif found.get(k - 1) == "date" and k not in header.labels and self._counts_hours(k):
                found[k] = "hour"
            elif k == 0 and header.lines and not header.texts(k):
                found[k] = "index"
            elif statements.are_units(cells) and k not in header.labels:
                found[k] = "unit"
        return found

    def _counts_hours(self, column: int) -> bool:
        """Whether it runs through the hours of each date before it."""
        cells, days = self._rows.sample(column), {*self._rows.sample(column - 1)}
        return 12 * len(days) < len(cells) and roles.are_hours(cells)

    def roles(self, index: int | None) -> Roles:
        """The columns that say when a row is, or in what unit, if `index` holds the values."""
        found = {role: k for k, role in reversed(self.role_of.items()) if k != index}
        if self._reading.date_column is not None:
            return self._with_told(found, self._reading.date_column)
        if found.keys() & {"date", "year", "water year"}:
            return found
        values = self._filled[-1] if index is None else index
        free = {
            k: self._rows.sample(k)
            for k in self._filled[:_SEARCHED]
            if k != values and self.role_of.get(k, "index") in ("index", *roles.COUNTS)
        }
        unnamed = roles.unnamed_roles(free, not self._header.lines, self._reading)
        return {role: k for role, k in found.items() if k not in unnamed.values()} | unnamed

    def _with_told(self, found: Roles, told: tuple[ColumnName, ...]) -> Roles:
        columns = {k: self._rows.sample(k) for k in map(self._header.column, told)}
        chosen = roles.told_roles(columns, {k: self._header.role(k) for k in columns})
        # The time of day may be in columns that were not named.
        kept = _TIME_OF_DAY if len(told) == 1 else ()
        others = {role: k for role, k in found.items() if role in kept or role not in roles.DATING}
        return {role: k for role, k in others.items() if k not in columns} | chosen

    def of_values(self) -> list[int]:
        keys = {*self.roles(None).values(), *self._chosen_by}
        others = [k for k in self._filled if k not in keys]
        found = [k for k in others if k in self._header.numeric]
        # Station numbers and quality codes are not values.
        values = [k for k in found if k not in self._header.labels]
        if len(found) != 1:
            return values
        is_constant = len(set(self._rows.sample(found[0]))) == 1
        return values if is_constant and len(others) > 1 else found

    def only_one(self) -> int:
        found = self.of_values()
        if len(found) == 1:
            return found[0]
        if not found:
            raise InputError("it has no column of numbers")
        listed = ", ".join(self._header.heading(k) for k in found[:60])
        commas = not self._header.lines and self._rows.sheet.separator == "," and len(found) == 2
        hint = ', or separator = ";" if the comma is a decimal mark' if commas else ""
        raise InputError(f"it has several columns of values ({listed}); set column = ...{hint}")

    def first_labels_rows(self) -> bool:
        """Whether the first column holds dates, or counts the rows."""
        cells = [cell for cell in self._rows.sample(0) if cell]
        if self._header.width < 2 or not cells:
            return False
        counted = [str(k + 1) for k in range(len(cells))]
        is_count = self._header.role(0) in ("index", "date") and cells == counted
        return is_count or all(spell(cell) is not None for cell in cells)

    def other_dates(self, found: Roles) -> str:
        """Advice, if the dates that were taken are not the only ones."""
        for k, role in self.role_of.items():
            if role == "date" and k != found.get(role):
                return f"; if {self._header.heading(k)!r} holds the dates, set date_column"
        return ""

    @cached_property
    def _like_dates(self) -> list[int]:
        return [
            k
            for k in self._filled
            if self.role_of.get(k) in ("water year", "date")
            or roles.could_be_dates(self._rows.sample(k), self._header.role(k))
        ]

    def undecided(self, index: int, found: Roles) -> str:
        """Why rows without dates cannot safely be taken by position, if they cannot."""
        checked = {index, found.get("year"), found.get("month")}  # against the periods, later
        for k in self._like_dates if self._reading.date_column is None else ():
            if k not in checked:
                cells = self._rows.sample(k)
                return (
                    f"{self._header.heading(k)!r} could hold dates, such as {cells[0]!r}. If it "
                    "does, set date_column, or write them as 2020-01-31. If it does not, set "
                    "date_column = false"
                )
        return ""

    def warn_of_several_series(self, index: int, found: Roles) -> None:
        for k in sorted({*self._filled} - self._chosen_by - {index, *found.values()}):
            heading = self._header.heading(k)
            names = sorted({*self._rows.column(k)} - {""}) if headings.names_series(heading) else []
            if 1 < len(names) <= min(50, len(self._rows.indices) // 2):
                warnings.warn(
                    f"rows whose {heading!r} is {names[0]!r} and {names[1]!r} are read as one "
                    "series; to choose one, set where",
                    stacklevel=2,
                )
