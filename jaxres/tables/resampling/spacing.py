"""Stage 6: the time that each row stands for, which the spacing of the rows shows."""

from typing import NamedTuple

import numpy as np

from jaxres.tables.arrays import (
    DAY,
    HOUR,
    MINUTE,
    WEEK,
    Ints,
    Mask,
    add_months,
    civil,
    commonest,
    distinct,
    is_leap,
    midnight,
    month_of,
    month_start,
    written,
)
from jaxres.tables.records.record import Stamps

_MONTH = 30 * DAY + 1  # stands for a step of one month, however long
_NAMES = {WEEK: "week", DAY: "day", HOUR: "hour", MINUTE: "minute", 1: "second"}
# The steps that a gauge may change to.
_NATURAL = (*(k * MINUTE for k in (1, 5, 10, 15, 30, 60, 180, 360, 720)), DAY, WEEK, _MONTH)
_FOR_GOOD = 24  # rows at a new step, unless they begin or end the record
_PARTS = {"ten days": (1, 11, 21), "half month": (1, 16), "five days": (1, 6, 11, 16, 21, 26)}


class Intervals(NamedTuple):
    starts: Ints  # in UTC, where the offset is known
    ends: Ints
    offset: Ints
    step: str
    steps: Ints | None = None  # each row's usual length, where a few are longer
    guesses: tuple[tuple[int, str], ...] = ()  # when, and what was assumed then

    def take(self, rows: Ints) -> "Intervals":
        steps = None if self.steps is None else self.steps[rows]
        starts, ends, offset = self.starts[rows], self.ends[rows], self.offset[rows]
        return self._replace(starts=starts, ends=ends, offset=offset, steps=steps)

    def within(self, edges: Ints) -> Mask:
        return np.asarray((self.ends > edges[0]) & (self.starts < edges[-1]))

    def gaps(self, edges: Ints) -> Ints:
        """The rows, which are sorted, after which some of the periods' time has none."""
        opens, closes = self.ends[:-1], self.starts[1:]
        return np.flatnonzero((opens < closes) & (closes > edges[0]) & (opens < edges[-1]))

    def written(self, moment: int) -> str:
        """On the record's own clock."""
        row = min(int(np.searchsorted(self.starts, moment)), len(self.starts) - 1)
        return written(moment + self.offset[row])


def intervals(stamps: Stamps, edges: Ints | None) -> Intervals:
    """`edges` are those of the periods, which settle what the rows leave open."""
    local, none = stamps.local, np.zeros_like(stamps.local)
    if stamps.ends is not None:
        return Intervals(local, stamps.ends, none, stamps.step)
    moments = distinct(local)
    if edges is not None:  # a gauge's interval may differ in years that do not matter
        near = moments[(moments >= edges[0]) & (moments <= edges[-1])]
        moments = near if len(near) > 50 else moments
    own = DAY if edges is None else int(edges[1] - edges[0])
    steps = np.diff(moments) if len(moments) > 1 else np.array([own])
    if months := _months_apart(moments, steps, stamps.monthly):
        return _by_months(stamps, months, edges)
    if by_parts := _by_parts_of_months(stamps, moments, edges):
        return by_parts
    return _by_steps(stamps, steps, edges)


def _are_month_ends(times: Ints) -> bool:
    return bool((month_of(times + DAY) != month_of(times)).all())


def _months_apart(moments: Ints, steps: Ints, monthly: bool) -> int:
    """1 for monthly rows, 3 for quarterly, 12 for yearly, and 0 if they go by days or less."""
    apart = np.diff(month_of(moments))
    same_day = len(distinct(civil(moments)[2])) == 1 or _are_month_ends(moments)
    if 365 * DAY <= steps.min() <= 366 * DAY and (len(apart) > 1 or not monthly):
        return 12
    if len(apart) > 2 and same_day and apart.min() == commonest(apart) in (2, 3, 4, 6):
        return int(apart.min())
    evenly = len(steps) > 2 and np.ptp(steps) == 0 and (steps[0] == 28 * DAY or (apart != 1).any())
    about_a_month = 27 * DAY <= min(commonest(steps), steps.min() + 4 * DAY) <= 32 * DAY
    return int(monthly or (about_a_month and not evenly))


def _by_months(stamps: Stamps, count: int, edges: Ints | None) -> Intervals:
    local, none = stamps.local, np.zeros_like(stamps.local)
    month = month_of(local)
    into = distinct(local - month_start(month))
    step = {1: "month", 12: "year"}.get(count, f"{count} months")
    if count == 12 and not stamps.ending and not _are_month_ends(local):
        return Intervals(local, add_months(local, 12), none, step)
    # Months begin on the 1st whatever day they are stamped, unless the periods begin that day.
    start = 0 if edges is None else int(edges[0] - month_start(month_of(edges[0])))
    shift = start if len(into) == 1 and into[0] == start else 0
    if stamps.ending and stamps.monthly:
        month = month + 1 - count
    elif stamps.ending:
        month = month + ((civil(local)[2] > 1) & (shift == 0)) - count
    elif _are_month_ends(local):
        month = month + 1 - count
    return Intervals(month_start(month) + shift, month_start(month + count) + shift, none, step)


def _by_parts_of_months(stamps: Stamps, moments: Ints, edges: Ints | None) -> Intervals | None:
    """Rows of ten days, half a month or five days, whose last in a month takes what is left."""
    steps = np.diff(moments)
    if len(steps) < 2 or steps.min() < 2 * DAY:
        return None
    for name, days in (*_PARTS.items(), ("half month", (1, 15))):
        # A stamp on a part's first day begins it, or else ends the one before.
        on_first_days = np.isin(civil(moments)[2], days).all()
        back = DAY * int(stamps.ending and on_first_days)
        place, starts, ends = _parts(moments - back, days)
        from_start, from_end = moments - back - starts, ends - (moments - back)
        steady = all(
            min(np.ptp(x[place % len(days) == k] // DAY) for x in (from_start, from_end)) == 0
            for k in distinct(place % len(days))
        )
        at_a_face = on_first_days or (from_end <= DAY).all()
        to_the_end = edges is not None and edges[-1] == moments[-1] + steps[0]
        plainly_even = np.ptp(steps) == 0 and (to_the_end or not at_a_face)
        in_turn = np.diff(place).min() == 1 == commonest(np.diff(place))
        each_twice = np.bincount(place % len(days), minlength=len(days)).min() > 1
        if steady and in_turn and not plainly_even and (at_a_face or each_twice):
            _, starts, ends = _parts(stamps.local - back, days)
            return Intervals(starts, ends, np.zeros_like(starts), name)
    return None


def _parts(times: Ints, days: tuple[int, ...]) -> tuple[Ints, Ints, Ints]:
    """The number of the part of a month that holds each time, and when it starts and ends."""
    firsts = np.array(days)
    place = month_of(times) * len(days) + np.searchsorted(days, civil(times)[2], "right") - 1

    def start(part: Ints) -> Ints:
        return np.asarray(month_start(part // len(days)) + (firsts[part % len(days)] - 1) * DAY)

    return place, start(place), start(place + 1)


def _by_steps(stamps: Stamps, near_steps: Ints, edges: Ints | None) -> Intervals:
    times, offset = stamps.local, np.zeros_like(stamps.local)
    usual, guesses = commonest(near_steps), []
    hours = (times + DAY // 2) % DAY - DAY // 2
    if usual == DAY and hours.min() < 0 <= hours.max() and np.abs(hours).max() <= 2 * HOUR:
        times = times - hours
        guesses = [(times[hours < 0][0], "a stamp just before midnight is taken for midnight")]
        near_steps = np.diff(distinct(times))
    if usual >= DAY and _steps(distinct(times), usual).min() >= DAY:
        # The hour at which a daily value was read does not move its day.
        usual = max(DAY, round(usual / DAY) * DAY)
        if edges is None or edges[0] % DAY == 0:
            times = (times + DAY // 2 * stamps.ending) // DAY * DAY
        usual = DAY if near_steps.min() == DAY else usual
        if stamps.ending and usual > DAY and edges is not None:
            # A week that ends on the 7th includes it, if the next period begins on the 8th.
            times = times + DAY * (np.isin(times + DAY, edges).sum() > np.isin(times, edges).sum())
    elif stamps.offset is not None:
        offset = stamps.offset
    moments, place = np.unique(times - offset, return_inverse=True)
    steps = _steps(moments, usual)
    steps = np.r_[steps[0], steps] if stamps.ending else np.r_[steps, steps[-1]]
    steps = steps[: len(moments)]
    way = -1 if stamps.ending else 1
    other = np.where(steps == _MONTH, add_months(moments, way), moments + way * steps)
    starts, ends = (other, moments.copy()) if stamps.ending else (moments.copy(), other)
    # Where no row could be missing, as after the 52nd week, a row lasts until the next.
    leap_days, of_leap_days = _leap_days(starts, ends, steps)
    guesses += of_leap_days
    closed = (2 * (starts[1:] - ends[:-1]) < steps[:-1]) | leap_days
    if stamps.ending:
        starts[1:][closed] = ends[:-1][closed]
    else:
        ends[:-1][closed] = starts[1:][closed]
    if edges is not None and _ends_the_year(starts[-1], ends[-1], int(edges[-1])):
        ends[-1] = edges[-1]
    for k in np.flatnonzero(np.diff(steps))[:10] + 1:
        change = f"from one row every {_name(steps[k - 1])} to one every {_name(steps[k])}"
        guesses.append((starts[k], f"on {written(starts[k])} it changes {change}"))
    step = ", then ".join(map(_name, dict.fromkeys(steps[np.r_[True, np.diff(steps) != 0]])))
    return Intervals(starts[place], ends[place], offset, step, steps[place], tuple(guesses))


def _steps(moments: Ints, usual: int) -> Ints:
    """The step in force between each two moments: the usual one, unless it changes for good."""
    apart = np.diff(moments)
    if not len(apart):
        return np.array([usual])
    long = np.flatnonzero((apart >= 28 * DAY) & (apart <= 31 * DAY))
    apart[long[add_months(moments[long], 1) == moments[long + 1]]] = _MONTH
    repeated = np.r_[False, np.diff(apart) == 0] | np.r_[np.diff(apart) == 0, False]
    # Whatever is neither usual nor kept up is a gap, or a stray row.
    regular = np.flatnonzero((apart == usual) | (repeated & np.isin(apart, _NATURAL)))
    firsts = np.flatnonzero(np.diff(apart[regular], prepend=0))
    lengths = np.diff(firsts, append=len(regular))
    lasting = (lengths >= _FOR_GOOD) | ((apart[regular[firsts]] == _MONTH) & (lengths > 5))
    if len(firsts):
        lasting[[0, -1]] |= lengths[[0, -1]] > 1
    if not lasting.any():
        return np.full(len(apart), usual)
    changes = regular[firsts[lasting]]
    in_force = np.maximum(np.searchsorted(changes, np.arange(len(apart)), "right") - 1, 0)
    return np.asarray(apart[changes][in_force])


def _leap_days(starts: Ints, ends: Ints, steps: Ints) -> tuple[Mask, list[tuple[int, str]]]:
    """The gaps that a calendar of 365-day years leaves: the same day of every leap year."""
    years = np.arange(civil(starts[0])[0], civil(ends[-1])[0] + 1)
    one_day = (starts[1:] - ends[:-1] == DAY) & (steps[:-1] <= DAY)
    for month, day in ((2, 29), (12, 31)) if one_day.any() else ():
        days = midnight(years[is_leap(years)], month, day)
        days = days[(days > starts[0]) & (days < ends[-1])]
        gaps = one_day & np.isin(ends[:-1], days)
        if gaps.sum() == len(days) > (month == 12):
            guess = f"it has no {written(days[0])}, so its years are taken to have 365 days"
            return gaps, [(days[0], guess)] if len(days) == 1 else []
    return np.zeros_like(one_day), []


def _ends_the_year(start: int, end: int, last_edge: int) -> bool:
    """Whether the last row is a 52nd week, which takes the year's last day or two as well."""
    year = civil(start)[0]
    is_last_week = start == midnight(year) + 51 * WEEK == end - WEEK
    return bool(is_last_week and end < last_edge <= midnight(year + 1))


def _name(step: int) -> str:
    if step == _MONTH:
        return "month"
    size, name = next((size, name) for size, name in _NAMES.items() if step % size == 0)
    return name if step == size else f"{step // size} {name}s"
