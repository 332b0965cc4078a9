"""Text whose cells are separated by spaces, where only a cell's place shows its column."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxres.tables.arrays import Ints
from jaxres.tables.cells.delimited import lines_of, uncommented, words_of
from jaxres.tables.cells.sheet import DATE, EMPTY, KINDS, NUMBER, TEXT, Grid, Sheet, clean
from jaxres.tables.headings import role
from jaxres.tables.structure.layout import Body, other_lines
from jaxres.tables.text import Memo, shape
from jaxres.tables.units import find_unit

_HEADING_LINES = 8


class Piece(NamedTuple):
    """Some text, and the characters of its line that it covers."""

    start: int
    stop: int
    text: str = ""

    def overlap(self, other: "Piece") -> int:
        return min(self.stop, other.stop) - max(self.start, other.start)

    def joined(self, other: "Piece") -> "Piece":
        return Piece(self.start, other.stop, f"{self.text} {other.text}")


def align(sheet: Sheet, body: Body) -> Sheet:
    """The sheet with the cells of its body, and the headings above, in their columns."""
    numbers = sheet.grid.lines[body.rows[body.data]]
    forms = Counter(map(shape, _lines(sheet, numbers)))
    above = [line for line in other_lines(sheet, body.rows) if line.number < numbers[0]]
    above = above[-_HEADING_LINES:]
    texts = list(_lines(sheet, np.array([line.number for line in above], int)))
    headings = [_words(uncommented(text) or text) for text in texts]
    words = {form: _words(form) for form in forms}
    if _singly_spaced(list(forms)):
        fields, slots = None, {form: _between_spaces(form) for form in forms}
    elif any('""' in form for form in forms):  # which writes its empty cells
        fields, slots = None, words
    elif fields := _fields(words, headings) if _is_padded(words, forms) else None:
        slots = {form: _by_field(pieces, fields) for form, pieces in words.items()}
    else:
        slots = words
        sheet = replace(sheet, unplaced=_unplaced(sheet, body))
    if any(len(slots[form]) != len(words[form]) for form in forms):
        sheet = replace(sheet, grid=Grid(_cut(sheet, set(numbers.tolist()), slots)))
    columns = _columns(slots, forms)
    if not any("  " in form.strip() for form in forms):  # then nothing sets headings in place
        fields = None
    placed: dict[int, list[str]] = {}
    named = False
    for line, pieces in zip(above[::-1], headings[::-1], strict=True):
        # A title above the headings may have as many words as there are columns.
        is_title = named and line.number != body.headed and len(_phrases(pieces)) == 1
        is_title &= len(pieces) > 1 or not pieces or pieces[0].start < 3
        cells = placed[line.number] = _place(pieces, fields, "" if is_title else columns)
        named |= len(cells) > 1 and not any(find_unit(cell.strip("()[]")) for cell in cells)
    comments = [line._replace(cells=placed.get(line.number, line.cells)) for line in sheet.comments]
    return replace(sheet, placed=placed, comments=comments)


def _lines(sheet: Sheet, numbers: Ints) -> Iterator[str]:
    wanted = np.zeros(sheet.text.count("\n") + 2, bool)
    wanted[numbers] = True
    pairs = zip(lines_of(sheet.text), wanted[1:].tolist(), strict=True)
    return (line.expandtabs() for line, is_wanted in pairs if is_wanted)


def _words(line: str) -> list[Piece]:
    pieces = []
    for word in words_of(line):
        quoted = int(len(word[0]) > 1 and word[0][0] == word[0][-1] == '"')
        start, stop = word.start() + quoted, word.end() - quoted
        pieces.append(Piece(start, stop, clean(line[start:stop])))
    return pieces


def _singly_spaced(forms: list[str]) -> bool:
    """Whether one space separates cells, so that two in a row enclose an empty one."""
    counts = {form.count(" ") for form in forms}
    has_full_row = any("" not in form.split(" ") for form in forms)
    has_empty_cell = any("" in form.split(" ") for form in forms)
    return len(counts) == 1 and has_full_row and has_empty_cell and '"' not in "".join(forms)


def _is_padded(words: dict[str, list[Piece]], forms: Counter[str]) -> bool:
    """Whether cells were set in their places. Those one space apart line up only by chance."""
    counts: Counter[int] = Counter()
    for form, pieces in words.items():
        counts[len(pieces)] += forms[form]
    usual = [form for form in forms if len(words[form]) == counts.most_common(1)[0][0]]
    if any("  " in form.rstrip() or form[0] == " " for form in usual):
        return True
    same_places = len({tuple(piece.start for piece in words[form]) for form in usual}) == 1
    return same_places and not any(re.search(r"\S  \S", form) for form in forms)


def _between_spaces(form: str) -> list[Piece]:
    cells = re.finditer(r"(?:^| )([^ ]*)", f" {form}")
    return [Piece(m.start(1) - 1, m.end(1) - 1, m[1]) for m in cells if m[0]]


def _fields(words: dict[str, list[Piece]], headings: list[list[Piece]]) -> list[Piece] | None:
    """The stretches of characters that the columns take, or None if the rows do not line up."""
    fields: list[Piece] = []
    for start, stop in sorted({word[:2] for pieces in words.values() for word in pieces}):
        if fields and start <= fields[-1].stop:
            fields[-1] = Piece(fields[-1].start, max(stop, fields[-1].stop))
        else:
            fields.append(Piece(start, stop))
    starts = [field.start for field in fields]
    together = np.zeros(len(fields), bool)  # a field is filled in the same row as the next
    for pieces in words.values():
        places = np.searchsorted(starts, [piece.start for piece in pieces], "right") - 1
        figures = places[[KINDS[piece.text] in (NUMBER, DATE) for piece in pieces]]
        if len(set(figures)) < len(figures):
            return None
        together[places[:-1][np.diff(places) == 1]] = True
    # Two stretches that no row fills together are one column, unless each has a heading.
    headed = [any(word.overlap(f) > 0 for line in headings for word in line) for f in fields]
    merged = fields[:1]
    for k, field in enumerate(fields[1:]):
        if together[k] or (headed[k] and headed[k + 1]):
            merged.append(field)
        else:
            merged[-1] = Piece(merged[-1].start, field.stop)
    for pieces in words.values() if len(merged) < len(fields) else ():
        if any(len(slot.text.split()) > 1 for slot in _by_field(pieces, merged)):
            return None
    return merged


def _by_field(pieces: list[Piece], fields: list[Piece]) -> list[Piece]:
    slots = [Piece(0, 0)] * len(fields)
    places = np.searchsorted([f.start for f in fields], [p.start for p in pieces], "right") - 1
    for piece, place in zip(pieces, places, strict=True):
        slots[place] = slots[place].joined(piece) if slots[place].text else piece
    return slots[: max(places, default=-1) + 1]


def _cut(
    sheet: Sheet, numbers: set[int], slots: dict[str, list[Piece]]
) -> Iterator[tuple[int, Sequence[str]]]:
    for row, line in enumerate(_lines(sheet, sheet.grid.lines)):
        if (number := int(sheet.grid.lines[row])) in numbers:
            yield number, [line[start:stop] for start, stop, _ in slots[shape(line)]]
        else:
            yield number, sheet.grid.row(row).cells


def _unplaced(sheet: Sheet, body: Body) -> frozenset[int]:
    """The lines with more or fewer cells than the columns, in text that does not line up."""
    kinds = [sheet.grid.kinds[row] for row in body.rows]
    counts = Counter(kinds)
    width = max(counts, key=lambda row: (row.count(NUMBER), counts[row])).rfind(NUMBER) + 1
    is_odd = Memo(lambda row: len(row) < width or row.rfind(NUMBER) >= width)
    return frozenset(sheet.grid.lines[body.rows[is_odd.over(kinds)]].tolist())


def _columns(slots: dict[str, list[Piece]], forms: Counter[str]) -> str:
    """What each column holds: numbers if any, a clock (":"), or else its commonest kind."""
    seen: list[Counter[str]] = [Counter() for _ in range(max(map(len, slots.values())))]
    for form, pieces in slots.items():
        for kinds, piece in zip(seen, pieces, strict=False):
            is_clock = re.fullmatch(r"99?:99\S*|[AP]M", piece.text)
            kinds[":" if is_clock else KINDS[piece.text]] += forms[form]
    return "".join(
        NUMBER if NUMBER in kinds else max(kinds, key=lambda k: (k != EMPTY, kinds[k]))
        for kinds in seen
    )


def _place(words: list[Piece], fields: list[Piece] | None, columns: str) -> list[str]:
    """A line of headings as a cell for each column, or as one cell if it fits them in no way."""
    names = _merged(words, lambda before, word: _continues(before.text, word.text))
    phrases = _phrases(words)
    whole = [word.text for word in words]
    if not columns or not words:
        return [" ".join(whole)]
    by_position = [_by_position(one, fields) for one in (phrases, names)] if fields else []
    by_order = [_by_order([piece.text for piece in one], columns) for one in (phrases, names)]
    # Headings one space apart were not set over their columns, unless they fit no other way.
    ways = by_order + by_position if len(phrases) == 1 else by_position + by_order
    for way in ways:
        if way and all(name for name, kind in zip(way, columns, strict=True) if kind == NUMBER):
            return way
    if len(phrases) > 1 or (phrases and phrases[0].start > 2):
        for way in filter(None, by_position):
            # Values beyond the last heading must show as such: it may be meant for them.
            return way[: max(k + 1 for k, name in enumerate(way) if name)] if any(way) else [""]
    if len(names) > 2 and len(columns) == 2:  # only the values' name can be the long one
        return [whole[0], " ".join(whole[1:])]
    return [" ".join(whole)]


def _phrases(words: list[Piece]) -> list[Piece]:
    """The runs of words that are one space apart."""
    return _merged(words, lambda before, word: True)


def _continues(before: str, word: str) -> bool:
    """Whether a word is part of a unit in brackets after a name."""
    is_open = len(re.findall(r"[(\[]", before)) > len(re.findall(r"[)\]]", before))
    return is_open or (word.startswith(("(", "[")) and not before.endswith((")", "]")))


def _merged(words: list[Piece], belongs: Callable[[Piece, Piece], bool]) -> list[Piece]:
    merged: list[Piece] = []
    for word in words:
        if merged and word.start <= merged[-1].stop + 1 and belongs(merged[-1], word):
            merged[-1] = merged[-1].joined(word)
        else:
            merged.append(word)
    return merged


def _by_position(names: list[Piece], fields: list[Piece]) -> list[str] | None:
    """Each name over the column that it overlaps most, or else beside one that has none."""
    cells = [""] * len(fields)
    overlaps = np.array([[name.overlap(field) for field in fields] for name in names])
    for k in np.argsort(-overlaps.max(1), kind="stable"):
        place = int(np.argmax(overlaps[k]))
        if not cells[place]:
            cells[place] = names[k].text
        elif overlaps[k, place] > 0:
            return None
        # Otherwise it heads a column with nothing in it.
    return cells


def _by_order(names: list[str], columns: str) -> list[str] | None:
    """A name for each column. A clock after a date, and flags at the end, may have none."""
    clock = columns.find(":", 1)
    names_clock = 0 < clock < len(names) and role(names[clock]) is not None
    places = [k for k, kind in enumerate(columns) if kind != ":" or k == 0]
    places = sorted([*places, clock]) if names_clock else places
    if len(names) > len(places) or {columns[k] for k in places[len(names) :]} - {TEXT}:
        return None
    named = dict(zip(places, names, strict=False))
    return [named.get(k, "") for k in range(len(columns))]
