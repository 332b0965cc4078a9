"""What a user can tell the reader, in place of each guess."""

from typing import Literal, NamedTuple

Fill = Literal["linear", "previous"] | float | None
ColumnName = str | int  # a heading, or a position from 1


class Reading(NamedTuple):
    """The keys that settle what a file leaves open. docs/files.md explains each."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    skip: int = 0
    layout: Literal["columns", "rows"] | None = None
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    decimal: str | None = None
    missing: tuple[str, ...] | None = None  # empty: no number is a marker
    date_column: tuple[ColumnName, ...] | None = None  # empty: there are no dates
    date_order: str | None = None
    calendar: str = "gregorian"
    water_year: Literal["starts", "ends"] | None = None
    stamps: Literal["start", "end"] | None = None
    near_year: int = 2000  # two-digit years go to the century nearest this one
