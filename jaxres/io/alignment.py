"""Which of a record's values belong to each of a problem's periods."""

import warnings
from dataclasses import replace

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError
from jaxres.io.schema import SeriesKeys
from jaxres.model.network.calendar import Calendar
from jaxres.tables import arrays
from jaxres.tables.arrays import DAY, HOUR, Ints
from jaxres.tables.records.dates import PERSIAN_HINT, PERSIAN_YEARS
from jaxres.tables.records.record import Record, Stamps
from jaxres.tables.resampling import periods, typical
from jaxres.tables.resampling.periods import How, Laid, Resampling
from jaxres.tables.units import MONTH

_BY_POSITION = "If they are no dates, set date_column = false"
_LONGEST_MONTH = 32 * 24  # hours


def lay(record: Record, keys: SeriesKeys, calendar: Calendar, how: How) -> Laid:
    """By its dates if the record and the problem have them, and otherwise by position."""
    if record.stamps is None and (keys.repeat or keys.rows):
        _warn_of_blank_lines(record)
    record = record if keys.rows is None else record.cut(*keys.rows)
    if not len(record.values):
        raise InputError("there are no values")
    if keys.days is not None and keys.yearly is None:
        raise InputError('days needs yearly = "MM-DD", the date of day 0')
    if calendar.start is None:
        return _by_position(record, keys, calendar, how)
    if record.undecided:
        raise InputError(record.undecided)
    record = _as_months(record) if keys.monthly is not None else record
    if seems_persian(record, calendar) and "calendar" not in keys.model_fields_set:
        raise InputError(f"its dates are centuries before the problem's{PERSIAN_HINT}")
    is_cycle = keys.repeat or keys.yearly is not None or keys.cycle is not None
    if calendar.days and not is_cycle and len(own := _at_starts(record, calendar)):
        # Periods of the user's own lengths follow no spacing that the rows could show.
        stamps = Stamps(_edges(calendar)[:-1], ends=_edges(calendar)[1:], step="period")
        record = replace(record.take(own), stamps=stamps)
    if record.stamps is not None and keys.days is None:
        if keys.yearly is not None:
            _check_first_day(record, keys.yearly)
        repeat, yearly = keys.repeat or keys.cycle is not None, keys.yearly is not None
        resampling = Resampling(_edges(calendar), how, keys.fill, keys.spread, repeat, yearly)
        return periods.by_date(record, resampling._replace(elapsed=calendar.step == "hour"))
    if _is_profile(record, calendar):
        return _by_month(record, keys, calendar, how)
    laid = _by_position(record, keys, calendar, how)
    _check_parts(record, keys, calendar)
    return laid


def seems_persian(record: Record, calendar: Calendar) -> bool:
    if record.stamps is None or calendar.start is None:
        return False
    first, last = arrays.civil(np.array([record.stamps.local.min(), record.stamps.local.max()]))[0]
    return first in PERSIAN_YEARS and last in PERSIAN_YEARS and int(calendar.start[:4]) > last + 100


def _at_starts(record: Record, calendar: Calendar) -> Ints:
    """The rows within the periods, if there is just one at the start of each; else none."""
    stamps, edges = record.stamps, _edges(calendar)
    if stamps is None or stamps.ending or stamps.yearless or stamps.ends is not None:
        return edges[:0]
    rows = np.argsort(stamps.local, kind="stable")
    rows = rows[(stamps.local[rows] >= edges[0]) & (stamps.local[rows] < edges[-1])]
    is_sure = len(rows) > 1 or len(stamps.local) == 1
    are_starts = is_sure and np.array_equal(stamps.local[rows], edges[:-1])
    return np.asarray(rows if are_starts else rows[:0])


def row_length(record: Record, keys: SeriesKeys, calendar: Calendar) -> float | None:
    """About how many seconds a row stands for, if that is known."""
    if record.stamps is not None and len(moments := arrays.distinct(record.stamps.local)) > 1:
        return float(np.median(np.diff(moments)))
    if keys.yearly is not None:
        return DAY
    return float(calendar.hours.mean()) * HOUR if calendar.has_lengths else None


def _edges(calendar: Calendar) -> Ints:
    return arrays.seconds(calendar.moments)


def _warn_of_blank_lines(record: Record) -> None:
    """Where no count of the values would show that one is missing."""
    if record.lines is not None and (steps := np.diff(record.lines)).size:
        for row in np.flatnonzero(steps > max(1, steps.min()))[:1]:
            doubt = f"line {record.lines[row] + 1} has no value, so the next is taken in its place"
            warnings.warn(f"{record.name}: {doubt}", stacklevel=2)


def _as_months(record: Record) -> Record:
    """Twelve dated values go by their own months, whichever comes first."""
    if record.stamps is None:
        return record
    return replace(record, stamps=None, months=arrays.civil(record.stamps.local)[1])


def _is_profile(record: Record, calendar: Calendar) -> bool:
    """Whether rows are named by month alone, and each month comes once."""
    months = record.months
    if months is None or len(arrays.distinct(months)) < len(months) or months.min() < 1:
        return False
    # Fewer than twelve, counted from 1, may as well be the numbers of the periods.
    counts = len(months) < 12 and (months == np.arange(len(months)) + 1).all()
    return len(months) == 12 or (calendar.step == "month" and not counts)


def _by_month(record: Record, keys: SeriesKeys, calendar: Calendar, how: How) -> Laid:
    assert record.months is not None
    order = np.argsort(record.months)
    laid = periods.in_order(record.take(order), keys.fill)
    values = np.full(12, np.nan)
    values[record.months[order] - 1] = laid.values
    needed = typical.by_month(np.arange(12.0), _edges(calendar))[2].astype(int)
    for month in needed[np.isnan(values[needed])][:1]:
        raise InputError(f"its rows are named by month, and it has none for month {month + 1}")
    return laid._replace(values=_monthly(values, keys, calendar, how), step="month")


def _check_first_day(record: Record, yearly: str) -> None:
    assert record.stamps is not None
    in_january = typical.first_day(yearly)[0] == typical.first_day("01-01")[0]
    counts_from_one = record.stamps.step == "day of year" and record.stamps.local.argmin() == 0
    if counts_from_one and not in_january:
        raise InputError(
            f"its days of the year count from 1 January, and yearly says {yearly}. Set yearly = "
            '"01-01"; or, if they count from that other day, date_column = false'
        )


def _check_parts(record: Record, keys: SeriesKeys, calendar: Calendar) -> None:
    """Rows that are taken by position must not say that they are of another year or month."""
    if keys.yearly is not None:
        day = typical.first_day(keys.yearly) + DAY * np.arange(len(record.values))
        starts, ends = day - DAY, day + DAY  # 29 February may be left out
    else:
        starts, ends = _edges(calendar)[:-1], _edges(calendar)[1:] - 1
    if (
        record.weeks
        and len(record.values) in (52, 53)
        and arrays.civil(starts[0] + 4 * DAY)[1] != 1
    ):
        first = arrays.written(starts[0])
        warnings.warn(f"{record.name}: its first week is taken to begin on {first}", stacklevel=2)
    repeats = keys.repeat or keys.yearly is not None
    for name, k, given in (("year", 0, record.years), ("month", 1, record.months)):
        if given is None or (repeats and name == "year") or keys.days is not None:
            continue
        given = np.resize(given, len(starts))
        first, last = arrays.civil(starts)[k], arrays.civil(ends)[k]
        for row in np.flatnonzero((given != first) & (given != last))[:1]:
            raise InputError(
                f"its rows have no whole dates, and value {row + 1} says {name} {given[row]}, but "
                f"would be taken for {name} {last[row]}. {_BY_POSITION}"
            )


def _by_position(record: Record, keys: SeriesKeys, calendar: Calendar, how: How) -> Laid:
    laid = periods.in_order(record, keys.fill)
    values = laid.values
    if keys.monthly is not None:
        return laid._replace(values=_monthly(values, keys, calendar, how))
    if keys.yearly is not None:
        if keys.days is not None:
            if len(keys.days) != len(values) or (np.diff(keys.days) <= 0).any():
                raise InputError("days must rise, with one for each value")
            values = np.interp(np.arange(366), keys.days, values)
        edges = _edges(calendar)
        values = periods.combine(*typical.by_day(values, keys.yearly, edges), edges, how)
        return laid._replace(values=values, step="day")
    if keys.cycle is not None or keys.repeat:
        values = _cycled(values, calendar)
    elif len(values) != calendar.periods:
        hint = "to repeat them, use cycle = [...], or repeat = true for a file"
        if len(values) > calendar.periods:
            hint = "set rows = [first, last] to use a part"
        raise InputError(f"there are {len(values)} values for {calendar.periods} periods; {hint}")
    return laid._replace(values=_over_periods(values, calendar, how))


def _cycled(values: Floats, calendar: Calendar) -> Floats:
    """A cycle of a year's days or weeks begins again on each anniversary of the start."""
    a_year = (calendar.step, len(values)) in (("day", 365), ("day", 366), ("week", 52))
    if calendar.start is None or not a_year:
        return np.resize(values, calendar.periods)
    days = np.arange(365 if calendar.step == "week" else len(values), dtype=float)
    day = typical.by_day(days, calendar.start[5:10], _edges(calendar))[2].astype(int)
    place = (day[::7] + 3) % 365 // 7 if calendar.step == "week" else day
    return np.asarray(values[np.minimum(place[: calendar.periods], len(values) - 1)])


def _monthly(values: Floats, keys: SeriesKeys, calendar: Calendar, how: How) -> Floats:
    if calendar.start is None:
        raise InputError("monthly needs [time] start; without dates use cycle = [...]")
    if how == "sum" and calendar.hours.max() > _LONGEST_MONTH:
        how = "monthly rate"
    if how == "sum" and calendar.step != "month" and keys.unit is not None:
        raise InputError(
            f"monthly values in {keys.unit} could be per month or per period; "
            f'set unit = "{keys.unit}/month" or "{keys.unit}/period"'
        )
    edges = _edges(calendar)
    return periods.combine(*typical.by_month(values, edges), edges, "mean" if how == "sum" else how)


def _over_periods(values: Floats, calendar: Calendar, how: How) -> Floats:
    """Rates, already one per period, times each period's length."""
    if how == "rate":
        return values * calendar.hours * HOUR
    if how != "monthly rate" or (abs(calendar.hours / 24 - 29.5) <= 1.5).all():
        return values
    if calendar.start is None:
        return values * calendar.hours * HOUR / MONTH
    edges = _edges(calendar)
    return periods.combine(edges[:-1], edges[1:], values, edges, how)
