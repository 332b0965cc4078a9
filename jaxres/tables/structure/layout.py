"""Stage 3: find the rows of data among titles, comments, metadata and footnotes."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxres.errors import InputError
from jaxres.tables.arrays import Ints, Mask
from jaxres.tables.cells.sheet import DATE, EMPTY, FIGURES, NUMBER, PLACEHOLDER, TEXT, Line, Sheet
from jaxres.tables.cells.spellings import month_number
from jaxres.tables.text import Memo, folded

SAMPLE = 400  # rows enough to tell a table's shape
_SUMMARY = re.compile(r"(grand |annual )?(totals?|sum|mean|average|avg|min|max|مجموع|جمع)\b")
_MOST_METADATA = 30  # dated rows among the lines above a table
_MOST_HEADINGS = 6  # rows, with a title


class Body(NamedTuple):
    rows: Ints  # of the sheet's grid
    data: Mask  # which of those are figures; the rest is stray text, kept so that it is reported
    headed: int | None = None  # the line that has the headings which were asked for


class _Shape(NamedTuple):
    """What the table's usual row is like."""

    lead: int  # the column in which figures begin
    several: bool  # more columns follow it
    dated: bool

    @classmethod
    def of(cls, kinds: list[str]) -> "_Shape":
        sample = [row for row in kinds[:: max(1, len(kinds) // SAMPLE)] if FIGURES & set(row)]
        if not sample:
            raise InputError("it has no rows of numbers")
        begins = Counter(next(k for k, x in enumerate(row) if x in FIGURES) for row in sample)
        lead = begins.most_common(1)[0][0]
        several = 2 * sum(len(row) > lead + 1 for row in sample) > len(sample)
        return cls(lead, several, sample[len(sample) // 2][lead : lead + 1] == DATE)

    def holds_data(self, row: str) -> bool:
        if set(row) - {EMPTY, PLACEHOLDER} == {TEXT}:
            return False  # such as "-, m3/s": a placeholder beside words
        if self.dated and set(row) <= {EMPTY, PLACEHOLDER}:
            return False
        return (row[self.lead : self.lead + 1].strip() or row.lstrip()[0]) in FIGURES


def find_body(sheet: Sheet, names: Sequence[str]) -> Body:
    kinds = sheet.grid.kinds
    section = _section(sheet, names)
    shape = _Shape.of(kinds[section])
    summary = _summaries(sheet)
    data = np.array(Memo(shape.holds_data).over(kinds)) & ~summary
    data[section.stop :] = False
    # Only headings leave the column empty that labels every other row, as pandas's ",0" does.
    if kinds[0][0] == EMPTY and len(kinds) > 1 and all(row[0] != EMPTY for row in kinds[1:SAMPLE]):
        data[0] = False
    for row in np.flatnonzero(data)[:3]:
        if not (_counts_columns(sheet.row(row).cells) or is_rule(sheet.row(row))):
            break
        data[row] = False
    headed = _headed(sheet, names, data)
    if headed is not None and not shape.dated:
        # Without dates nothing would notice a flawed first row being taken for a heading.
        for k in range(headed + 1, min(headed + 4, section.stop)):
            data[k] |= NUMBER in kinds[k] and not summary[k]
    start = _start(kinds, data, shape, headed)
    if shape.dated:
        start = _after_metadata(sheet, data, start)
    stop = np.flatnonzero(data)[-1] + 1
    above = {tuple(sheet.grid.row(k).cells) for k in range(max(0, start - SAMPLE), start)}
    kept = data[start:stop].copy()
    for k in (start + np.flatnonzero(~kept & ~summary[start:stop])).tolist():
        # Other text amid the data stays, so that it is reported and never shifts the rest.
        is_title = (shape.several and len(kinds[k]) < 2) or is_rule(sheet.row(k))
        kept[k - start] = not is_title and tuple(sheet.grid.row(k).cells) not in above
    rows = start + np.flatnonzero(kept)
    return Body(rows, data[rows], None if headed is None else int(sheet.grid.lines[headed]))


def _section(sheet: Sheet, names: Sequence[str]) -> slice:
    """The rows of the table that is meant, where others have their own headings after a blank line.

    That is the one with the names. Without names, it is a dated one before any that is not.
    """
    kinds, wanted = sheet.grid.kinds, {folded(name) for name in names}
    if not (others := list(_later_headings(sheet))):
        return slice(0, len(kinds))

    def has_names(rows: range) -> bool:
        return any(wanted <= set(map(folded, sheet.row(k).cells)) for k in rows)

    if not wanted:
        ends = (
            rows.start
            for rows in others
            if all(row.lstrip()[0] == DATE for row in kinds[max(rows.start - 2, 0) : rows.start])
            if DATE not in kinds[rows.stop]
        )
        return slice(0, next(ends, len(kinds)))
    blocks = [range(min(others[0].start, SAMPLE)), *others]
    if not (named := [k for k, rows in enumerate(blocks) if has_names(rows)]):
        return slice(0, len(kinds))
    after = blocks[named[-1] + 1 :]
    return slice(blocks[named[0]].start, after[0].start if after else len(kinds))


def _later_headings(sheet: Sheet) -> Iterator[range]:
    """Each run of rows of words that follows a blank line, names columns, and has figures below."""
    kinds = sheet.grid.kinds
    for first in (np.flatnonzero(np.diff(sheet.grid.lines) > 1) + 1).tolist():
        rows = range(first, min(first + _MOST_HEADINGS, len(kinds)))
        stop = next((k for k in rows if FIGURES & set(kinds[k])), first)
        follows_figures = NUMBER in kinds[first - 1]
        if follows_figures and any(row.count(TEXT) > 1 for row in kinds[first:stop]):
            yield range(first, stop)


def other_lines(sheet: Sheet, rows: Ints) -> list[Line]:
    """Every line but these rows, in order."""
    others = np.delete(np.arange(len(sheet.grid)), rows).tolist()
    return sorted([*map(sheet.row, others), *sheet.comments], key=lambda line: line.number)


def _summaries(sheet: Sheet) -> Mask:
    """The rows that begin with a word such as "Total"."""
    grid = sheet.grid
    firsts = Memo(lambda row: len(row) - len(row.lstrip()) if row.lstrip()[0] == TEXT else -1)
    first_word = np.array(firsts.over(grid.kinds))
    is_summary = Memo(lambda cell: bool(_SUMMARY.match(folded(cell))))
    found = np.zeros(len(grid), bool)
    for column in np.unique(first_word[first_word >= 0]):
        rows = np.flatnonzero(first_word == column)
        found[rows] = is_summary.over(grid.cells(column, rows))
    return found


def is_rule(line: Line) -> bool:
    """A line drawn under headings. Three dashes alone are a missing value."""
    return bool(re.fullmatch(r"[-=_+ ]*[-=_]{4}[-=_+ ]*", " ".join(line.cells)))


def _counts_columns(cells: Sequence[str]) -> bool:
    """Such as "month, 2001, 2002" or "year, 1, 2, ..., 12": headings that are figures."""
    if re.search(r"\d", cells[0]) or month_number(folded(cells[0])):
        return False
    counts = [int(cell) for cell in cells if re.fullmatch("[0-9]{1,4}", cell)]
    if len(counts) < 2 or (np.diff(counts) != 1).any():
        return False
    only_counts = not any(re.fullmatch(r"[-\d.,]+", c) and not c.isdigit() for c in cells)
    return only_counts and (len(counts) >= 12 or 1800 <= counts[0] <= 2100)


def _headed(sheet: Sheet, names: Sequence[str], data: Mask) -> int | None:
    """The first row that has all the names."""
    wanted = {folded(name) for name in names}
    # Figures that happen to spell numeric names are headings only in the first row of figures.
    candidates = np.union1d(np.flatnonzero(~data), np.flatnonzero(data)[:1]) if wanted else ()
    found = (int(k) for k in candidates if wanted <= set(map(folded, sheet.row(k).cells)))
    return next(found, None)


def _start(kinds: list[str], data: Mask, shape: _Shape, headed: int | None) -> int:
    rows = np.flatnonzero(data)
    for k in rows if headed is None else rows[rows > headed]:
        followed = k + 1 == len(data) or data[k + 1] or len(rows) == 1
        alone = shape.several and len(kinds[k]) <= shape.lead + 1 and not data[k : k + 3].all()
        if headed is not None or (followed and not alone):
            return int(k)
    raise InputError("it has no rows of numbers under its headings")


def _after_metadata(sheet: Sheet, data: Mask, start: int) -> int:
    """Metadata may have dated rows too, such as a gauge's history. "Values:" then ends them."""
    rows = start + np.flatnonzero(data[start:])[: _MOST_METADATA + 1]
    for before, row in zip(rows[-2::-1], rows[:0:-1], strict=True):
        labels = (sheet.row(k).cells[0] for k in range(before + 1, row))
        above = (sheet.row(k).cells for k in range(max(0, start - 1), start))
        if any(label.endswith(":") for label in labels) and any(":" in "".join(c) for c in above):
            return int(row)
    return start
