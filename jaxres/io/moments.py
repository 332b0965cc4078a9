"""Dates that a user writes: in a problem's [time], or to name one of its periods."""

import datetime
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxres.errors import InputError, check_count, located
from jaxres.io import schema
from jaxres.io.series import as_floats
from jaxres.model.network.calendar import STEP_HOURS, Calendar, format_date
from jaxres.tables.records.dates import PERSIAN_YEARS, month_start
from jaxres.tables.text import plain

_DATE = re.compile(r"(\d{4})[-/](\d\d?)(?:[-/](\d\d?))?([T ].+)?")


def _text(given: Any) -> str:
    return given.isoformat() if isinstance(given, datetime.date) else plain(str(given))


def _moment(text: str, persian: bool) -> datetime.datetime:
    """From such as 1986-01, 1404/01/15 or 1986-01-01T06:00+02:00."""
    try:
        if not (parts := _DATE.fullmatch(text)):
            return datetime.datetime.fromisoformat(text)
        year, month, day = (int(part or 1) for part in parts.groups()[:3])
        date = _persian_day(year, month, day) if persian else datetime.date(year, month, day)
        return datetime.datetime.fromisoformat(f"{date}{parts[4] or ''}")
    except (ValueError, OverflowError):
        kind = "Solar Hijri date" if persian else "date; write it as 1986-01-31"
        raise InputError(f"{text!r} is not a {kind}") from None


def _persian_day(year: int, month: int, day: int) -> datetime.date:
    import jdatetime

    date: datetime.date = jdatetime.date(year, month, day).togregorian()
    return date


def _on_clock(moment: datetime.datetime, offset: int | None) -> datetime.datetime:
    if moment.tzinfo is None:
        return moment
    if offset is None:
        raise InputError(
            f"{moment.isoformat()} has an offset from UTC, and the problem's start has none. "
            "Give both one, or neither"
        )
    return moment.astimezone(datetime.timezone(datetime.timedelta(seconds=offset))).replace(
        tzinfo=None
    )


def moment_in(calendar: Calendar, given: Any) -> np.datetime64:
    """On the calendar's clock. A bare year stands for its last day.

    A year such as 1404 is Solar Hijri, if that is nearer to the problem's own years.
    """
    text = _text(given)
    year = int(text[:4]) if text[:4].isdecimal() else 0
    persian = year in PERSIAN_YEARS and int(str(calendar.start)[:4]) > year + 621 / 2
    if re.fullmatch("[0-9]{4}", text):
        moment = _moment(f"{year + 1:04}-01", persian) - datetime.timedelta(days=1)
    else:
        moment = _on_clock(_moment(text, persian), calendar.offset)
    if persian:
        warnings.warn(f"{text} is read as Solar Hijri: {format_date(moment)}", stacklevel=2)
    return np.datetime64(moment)


def calendar_of(keys: schema.TimeKeys) -> Calendar:
    persian, start, offset = keys.calendar == "persian", None, None
    if keys.start is not None:
        start = _moment(_text(keys.start), persian)
        offset = None if (ahead := start.utcoffset()) is None else int(ahead.total_seconds())
        start = start.replace(tzinfo=None)
    if keys.step is not None and keys.days is not None:
        raise InputError("give step or days, not both")
    if start is not None and keys.step is None and keys.days is None:
        raise InputError("start needs a step")
    if persian and keys.step == "month" and start is not None:
        return _persian_months(keys, start, offset)
    if keys.step == "month" and (start is None or start.day > 28):
        raise InputError("months differ in length, so they need a start, on a day up to the 28th")
    periods = _periods(keys, start, offset)
    first = None if start is None else start.isoformat()
    calendar = Calendar(periods, keys.step, first, _days(keys.days, periods), offset=offset)
    if keys.calendar is None and start is not None and start.year in PERSIAN_YEARS:
        _warn_of_years(calendar)
    return calendar


def _warn_of_years(calendar: Calendar) -> None:
    if int(format_date(calendar.moments[-1])[:4]) in PERSIAN_YEARS:
        warnings.warn(
            f"time: {format_date(calendar.start)} is taken for a date of the Middle Ages. "
            'If it is Solar Hijri, set calendar = "persian"; if not, calendar = "gregorian"',
            stacklevel=2,
        )


def _end(keys: schema.TimeKeys, offset: int | None) -> datetime.datetime:
    """A date without a time means the whole of its day."""
    if keys.start is None or keys.step is None or keys.periods is not None:
        raise InputError("end takes the place of periods, and needs start and step")
    text = _text(keys.end)
    end = _on_clock(_moment(text, keys.calendar == "persian"), offset)
    is_bare = len(text) <= len("1986-01-31")
    return datetime.datetime.combine(end, datetime.time.max) if is_bare else end


def _periods(keys: schema.TimeKeys, start: datetime.datetime | None, offset: int | None) -> int:
    periods = keys.periods
    if keys.end is not None:
        end = _end(keys, offset)
        assert start is not None and keys.step is not None
        months = 12 * (end.year - start.year) + end.month - start.month - (end.day < start.day)
        hours = (end - start).total_seconds() / 3600
        periods = 1 + (months if keys.step == "month" else int(hours // STEP_HOURS[keys.step]))
    if periods is None:
        raise InputError("give periods, or end (a date in the last period)")
    check_count("periods", periods, most=schema.MAX_PERIODS)
    return periods


def _persian_months(
    keys: schema.TimeKeys, start: datetime.datetime, offset: int | None
) -> Calendar:
    """As periods with their own lengths."""
    parts = _DATE.fullmatch(_text(keys.start))
    if parts is None or int(parts[3] or 1) != 1:
        raise InputError("Solar Hijri months need a start on the first day of one")
    # A Gregorian count is at most one out, and an end settles it.
    periods = _periods(keys, start, offset) + (keys.end is not None)
    check_count("periods", periods, most=12 * 5000)
    edges = month_start(12 * int(parts[1]) + int(parts[2]) - 1 + np.arange(periods + 1), True)
    if keys.end is not None:
        periods = int(np.sum(edges.astype("M8[s]") <= np.datetime64(_end(keys, offset))))
    days = tuple((np.diff(edges)[:periods] / 86400).tolist())
    return Calendar(periods, None, start.isoformat(), days, offset=offset)


def _days(given: Any, periods: int) -> tuple[float, ...] | None:
    if given is None:
        return None
    with located("days"):
        cycled = isinstance(given, Mapping) and set(given) == {"cycle"}
        lengths = given["cycle"] if cycled else given
        days = as_floats([lengths] if isinstance(lengths, int | float) else lengths)
        if not len(days) or not ((days > 0) & (days < 1e5)).all():
            raise InputError("every period needs a positive length")
        if not cycled and len(days) not in (1, periods):
            raise InputError(f"there are {len(days)} values for {periods} periods")
    return tuple(days.tolist())
