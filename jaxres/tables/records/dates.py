"""A column of dates. The whole column is read one way, or refused."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxres.errors import InputError
from jaxres.tables import arrays
from jaxres.tables.arrays import DAY, HOUR, MINUTE, WEEK, Ints, Mask
from jaxres.tables.cells.spellings import Spelling, spell
from jaxres.tables.keys import Reading
from jaxres.tables.records.record import Stamps
from jaxres.tables.text import batches, brief, shapes

TYPICAL_YEAR = 2000  # for dates without one; it has a 29 February
_SERIAL_ZERO = int(arrays.midnight(1899, 12, 30))
PERSIAN_YEARS = range(1300, 1500)  # those that a modern record may have
PERSIAN_HINT = '; for Solar Hijri dates set calendar = "persian"'


class _Group(NamedTuple):
    """The rows that are written in one way."""

    rows: Ints
    spelling: Spelling
    figures: list[Ints]


class Dates(NamedTuple):
    stamps: Stamps
    has_clock: bool
    are_intervals: bool


def parse_dates(texts: Iterable[str], lines: Ints, reading: Reading) -> Dates:
    groups: list[_Group] = []
    clock, offset = np.zeros((2, len(lines)), np.int64)
    done = 0
    for batch in batches(texts):
        by_shape = defaultdict(list)
        for row, form in enumerate(shapes(batch)):
            by_shape[form].append(row)
        for rows in by_shape.values():
            places, alike = done + np.array(rows), [batch[row] for row in rows]
            spelling = spell(alike[0], loosely=True)
            if spelling is None or (groups and spelling.kind != groups[0].spelling.kind):
                spelling = _among_others(spelling, groups, alike[0], lines[places[0]])
            spelling = _with_year_last(spelling, alike)
            figures, clock[places], offset[places] = _figures(alike, spelling, lines[places])
            groups.append(_Group(places, spelling, figures))
        done += len(batch)
    stamps = _days(groups, lines, reading)
    stamps = stamps._replace(
        local=stamps.local + clock,
        offset=_offsets(groups, clock, offset, lines),
        ending=bool((clock == DAY).any()),  # 24:00 ends the day written
    )
    has_clock = any(group.spelling.clock for group in groups) or bool(clock.any())
    return Dates(stamps, has_clock, groups[0].spelling.is_interval)


def _offsets(groups: list[_Group], clock: Ints, offset: Ints, lines: Ints) -> Ints | None:
    unzoned = [group for group in groups if group.spelling.zone is None]
    # In "00:00-01:00, 01:00-02:00", what looks like a zone is the end of the hour.
    are_ends = len(arrays.distinct(offset)) > 2 and np.ptp((offset + clock) % DAY) == 0
    if len(unzoned) == len(groups) or are_ends:
        return None
    for group in unzoned[:1]:
        raise InputError(f"line {lines[group.rows[0]]} has no offset from UTC, though others do")
    return offset


def _with_year_last(spelling: Spelling, texts: list[str]) -> Spelling:
    """In 30012021, a century stands where the month would be."""
    is_packed = spelling.figures == ((0, 4), (4, 6), (6, 8))
    if is_packed and all(text[4:6] in ("13", "14", "18", "19", "20", "21") for text in texts):
        return spelling._replace(figures=((0, 2), (2, 4), (4, 8)))
    return spelling


def _among_others(
    spelling: Spelling | None, groups: list[_Group], text: str, line: int
) -> Spelling:
    """A spreadsheet may show some of a column's dates as its own day counts."""
    if spelling and {spelling.kind, groups[0].spelling.kind} == {"date", "serial"}:
        return spelling
    raise InputError(f"line {line}: {brief(text)} is not a date; write it as 2020-01-31")


def _figures(texts: list[str], spelling: Spelling, lines: Ints) -> tuple[list[Ints], Ints, Ints]:
    """The figures of the date, the time of day and the zone, in texts of one shape."""
    characters = np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8)
    digits = characters.reshape(len(texts), -1).astype(np.int64) - ord("0")

    def number(span: tuple[int, int]) -> Ints:
        return np.asarray(digits[:, span[0] : span[1]] @ 10 ** np.arange(span[1] - span[0])[::-1])

    figures = [number(span) for span in spelling.figures]
    parts = defaultdict(lambda: np.zeros(len(texts), np.int64))  # type: dict[str, Ints]
    parts.update((name, number(span)) for name, span in spelling.clock)
    hour = parts["hour"] % 12 + 12 * (spelling.half == "p") if spelling.half else parts["hour"]
    clock = HOUR * hour + MINUTE * parts["minute"] + parts["second"]
    for k in np.flatnonzero((clock > DAY) | (parts["minute"] > 59) | (parts["second"] > 60))[:1]:
        raise InputError(f"line {lines[k]}: {brief(texts[k])} has no such time of day")
    if spelling.kind == "serial" and len(figures) == 2:
        start, stop = spelling.figures[1]
        clock = np.round(figures[1] / 10 ** (stop - start) * 1440).astype(np.int64) * MINUTE
        figures[0], clock = figures[0] + clock // DAY, clock % DAY
    ahead = HOUR * parts["zone_hour"] + MINUTE * parts["zone_minute"]
    if "zone_hour" not in dict(spelling.clock):
        ahead += HOUR
    return figures, clock, (spelling.zone or 0) * ahead


def _days(groups: list[_Group], lines: Ints, reading: Reading) -> Stamps:
    kind = groups[0].spelling.kind
    if kind in ("week", "quarter", "ordinal"):
        year, count = _gathered(groups, [group.figures for group in groups], len(lines))
        part = {"ordinal": "day of year"}.get(kind, kind)
        return checked(counted(part, year, count, reading, iso=True), lines)
    if _may_be_days_of_months(groups):
        yearless = [g._replace(spelling=g.spelling._replace(kind="no year")) for g in groups]
        found = _in_order(yearless, "dmy", len(lines), reading)
        steps = np.diff(arrays.distinct(found.stamps.local))
        # "Jan-01, Jan-02" are days, and "Jan-01, Feb-01" the months of 2001.
        daily = len(steps) and steps.max() <= min(17 * DAY, 2 * arrays.commonest(steps))
        one_digit = any(stop - start == 1 for g in groups for start, stop in g.spelling.figures)
        if found.exists.all() and (daily or one_digit):
            return found.stamps
    return _in_best_order(groups, lines, reading)


def _may_be_days_of_months(groups: list[_Group]) -> bool:
    return all(
        g.spelling.month and len(g.figures) == 1 and np.ptp(g.spelling.figures[0]) < 4
        for g in groups
    )


def _in_best_order(groups: list[_Group], lines: Ints, reading: Reading) -> Stamps:
    """Day, month and year in the one order that makes dates, or evenly spaced ones."""
    orders = [reading.date_order] if reading.date_order else ["dmy", "mdy", "ymd"]
    if not any(_depends_on_order(group.spelling) for group in groups):
        orders = orders[:1]
    tried = {order: _in_order(groups, order, len(lines), reading) for order in orders}
    valid = {order: one.stamps for order, one in tried.items() if one.exists.all()}
    if not valid:
        return checked(max(tried.values(), key=lambda one: one.exists.sum()), lines)
    regular = {order: stamps for order, stamps in valid.items() if is_regular(stamps.local)}
    readings = regular or valid
    if len(readings) > 1:
        readings.pop("ymd", None)
    first, *others = readings.values()
    if all((first.local == other.local).all() for other in others) or groups[0].spelling.dotted:
        return first
    row = int(np.argmax(others[0].local != first.local))
    group = next(group for group in groups if row in group.rows)
    example = "/".join(f"{figure[group.rows == row][0]:02}" for figure in group.figures)
    raise InputError(
        f"dates such as {example} could be day-first or month-first; "
        'set date_order = "dmy" or date_order = "mdy"'
    )


def _depends_on_order(spelling: Spelling) -> bool:
    first_is_year = np.ptp(spelling.figures[0]) == 4
    return spelling.kind == "no year" or (len(spelling.figures) == 3 and not first_is_year)


class Assembled(NamedTuple):
    """Dates made from their parts, some of which may be none, such as 30 February."""

    stamps: Stamps
    exists: Mask
    parts: tuple[Ints, ...]
    hint: str = ""


def checked(dates: Assembled, lines: Ints) -> Stamps:
    for row in np.flatnonzero(~dates.exists)[:1]:
        text = "-".join(f"{part[row]:02}" for part in dates.parts)
        raise InputError(f"line {lines[row]}: {text} is no date{dates.hint}")
    return dates.stamps


def _gathered(groups: list[_Group], parts: Iterable[Iterable[Ints]], count: int) -> list[Ints]:
    gathered: dict[int, Ints] = defaultdict(lambda: np.zeros(count, np.int64))
    for group, own in zip(groups, parts, strict=True):
        for k, part in enumerate(own):
            gathered[k][group.rows] = part
    return list(gathered.values())


def _in_order(groups: list[_Group], order: str, count: int, reading: Reading) -> Assembled:
    parts = (_year_month_day(group, order, reading) for group in groups)
    year, month, day = _gathered(groups, parts, count)
    monthly = not any(group.spelling.has_day for group in groups)
    yearless = groups[0].spelling.kind == "no year"
    return assemble(None if yearless else year, month, None if monthly else day, reading)


def _year_month_day(group: _Group, order: str, reading: Reading) -> tuple[Ints, ...]:
    spelling, figures = group.spelling, list(group.figures)
    if spelling.kind == "serial":
        return arrays.civil(_SERIAL_ZERO + figures[0] * DAY)
    ones = np.ones(len(group.rows), np.int64)
    digits = [stop - start for start, stop in spelling.figures]
    year_first = digits[0] == 4 or (order == "ymd" and digits[-1] < 4)
    year = ones
    if spelling.kind != "no year":
        year = figures.pop(0 if year_first else -1)
        year = year if digits[0 if year_first else -1] == 4 else in_century(year, reading)
    if spelling.month is not None:
        return year, spelling.month * ones, figures[0] if figures else ones
    if len(figures) == 1:
        return year, figures[0], ones
    return (year, *figures) if year_first or order == "mdy" else (year, *figures[::-1])


def in_century(year: Ints, reading: Reading) -> Ints:
    return year + 100 * np.round((reading.near_year - year) / 100).astype(np.int64)


def assemble(year: Ints | None, month: Ints, day: Ints | None, reading: Reading) -> Assembled:
    """Dates from their parts. Without a year they are a typical one's; without a day, months."""
    persian = reading.calendar == "persian"
    day = None if day is None or not day.any() else day  # day 00 stands for a whole month
    parts = tuple(part for part in (year, month, day) if part is not None)
    stamps = Stamps(month, monthly=day is None, yearless=year is None)
    if year is None:
        year = np.full(len(month), 1399 if persian else TYPICAL_YEAR)
    day = np.ones_like(month) if day is None else day
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (year >= 1) & (year <= 9000)
    months = np.where(exists, 12 * year + month - 1, 12 * 1400)
    first, next_first = month_start(months, persian), month_start(months + 1, persian)
    local = first + (day - 1) * DAY
    exists &= local < next_first
    if persian and len(arrays.distinct(months)) == len(months):
        stamps = stamps._replace(local=first, ends=next_first, step="Solar Hijri month")
    else:
        stamps = stamps._replace(local=local)
    return Assembled(stamps, exists, parts, PERSIAN_HINT * bool(not persian and year.max() < 1500))


def month_start(months: Ints, persian: bool) -> Ints:
    """Of months counted from the year 0."""
    if not persian:
        return arrays.month_start(months - 12 * 1970)
    distinct, places = np.unique(months, return_inverse=True)
    return arrays.seconds([_persian_month_start(int(month)) for month in distinct])[places]


@lru_cache(maxsize=4096)
def _persian_month_start(month: int) -> np.datetime64:
    import jdatetime

    return np.datetime64(jdatetime.date(month // 12, month % 12 + 1, 1).togregorian())


# The days on which the parts of a month begin.
PARTS_OF_MONTHS = {"dekad": (1, 11, 21), "half month": (1, 16)}


def counted(part: str, year: Ints, count: Ints, reading: Reading, iso: bool = False) -> Assembled:
    """Dates from a year and a count from 1 of its days, weeks, dekads, halves or quarters."""
    persian = reading.calendar == "persian"
    exists = (count >= 1) & (count <= 366) & (year >= 1) & (year <= 8000)
    january, before = 12 * np.where(exists, year, 1400), np.where(exists, count - 1, 0)
    new_year, next_year = month_start(january, persian), month_start(january + 12, persian)
    if part == "day of year":
        stamps = Stamps(new_year + before * DAY)
    elif part == "week":
        long_years = _iso_start(next_year) - _iso_start(new_year) > 52 * WEEK
        if iso or ((count == 53).any() and long_years[count == 53].all()):
            new_year, next_year, step = _iso_start(new_year), _iso_start(next_year), "ISO week"
        else:
            step = "week of the year"
        starts = new_year + before * WEEK
        # Where a year has no 53rd week, its 52nd takes the days left over.
        last = (count == 53) | ((count == 52) & (step != "ISO week") & ~(count == 53).any())
        stamps = Stamps(starts, ends=np.where(last, next_year, starts + WEEK), step=step)
    else:
        days = np.array(PARTS_OF_MONTHS.get(part, (1,)))
        months = 3 if part == "quarter" else 1

        def start(k: Ints) -> Ints:
            first = month_start(january + k // len(days) * months, persian)
            return np.asarray(first + (days[k % len(days)] - 1) * DAY)

        stamps = Stamps(start(before), ends=start(before + 1), step=part)
    return Assembled(stamps, exists & (stamps.local < next_year), (year, count), f" by {part}")


def _iso_start(new_year: Ints) -> Ints:
    """The Monday nearest to 1 January. 1970 began on a Thursday."""
    return (new_year + 6 * DAY) // WEEK * WEEK - 3 * DAY


def is_regular(times: Ints) -> bool:
    """Whether days are evenly spaced, by a month or less."""
    steps = np.diff(arrays.distinct(times)) / DAY
    return not len(steps) or bool(steps.max() <= 31 and steps.max() <= 1.11 * steps.min())
