"""When each period starts and how long it lasts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxres.arrays import Floats
from jaxres.deferred import pd
from jaxres.errors import InputError
from jaxres.pytree import added

STEP_HOURS = {"hour": 1.0, "day": 24.0, "week": 168.0}
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
ONE_MONTH, ONE_DAY = np.timedelta64(1, "M"), np.timedelta64(1, "D")


@dataclass(frozen=True)
class Calendar:
    """Periods with a `step`, with their own lengths in `days` (a cycle), or with no length."""

    periods: int
    step: str | None = None
    start: str | None = None
    days: tuple[float, ...] | None = None
    skipped: int = 0  # periods cut from the front, which an undated season must still count
    offset: int | None = added()  # seconds by which its clock is ahead of UTC, if that was said

    @property
    def edges(self) -> pd.DatetimeIndex:
        """The start of every period, and the end of the last."""
        return pd.DatetimeIndex(self.moments)

    @property
    def moments(self) -> NDArray[np.datetime64]:
        """`edges`, without waiting for pandas."""
        if self.start is None:
            raise InputError("the problem has no dates; give [time] a start and a step")
        start = np.datetime64(self.start, "s")
        if self.step == "month":
            first = start.astype("M8[M]")
            months = first + np.arange(self.periods + 1) * ONE_MONTH
            return np.asarray(months + (start - first))
        seconds = np.round(np.r_[0, np.cumsum(self.hours)] * 3600)
        return np.asarray(start + seconds.astype("m8[s]"))

    @property
    def has_lengths(self) -> bool:
        return self.step is not None or self.days is not None

    @property
    def hours(self) -> Floats:
        if self.days is not None:
            return 24 * np.resize(np.array(self.days, float), self.periods)
        if self.step is None:
            raise InputError("the periods have no length; give [time] a step, or days")
        if self.step == "month":
            return np.asarray(np.diff(self.moments) / np.timedelta64(1, "h"))
        return np.full(self.periods, STEP_HOURS[self.step])

    @property
    def index(self) -> pd.Index[Any]:
        """Row labels for results: start dates, or numbers from 1."""
        if self.start is None:
            return pd.RangeIndex(1, self.periods + 1, name="period")
        return self.edges[:-1].rename("date")

    @property
    def seasons(self) -> Any:
        """Each period's month from 0; without dates, its twelfth of a year from the start."""
        if self.start is not None:
            return (self.moments[:-1].astype("M8[M]").astype(np.int64) % 12).astype(np.int32)
        if not self.has_lengths or 28 <= self.hours.mean() / 24 <= 31:
            return (self.skipped + np.arange(self.periods)) % 12
        elapsed = self.skipped * self.hours.mean() + np.cumsum(self.hours) - self.hours
        return (elapsed / (365.25 * 2)).astype(int) % 12

    @property
    def years(self) -> Any:
        """The first period of each whole year from the start, and of what is left over."""
        if self.start is not None:
            edges = self.moments
            month = edges[0].astype("M8[M]")
            count = int((edges[-1] - edges[0]) / np.timedelta64(365, "D")) + 1
            anniversaries = (month + 12 * ONE_MONTH * np.arange(count)) + (edges[0] - month)
            return np.searchsorted(edges, anniversaries[anniversaries <= edges[-1]])
        return np.arange(0, self.periods + 1, self.periods_a_year)

    @property
    def periods_a_year(self) -> int:
        monthly = not self.has_lengths or 28 <= self.hours.mean() / 24 <= 31
        return 12 if monthly else max(1, round(8766 / float(self.hours.mean())))

    def like(self, moments: Any) -> Any:
        """The period that holds each moment, or else the nearest one at the same time of year."""
        edges, moments = self.moments, np.array(moments, "M8[s]")
        months = moments.astype("M8[M]")
        into_month = moments - months
        for _ in range(2):  # the second time settles a moment within the first or last year
            moments = months + into_month
            late = np.maximum((moments - edges[-1]) // np.timedelta64(366, "D"), 0) + (
                moments >= edges[-1]
            )
            early = np.maximum((edges[0] - moments) // np.timedelta64(366, "D"), 0) + (
                moments < edges[0]
            )
            months = months + 12 * ONE_MONTH * (early - late)
        found = np.searchsorted(edges, months + into_month, "right") - 1
        if ((found < 0) | (found >= self.periods)).any():
            raise InputError("the problem has no period at that time of year")
        return found

    def describe(self, period: int) -> str:
        """A period, counted from 0, as a user would name it."""
        if self.start is None:
            return f"period {period + 1}"
        return f"period {period + 1} ({format_date(self.moments[period])})"

    def lasting(self, periods: int) -> Calendar:
        return replace(self, periods=periods)

    def cut(self, first: int, stop: int) -> Calendar:
        start = self.start and self.edges[first].isoformat()
        days = self.days and tuple(np.roll(self.days, -first).tolist())
        return Calendar(stop - first, self.step, start, days, self.skipped + first, self.offset)


def format_date(moment: Any) -> str:
    return str(np.datetime64(moment, "m")).replace("T", " ").removesuffix(" 00:00")
