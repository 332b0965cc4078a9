"""Dates as people write them: where in a cell's text each part stands."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from jaxres.tables.text import shape

_MONTHS = (
    "january januar janvier enero janeiro gennaio januari jänner ژانویه",
    "february februar février fevrier febrero fevereiro febbraio februari فوریه",
    "march märz maerz mrz mär mars marzo março maart mrt مارس",
    "april avril abril aprile آوریل",
    "may mai mayo maio maggio mei مه",
    "june juni juin junio junho giugno ژوئن",
    "july juli juillet julio julho luglio ژوئیه",
    "august août aout agosto augustus اوت",
    "september septembre septiembre setembro settembre سپتامبر",
    "october oktober octobre octubre outubro ottobre اکتبر",
    "november novembre noviembre novembro نوامبر",
    "december dezember décembre decembre diciembre dezembro dicembre دسامبر",
)
_PERSIAN_MONTHS = "فروردین اردیبهشت خرداد تیر مرداد شهریور مهر آبان آذر دی بهمن اسفند"
_FILLER = re.compile(
    r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b|(?<=9)(st|nd|rd|th)\b"
    r"|\b(of|de|at)\b|[年月日]|(?<=^9999)m(?=9)"
)
# Hours ahead of UTC.
ZONES = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "hst": -10,
    "akst": -9,
    "akdt": -8,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
_ZONE = (
    rf" ?(?:(?P<zone>{'|'.join(ZONES)})|(?:utc|gmt)?"
    r"(?P<sign>[-+])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?)?$"
)
_CLOCK = re.compile(
    r"(?:^|[ t,_/:]+)(?<!9:)(?P<hour>99?):(?P<minute>99)(?::(?P<second>99)(?:[.,]9+)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?" + _ZONE
)
_SAS_CLOCK = re.compile(r"(?<=9999):(?P<hour>99):(?P<minute>99)(?::(?P<second>99))?$")
_CLOCK_FIRST = re.compile(r"(?P<hour>99?):(?P<minute>99)(?::(?P<second>99))?[ ,]+")
# As in "31Oct2020 2400". Only a whole date may come before it.
_BARE_CLOCK = re.compile(r"[ t,_/]+(?P<hour>99?)(?:h|[.h]?(?P<minute>99)(?P<second>99)?)?z?$")
_THREE = re.compile(r"(9999|99?) ?[-/._ ] ?99? ?[-/._ ] ?(9999|99?)\.?")
# Between the two ends of an interval.
_UNTIL = re.compile(
    r"(?: ?\([a-z]+\))?(?: (?:-|to|bis|until|~) |(?<=[9z])/(?=9999-)|(?<=:99)-(?=99?[./]))"
)
_LONGEST = 70  # characters in a date, or in an interval

Span = tuple[int, int]
Kind = Literal["date", "no year", "serial", "ordinal", "week", "quarter"]


class Spelling(NamedTuple):
    """A way of writing dates, before the order of its figures is known."""

    figures: tuple[Span, ...]
    kind: Kind = "date"
    month: int | None = None  # if it is named
    dotted: bool = False
    clock: tuple[tuple[str, Span], ...] = ()  # the hour, minute and second, and a zone's own
    half: str | None = None  # "a" or "p", on a twelve-hour clock
    zone: int | None = None  # hours ahead of UTC if it is named, or else the sign of its figures
    is_interval: bool = False  # its end follows, and is not read

    @property
    def has_day(self) -> bool:
        return self.kind != "date" or len(self.figures) + (self.month is not None) == 3


def first_clock(cell: str) -> str | None:
    """The time of day at which a range such as "00 - 01" or "23:45-00:00" begins."""
    if not (match := re.fullmatch(r"(\d\d?)(:\d\d)? ?- ?(\d\d?)(:\d\d)?", cell)):
        return None
    is_range = (match[2] and match[4]) or (int(match[3]) - int(match[1])) % 24 == 1
    return f"{match[1]}{match[2] or ':00'}" if is_range and int(match[1]) < 24 else None


def is_persian_month(word: str) -> bool:
    return word in _PERSIAN_MONTHS.split()


@lru_cache(maxsize=4096)
def month_number(word: str) -> int | None:
    """1 to 12 for a month's name or its abbreviation."""
    word = word.strip(". ")
    if word in (persian := _PERSIAN_MONTHS.split()):
        return persian.index(word) + 1
    found = [
        number + 1
        for number, names in enumerate(_MONTHS)
        if any(name == word or (len(word) > 2 and name.startswith(word)) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def spell(cell: str, loosely: bool = False) -> Spelling | None:
    """How a cell is written, if it looks like a date.

    `loosely` is for a column known to hold dates, where 202001, 44197 and 01-31 count too.
    """
    text = shape(cell).lower()
    return _spell(text, loosely) if len(text) == len(cell) < _LONGEST else None


@lru_cache(maxsize=4096)
def _spell(text: str, loosely: bool) -> Spelling | None:
    if text in ("9" * 10, "9" * 12, "9" * 14):
        names = ("hour", "minute", "second")[: len(text) // 2 - 4]
        clock = tuple((name, (8 + 2 * k, 10 + 2 * k)) for k, name in enumerate(names))
        return Spelling(((0, 4), (4, 6), (6, 8)), clock=clock) if loosely else None
    if date := _date(text, loosely) or _interval(text):
        return date
    for pattern in (_SAS_CLOCK, _CLOCK, _BARE_CLOCK):
        match = pattern.search(text)
        if match and (date := _date(text[: match.start()], True)):
            has_year = date.month is None or any(b - a == 4 for a, b in date.figures)
            whole = date.kind == "date" and date.has_day and (has_year or " " not in text[:7])
            if whole or pattern is _CLOCK:
                return _with_clock(date, match)
    if (match := _CLOCK_FIRST.match(text)) and (
        date := _date(" " * match.end() + text[match.end() :], False)
    ):
        return _with_clock(date, match)
    return None


def _interval(text: str) -> Spelling | None:
    """Two dates, or a date and the time at which it ends. The first is read."""
    if not (until := _UNTIL.search(text)):
        return None
    start, end = _spell(text[: until.start()], False), text[until.end() :].partition(" (")[0]
    is_whole = start and (_spell(end, False) or (start.clock and _CLOCK.fullmatch(end)))
    return start._replace(is_interval=True) if start and is_whole else None


def _with_clock(date: Spelling, match: re.Match[str]) -> Spelling:
    found = {name: text for name, text in match.groupdict().items() if text}
    spans = tuple((name, match.span(name)) for name, text in found.items() if text.isdigit())
    zone = ZONES[found["zone"]] if "zone" in found else {"+": 1, "-": -1}.get(found.get("sign", ""))
    return date._replace(clock=spans, half=found.get("half"), zone=zone)


def _date(text: str, loosely: bool) -> Spelling | None:
    figures = tuple(match.span() for match in re.finditer("9+", text))
    if text.strip("9") == "" and loosely:
        return {
            5: Spelling(figures, "serial"),
            6: Spelling(((0, 4), (4, 6))),
            7: Spelling(((0, 4), (4, 7)), "ordinal"),
            8: Spelling(((0, 4), (4, 6), (6, 8))),
        }.get(len(text))
    if loosely and re.fullmatch(r"9{5}\.9+", text):  # a spreadsheet's day count
        return Spelling(((0, 5), (6, min(len(text), 15))), "serial")
    if re.fullmatch(r"9999[- ]?w99?", text):
        return Spelling(figures, "week")
    if re.fullmatch(r"9999[- ]?q9", text):
        return Spelling(figures, "quarter")
    text = _FILLER.sub(" ", text.removesuffix("z") if text.endswith("9z") else text).strip(" ,")
    if words := re.findall(r"[^\W\d_]+", text):
        month = month_number(words[0]) if len(words) == 1 else None
        lengths = [stop - start for start, stop in figures]
        fits = month and 1 <= len(lengths) <= 2 and {*lengths} <= {1, 2, 4} and sum(lengths) < 8
        return Spelling(figures, month=month) if fits and ":" not in text else None
    two = re.fullmatch(r"9999[-/ ]99?|99?[-/]9999", text)
    if two or _THREE.fullmatch(text) or (loosely and re.fullmatch(r"9999[._]99|99?\.9999", text)):
        return Spelling(figures, dotted="." in text)
    if loosely and re.fullmatch(r"99?[-/]99?|99?\.99?\.", text):
        return Spelling(figures, "no year", dotted="." in text)
    if loosely and re.fullmatch("9999-999", text):
        return Spelling(figures, "ordinal")
    return None
