"""Stage 6: set a record's times on another clock."""

from __future__ import annotations

from dataclasses import replace
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from jaxres.deferred import pd
from jaxres.errors import InputError
from jaxres.tables import arrays
from jaxres.tables.arrays import DAY, Ints
from jaxres.tables.records.record import Record, Stamps


def is_within_days(stamps: Stamps) -> bool:
    """Whether its rows are shorter than a day. A longer row is its whole day, on any clock."""
    steps = np.diff(arrays.distinct(stamps.local))
    return stamps.ends is None and (not len(steps) or bool(np.median(steps) < DAY / 2 + 1))


def in_zone(record: Record, told: str | None) -> Record:
    """With the offsets of a zone that the user names, or else that a heading does.

    A heading may say CET of a clock that never changes, so it counts only if the rows bear it out.
    """
    stamps = record.stamps
    if stamps is None or stamps.offset is not None or not (told or stamps.zone):
        return record
    if not is_within_days(stamps) or stamps.yearless:
        return record
    # An hour that comes twice is in summer time first.
    local, order = stamps.local - stamps.ending, np.arange(len(stamps.local))
    order = order[::-1] if local[0] > local[-1] else order
    is_first = np.isin(np.arange(len(local)), order[np.unique(local[order], return_index=True)[1]])
    summer, winter = (_offsets(local, told or stamps.zone, np.full(len(local), x)) for x in (1, 0))
    is_skipped, is_doubled = np.isnan(summer), summer > winter
    never_was = is_skipped & ~np.isnan(record.values)
    if told is None and (never_was.any() or (is_doubled.any() and is_first[is_doubled].all())):
        return record
    for row in np.flatnonzero(never_was)[:1]:
        raise InputError(f"{arrays.written(stamps.local[row])} is skipped by the clocks of {told}")
    offset = np.nan_to_num(np.where(is_first, summer, winter)).astype(np.int64)
    record = replace(record, stamps=stamps._replace(offset=offset))
    return record.take(np.flatnonzero(~is_skipped)) if is_skipped.any() else record


def _offsets(local: Ints, name: str, is_summer: Ints) -> arrays.Floats:
    """NaN for a time that the clocks skip."""
    try:
        zone = ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f'timezone is a name such as "Europe/Oslo", not {name!r}') from None
    times = pd.DatetimeIndex(local.astype("M8[s]"))
    zoned = times.tz_localize(zone, ambiguous=is_summer > 0, nonexistent="NaT")
    return np.asarray((times - zoned.tz_convert(None)).total_seconds(), float)


def at_offset(record: Record, offset: int) -> Record:
    """On a clock that is so many seconds ahead of UTC, if the record says what its own is."""
    stamps = record.stamps
    if stamps is None or stamps.offset is None or not is_within_days(stamps):
        return record
    local = stamps.local - stamps.offset + offset
    return replace(record, stamps=stamps._replace(local=local, offset=None))
