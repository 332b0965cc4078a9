"""Stage 2: a file's cells, and what kind of thing is in each.

Cells are kept a block of rows at a time, with each column of a block as one string. A long file
then takes little more memory than it does on disk.
"""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, zip_longest
from typing import Any, NamedTuple

import numpy as np

from jaxres.errors import InputError
from jaxres.tables.arrays import Ints
from jaxres.tables.cells import numbers
from jaxres.tables.cells.spellings import spell
from jaxres.tables.text import Exact, Memo, plain, shapes

EMPTY, DATE, NUMBER, PLACEHOLDER, TEXT = " ", "d", "n", "-", "t"
FIGURES = frozenset((DATE, NUMBER, PLACEHOLDER))
_BLOCK_ROWS, _BLOCK_CELLS = 512, 200_000
_MAX_CELLS = 100_000_000


def kind_of(cell: str) -> str:
    if not cell:
        return EMPTY
    if spell(cell):
        return DATE
    # "9.0 E" is a flagged number, but "1A" may be a name.
    if numbers.is_number(cell) or (numbers.unflagged(cell) and not cell.isalnum()):
        return NUMBER
    return PLACEHOLDER if numbers.is_placeholder(cell) else TEXT


KINDS = Memo(kind_of)


def clean(cell: str) -> str:
    if type(cell) is Exact:
        return cell
    text = plain(cell)
    # Spreadsheets protect text as ="12" or '12.
    return text[2:-1] if text.startswith('="') else text.strip("'")


class Line(NamedTuple):
    number: int
    cells: Sequence[str]
    comment: bool = False

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def line_of(number: int, cells: Iterable[str], comment: bool = False) -> Line:
    cleaned = list(map(clean, cells))
    while cleaned and not cleaned[-1]:
        cleaned.pop()
    return Line(number, cleaned, comment)


class Grid:
    """Rows of cells, without the blank rows."""

    def __init__(self, rows: Iterable[tuple[int, Sequence[str]]], packed: bool = True) -> None:
        """`rows` are line numbers and cells. Unpacked, a cell keeps its type."""
        self.kinds: list[str] = []  # for each row, a letter a cell up to the last that is filled
        self._packed, self._lines = packed, array("q")
        self._firsts: list[int] = []
        self._blocks: list[list[Any]] = []
        self._open: tuple[int, list[tuple[str, ...]]] = (-1, [])
        cells = 0
        for lines, block in _in_blocks(rows):
            cells += len(block) * max(map(len, block))
            if cells > _MAX_CELLS:
                raise InputError(f"it spans over the limit of {_MAX_CELLS:,} cells")
            self._add(lines, block)
        self.lines: Ints = np.array(self._lines, np.int64)

    def _add(self, lines: list[int], rows: list[Sequence[str]]) -> None:
        columns = [self._cleaned(cells) for cells in zip_longest(*rows, fillvalue="")]
        by_column = [KINDS.over(shapes(cells)) for cells in columns]
        kinds = Memo(str.rstrip).over(map("".join, zip(*by_column, strict=True)))
        if not all(kinds):
            filled = [k for k, kind in enumerate(kinds) if kind]
            lines, kinds = [lines[k] for k in filled], [kinds[k] for k in filled]
            columns = [[cells[k] for k in filled] for cells in columns]
        if kinds:
            self._firsts.append(len(self.kinds))
            self._blocks.append(["\0".join(c) for c in columns] if self._packed else list(columns))
            self._lines.extend(lines)
            self.kinds += kinds

    def _cleaned(self, cells: Sequence[str]) -> list[str]:
        text = "".join(cells)
        usual = self._packed and text.isascii() and not any(mark in text for mark in "'=\x1a")
        return list(map(str.strip if usual else clean, cells))

    def __len__(self) -> int:
        return len(self.kinds)

    def _unpack(self, cells: Any) -> list[str]:
        return list(cells.split("\0") if self._packed else cells)

    def row(self, index: int) -> Line:
        block = bisect_right(self._firsts, index) - 1
        if self._open[0] != block:
            self._open = (block, list(zip(*map(self._unpack, self._blocks[block]), strict=True)))
        cells = self._open[1][index - self._firsts[block]]
        return Line(int(self.lines[index]), cells[: len(self.kinds[index])])

    def cells(self, column: int, rows: Ints) -> Iterator[str]:
        """One column's cells in the given rows, which rise."""
        stops = np.searchsorted(rows, [*self._firsts[1:], len(self)])

        def of_block(block: int) -> Iterable[str]:
            wanted = rows[stops[block - 1] if block else 0 : stops[block]] - self._firsts[block]
            if column >= len(self._blocks[block]) or not len(wanted):
                return [""] * len(wanted)
            cells = self._unpack(self._blocks[block][column])
            return cells if len(wanted) == len(cells) else map(cells.__getitem__, wanted.tolist())

        return chain.from_iterable(map(of_block, range(len(self._blocks))))


def _in_blocks(
    rows: Iterable[tuple[int, Sequence[str]]],
) -> Iterator[tuple[list[int], list[Sequence[str]]]]:
    """A very wide row closes its block, so that it does not widen thousands of others."""
    lines: list[int] = []
    block: list[Sequence[str]] = []
    width, room = 0, _BLOCK_ROWS
    for line, cells in rows:
        if len(cells) > width:
            width = len(cells)
            room = min(_BLOCK_ROWS, _BLOCK_CELLS // width)
        if len(block) >= room and block:
            yield lines, block
            lines, block, width = [], [], len(cells)
            room = min(_BLOCK_ROWS, _BLOCK_CELLS // max(width, 1))
        if cells:
            lines.append(line)
            block.append(cells)
    if block:
        yield lines, block


class Column(Sequence[str]):
    """Some rows of one column, unpacked only as they are read."""

    def __init__(self, grid: Grid, index: int, rows: Ints) -> None:
        self._grid, self._index, self._rows = grid, index, rows

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[str]:
        return self._grid.cells(self._index, self._rows)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return Column(self._grid, self._index, self._rows[place])
        return self._grid.row(int(self._rows[place])).at(self._index)


@dataclass(frozen=True)
class Sheet:
    grid: Grid
    name: str = ""  # of a workbook's sheet
    separator: str = ""  # of a text file
    comments: list[Line] = field(default_factory=list)
    skipped: list[Line] = field(default_factory=list)  # they may still state a unit or a marker
    text: str = ""  # kept where spaces separate, since the places of cells then matter
    placed: dict[int, list[str]] = field(default_factory=dict)  # their headings, by line
    unplaced: frozenset[int] = frozenset()  # their lines whose cells could be any column's

    def row(self, index: int) -> Line:
        row = self.grid.row(index)
        return row._replace(cells=self.placed.get(row.number, row.cells))

    def transposed(self) -> "Sheet":
        """Each row as a column. Titles and footnotes, of one cell, are set aside."""
        rows = [self.row(k) for k in range(len(self.grid))]
        widest = max(len(row.cells) for row in rows)
        series = [row.cells for row in rows if 2 * len(row.cells) > widest]
        aside = [row for row in rows if 2 * len(row.cells) <= widest]
        grid = Grid(enumerate(zip_longest(*series, fillvalue=""), 1), packed=False)
        return Sheet(grid, self.name, self.separator, [], self.skipped + self.comments + aside)
