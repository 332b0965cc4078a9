"""The rows of data in a sheet: choosing among them, and reading values from their cells."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import pairwise, zip_longest

import numpy as np

from jaxres.errors import InputError
from jaxres.tables import headings
from jaxres.tables.arrays import Ints, Mask
from jaxres.tables.cells import numbers
from jaxres.tables.cells.sheet import DATE, NUMBER, Column, Line, Sheet
from jaxres.tables.keys import Reading
from jaxres.tables.records import missing, statements
from jaxres.tables.records.record import Record
from jaxres.tables.records.statements import Statement
from jaxres.tables.structure.layout import SAMPLE
from jaxres.tables.text import Memo, brief, carried_down, folded
from jaxres.tables.units import find_unit


class Rows:
    def __init__(self, sheet: Sheet, indices: Ints, heading: Callable[[int], str]) -> None:
        self.sheet, self.indices, self.heading = sheet, indices, heading
        self.lines: Ints = sheet.grid.lines[indices]

    @cached_property
    def kinds(self) -> set[str]:
        """Each different way in which a row is filled."""
        return set(map(self.sheet.grid.kinds.__getitem__, self.indices.tolist()))

    def first_with(self, test: Callable[[str], bool]) -> Line | None:
        """The first row whose kinds pass a test."""
        wanted = set(filter(test, self.kinds))
        rows = (row for row in self.indices if self.sheet.grid.kinds[row] in wanted)
        return self.sheet.grid.row(next(rows)) if wanted else None

    def column(self, index: int) -> Sequence[str]:
        return Column(self.sheet.grid, index, self.indices)

    @cached_property
    def _sample(self) -> list[tuple[str, ...]]:
        rows = (self.sheet.grid.row(row).cells for row in self.indices[:SAMPLE])
        return list(zip_longest(*rows, fillvalue=""))

    def sample(self, index: int) -> list[str]:
        """The first few hundred cells of a column."""
        return list(self._sample[index]) if index < len(self._sample) else [""]

    def where(
        self, wanted: Iterable[tuple[str, tuple[str, ...]]], find: Callable[[str], int]
    ) -> "Rows":
        """Those that have one of the wanted values in each of the named columns."""
        rows = self
        for name, values in wanted:
            cells = rows.column(find(name)) if "" in values else rows._labels(find(name))
            kept = np.array(_is_among(values).over(cells))
            if not kept.any():
                present = ", ".join(map(brief, list(dict.fromkeys(cells))[:20]))
                raise InputError(f"where: no row's {name!r} is {values[0]!r}; there are {present}")
            rows = Rows(self.sheet, rows.indices[kept], self.heading)
        return rows

    def _labels(self, index: int) -> Sequence[str]:
        """A column's cells. A name that stands only on its block's first row is carried down."""
        cells = self.column(index)
        leads = all(
            NUMBER in kinds[index + 1 :] or DATE in kinds[index + 1 :] for kinds in self.kinds
        )
        if not leads or not cells[0] or headings.is_flag(self.heading(index)):
            return cells
        is_merged = not any(above and above == below for above, below in pairwise(cells))
        return carried_down(cells) if is_merged else cells

    def copied(self) -> Mask:
        """The rows that repeat an earlier one exactly."""
        firsts: dict[tuple[str, ...], int] = {}
        rows = self.indices.tolist()
        cells = (tuple(self.sheet.grid.row(row).cells) for row in rows)
        return np.array(
            [firsts.setdefault(*pair) != pair[1] for pair in zip(cells, rows, strict=True)]
        )

    def read(
        self,
        cells: Sequence[str],
        neighbours: Iterable[str],
        notes: Sequence[Line],
        reading: Reading,
        unbounded: bool,
    ) -> Record:
        """The values in a cell of each row, with NaN for those that are missing."""
        told = reading.missing
        # A marker such as -1.0 must not be taken as evidence of the decimal mark.
        is_told = _is_among(told or ())
        unmarked = [("" if is_told[cell] else cell) for cell in cells] if told else cells
        read = numbers.parse_numbers(unmarked, neighbours, self.sheet.separator, reading.decimal)
        sure, likely = missing.marked(read.values, told, missing.declared_in(notes), unbounded)
        unplaced = np.isin(self.lines, list(self.sheet.unplaced))
        return Record(
            np.where(sure | likely | unplaced, np.nan, read.values),
            lines=self.lines,
            cells=cells,
            unbounded=unbounded,
            flagged=read.flagged & ~sure & ~likely & ~unplaced,
            guessed=likely | missing.unexplained(unmarked, read.values),
            unplaced=unplaced,
        )

    def units(self, column: int | None, code: int | None) -> list[Statement]:
        """What a column of units, or else one of USGS parameter codes, says."""
        index = code if column is None else column
        if index is None:
            return []
        placed = self.indices[~np.isin(self.lines, list(self.sheet.unplaced))]
        texts = sorted(
            cell for cell in set(Column(self.sheet.grid, index, placed)) if cell.strip("-")
        )
        if column is None:
            texts = [statements.USGS_CODES.get(text.zfill(5), text) for text in texts]
        if len({find_unit(text) for text in texts}) > 1:
            raise InputError(
                f"its rows are in different units: {', '.join(texts[:10])}. If they are different "
                f"series, choose one with where = {{ {_key(self.heading(index))} = ... }}"
            )
        return [one for text in texts[:1] for one in statements.in_heading(text, alone=True)]

    def teller(self, known: set[int], otherwise: str = "") -> Callable[[int, int], str]:
        """Advice on two rows with one date: a column, not `known`, that tells them apart."""

        def tell_apart(first: int, second: int) -> str:
            one, other = (self.sheet.grid.row(self.indices[row]) for row in (first, second))
            for k in range(len(one.cells)):
                if k not in known and one.at(k) and one.at(k) != other.at(k):
                    names, heading = set(self.column(k)), self.heading(k)
                    # A column of other figures may be a time, of which no one value is a series.
                    is_label = headings.is_label(heading) or headings.names_series(heading)
                    is_label |= bool(re.search(r"[^\W\d]|^0\d{4}", one.at(k)))
                    if is_label and len(names) <= len(self.indices) / 2:
                        choice = f'{_key(heading.removeprefix("column "))} = "{one.at(k)}"'
                        return f"; if it holds several series, choose one: where = {{ {choice} }}"
            return otherwise

        return tell_apart


def _key(heading: str) -> str:
    return heading if heading.replace("_", "").isalnum() and heading.isascii() else f'"{heading}"'


def _is_among(values: Iterable[str]) -> Memo[bool]:
    def plainly(text: str) -> str:
        """60 is 00060 and 60.0, which a spreadsheet or TOML may have made of it."""
        whole = text.removesuffix(".0")
        return whole.lstrip("0") or "0" if whole.isdigit() else folded(text)

    wanted = set(map(plainly, values))
    return Memo(lambda cell: plainly(cell) in wanted)
