"""A grid with a part of the date across its top, as one series."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxres.errors import InputError, unknown
from jaxres.tables import headings
from jaxres.tables.arrays import Ints
from jaxres.tables.cells.sheet import Line, Sheet
from jaxres.tables.keys import Reading
from jaxres.tables.records import statements
from jaxres.tables.records.dating import Dating, Part, as_whole
from jaxres.tables.records.record import Record
from jaxres.tables.structure.layout import other_lines
from jaxres.tables.structure.rows import Rows
from jaxres.tables.text import folded

YEARS = frozenset(("year", "water year"))


class Across(NamedTuple):
    role: str
    labels: dict[int, str]  # by column
    stem: str = ""  # what the headings have besides, as FLOW in FLOW1


class Wide(NamedTuple):
    header: Line
    across: Across
    down: dict[str, int]  # the columns that label the rows
    rows: Ints

    @property
    def title(self) -> str:
        first, *_, last = self.across.labels
        return f"{self.header.at(first)} to {self.header.at(last)}"


def wide_record(sheet: Sheet, wide: Wide, reading: Reading, unbounded: bool) -> Record:
    """A grid's cells as one series."""
    header, labels = wide.header, wide.across.labels

    def find(name: str) -> int:
        named = [k for k, cell in enumerate(header.cells) if folded(cell) == folded(name)]
        if not named and not re.fullmatch("[1-9][0-9]{0,5}", name):
            raise unknown("column", name, header.cells[: min(labels)])
        return named[0] if named else int(name) - 1

    def heading(column: int) -> str:
        return header.at(column) or f"column {column + 1}"

    rows = Rows(sheet, wide.rows, heading).where(reading.where, find)
    parts, cells, indices = _unfold(sheet, wide, rows.indices)
    notes = [line for line in other_lines(sheet, wide.rows) if line.number != header.number]
    notes = [Line(0, [sheet.name]), *sheet.skipped, *notes]
    each = Rows(replace(sheet, unplaced=frozenset()), indices, heading)
    record = each.read(cells, (), notes, reading, unbounded)
    # Days that do not exist, such as 30 February, are left empty or padded.
    when = Dating(parts, each.lines, reading).when(spare=~(np.abs(record.values) > 0))
    named = {headings.role(cell): k for k, cell in enumerate(header.cells)}
    titles = dict.fromkeys(header.at(k) for k in (*wide.down.values(), *labels))
    own = [one for title in titles for one in statements.in_heading(title)]
    own += rows.units(named.get("unit"), named.get("code"))
    labelled, mentioned = statements.in_notes(notes, sheet.separator, firm=True)
    record = replace(
        record,
        stamps=when.stamps,
        months=when.months,
        remark=when.remark,
        copied=np.isin(indices, rows.indices[rows.copied()]),
        undecided=when.undecided,
        heading=wide.title,
        statements=[own + labelled, mentioned],
        tell_apart=each.teller({*wide.down.values(), *labels}),
    )
    if when.exists is not None:
        record = record.take(np.flatnonzero(when.exists))
    return _without_unplaced(record, sheet.unplaced - {int(rows.lines[-1])})


def _without_unplaced(record: Record, unplaced: frozenset[int]) -> Record:
    """A short line that is not aligned is sound only if it has a value for every date."""
    assert record.lines is not None
    incomplete = {*record.lines[np.isnan(record.values)].tolist()}
    lost = np.isin(record.lines, list(unplaced & incomplete))
    values = np.where(lost, np.nan, record.values)
    return replace(record, values=values, unplaced=lost)


def _unfold(sheet: Sheet, wide: Wide, rows: Ints) -> tuple[dict[str, Part], list[str], Ints]:
    """The date's parts, the cell and the sheet's row, for each cell in the order of time."""
    lines, (role, labels, _) = [sheet.row(k) for k in rows], wide.across
    down = {name: [line.at(k) for line in lines] for name, k in wide.down.items()}
    row, column = (grid.ravel() for grid in np.indices((len(rows), len(labels))))
    block = np.zeros(len(rows), np.int64)
    by_days = role == "month" and "day" in down
    if by_days:
        block = np.r_[0, np.cumsum(np.diff([as_whole(day) for day in down["day"]]) < 0)]
        if not down.keys() & YEARS:
            down |= _titled_years(sheet, wide.rows, rows, block)
    if by_days or role == "year":  # time runs down each column, a block at a time
        order = np.lexsort((row, column, block[row]))
        row, column = row[order], column[order]
    titles = {name: wide.header.at(k) for name, k in wide.down.items()}
    parts = {name: Part([down[name][k] for k in row], titles.get(name, "")) for name in down}
    places, texts = list(labels), list(labels.values())
    parts[role] = Part([texts[k] for k in column])
    return parts, [lines[j].at(places[k]) for j, k in zip(row, column, strict=True)], rows[row]


def _titled_years(sheet: Sheet, every: Ints, rows: Ints, block: Ints) -> dict[str, list[str]]:
    """A block of days by months has its year in the lines above it."""
    notes, numbers = sheet.skipped + other_lines(sheet, every), sheet.grid.lines[rows]
    labels, after = [], 0
    for k in range(block[-1] + 1):
        first, last = numbers[block == k][[0, -1]]
        texts = [" ".join(note.cells) for note in notes if after < note.number < first]
        # A summary of the block before has values, which may look like years.
        titles = [text for text in texts if len(re.findall(r"\d+", text)) < 8]
        labels.append(_year_in(titles if k else [sheet.name, *titles], first))
        after = last
    if not any(labels) and len(labels) == 1:
        return {}
    if not all(labels):
        raise InputError("each block of days by months needs its year in a line above it")
    return {"year": [labels[k] for k in block]}


def _year_in(titles: list[str], line: int) -> str:
    for said in (r"(?i)\b(year|jahr|année|año|ano|wy)\b", ""):
        texts = " ".join(title for title in titles if re.search(said, title))
        years = sorted(
            {int(y) for y in re.findall(r"(?<![\d.])(?:1[3489]|20)\d\d(?![\d.]\d)", texts)}
        )
        if len(years) == 1 or (len(years) == 2 and years[1] == years[0] + 1):
            return "-".join(map(str, years))
    if years:
        raise InputError(
            f"line {line}: its days by months could be those of {years[0]} or {years[-1]}; "
            "add a column of years"
        )
    return ""
