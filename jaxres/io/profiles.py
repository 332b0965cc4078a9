"""Patterns that repeat every year, laid on real dates so that leap years cannot shift them."""

from typing import Any

import numpy as np

from jaxres.errors import InputError
from jaxres.io.resample import seconds
from jaxres.model.calendar import ONE_DAY, ONE_MONTH, Calendar
from jaxres.pytree import Floats


def by_month(values: Floats, calendar: Calendar) -> tuple[Any, Any, Floats]:
    """Twelve values from January, as the starts, ends and values of the horizon's months."""
    if len(values) != 12:
        raise InputError(f"monthly needs 12 values, from January; there are {len(values)}")
    first, last = calendar.edges.to_numpy()[[0, -1]].astype("M8[M]")
    months = np.arange(first, last + ONE_MONTH, ONE_MONTH)
    return seconds(months), seconds(months + ONE_MONTH), values[months.astype(int) % 12]


def by_day(values: Floats, begins: str, calendar: Calendar) -> tuple[Any, Any, Floats]:
    """365 or 366 daily values from the day `begins` (MM-DD), laid on the horizon's days.

    Of 366, one is 29 February and other years skip it. With 365, that day repeats the 28th.
    """
    if len(values) not in (365, 366):
        raise InputError(f"a yearly profile needs 365 or 366 values; there are {len(values)}")
    try:
        origin = np.array([f"2000-{begins}"], "M8[D]")
    except ValueError:
        raise InputError(
            f'yearly must be a month and day such as "10-01", not {begins!r}'
        ) from None
    first, last = calendar.edges.to_numpy()[[0, -1]].astype("M8[D]")
    days = np.arange(first, last + ONE_DAY, ONE_DAY)
    place = _day_of_year(days, len(values)) - _day_of_year(origin, len(values))
    return seconds(days), seconds(days + ONE_DAY), values[place % len(values)]


def _day_of_year(days: Any, length: int) -> Any:
    months = days.astype("M8[M]")
    in_leap_year = np.datetime64("2000-01") + months.astype(int) % 12 * ONE_MONTH + (days - months)
    place = (in_leap_year - np.datetime64("2000-01-01")).astype(int)
    return place if length == 366 else place - (place >= 59)
