"""Patterns that repeat, laid on real dates so that leap years cannot shift them."""

import numpy as np

from jaxres.errors import InputError
from jaxres.tables import arrays
from jaxres.tables.arrays import DAY, WEEK, Floats, Ints, add_months, civil, written
from jaxres.tables.resampling.spacing import Intervals
from jaxres.tables.units import YEAR

MAX_ROWS = 20_000_000


def by_month(values: Floats, edges: Ints) -> tuple[Ints, Ints, Floats]:
    """Twelve values from January, as the starts, ends and values of the horizon's months."""
    if len(values) != 12:
        raise InputError(f"monthly needs 12 values, from January; there are {len(values)}")
    months = np.arange(arrays.month_of(edges[0]), arrays.month_of(edges[-1] - 1) + 1)
    return arrays.month_start(months), arrays.month_start(months + 1), values[months % 12]


def by_day(values: Floats, begins: str, edges: Ints) -> tuple[Ints, Ints, Floats]:
    """365 or 366 daily values from the day `begins` (MM-DD), laid on the horizon's days.

    Of 366, one is 29 February and other years skip it. With 365, that day repeats the 28th.
    """
    if len(values) not in (365, 366):
        raise InputError(f"a yearly profile needs 365 or 366 values; there are {len(values)}")
    days = np.arange(edges[0] // DAY, edges[-1] // DAY + 1) * DAY
    place = _day_of_year(days, len(values)) - _day_of_year(first_day(begins), len(values))
    return days, days + DAY, values[place % len(values)]


def first_day(begins: str) -> Ints:
    try:
        return arrays.seconds(np.array([f"2000-{begins}"], "M8[D]"))
    except ValueError:
        raise InputError(
            f'yearly must be a month and day such as "10-01", not {begins!r}'
        ) from None


def _day_of_year(days: Ints, length: int) -> Ints:
    _, month, day = civil(days)
    place = (arrays.midnight(2000, month, day) - arrays.midnight(2000)) // DAY
    return place if length == 366 else place - (place >= 59)


def repeated(rows: Intervals, edges: Ints, yearless: bool, yearly: bool) -> tuple[Intervals, Ints]:
    """Sorted rows again and again over the horizon, and which of them each copy is.

    Every row keeps its time of year, or, in a pattern of a week or less, its time of the week.
    """
    starts, ends = rows.starts + rows.offset[0], rows.ends + rows.offset[0]
    rows = rows._replace(starts=starts, ends=ends, guesses=())
    first, stop = int(starts[0]), int(ends[-1])
    span, last_row = stop - first, int(ends[-1] - starts[-1])
    years = 1 if yearless else round(span / YEAR)
    whole_years = years > 0 and -2.5 * DAY < span - years * YEAR < max(last_row, DAY) + DAY
    # The latest copy that begins before the horizon does, unless the record is itself within it.
    shift = int(civil(edges[0])[0] - civil(first)[0])
    shift -= int(add_months(first, 12 * shift) > edges[0])
    if yearly and not (yearless or (whole_years and years == 1)):
        raise InputError(
            f"yearly needs one whole year, and the record runs from {written(first)} until "
            f"{written(stop)}"
        )
    if whole_years or yearless:
        overlaps = first < edges[-1] and stop > edges[0]
        return _by_months(rows, edges, 12 * (shift - shift % years * overlaps), 12 * years)
    if first <= edges[0] and edges[-1] <= stop:
        return rows._replace(offset=np.zeros_like(starts)), np.arange(len(starts))
    if edges[-1] <= add_months(stop, 12 * shift):
        return _by_months(rows, edges, 12 * shift, 12 * (years + 1))
    months = int(arrays.month_of(stop) - arrays.month_of(first))
    in_step = add_months(first, 12 * shift) == edges[0]
    if months and add_months(first, months) == stop and (12 % months == 0 or in_step):
        lead = int(arrays.month_of(edges[0]) - arrays.month_of(first)) - 1
        return _by_months(rows, edges, 12 * shift if in_step else lead - lead % months, months)
    if WEEK % span == 0 or span in (2 * WEEK, 4 * WEEK):
        return _by_seconds(rows, edges, edges[0] - (edges[0] - first) % span)
    if in_step:
        return _by_seconds(rows, edges, int(edges[0]))
    raise InputError(
        f"the record runs from {written(first)} until {written(stop)}, which is neither whole "
        "years nor a week, so repeating it would move its rows to other seasons"
    )


def _copies(rows: Intervals, count: int) -> tuple[Ints, Ints]:
    if count * len(rows.starts) > MAX_ROWS:
        raise InputError(f"repeating it would make over the limit of {MAX_ROWS:,} rows")
    copy, source = np.divmod(np.arange(count * len(rows.starts)), len(rows.starts))
    return copy, source


def _moved(rows: Intervals, starts: Ints, ends: Ints, source: Ints) -> tuple[Intervals, Ints]:
    steps = None if rows.steps is None else rows.steps[source]
    return Intervals(starts, ends, np.zeros_like(starts), rows.step, steps), source


def _by_seconds(rows: Intervals, edges: Ints, start: int) -> tuple[Intervals, Ints]:
    span = int(rows.ends[-1] - rows.starts[0])
    copy, source = _copies(rows, int(edges[-1] - start) // span + 1)
    shift = start - rows.starts[0] + copy * span
    return _moved(rows, rows.starts[source] + shift, rows.ends[source] + shift, source)


def _by_months(rows: Intervals, edges: Ints, shift: int, months: int) -> tuple[Intervals, Ints]:
    """Copies `months` apart, the first `shift` months after the record."""
    begins = add_months(rows.starts[0], shift)
    count = int(arrays.month_of(edges[-1]) - arrays.month_of(begins)) // months + 1
    copy, source = _copies(rows, count)
    later, old = shift + copy * months, rows.starts[source]
    starts, ends = add_months(old, later), add_months(rows.ends[source], later)
    within = old < add_months(rows.starts[0], months)  # not the same day again, a year on
    if rows.steps is None or rows.steps.max() > DAY:
        following = np.r_[starts[within][1:], ends[within][-1]]
        starts, ends, source = starts[within], ends[within], source[within]
        # 52 weeks leave a day or two of the year, which the last one takes.
        return _moved(rows, starts, np.where(following - ends < 3 * DAY, following, ends), source)
    kept = within & (civil(starts)[2] == civil(old)[2])  # 29 February needs a leap year
    starts, source = starts[kept], source[kept]
    year, month, day = civil(starts)
    again = (month == 2) & (day == 28) & arrays.is_leap(year) & ~np.isin(starts + DAY, starts)
    starts, source = np.r_[starts, starts[again] + DAY], np.r_[source, source[again]]
    order = np.argsort(starts, kind="stable")
    return _moved(rows, starts[order], (starts + rows.steps[source])[order], source[order])
