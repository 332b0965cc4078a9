"""What a file says of its units, and whether that agrees with how it is to be read."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from jaxres.errors import InputError
from jaxres.tables.cells.sheet import Line
from jaxres.tables.text import brief
from jaxres.tables.units import Unit, find_unit

USGS_CODES = {
    **dict.fromkeys(("00060", "00061", "72137"), "cfs"),
    **dict.fromkeys(("30208", "30209"), "m3/s"),
    **dict.fromkeys(("00062", "00065", "62614", "62615"), "ft"),
    "00054": "acre-feet",
    "72036": "TAF",
    "00045": "inches",
}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]+)[)\]]")
_WORD = re.compile(r"[^\W_]+")
_DATE_FORMAT = re.compile(r"(?i)\b(yy(yy)?|dd|hh|mm|tt|jjjj)([-/.:](yy(yy)?|dd|mm|ss|jjjj))+\b")
_RUN_ON = re.compile(r"(?i)(?<=[a-jl-z])(?=(k?cfs|cms|mcm|m3/?s|cumecs?)$)")
_UNIT_LABEL = re.compile(
    r"(?i)(?:^|\|\*\|)\s*(?:cunit|(?:(?:value|data|flow|discharge|parameter)[ _]?)?"
    r"(?:units?(?:[ _]of[ _]measure(?:ment)?|[ _]?name|[ _]?symbol)?|einheit|unités?|unidade?s?"
    r"|unità|enhet|واحد)\s*[:=;,\t])[\s:=;,]*([^|;\t]*)"
)
_LIKE_A_UNIT = re.compile(
    r"(?i)\w ?/ ?(s|sec|d|day|h|hr|week|month|yr|year)\b|m\^?3|ft\^?3|m[?\ufffd]|cubic|gallon"
    r"|\b(x ?10+|10\^\d|1e\d|1?,?000s?|thousands?|millions?|billions?|m?mcf|bcf|mg|bbl)\b"
    r"|\b[kmgt]wh?\b|%|°|deg ?[cf]"
)
# Outside brackets these are more often words or names, as in "dam 3" or "upper_l".
_NEEDS_BRACKETS = re.compile(r"(?i)l|л|ls|cf|kl|gal|ham|dam3|mmc|afd|mmd|(?-i:M3)|\w+[ _-]\d")
_ALSO_WORDS = re.compile(r"(?i)m|in|ac|ha")
_IN_CAPITALS = re.compile(r"af|Af|ml|gl|Taf")  # in prose, where "af" is Danish for "of"
_MOST_WORDS, _MOST_LINES, _MOST_CHARACTERS = 7, 1000, 500


class Statement(NamedTuple):
    text: str
    unit: Unit | None  # None if it looks like a unit, but is no known one
    firm: bool  # it is surely this column's unit
    place: str = "the file"
    heading: str = ""  # that it was found in


def _units_in(text: str) -> Iterator[tuple[int, int, Unit]]:
    """Where text spells units, taking the longest spelling at each word."""
    words = list(_WORD.finditer(text))
    first = 0
    while first < len(words):
        for last in reversed(range(first, min(first + _MOST_WORDS, len(words)))):
            start, stop = words[first].start(), words[last].end()
            spelling = text[start:stop]
            initials = last > first and re.fullmatch(r"\w([ _.-]\w)+", spelling)
            if not initials and (unit := find_unit(spelling)):
                yield start, stop, unit
                first = last
                break
        first += 1


def are_units(cells: Iterable[str]) -> bool:
    """Whether a column is one of units, whatever its heading."""
    units = (len(cell) > 1 and find_unit(cell) for cell in cells)
    return all(unit and (unit.kind == "volume" or unit.seconds) for unit in units)


def in_heading(text: str, firm: bool = True, alone: bool = False) -> list[Statement]:
    """The units in a column's heading. `alone` if the cell is known to hold nothing but one."""
    return [one._replace(heading=text) for one in _in_heading(text, firm, alone)]


def _in_heading(text: str, firm: bool, alone: bool = False) -> list[Statement]:
    text = _DATE_FORMAT.sub(" ", text[:_MOST_CHARACTERS]).strip()
    if alone and (unit := find_unit(text.strip("()[]"))):
        return [Statement(text.strip("()[]"), unit, firm)]
    found = []
    for inside in _BRACKETS.findall(text):
        inner = _in_heading(inside, firm, alone=find_unit(inside) is not None)
        unknown = _LIKE_A_UNIT.search(inside) and not any(one.unit for one in inner)
        found += [Statement(inside, None, firm)] if unknown else inner
    rest = _BRACKETS.sub("|", text)
    if not find_unit(rest):
        rest = _RUN_ON.sub("|", re.sub(r"(?<=[a-z]{3})(?=[A-Z]{2})", "|", rest))
    for start, stop, unit in _units_in(rest):
        spelling = rest[start:stop]
        if re.match(r" ?/", rest[stop:]):  # per something that is no time
            found.append(Statement(rest[start:], None, firm))
        elif not _NEEDS_BRACKETS.fullmatch(spelling):
            sure = unit.kind == "volume" or unit.seconds or spelling.lower() in ("mm", "cm", "ft")
            found.append(Statement(spelling, unit, firm and bool(sure)))
    for word in _WORD.findall(text):
        if word in USGS_CODES:
            found.append(Statement(USGS_CODES[word], find_unit(USGS_CODES[word]), firm))
    scaled = re.search(r"(?i)\b[x×] ?10{2,}\b", rest)
    if scaled and not any(scaled[0] in one.text for one in found):
        found.append(Statement(text, None, firm))
    if alone and re.search(r"[^\W\d]", text) and all(_ALSO_WORDS.fullmatch(x.text) for x in found):
        return [Statement(text, None, firm)]
    return found


def in_notes(
    notes: Sequence[Line], separator: str, firm: bool
) -> tuple[list[Statement], list[Statement]]:
    """The units in the lines around a table: those after a label such as "Unit:", and the rest."""
    labelled, mentioned = [], []
    for note in notes if len(notes) < 2 * _MOST_LINES else _ends(notes):
        text = (separator or "\t").join(filter(None, note.cells))[:_MOST_CHARACTERS]
        place = f"line {note.number}" if note.number else "the sheet's name"
        if (label := _UNIT_LABEL.search(text)) and label[1].strip(" ,"):
            given = label[1].strip(' ,"')
            found = in_heading(given, firm, alone=len(given.split()) < 4)
            labelled += [one._replace(place=place) for one in found]
        else:
            mentioned += [Statement(*one, False, place) for one in _in_prose(text)]
    return labelled, mentioned


def _ends(notes: Sequence[Line]) -> list[Line]:
    return [*notes[:_MOST_LINES], *notes[-_MOST_LINES:]]


def _in_prose(text: str) -> Iterator[tuple[str, Unit | None]]:
    text = re.sub(r"[\t;|]|,(?!000)", "|", _DATE_FORMAT.sub(" ", text))
    for start, stop, unit in _units_in(text):
        spelling, before, after = text[start:stop], text[:start], text[stop:]
        bracketed = before.endswith(("(", "[")) and after.startswith((")", "]"))
        doubtful = (_NEEDS_BRACKETS, _ALSO_WORDS, _IN_CAPITALS)
        if not bracketed and any(pattern.fullmatch(spelling) for pattern in doubtful):
            continue
        # "Capacity 975 TAF" or "Altitude (m): 316" measures something else. A flow is a hint.
        follows_number = re.search(r"(?<![\d-])(?!(19|20)\d\d\b)\d{1,5}[ |]?$", before)
        is_round = spelling[0].isdigit() and not re.search(r"(?i)(\bin|[(\[x]) ?$", before)
        measures = follows_number or is_round or re.match(r"[\w ]*[)\]][:=|\s]+-?\d", after)
        if unit.seconds or not measures:
            yield spelling, unit
    for word in _WORD.findall(text):
        if word in USGS_CODES and (coded := find_unit(USGS_CODES[word])):
            yield USGS_CODES[word], coded
    if scaled := re.search(r"(?i)\bin (thousands|millions)\b(?! of)", text):
        yield scaled[0], None


class Wanted(NamedTuple):
    """How a series is to be read."""

    text: str
    unit: Unit
    told: bool  # by the user, and not by default
    kinds: Sequence[str]  # that it could be in
    rates: bool | None = None  # whether it must, or must not, be per time
    key: str = "unit"

    def admits(self, unit: Unit | None) -> bool:
        if unit is None or unit.kind not in self.kinds:
            return False
        return self.rates is None or self.rates == (unit.seconds is not None)


def check_unit(
    levels: Iterable[Sequence[Statement]], wanted: Wanted, step: float | None, name: str
) -> None:
    """Refuse a unit that the file contradicts, or warn if it was the user's own choice.

    The most direct level that bears on the series decides. Rows are `step` seconds apart.
    """
    for level in levels:
        fitting = [one for one in level if one.unit is None or wanted.admits(one.unit)]
        if stated := fitting or [one for one in level if one.firm]:
            break
    else:
        return
    against = [one for one in stated if not _agrees(one.unit, wanted, step)]
    if against and not wanted.told:
        # Of "cfs x 1000", the part that is known must not be advised alone.
        raise InputError(_refusal(min(against, key=lambda one: one.unit is not None), wanted))
    if len(against) == len(stated) and any(one.unit for one in against):
        text = next(one.text for one in against if one.unit)
        warnings.warn(f"{name}: it says {text}, and is read as {wanted.text}", stacklevel=2)


def _agrees(unit: Unit | None, wanted: Wanted, step: float | None) -> bool:
    def each_row(one: Unit) -> Unit:
        """In monthly rows, MCM a month is MCM."""
        same = one.seconds and step and abs(step / one.seconds - 1) < 0.1
        return one._replace(seconds=None) if same else one

    if unit is None:
        return False
    # Told "mm/day" of a file that says "mm", the user has only added the time.
    refined = wanted.told and unit.seconds is None and unit[:2] == wanted.unit[:2]
    return refined or unit.same_as(wanted.unit) or each_row(unit).same_as(each_row(wanted.unit))


def _refusal(stated: Statement, wanted: Wanted) -> str:
    says, key = f"{stated.place} says {stated.text}", wanted.key
    if stated.unit is None:
        return (
            f"{stated.place} says {brief(stated.text)}, which looks like a unit but is no known "
            f"one; convert the values if need be, and say what they are in with {key} = ..."
        )
    if not wanted.admits(stated.unit):
        needed = {None: "", True: "a rate of ", False: "an amount of "}[wanted.rates]
        return (
            f"{says}, and this needs {needed}{' or '.join(wanted.kinds)}; is it the right column?"
        )
    advice = f'set {key} = "{stated.text}"'
    if not stated.firm:
        advice = f'if that is this column\'s unit {advice}, and if not, {key} = "{wanted.text}"'
    return f"{says}, and without a unit it would be read as {wanted.text}; {advice}"
