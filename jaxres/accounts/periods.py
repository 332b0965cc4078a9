"""Spans of time, as an engineer names them."""

from itertools import pairwise

import numpy as np

from jaxres.arrays import Floats
from jaxres.model.network.calendar import MONTHS, Calendar, format_date

_HOURS_A_YEAR = 365.25 * 24
_SHORTEST_YEAR = 52 * 7 * 24
A_YEAR, IN_ALL = "a year", "in all"


def span(calendar: Calendar) -> tuple[float, str]:
    """What to divide a total by, and the words for the result: "a year", or "in all"."""
    hours = float(calendar.hours.sum()) if calendar.has_lengths else 0.0
    if hours < _SHORTEST_YEAR:
        return 1.0, IN_ALL
    years = hours / _HOURS_A_YEAR
    # Whole years count as whole, whatever their leap days.
    is_whole = abs(years - round(years)) * _HOURS_A_YEAR <= 30
    return round(years) if is_whole else years, A_YEAR


def energy_unit(span: str) -> tuple[int, str]:
    """Its size in MWh, and its name, for a total over that `span`."""
    return (1000, "GWh") if span == A_YEAR else (1, "MWh")


def each_period(calendar: Calendar) -> str:
    """As in "MCM a month"."""
    return "an hour" if calendar.step == "hour" else f"a {calendar.step or 'period'}"


def lengths(calendar: Calendar) -> Floats:
    """In hours; all 1 if the periods have no length."""
    return calendar.hours if calendar.has_lengths else np.ones(calendar.periods)


def period_name(calendar: Calendar, period: int) -> str:
    if calendar.start is None:
        return f"period {period + 1}"
    start = calendar.moments[period]
    if calendar.step == "month" and start == start.astype("M8[M]"):
        year, month = str(start.astype("M8[M]")).split("-")
        return f"{MONTHS[int(month) - 1]} {year}"
    if calendar.step == "day":
        return format_date(start)
    return f"the {calendar.step or 'period'} from {format_date(start)}"


def between(calendar: Calendar, first: int, stop: int) -> str:
    """Those periods, in words."""
    if calendar.start is None or calendar.step == "month":
        return f"{period_name(calendar, first)} to {period_name(calendar, stop - 1)}"
    last = calendar.moments[stop] - np.timedelta64(1, "s")
    return f"{format_date(calendar.moments[first])} to {last.astype('M8[D]')}"


def years(calendar: Calendar) -> dict[str, slice]:
    """The periods that start in each year. Years run from the first date, as water years do."""
    if not calendar.has_lengths:
        return {}
    if calendar.start is None:
        edges = [*range(0, calendar.periods, calendar.periods_a_year), calendar.periods]
        return {f"year {k + 1}": slice(*ends) for k, ends in enumerate(pairwise(edges))}
    first = calendar.moments[0]
    year = int(str(first.astype("M8[Y]")))
    # A record of weeks may start a few days into January.
    is_from_january = first - first.astype("M8[Y]") < np.timedelta64(7, "D")
    edges = [*calendar.years.tolist(), calendar.periods]
    return {
        f"{year + k}" if is_from_january else f"{year + k}/{year + k + 1}": slice(start, stop)
        for k, (start, stop) in enumerate(pairwise(edges))
        if stop > start
    }
