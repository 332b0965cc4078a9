"""Fit a dated record to a problem's periods. Times are whole seconds since 1970."""

from typing import Any, Literal

import numpy as np

from jaxres.errors import InputError
from jaxres.io.cells import text_of
from jaxres.io.dates import Stamps
from jaxres.io.table import Record
from jaxres.model.calendar import ONE_MONTH, Calendar, format_date
from jaxres.pytree import Floats

DAY = 86400
# "sum" shares out amounts; "rate" multiplies by seconds; "monthly rate" by the share of a month.
How = Literal["sum", "rate", "monthly rate", "mean", "last"]
Fill = str | float | None
_FILL_HINT = 'To fill gaps, set fill = "linear", "previous" or a number'


def seconds(moments: Any) -> Any:
    return np.asarray(moments).astype("M8[s]").astype(np.int64)


def combine(starts: Any, ends: Any, values: Floats, edges: Any, how: How) -> Floats:
    """Values over adjoining intervals, gathered into the periods between `edges`."""
    if how == "last":
        return np.asarray(values[np.searchsorted(starts, edges[1:]) - 1])
    cuts = np.union1d(edges, starts[(starts > edges[0]) & (starts < edges[-1])])
    if how == "monthly rate":
        first, stop = edges[[0, -1]].astype("M8[s]").astype("M8[M]") + ONE_MONTH
        cuts = np.union1d(cuts, seconds(np.arange(first, stop, ONE_MONTH)))
    row = np.searchsorted(starts, cuts[:-1], "right") - 1
    period = np.searchsorted(edges, cuts[:-1], "right") - 1
    month = cuts[:-1].astype("M8[s]").astype("M8[M]")
    whole = {
        "sum": (ends - starts)[row],
        "rate": 1,
        "monthly rate": seconds(month + ONE_MONTH) - seconds(month),
        "mean": np.diff(edges)[period],
    }[how]
    shares = values[row] * (np.diff(cuts) / whole)
    return np.asarray(np.bincount(period, shares, len(edges) - 1), float)


def resample(record: Record, calendar: Calendar, how: How, fill: Fill, spread: bool) -> Floats:
    """The record over the calendar's periods. Any flaw within them is an error, unless filled."""
    assert record.stamps is not None
    edges = seconds(calendar.edges)
    starts, ends, offset = _intervals(record.stamps, calendar, edges)
    order = np.argsort(starts, kind="stable")
    starts, ends, offset = starts[order], ends[order], offset[order]
    if calendar.step == "hour":
        edges = edges - offset[min(np.searchsorted(starts + offset, edges[0]), len(order) - 1)]
    else:  # a day runs from midnight to midnight on the record's clock, be that 23 hours or 25
        known = np.searchsorted(np.maximum.accumulate(starts + offset), edges, "right") - 1
        edges = edges - offset[np.maximum(known, 0)]

    def when(moment: int, row: int) -> str:
        return format_date(np.datetime64(int(moment + offset[row]), "s"))

    if starts[0] > edges[0] or ends[-1] < edges[-1]:
        persian = starts[0] < seconds(np.datetime64("1500")) < edges[0]
        raise InputError(
            f"the record runs from {when(starts[0], 0)} to {when(starts[-1], -1)}, and the periods "
            f"need {when(edges[0], 0)} until {when(edges[-1], -1)}"
            + '; for Solar Hijri dates set calendar = "persian"'
            * int(persian)
        )
    inside = (ends > edges[0]) & (starts < edges[-1])
    for k in np.flatnonzero((np.diff(starts) == 0) & inside[1:])[:1]:
        rows = " and ".join(str(record.lines[order[j]]) for j in (k, k + 1) if len(record.lines))
        raise InputError(f"{when(starts[k], k)} appears twice" + f" (lines {rows})" * bool(rows))
    step, period = np.median(ends - starts), np.diff(edges).max()
    if step > 1.2 * period and not spread:
        raise InputError(
            f"its rows are {step / DAY:.3g} days apart, with no values for the periods between, "
            f"from {when(edges[0], 0)} on; set spread = true to share each row among its periods"
        )
    ends = np.minimum(ends, np.r_[starts[1:], ends[-1]])
    values = record.values[order]
    gaps = np.flatnonzero(
        (ends[:-1] < starts[1:]) & (starts[1:] > edges[0]) & (ends[:-1] < edges[-1])
    )
    if fill is None:
        faults = [
            f"no rows from {when(ends[k], k)} until {when(starts[k + 1], k + 1)}" for k in gaps[:3]
        ]
        missing = np.flatnonzero(np.isnan(values) & inside)
        faults += [
            f"no value on {when(starts[k], k)}{found(record, order[k])}" for k in missing[:3]
        ]
        if faults:
            more = len(gaps) + len(missing) - len(faults)
            raise InputError(f"{'; '.join(faults)}{f' and {more} more' * bool(more)}. {_FILL_HINT}")
    else:
        added = [_missing_rows(ends[k], starts[k + 1], ends[k] - starts[k]) for k in gaps]
        at = np.repeat(gaps + 1, [len(rows) for rows in added])
        if added:
            starts, values = (
                np.insert(starts, at, np.concatenate(added)),
                np.insert(values, at, np.nan),
            )
            ends = np.minimum(np.insert(ends, at, ends[-1]), np.r_[starts[1:], ends[-1]])
        values = filled(values, starts, fill)
        for k in np.flatnonzero(np.isnan(values) & (ends > edges[0]) & (starts < edges[-1]))[:1]:
            raise InputError(
                f"{when(starts[k], 0)} is missing, with no value beyond to fill it from"
            )
    return combine(starts, ends, values, edges, how)


def in_order(record: Record, fill: Fill) -> Floats:
    """A record's values one after another, for periods that it is not matched to by date."""
    order = np.arange(len(record.values))
    if record.stamps is not None:
        starts, ends, _ = _intervals(record.stamps, Calendar(len(order)), None)
        order = np.argsort(starts, kind="stable")
        for k in np.flatnonzero(ends[order][:-1] != starts[order][1:])[:1]:
            before, after = (format_date(record.stamps.local[j]) for j in order[k : k + 2])
            raise InputError(f"its dates repeat or skip: {after} follows {before}")
    values = record.values[order]
    values = values if fill is None else filled(values, np.arange(len(order)), fill)
    for k in np.flatnonzero(np.isnan(values))[:1]:
        raise InputError(f"value {k + 1} is missing{found(record, order[k])}. {_FILL_HINT}")
    return values


def found(record: Record, row: int) -> str:
    if not len(record.lines):
        return ""
    return f" (line {record.lines[row]} has {text_of(record.cells[row])!r})"


def filled(values: Floats, times: Any, fill: str | float) -> Floats:
    """Gaps filled; NaN stays where there is nothing to fill from."""
    known = ~np.isnan(values)
    if not isinstance(fill, str) or not known.any():
        return np.where(known, values, np.nan if isinstance(fill, str) else fill)
    if fill == "linear":
        return np.asarray(np.interp(times, times[known], values[known], np.nan, np.nan))
    return np.asarray(values[np.maximum.accumulate(np.where(known, np.arange(len(values)), 0))])


def _missing_rows(start: int, stop: int, step: int) -> Any:
    if 28 * DAY <= step <= 31 * DAY:
        first = np.datetime64(int(start), "s").astype("M8[M]")
        months = seconds(
            first + ONE_MONTH * np.arange(max(1, round((stop - start) / (30.44 * DAY))))
        )
        return months + (start - seconds(first))
    return np.arange(start, stop, step)


def _intervals(stamps: Stamps, calendar: Calendar, edges: Any) -> tuple[Any, Any, Any]:
    """The time that each row stands for, and its clock's offset from UTC."""
    local = seconds(stamps.local)
    offset = np.zeros_like(local)
    if stamps.ends is not None:
        return local, seconds(stamps.ends), offset
    moments = np.unique(local)
    if edges is not None:  # a gauge's interval may differ in years that do not matter
        near = moments[(moments >= edges[0]) & (moments <= edges[-1])]
        moments = near if len(near) > 50 else moments
    steps, counts = np.unique(np.diff(moments), return_counts=True)
    own = DAY if calendar.step is None else int(calendar.hours[0] * 3600)
    step = int(steps[np.argmax(counts)]) if len(steps) else own
    shortest = steps.min() if len(steps) else own
    if stamps.monthly or 27 * DAY <= min(step, shortest + 4 * DAY) <= 32 * DAY:
        months = stamps.local.astype("M8[M]")
        # Months begin on the 1st whatever day they are stamped, unless the periods begin that day.
        into = np.unique(local - seconds(months))
        start = np.datetime64(calendar.start or "1970", "s")
        shared = len(into) == 1 and into[0] == seconds(start) - seconds(start.astype("M8[M]"))
        shift = into[0] if shared else 0
        return seconds(months) + shift, seconds(months + ONE_MONTH) + shift, offset
    if 365 * DAY <= shortest <= 366 * DAY:
        return local, seconds(stamps.local.astype("M8[M]") + 12 * ONE_MONTH), offset
    if step >= DAY:  # the hour at which a daily value was read does not move its day
        if edges is None or edges[0] % DAY == 0:
            local = local - local % DAY
        return local, local + (DAY if shortest == DAY else step), offset
    if stamps.offset is not None:
        offset = stamps.offset.astype(np.int64)
    return local - offset, local - offset + step, offset
