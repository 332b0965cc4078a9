"""Dates as people write them. A whole column is read one way, or refused."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxres.errors import InputError
from jaxres.io.cells import Cell, folded, text_of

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
    r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b|(?<=\d)(st|nd|rd|th)\b"
    r"|\b(of|de|at)\b|[年月日]|(?<=^\d{4})m(?=\d)"
)
ZONES = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "cet": 1,
    "cest": 2,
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
_CLOCK = re.compile(
    r"(?:^|[ t,]+)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)?"
    rf" ?({'|'.join(ZONES)}|[-+]\d\d(?::?\d\d)?)?$"
)
_COMPACT = re.compile(r"([12]\d{3})([01]\d)(?:([0-3]\d)(?:[ t]?(\d\d)(\d\d)?(\d\d)?z?)?)?")


class Spelling(NamedTuple):
    """One date before the order of its figures is known."""

    figures: tuple[str, ...]
    month: int | None  # if it is named
    seconds: int = 0
    offset: int | None = None  # seconds ahead of UTC
    dotted: bool = False


class Stamps(NamedTuple):
    """When a record's rows are."""

    local: Any  # datetime64[s], on the record's own clock
    offset: Any = None  # timedelta64[s] ahead of UTC, if the record says
    ends: Any = None  # where rows are months of another calendar
    monthly: bool = False  # no day was given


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


def spell(cell: Cell, compact: bool = False) -> Spelling | None:
    """A cell's parts, if it looks like a date. `compact` lets bare figures such as 202001 count."""
    text = text_of(cell).casefold()
    if (match := _COMPACT.fullmatch(text)) and (compact or not text.isdigit()):
        year, month, day, *clock = match.groups()
        seconds = sum(
            int(part or 0) * size for part, size in zip(clock, (3600, 60, 1), strict=True)
        )
        return Spelling((year, month, day) if day else (year, month), None, seconds)
    seconds, offset = 0, None
    if match := _CLOCK.search(text):
        hour = int(match[1]) if not match[4] else int(match[1]) % 12 + 12 * (match[4] == "p")
        seconds = 3600 * hour + 60 * int(match[2]) + int(match[3] or 0)
        offset, text = _offset(match[5]), text[: match.start()]
        if match := _COMPACT.fullmatch(text):
            text = "-".join(filter(None, match.groups()))
    if compact and re.fullmatch(r"\d{5}(\.\d+)?", text):  # a spreadsheet's day count
        moment = np.datetime64("1899-12-30", "s") + np.timedelta64(round(float(text) * 1440), "m")
        return spell(str(moment))
    text = _FILLER.sub(" ", text).strip(" ,")
    figures, words = re.findall(r"\d+", text), re.findall(r"[^\W\d_]+", text)
    if words:
        month = month_number(words[0]) if len(words) == 1 else None
        fits = month and 1 <= len(figures) <= 2 and all(len(f) in (1, 2, 4) for f in figures)
        return Spelling(tuple(figures), month, seconds, offset) if fits else None
    three = re.fullmatch(r"(\d{4}|\d\d?) ?[-/. ] ?\d\d? ?[-/. ] ?(\d{4}|\d\d?)\.?", text)
    two = re.fullmatch(r"\d{4}[-/ ]\d\d?|\d\d?[-/]\d{4}", text)
    dotted_two = compact and re.fullmatch(r"\d{4}\.\d\d|\d\d?\.\d{4}", text)
    if three or two or dotted_two:
        return Spelling(tuple(figures), None, seconds, offset, "." in text)
    return None


def _offset(zone: str | None) -> int | None:
    if zone is None or zone in ZONES:
        return None if zone is None else 3600 * ZONES[zone]
    digits = zone[1:].replace(":", "").ljust(4, "0")
    return (-1 if zone[0] == "-" else 1) * (3600 * int(digits[:2]) + 60 * int(digits[2:]))


def parse_dates(
    spellings: Sequence[Spelling], order: str | None, near_year: int, calendar: str
) -> Stamps:
    """Resolve a column. Two-digit years go to the century that puts them nearest `near_year`."""
    readings: dict[str, Stamps] = {}
    fault = ""
    for candidate in [order] if order else ["dmy", "mdy", "ymd"]:
        if candidate == "ymd" and not order and any(map(_is_regular, readings.values())):
            break
        try:
            parts = np.array([_year_month_day(one, candidate, near_year) for one in spellings])
            readings[candidate] = _stamps(parts, spellings, calendar)
        except ValueError as error:
            fault = fault or str(error)
        if not any(_depends_on_order(one) for one in spellings):
            break
    if not readings:
        raise InputError(fault)
    if len(readings) > 1 and not order:
        regular = {name: stamps for name, stamps in readings.items() if _is_regular(stamps)}
        readings = regular or {name: readings[name] for name in readings if name != "ymd"}
    first, *others = readings.values()
    if all((other.local == first.local).all() for other in others) or spellings[0].dotted:
        return first
    example = "/".join(spellings[int(np.argmax(others[0].local != first.local))].figures)
    raise InputError(
        f"dates such as {example} could be day-first or month-first; "
        'set date_order = "dmy" or date_order = "mdy"'
    )


def _depends_on_order(date: Spelling) -> bool:
    return len(date.figures) == 3 and len(date.figures[0]) < 4


def _year_month_day(date: Spelling, order: str, near_year: int) -> tuple[int, int, int]:
    figures = list(date.figures)
    year_first = len(figures[0]) == 4 or (order == "ymd" and len(figures[-1]) < 4)
    written = figures.pop(0 if year_first else -1)
    year, rest = int(written), [int(figure) for figure in figures]
    if len(written) < 4:
        year += 100 * round((near_year - year) / 100)
    if date.month is not None or len(rest) == 1:
        month, day = (date.month, *rest, 1)[:2] if date.month else (rest[0], 1)
    else:
        month, day = rest if year_first or order == "mdy" else rest[::-1]
    return year, month, day


def _stamps(parts: Any, spellings: Sequence[Spelling], calendar: str) -> Stamps:
    year, month, day = parts.T
    monthly = all(len(one.figures) + (one.month is not None) == 2 for one in spellings)
    ends = None
    if calendar == "persian":
        days = _persian(parts)
        if len(np.unique(parts[:, :2], axis=0)) == len(parts):
            days = _persian(np.c_[year, month, np.ones_like(day)])
            ends = _persian(np.c_[year + month // 12, month % 12 + 1, np.ones_like(day)])
    else:
        months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
        days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
        wrong = (month < 1) | (month > 12) | (days.astype("M8[M]") != months)
        if wrong.any():
            hint = '; for Solar Hijri dates set calendar = "persian"' * bool(year.max() < 1500)
            raise ValueError(
                f"{'-'.join(spellings[int(np.argmax(wrong))].figures)} is no date{hint}"
            )
    local = days.astype("M8[s]") + np.array([one.seconds for one in spellings], "m8[s]")
    offsets = [one.offset for one in spellings]
    return Stamps(local, None if None in offsets else np.array(offsets, "m8[s]"), ends, monthly)


def _persian(parts: Any) -> Any:
    import jdatetime

    try:
        return np.array([jdatetime.date(*row).togregorian() for row in parts.tolist()], "M8[s]")
    except ValueError as error:
        raise ValueError(f"a Solar Hijri date is wrong: {error}") from None


def _is_regular(stamps: Stamps) -> bool:
    """Whether the rows are evenly spaced, by a month or less."""
    steps = np.diff(np.unique(stamps.local)) / np.timedelta64(1, "D")
    return not len(steps) or (steps.max() <= 31 and steps.max() <= 1.11 * steps.min())


_ROLES = {
    "year": "year yr yyyy jahr année annee año ano anno سال",
    "month": "month mon mo mm monat mois mes mês mese ماه",
    "day": "day dd dy tag jour día dia giorno روز",
    "hour": "hour hr hh",
    "date": "date datetime timestamp time datum fecha data تاریخ",
    "zone": "tzcd tz timezone",
    "index": "period step t index no n # timestep row week دوره",
    "unit": "unit units",
}


def role(heading: Cell) -> str | None:
    """What a heading says that its column holds, if not values."""
    name = re.sub(r" |\(.*\)", "", folded(heading))
    found = next((role for role, words in _ROLES.items() if name in words.split()), None)
    return found or ("date" if "date" in folded(heading).split() else None)
