"""Ramps and licences in a problem file, and the checks that they can be kept."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from jaxres.arrays import Floats, Mask
from jaxres.errors import InputError, located, unknown
from jaxres.io import levels
from jaxres.io.schema import LicenceKeys
from jaxres.io.series import SeriesReader, with_unit
from jaxres.model.network.calendar import STEP_HOURS, Calendar
from jaxres.model.network.curves import Curve, constant
from jaxres.model.network.paces import Licence, Ramp
from jaxres.tables.units import parse_unit

_HOURS = {**STEP_HOURS, "month": 730.5, "year": 8766.0}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_A_MONDAY = np.datetime64("2001-01-01", "D")
_ROUNDING = 1e-9


class ReadLicence(NamedTuple):
    licence: Licence
    used: float


def is_rate(reader: SeriesReader, given: Any, unit: str | None) -> bool:
    """Whether a series of flows is written as a rate, and not as a volume for each period."""
    is_sum = isinstance(given, list) and isinstance(given[0], str | Mapping)
    text = reader.keys(given[0] if is_sum else given, unit).unit
    return text is not None and parse_unit(text, "volume").seconds is not None


def steady_flow(calendar: Calendar, as_rate: bool) -> Floats:
    """`Ramp.steady`."""
    if not as_rate:
        return np.ones(calendar.periods)
    return np.append(1.0, calendar.hours[1:] / calendar.hours[:-1])


def check_ramp(
    name: str, ramp: Ramp, before: float | None, limits: tuple[Floats, Floats], reader: SeriesReader
) -> None:
    """Follow the range of flows that the ramp can reach, from period to period."""
    low, high = (-np.inf, np.inf) if before is None else (before, before)
    periods = np.transpose([ramp.up, ramp.down, ramp.steady, *limits]).tolist()
    for t, (up, down, steady, least, most) in enumerate(periods):
        low, high = low * steady - down, high * steady + up
        for side, limit, volume, reached, missed in (
            ("up", "the minimum", least, high, least - high),
            ("down", "the maximum", most, low, low - most),
        ):
            if missed > _ROUNDING * max(volume, reached):
                raise InputError(
                    f"{name}.ramp.{side} cannot meet {limit} of {volume:.6g} {reader.volume_unit} "
                    f"in {reader.calendar.describe(t)}: the nearest it gets is {reached:.6g}"
                )
        low, high = max(low, least), min(high, most)


def read_licences(reader: SeriesReader, given: Any, least: Floats) -> list[ReadLicence]:
    """One table of keys, or a list of them. `least` is the outlet's minimum flow."""
    listed = given if isinstance(given, list | tuple) else [given]
    return [_licence(reader, LicenceKeys.parse(one), least) for one in listed]


def _licence(reader: SeriesReader, keys: LicenceKeys, least: Floats) -> ReadLicence:
    calendar = reader.calendar
    with located("max"):
        most = np.full(calendar.periods, _volume(reader, keys.max))
    with located("used"):
        used = _volume(reader, keys.used)
    hours = calendar.hours if calendar.has_lengths else np.full(calendar.periods, _HOURS["month"])
    terms = hours / _HOURS[keys.per]
    if terms.mean() > 1.1:  # a period holds several terms, and has all that they allow
        most, renews = most * terms, np.ones(calendar.periods, bool)
    elif calendar.start is not None:
        renews = _renewals(calendar, keys)
    elif keys.starts is None:
        renews = np.arange(calendar.periods) % round(1 / terms.mean()) == 0
        renews[0] = not used
    else:
        raise InputError("starts needs dates; give [time] a start")
    if used and renews[0]:
        raise InputError("used: the licence starts afresh in the first period, so none is used")
    term = np.cumsum(renews)
    owed = np.bincount(term, least)[term] + used * (term == 0)
    for t in np.flatnonzero(owed > most * (1 + _ROUNDING))[:1].tolist():
        what = "what is used and the minimum flows" if used else "the minimum flows"
        raise InputError(
            f"{what} come to {owed[t]:.6g} {reader.volume_unit} in the {keys.per} of "
            f"{calendar.describe(t)}, and max is {most[t]:.6g}"
        )
    return ReadLicence(Licence(most=most, renews=1.0 * renews), used)


def _volume(reader: SeriesReader, given: Any) -> float:
    value, unit = with_unit(given)
    if not 0 <= value < np.inf:
        raise InputError(f"it must be finite and not negative, not {value:g}")
    return (
        value
        * parse_unit(unit or reader.volume_unit, "volume", rate=False).size
        / reader.volume.size
    )


def _renewals(calendar: Calendar, keys: LicenceKeys) -> Mask:
    """A period belongs to the term in which it starts."""
    starts = calendar.moments[:-1]
    days = np.r_[starts[0] - np.timedelta64(1, "s"), starts].astype("M8[D]")
    if keys.starts is not None and keys.per in ("month", "day"):
        raise InputError("starts is for a year or a week")
    term: Any = days.astype("M8[M]") if keys.per == "month" else days
    if keys.per == "week":
        if (weekday := (keys.starts or "monday").lower()) not in _WEEKDAYS:
            raise InputError(f"starts: {unknown('day', keys.starts, _WEEKDAYS)}")
        term = ((days - _A_MONDAY).astype(int) - _WEEKDAYS.index(weekday)) // 7
    if keys.per == "year":
        month, day = _month_and_day(keys.starts or "01-01")
        months = days.astype("M8[M]")
        is_early = (days - months).astype(int) + 1 < day
        term = (months.astype(int) - (month - 1) - is_early) // 12
    return np.asarray(term[1:] != term[:-1])


def _month_and_day(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d\d?)-(\d\d?)", text.strip())
    try:
        first = date(2001, *map(int, match.groups() if match else (0, 0)))
    except ValueError:
        raise InputError(f'starts is a month and a day, as in "10-01", not {text!r}') from None
    return first.month, first.day


def read_fall(
    reader: SeriesReader, given: Any, unit: str | None, level: Curve | None, top: float
) -> Curve:
    """The most that a lake which holds up to `top` may fall in a period, by its storage."""
    is_level = isinstance(given, Mapping) and "level" in given
    if is_level:
        given, unit = levels.as_level(given) or (None, None)
    value, own = with_unit(given)
    if not 0 <= value < np.inf:
        raise InputError(f"it must be finite and not negative, not {value:g}")
    kind, usual = ("length", "m") if is_level else ("volume", reader.volume_unit)
    parsed = parse_unit(own or unit or usual, kind)
    if parsed.seconds is not None:
        if np.ptp(hours := reader.calendar.hours):
            raise InputError("the periods differ in length, so give the fall in one, and no rate")
        value *= 3600 * hours[0] / parsed.seconds
    if is_level:
        return levels.fall_by(level, value * parsed.size, top)
    return constant(value * parsed.size / reader.volume.size)
