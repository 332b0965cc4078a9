"""Stage 5: one series as it was found, before it is fitted to any periods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxres.errors import InputError
from jaxres.tables.arrays import Floats, Ints, Mask
from jaxres.tables.records.statements import Statement
from jaxres.tables.text import brief


class Stamps(NamedTuple):
    """When a record's rows are."""

    local: Ints  # on the record's own clock
    offset: Ints | None = None  # ahead of UTC, if the record says
    ends: Ints | None = None  # where rows are named for a stretch of time, such as week 7
    step: str = ""  # what such a stretch is called
    monthly: bool = False  # no day was given
    ending: bool = False  # a stamp is the end of its row's time
    yearless: bool = False  # a typical year, put in an arbitrary one
    zone: str = ""  # that a heading names, by its name in the tz database

    def take(self, rows: Any) -> "Stamps":
        fields: list[Any] = [x[rows] if isinstance(x, np.ndarray) else x for x in self]
        return Stamps(*fields)


@dataclass(frozen=True)
class Record:
    values: Floats  # NaN where missing
    stamps: Stamps | None = None
    # Parts of dates, where there are no whole ones.
    years: Ints | None = None
    months: Ints | None = None
    weeks: bool = False  # the rows are numbered weeks, of no year
    remark: str = ""  # on how the dates were read, for a warning
    undecided: str = ""  # why it cannot yet be laid on real dates

    name: str = ""  # for warnings; empty for values that the user wrote in place
    heading: str = ""
    statements: Sequence[Sequence[Statement]] = ()  # of the unit, the most direct first
    lines: Ints | None = None
    cells: Sequence[str] = ()
    unbounded: bool = False  # a huge value means what it says, as in an upper limit
    flagged: Mask | None = None  # values that were read from beside a flag
    guessed: Mask | None = None  # taken as missing, though the cell might have meant something
    unplaced: Mask | None = None  # on lines whose cells could be any column's
    copied: Mask | None = None  # on lines that repeat an earlier one exactly
    # Advice on two rows that have the same date.
    tell_apart: Callable[[int, int], str] = field(default=lambda first, second: "")

    def found(self, row: int) -> str:
        """What stands where a value should, for a message."""
        if self.lines is None:
            return f" (it is {self.cells[row]})" if self.guessed is not None else ""
        return f" (line {self.lines[row]} has {brief(self.cells[row])})"

    def take(self, rows: Ints) -> "Record":
        arrays: dict[str, Any] = {
            name: x[rows] for name, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        cells = list(self.cells)
        return replace(
            self,
            **arrays,
            stamps=self.stamps and self.stamps.take(rows),
            cells=[cells[row] for row in rows] if cells else (),
            tell_apart=lambda first, second: self.tell_apart(rows[first], rows[second]),
        )

    def cut(self, first: int, last: int) -> "Record":
        """Rows `first` to `last`, counted from 1."""
        if not 1 <= first <= last <= len(self.values):
            raise InputError(f"rows {first} to {last} are not among its {len(self.values)}")
        return self.take(np.arange(first - 1, last))
