"""Forecasts of inflow, by the period in which each was issued."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxres.arrays import Floats, Indices
from jaxres.errors import InputError
from jaxres.io.schema import MAX_PERIODS
from jaxres.model.network.calendar import Calendar

CLIMATOLOGY, PERFECT = "climatology", "perfect"


@dataclass(frozen=True)
class Forecasts:
    """Periods are counted from the problem's first, and go on beyond its last."""

    issues: Indices  # rising
    firsts: Indices  # for each issue, the first period that it is for
    inflows: list[Floats]  # for each issue, [member, node, period]; NaN at a node that it omits
    path: Path | None = None

    def after(self, now: int, count: int) -> Floats:
        """The latest that is known now, for the periods that follow; NaN where it says nothing."""
        return self.known(now, now + 1, count)

    def known(self, now: int, first: int, count: int) -> Floats:
        """The same for any periods."""
        latest = int(np.searchsorted(self.issues, now, "right")) - 1
        inflow = self.inflows[latest]
        columns = first + np.arange(count) - self.firsts[latest]
        is_given = (columns >= 0) & (columns < inflow.shape[2]) & (latest >= 0)
        if not is_given.any():
            return np.full((1, inflow.shape[1], count), np.nan)
        return np.where(is_given, inflow[..., np.where(is_given, columns, 0)], np.nan)

    def from_period(self, first: int) -> "Forecasts":
        """For the problem cut at that period."""
        return replace(self, issues=self.issues - first, firsts=self.firsts - first)


def reaching(calendar: Calendar, moments: Any) -> Calendar:
    """The calendar, carried on until it holds these moments."""
    beyond = (np.max(moments) - calendar.edges[-1].to_datetime64()) / np.timedelta64(1, "h")
    periods = calendar.periods + max(0, int(beyond / min(calendar.hours.min(), 28 * 24)) + 1)
    if periods > MAX_PERIODS:
        raise InputError(f"{np.max(moments)} is too long after the problem's last period")
    return replace(calendar, periods=periods)


def periods_holding(calendar: Calendar, moments: Any) -> Indices:
    """-1 before the first period."""
    edges = reaching(calendar, moments).moments
    return np.asarray(np.searchsorted(edges, moments, "right") - 1)
