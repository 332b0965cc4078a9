"""Find a grid with a part of the date across its top, such as a row a year and a column a month."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from jaxres.errors import InputError
from jaxres.tables import headings
from jaxres.tables.cells.sheet import DATE, KINDS, NUMBER, Line, Sheet
from jaxres.tables.cells.spellings import month_number, spell
from jaxres.tables.records.dating import as_whole, is_year
from jaxres.tables.structure import roles
from jaxres.tables.structure.layout import SAMPLE
from jaxres.tables.structure.unfolding import YEARS, Across, Wide
from jaxres.tables.text import folded

# Numbered headings that are not times.
_NOT_TIMES = re.compile(
    r"trace|member|ens|run\b|sim|scen|real|site|station|dam|res|lake|status|flag"
)
_HOURS = re.compile(r"(h|he|hr|hour|hour ending)?")
_BY_COUNT = {12: "month", 31: "day", 36: "dekad", 52: "week", 53: "week"}
_BY_COUNT |= {365: "day of year", 366: "day of year"}
# For each part across the top, the ways in which the rows may be labelled.
_DOWN = {
    "month": ({"year"}, {"water year"}, {"day"}),
    "day": ({"date"}, {"month"}),
    "day of year": ({"year"},),
    "date": ({"year"}, {"water year"}),
    "week": ({"year"},),
    "dekad": ({"year"},),
    "hour": ({"date"}, {"year", "month", "day"}),
    "year": ({"month"}, {"date"}, {"day of year"}, {"day"}, {"week"}),
}


def find_grid(sheet: Sheet, stem: str | None, only_by_month: bool) -> Wide | None:
    """The grid in a sheet, if it has one. `stem` chooses among several sets of columns."""
    kinds = sheet.grid.kinds
    candidates = [sheet.row(k) for k in range(min(len(kinds), SAMPLE)) if _may_head(kinds, k)]
    for header in sorted(candidates + sheet.comments[-3:], key=lambda line: line.number):
        runs = [one for one in _across(header.cells) if one.role == "month" or not only_by_month]
        found = [wide for one in runs if (wide := _grid(sheet, header, one))]
        if only_by_month:
            found = [one for one in found if one.down.keys() & YEARS and not one.across.stem]
        found = [one for one in found if stem and headings.bare(stem) == one.across.stem] or found
        if len(found) > 1:
            listed = ", ".join(repr(one.across.stem) for one in found)
            raise InputError(f"it has several sets of columns ({listed}); set column = one of them")
        if found:
            return found[0]
    return None


def _may_head(kinds: list[str], row: int) -> bool:
    unlike_data = kinds[row][0] not in (NUMBER, DATE) and kinds[row] != kinds[row - 1]
    return row == 0 or (len(kinds[row]) > 2 and unlike_data)


def _across(cells: Sequence[str]) -> Iterator[Across]:
    """The runs of headings that are months, days, years or hours."""
    names = dict(enumerate(re.sub(r"[(\[].*[)\]]", "", folded(cell)).strip() for cell in cells))
    months = {k: name for k, name in names.items() if month_number(name)}
    if sorted(month_number(name) or 0 for name in months.values()) == list(range(1, 13)):
        yield Across("month", months)
    days = {k: name for k, name in names.items() if (s := spell(name, True)) and len(s.figures) < 3}
    if len(days) in (365, 366):
        yield Across("date", days)
        return
    spans = {k: name for k, name in names.items() if is_year(name) and not name.isdigit()}
    if len(spans) > 1:
        yield Across("year", spans)
    numbered: dict[str, dict[int, str]] = defaultdict(dict)
    for k, name in names.items():
        match = re.fullmatch(r"([^0-9]*)([0-9]{1,4})(?::00)*([^0-9]*)", name)
        if match and k not in spans:
            numbered[(match[1] + match[3]).strip(" .-")][k] = match[2]
    for stem, labels in numbered.items():
        role = _counted([int(label) for label in labels.values()], stem)
        if role and not _NOT_TIMES.search(stem):
            yield Across(role, labels, stem.replace(" ", ""))


def _counted(numbers: list[int], stem: str) -> str | None:
    """What a run of numbered headings counts."""
    first, count = min(numbers), len(numbers)
    if first >= 1300 and max(numbers) <= 2200 and len(set(numbers)) == count > 1:
        return "year"
    if sorted(numbers) != list(range(first, first + count)):
        return None
    if count == 24 and first <= 1 and _HOURS.fullmatch(stem):
        return "hour"
    return _BY_COUNT.get(count) if first == 1 else None


def _grid(sheet: Sheet, header: Line, across: Across) -> Wide | None:
    kinds, first = sheet.grid.kinds, min(across.labels)
    below = np.flatnonzero(sheet.grid.lines > header.number).tolist()

    def is_heading(row: int) -> bool:
        return tuple(sheet.row(row).cells) == tuple(header.cells)

    filled = [k for k in below[:SAMPLE] if NUMBER in kinds[k][first:] and not is_heading(k)]
    sample = [sheet.row(k) for k in filled]
    down: dict[str, int] = {}
    for k in range(first) if sample else ():
        named = headings.role(header.at(k))
        if role := _label([row.at(k) for row in sample], named, across.role, k == first - 1):
            down.setdefault(role, k)
    if "year" in down:
        down.pop("water year", None)
    if filled and not down and across.role == "month" and not across.labels[first].isdigit():
        return Wide(header, across, down, np.array(filled))  # a typical year
    if across.role in down or not any(way <= down.keys() for way in _DOWN[across.role]):
        return None
    # The finest label is on every row of data; the others may be written once.
    finest = max(down, key=lambda role: (role not in YEARS, role != "month"))
    rows = [k for k in below if _fits(finest, sheet.row(k).at(down[finest])) and not is_heading(k)]
    return Wide(header, across, down, np.array(rows)) if rows else None


def _fits(role: str, cell: str) -> bool:
    if role in YEARS:
        return is_year(cell) and len(cell) > 1
    return spell(cell, loosely=True) is not None if role == "date" else 0 <= as_whole(cell) <= 366


def _label(cells: list[str], named: str | None, across: str, nearest: bool) -> str | None:
    """What a column beside the grid holds. Rows such as "Mean" may be among its cells."""
    cells = [cell for cell in cells if cell]
    years = [cell for cell in cells if _fits("year", cell)]
    counts = [count for cell in cells if (count := as_whole(cell)) >= 0]
    if named in YEARS and years:
        return named
    if named is None and across == "month" and counts[:28] == list(range(1, 29)):
        return "day"
    long_years = [cell for cell in years if len(cell) > 3 and as_whole(cell) <= 2200]
    if named in (None, "date", "index") and across != "year" and 2 * len(long_years) > len(cells):
        is_month = across == "day" and spell(long_years[0]) is not None  # 2020-01, not 2020-21
        return "date" if is_month else "year" if nearest or across == "day" else None
    like_first = [cell for cell in cells if KINDS[cell] == KINDS[cells[0]]]
    role = roles.role_of(like_first[:12], named, leading=True)
    could_be_months = len(counts) == len(like_first) and 0 < max(counts, default=0) <= 12
    if role is None and named is None and nearest and could_be_months:
        return "month" if across in ("day", "year") else None
    return role if role in roles.DATING else None
