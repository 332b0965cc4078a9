"""A table: from the name of a column to its record."""

import re
from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import replace
from itertools import chain

import numpy as np

from jaxres.errors import InputError
from jaxres.tables import headings
from jaxres.tables.arrays import Ints, distinct
from jaxres.tables.cells.numbers import is_number
from jaxres.tables.cells.sheet import DATE, NUMBER, TEXT, Sheet
from jaxres.tables.keys import ColumnName, Reading
from jaxres.tables.records.dating import Dating, Part, When, as_whole
from jaxres.tables.records.record import Record
from jaxres.tables.structure.aligned import align
from jaxres.tables.structure.columns import Columns, Roles
from jaxres.tables.structure.grids import find_grid
from jaxres.tables.structure.header import Header
from jaxres.tables.structure.layout import SAMPLE, find_body
from jaxres.tables.structure.roles import DATING
from jaxres.tables.structure.rows import Rows
from jaxres.tables.structure.unfolding import Wide, wide_record
from jaxres.tables.text import Memo

_IN_ROWS = 'it seems to be laid in rows; if so, set layout = "rows"'


class Table:
    def __init__(self, sheet: Sheet, names: Sequence[str], reading: Reading) -> None:
        """`names` are headings that it should have, which help to find where it begins."""
        if sheet.separator == " ":
            sheet = align(sheet, find_body(sheet, names))
        if reading.layout == "rows":
            sheet = sheet.transposed()
        body = find_body(sheet, names)
        self.sheet, self.reading = sheet, reading
        self.header = Header(sheet, body, names)
        self._rows = Rows(sheet, body.rows, self.header.heading)
        # A year-by-month table is one series, whatever column is asked for.
        self._by_month = self._wide(None, only_by_month=True)
        if not self._by_month:
            self._check_width()
            self._rows = self._rows.where(reading.where, self.header.column)
        self._years = self._take_out_years()
        self._columns = Columns(self.header, self._rows, reading)
        self._when: dict[frozenset[tuple[str, int]], When] = {}

    def _check_width(self) -> None:
        named = self.header.named
        line = self._rows.first_with(lambda kinds: named > 0 and NUMBER in kinds[named:])
        if line is not None:
            hint = "; is a number split at an unquoted comma?" * (self.sheet.separator == ",")
            raise InputError(f"line {line.number} has more values than there are headings{hint}")

    def _take_out_years(self) -> list[str] | None:
        """Each row's year, where a column of months has it in a row that sums up those above."""
        months = [k for k in self.header.filled if self.header.role(k) == "month"]
        cells = list(self._rows.column(months[0])) if len(months) == 1 else []
        counts = np.array(Memo(as_whole).over(cells), int)
        sums = np.flatnonzero((counts >= 1300) & (counts <= 2200))
        if not len(sums) or not 1 <= counts[0] <= 12:
            return None
        kept = np.setdiff1d(np.arange(sums[-1]), sums)  # any after the last sum up all the years
        self._rows = Rows(self.sheet, self._rows.indices[kept], self.header.heading)
        return [cells[row] for row in sums[np.searchsorted(sums, kept)]]

    def _wide(self, name: str | None, only_by_month: bool = False) -> Wide | None:
        if self.reading.date_column is not None and not only_by_month:
            return None
        return find_grid(self.sheet, name, only_by_month)

    def find(self, name: ColumnName | None) -> int | Wide:
        """A column by heading, by position from 1, or as the only one that holds values."""
        if self._by_month:
            return self._by_month
        if isinstance(name, int):
            return self.header.column(name)
        try:
            return self._columns.only_one() if name is None else self._headed(name)
        except InputError as error:
            wide = self._wide(name)
            if wide and (name is None or wide.across.stem == headings.bare(name)):
                return wide
            if self._seems_in_rows(name):
                raise InputError(f"{error}. But {_IN_ROWS}") from None
            raise

    def _headed(self, name: str) -> int:
        # A series may be called "date" or "period", like the column that labels the rows.
        like_labels = headings.role(name) and self._columns.first_labels_rows()
        return self.header.headed(name, first=1 if like_labels else 0)

    def _seems_in_rows(self, name: str | None) -> bool:
        grid = self.sheet.grid
        if self.reading.layout is not None or len(grid) > SAMPLE:
            return False
        labels = {headings.bare(self.sheet.row(k).at(0)) for k in range(len(grid))}
        labelled = name is not None and headings.bare(name) in labels
        return labelled or len(grid) == 1 or any(row.count(DATE) > 2 for row in grid.kinds)

    def title(self, name: ColumnName | None) -> str:
        """What to call the column that `name` finds."""
        found = self.find(name)
        return self.header.heading(found) if isinstance(found, int) else found.title

    def position(self, name: str) -> int:
        """Of the column with this heading, from 1."""
        return 2 if self._by_month else self._headed(name) + 1

    def value_columns(self) -> list[int]:
        """The position, from 1, of each series in the table."""
        return [2] if self._by_month else [k + 1 for k in self._columns.of_values()]

    def record(self, name: ColumnName | None, unbounded: bool = False) -> Record:
        """A series with its dates. In an `unbounded` one, a huge number is no marker."""
        index, columns = self.find(name), self._columns
        if not isinstance(index, int):
            return wide_record(self.sheet, index, self.reading, unbounded)
        role = columns.role_of.get(index)
        if isinstance(name, int) and role in DATING and self.reading.date_column is None:
            raise InputError(f"column {name} holds the {role} of each row, and not values")
        found = columns.roles(index)
        when = self._dated({role: k for role, k in found.items() if role in DATING})
        record = replace(
            self._values(index, found, unbounded),
            stamps=when.stamps,
            years=when.years,
            months=when.months,
            remark=when.remark,
            undecided=when.undecided,
            tell_apart=self._rows.teller({index, *found.values()}, columns.other_dates(found)),
        )
        # Series that share dates are refused later, for repeating them.
        if when.stamps is None or len(distinct(when.stamps.local)) == len(record.values):
            columns.warn_of_several_series(index, found)
        else:
            record = replace(record, copied=self._rows.copied())
        if when.stamps is not None:
            return record
        undecided = when.undecided or columns.undecided(index, found)
        return self._by_number(replace(record, undecided=undecided, weeks="week" in found), found)

    def points(self, name: ColumnName) -> Record:
        """A column of a table that is no series in time."""
        index = self.find(name)
        if not isinstance(index, int):
            raise InputError("it is a grid of dates, and this needs two columns of points")
        kinds = self._rows.kinds
        two_long_rows = len(self._rows.indices) == 2 < min(row.count(NUMBER) for row in kinds)
        if two_long_rows and not self.header.lines and self.reading.layout is None:
            raise InputError(f'{_IN_ROWS}, and if not, layout = "columns"')
        for line in self.header.lines[:-1][:1]:
            if not line.comment and is_number(line.at(index)) and line.at(index) != name:
                raise InputError(
                    f"line {line.number} is neither headings nor a whole point: it has "
                    f"{', '.join(map(repr, line.cells[:6]))}. Mend it, or remove it"
                )
        roles = reversed(self._columns.role_of.items())
        found = {role: k for k, role in roles if k != index and role not in DATING}
        return self._by_number(self._values(index, found, unbounded=True), found)

    def without(self, columns: Collection[int]) -> "Table":
        """With some columns, counted from 0, taken for neither dates nor values."""
        other = copy(self)
        other._columns = Columns(self.header, self._rows, self.reading, columns)
        return other

    def cells(self, index: int) -> tuple[list[str], Ints]:
        """The text of a column that need not hold numbers, and the line of each cell."""
        return list(self._rows.column(index)), self._rows.lines

    def _values(self, index: int, found: Roles, unbounded: bool) -> Record:
        rows, header, keys = self._rows, self.header, {*found.values()}
        others = (rows.column(k) for k in header.filled if k != index and k not in keys)
        notes = header.notes + header.lines
        record = rows.read(
            rows.column(index), chain.from_iterable(others), notes, self.reading, unbounded
        )
        levels = header.units(index, keys, rows.units(found.get("unit"), found.get("code")))
        return replace(record, heading=header.heading(index), statements=levels)

    def _dated(self, found: Roles) -> When:
        key = frozenset(found.items())
        if key not in self._when:
            words = self._rows.first_with(lambda kinds: set(kinds) == {TEXT} and len(kinds) > 1)
            if words is not None and headings.role(words.at(0)):
                raise InputError(
                    f"line {words.number} begins another table, with other headings; give each "
                    "its own file or sheet"
                )
            column, heading = self._rows.column, self.header.heading
            parts = {role: Part(column(k), heading(k)) for role, k in found.items()}
            parts |= {"year": Part(self._years)} if self._years else {}
            self._when[key] = Dating(parts, self._rows.lines, self.reading).when()
        return self._when[key]

    def _by_number(self, record: Record, found: Roles) -> Record:
        """Numbered rows go by their numbers, which must then neither skip nor repeat."""
        counter = found.get("index", found.get("week"))
        texts = [] if counter is None else list(self._rows.column(counter))
        if self.reading.date_column == () or not all(re.fullmatch("[0-9]{1,15}", t) for t in texts):
            return record
        counts, lines = np.array(texts, float), self._rows.lines
        order = np.argsort(counts, kind="stable")
        for k in np.flatnonzero(np.diff(counts[order]) != 1)[:1]:
            before, after = order[k], order[k + 1]
            raise InputError(f"line {lines[after]}: period {texts[after]} follows {texts[before]}")
        return record.take(order) if (np.diff(order) != 1).any() else record
