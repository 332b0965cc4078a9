"""The arrays that the stages pass on, and the arithmetic of times.

A time is whole seconds since 1970, on whatever clock the record keeps.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

MINUTE, HOUR, DAY, WEEK = 60, 3600, 86400, 7 * 86400


def seconds(moments: Any) -> Ints:
    return np.asarray(moments).astype("M8[s]").astype(np.int64)


def month_of(times: Any) -> Any:
    """Months since January 1970."""
    return np.asarray(times).astype("M8[s]").astype("M8[M]").astype(np.int64)


def month_start(months: Any) -> Ints:
    return seconds(np.asarray(months).astype("M8[M]"))


def midnight(year: Any, month: Any = 1, day: Any = 1) -> Ints:
    """The start of a day. One beyond its month's end runs on into the next."""
    return np.asarray(month_start((year - 1970) * 12 + month - 1) + (day - 1) * DAY)


def civil(times: Any) -> tuple[Any, Any, Any]:
    """The year, month and day."""
    months = month_of(times)
    return months // 12 + 1970, months % 12 + 1, (times - month_start(months)) // DAY + 1


def add_months(times: Any, count: Any) -> Ints:
    """The same time in a later month, or that month's end if it is too short."""
    months = month_of(times)
    later = month_start(months + count) + (times - month_start(months))
    return np.asarray(np.minimum(later, month_start(months + count + 1)))


def is_leap(year: Any) -> Mask:
    return np.asarray(midnight(year + 1) - midnight(year) == 366 * DAY)


def written(time: Any) -> str:
    return str(np.datetime64(int(time) // MINUTE, "m")).replace("T", " ").removesuffix(" 00:00")


def distinct(values: Any) -> Any:
    """In rising order. Times come nearly sorted, so this is much faster than `np.unique`."""
    ordered = np.sort(values, kind="stable")
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]


def commonest(values: Any) -> int:
    each, counts = np.unique(values, return_counts=True)
    return int(each[np.argmax(counts)])
