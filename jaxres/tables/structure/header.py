"""Stage 4: the lines above a table, which name its columns and may state their units."""

import re
from collections.abc import Collection, Sequence

from jaxres.errors import InputError, unknown
from jaxres.tables import headings
from jaxres.tables.cells.sheet import EMPTY, NUMBER, Line, Sheet
from jaxres.tables.cells.spellings import spell
from jaxres.tables.keys import ColumnName
from jaxres.tables.records import statements
from jaxres.tables.records.statements import Statement
from jaxres.tables.structure.layout import Body, is_rule, other_lines
from jaxres.tables.text import folded
from jaxres.tables.units import find_unit

_USUAL_LINES, _MOST_LINES = 4, 10


def filled_columns(kinds: Collection[str]) -> list[int]:
    return sorted({k for row in kinds for k, kind in enumerate(row) if kind != EMPTY})


class Header:
    def __init__(self, sheet: Sheet, body: Body, asked: Sequence[str]) -> None:
        self._sheet, self._asked = sheet, {folded(name) for name in asked}
        others = other_lines(sheet, body.rows)
        self.lines = _heading_lines(sheet, body, others)  # nearest first
        numbers = {line.number for line in self.lines}
        self.notes = sheet.skipped + [line for line in others if line.number not in numbers]
        kinds = set(map(sheet.grid.kinds.__getitem__, body.rows.tolist()))
        self.filled = filled_columns(kinds)
        self.numeric = {k for row in kinds for k, kind in enumerate(row) if kind == NUMBER}
        self.named = max((len(line.cells) for line in self.lines if not line.comment), default=0)
        self.width = max(self.filled[-1] + 1, self.named)
        self._headings = [self._heading(k) for k in range(self.width)]
        self.labels = {k for k, heading in enumerate(self._headings) if headings.is_label(heading)}

    def texts(self, index: int) -> list[str]:
        return [text for line in self.lines if (text := line.at(index))]

    def heading(self, index: int) -> str:
        return self._headings[index] if index < self.width else f"column {index + 1}"

    def _heading(self, index: int) -> str:
        """The name that was asked for, or else the nearest text that is not a unit."""
        lines = [line for line in self.lines if index == 0 or not _is_of_units(line)]
        texts = [text for line in lines if (text := line.at(index))]
        asked = [text for text in texts if folded(text) in self._asked]
        names = [text for text in texts if text.strip("-") and not find_unit(text.strip("()[]"))]
        return (asked or names or texts or [f"column {index + 1}"])[0]

    def role(self, index: int) -> str | None:
        """What a column's headings say that it holds, if not values."""
        return next(filter(None, map(headings.role, self.texts(index))), None)

    def has(self, names: Sequence[str]) -> bool:
        """Whether these are headings just as they are written."""
        return all(any(name in line.cells for line in self.lines) for name in names)

    def column(self, name: ColumnName) -> int:
        """By heading or by position, which a command or a TOML key gives as text."""
        if isinstance(name, str) and (self.has([name]) or not re.fullmatch("[0-9]{1,6}", name)):
            return self.headed(name)
        if not 1 <= int(name) <= self.width:
            raise InputError(f"there is no column {name}; they run from 1 to {self.width}")
        return int(name) - 1

    def headed(self, name: str, first: int = 0) -> int:
        """The column with this heading, among those from `first` on."""
        for form in (str, folded, headings.bare):
            wanted = form(name)
            for line in self.lines if wanted else ():
                found = [k for k in range(first, len(line.cells)) if form(line.cells[k]) == wanted]
                if len(found) > 1:
                    places = " and ".join(str(k + 1) for k in found)
                    raise InputError(f"columns {places} are both {name!r}; give column = a number")
                if found:
                    return found[0]
        if all(len(line.cells) < min(2, self.width) for line in self.lines):
            which = " that match its columns" if self._sheet.placed else ""
            raise InputError(
                f"it has no headings{which}, so no column {name!r}; give column = a number"
            )
        raise unknown("column", name, [self.heading(k) for k in range(first, self.width)])

    def units(
        self, index: int, keys: Collection[int], in_rows: list[Statement]
    ) -> list[list[Statement]]:
        """What is said of a column's unit: for it alone, over it, for the file, and in passing.

        `keys` are the columns that hold no values, and `in_rows` is what a column of units says.
        """
        others = {*range(self.width)} - self.labels - {index, *keys}
        own, over = list(in_rows), []
        notes = [Line(0, [self._sheet.name]), *self.notes]
        above_name = False
        for line in self.lines:
            text = line.at(index)
            is_name = text == self.heading(index)
            is_unit = (index > 0 and _is_of_units(line)) or bool(find_unit(text.strip("()[]")))
            if above_name and not is_unit:
                over += statements.in_heading(_spanning(line, index, keys), firm=False)
            elif text.strip("- "):
                own += statements.in_heading(text, alone=is_unit and not is_name)
            is_title = sum(map(bool, line.cells)) < len(self.filled) or self.width == 2
            # A unit over the dates, or over a station's number, can only be the values'.
            loose = [cell for k, cell in enumerate(line.cells) if k != index and k not in others]
            loose = [cell for cell in loose if headings.role(cell) != "unit"]
            notes.append(line if above_name and is_title else line._replace(cells=loose))
            above_name |= is_name
        alone = not others & self.numeric
        labelled, mentioned = statements.in_notes(notes, self._sheet.separator, firm=alone)
        return [own + labelled, over, mentioned] if alone else [own, over, labelled, mentioned]


def _heading_lines(sheet: Sheet, body: Body, others: list[Line]) -> list[Line]:
    first_line = sheet.grid.lines[body.rows[0]]
    above = [line for line in reversed(others) if line.number < first_line and not is_rule(line)]
    numbers = [line.number for line in above[:_MOST_LINES]]
    asked = numbers.index(body.headed) + 1 if body.headed in numbers else 0
    filled = filled_columns([sheet.grid.kinds[row] for row in body.rows[:50]])
    lines: list[Line] = []
    for line in above[: max(_USUAL_LINES, asked)]:
        lone = len(line.cells) == 1
        if lone and len(filled) > 1 and line.cells[0].endswith(":") and not (asked or lines):
            break  # "Values:" ends the metadata, and there are no headings
        # USGS files put field formats such as 14n under the headings.
        formats = all(re.fullmatch(r"\d*[sndSND]", cell) for cell in line.cells)
        if formats and not lone and line is not above[-1]:
            continue
        # A lone cell above several columns is a title, unless it heads their dates.
        heads_dates = lone and headings.role(line.cells[0]) and not line.comment
        if len(line.cells) > 1 + filled[0] or len(filled) == 1 or heads_dates:
            lines.append(line)
        if len(line.cells) > filled[-1] + 1 and spell(line.cells[-1]) and not asked:
            break  # such as "data, last, 2021-03-31": metadata, like all above it
    return lines


def _is_of_units(line: Line) -> bool:
    """Such as "unit, m3/s", and not the headings "unit, date, flow"."""
    roles = [role for cell in line.cells if (role := headings.role(cell))]
    return roles == ["unit"] and headings.role(line.at(0)) == "unit"


def _spanning(line: Line, index: int, keys: Collection[int]) -> str:
    """The heading over a column, which a merged cell holds in the first of several."""
    columns = (k for k in range(index, -1, -1) if k not in keys)
    return next(filter(None, map(line.at, columns)), "")
