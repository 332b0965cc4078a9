"""When each row is, from whichever columns say so."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxres.errors import InputError
from jaxres.tables import arrays, headings
from jaxres.tables.arrays import DAY, HOUR, MINUTE, Ints, Mask
from jaxres.tables.cells.spellings import ZONES, first_clock, is_persian_month, month_number
from jaxres.tables.keys import Reading
from jaxres.tables.records import dates
from jaxres.tables.records.record import Stamps
from jaxres.tables.text import Memo, brief, carried_down, folded

_YEAR = re.compile(r"(?:wy ?|fy ?)?(\d{4}|\d\d?)(?: ?[-/] ?(\d{4}|\d\d))?[^\w]*")
_BLANK, _NO_NUMBER = -1, -2


class Part(NamedTuple):
    """A column that holds a part of the date."""

    cells: Sequence[str]
    heading: str = ""


class When(NamedTuple):
    stamps: Stamps | None = None
    years: Ints | None = None
    months: Ints | None = None
    remark: str = ""  # for a warning
    undecided: str = ""  # why these will not do as dates, though they give the rows' order
    exists: Mask | None = None  # None if every row's date does


def as_whole(cell: str) -> int:
    """A count, or a month's number; negative for anything else."""
    if re.fullmatch(r"[0-9]{1,9}(\.0*|\.[0-9]*[eE]\+?0*[0-9])?", cell) and float(cell).is_integer():
        return int(float(cell))
    return month_number(folded(cell)) or (_NO_NUMBER if cell else _BLANK)


def is_year(cell: str) -> bool:
    return _first_year(cell) >= 0


def _first_year(cell: str) -> int:
    """A year, or the earlier of two such as "2019-20" and "1394-1393"."""
    if not (match := _YEAR.fullmatch(folded(cell))):
        return _NO_NUMBER if month_number(folded(cell)) else as_whole(cell)
    if match[2] is None:
        return int(match[1])
    step = (int(match[2]) - int(match[1])) % 100
    year = int(match[1]) if len(match[1]) >= len(match[2]) else int(match[2]) - (step == 1)
    later_first = step == 99 and len(match[1]) >= len(match[2])
    return year - later_first if step in (1, 99) else _NO_NUMBER


class Dating:
    def __init__(self, parts: Mapping[str, Part], lines: Ints, reading: Reading) -> None:
        self.parts, self.lines, self.reading = parts, lines, reading
        self._remark = self._undecided = ""
        self._are_intervals = "clock" in parts and bool(first_clock(parts["clock"].cells[0]))

    def when(self, spare: Mask | None = None) -> When:
        """`spare` rows may have dates that do not exist, like 30 February in a grid."""
        has_clock = False
        if "date" in self.parts:
            found, has_clock = self._written()
        elif isinstance(assembled := self._assembled(), When):
            return assembled._replace(undecided=self._undecided)
        else:
            found = assembled
        exists = found.exists
        if spare is not None and found.stamps.yearless:
            exists = exists & ~(spare & (found.parts[0] == 2) & (found.parts[-1] == 29))
        dates.checked(found if spare is None else found._replace(exists=exists | spare), self.lines)
        stamps = found.stamps
        if not has_clock and stamps.ends is None and not stamps.monthly:
            stamps, has_clock = self._with_clock(stamps)
        stamps = self._with_ending(stamps, has_clock)._replace(zone=self._zone * has_clock)
        return When(
            stamps, None, None, self._remark, self._undecided, None if exists.all() else exists
        )

    @property
    def _zone(self) -> str:
        return headings.zone(" ".join(part.heading for part in self.parts.values()))

    def _with_ending(self, stamps: Stamps, has_clock: bool) -> Stamps:
        if self._are_intervals:  # each was read by its start
            return stamps
        if self.reading.stamps:
            return stamps._replace(ending=self.reading.stamps == "end")
        titles = [
            self.parts[role].heading for role in self.parts.keys() & {"date", "clock", "hour"}
        ]
        if any(map(headings.says_ending, titles)) and not stamps.monthly and stamps.ends is None:
            # "Week ending 7 January" includes that day.
            return stamps._replace(local=stamps.local + DAY * (not has_clock), ending=True)
        return stamps

    def _written(self) -> tuple[dates.Assembled, bool]:
        texts = self.parts["date"].cells
        if {"clock", "hour"} & self.parts.keys() and "" in texts:
            texts = carried_down(texts)
        zoned = "zone" in self.parts and ":" in texts[0] and self._zones_are_known()
        joined = map("{} {}".format, texts, self.parts["zone"].cells) if zoned else texts
        stamps, has_clock, are_intervals = dates.parse_dates(joined, self.lines, self.reading)
        self._are_intervals |= are_intervals
        has_clock &= bool((stamps.local % DAY).any()) or not {"clock", "hour"} & self.parts.keys()
        if "day" in self.parts and "month" not in self.parts and _are_months(stamps):
            year, month, _ = arrays.civil(stamps.local)
            gregorian = self.reading._replace(calendar="gregorian")
            if stamps.ends is None:
                return dates.assemble(year, month, self._counts("day"), gregorian), False
            local = stamps.local + (self._counts("day") - 1) * DAY
            return dates.Assembled(Stamps(local), local < stamps.ends, (year, month)), False
        if stamps.yearless and self._year_role:
            _, month, day = arrays.civil(stamps.local)
            found = dates.assemble(self._years(month), month, day, self.reading)
            local = found.stamps.local + stamps.local % DAY
            return found._replace(stamps=found.stamps._replace(local=local)), has_clock
        every_row = np.ones(len(self.lines), bool)
        return dates.Assembled(stamps, every_row, arrays.civil(stamps.local)[1:]), has_clock

    def _assembled(self) -> dates.Assembled | When:
        parts, reading = self.parts, self.reading
        month = self._counts("month") if "month" in parts else None
        persian = month is not None and is_persian_month(folded(parts["month"].cells[0]))
        if persian and reading.calendar != "persian":
            self._undecided = 'its months are Solar Hijri; set calendar = "persian"'
        if month is not None and "day" in parts:
            year = self._years(month) if self._year_role else None
            return dates.assemble(year, month, self._counts("day"), reading)
        if not self._year_role:
            return self._typical(month)
        for role in ("day of year", "day", "week", *dates.PARTS_OF_MONTHS, "quarter"):
            if role in parts and (found := self._counted(role, month)):
                return found
        if month is not None:
            return dates.assemble(self._years(month), month, None, reading)
        year = self._labels()
        if len(arrays.distinct(year)) < len(year) or len(year) == 1:
            return When(years=year if self._year_role == "year" else None)
        first = dates.assemble(year, np.ones_like(year), None, reading)
        ends = dates.assemble(year + 1, np.ones_like(year), None, reading).stamps.local
        # Which months a water year covers is not said, so only the periods can show it.
        step = "water year" if self._is_water_year() else "year"
        return first._replace(stamps=Stamps(first.stamps.local, ends=ends, step=step))

    def _typical(self, month: Ints | None) -> dates.Assembled | When:
        if month is not None and self.reading.calendar == "persian":
            return dates.assemble(None, month, None, self.reading)
        if month is not None or "day of year" not in self.parts:
            return When(months=month)
        count = self._counts("day of year")
        if count.min() == 0 or count.max() > 366:  # it counts the rows
            return When()
        year = np.full_like(count, dates.TYPICAL_YEAR + (count.max() < 366))
        found = dates.counted("day of year", year, count, self.reading)
        return found._replace(stamps=found.stamps._replace(yearless=True, step="day of year"))

    def _counted(self, role: str, month: Ints | None) -> dates.Assembled | None:
        count = self._counts(role)
        within_month = len(dates.PARTS_OF_MONTHS.get(role, ()))
        if month is not None and count.max() <= within_month:
            count = (month - 1) * within_month + count
            return dates.counted(role, self._years(month), count, self.reading)
        if month is not None and (role == "quarter" or count.max() <= 6):
            return None  # the month says more
        if count.max() > {"week": 53}.get(role, 366) or count.min() == 0:
            return None  # it counts the rows
        if self._is_water_year():
            raise InputError(f"a water year and a {role} make no date; add a column of dates")
        iso = "iso" in folded(self.parts[role].heading + self.parts["year"].heading)
        part = "day of year" if role == "day" else role
        return dates.counted(part, self._labels(), count, self.reading, iso)

    @property
    def _year_role(self) -> str | None:
        return next((role for role in ("year", "water year") if role in self.parts), None)

    def _numbers(self, role: str, found: list[int]) -> Ints:
        """Merged cells hold a year or a month once."""
        numbers = np.array(found)
        if role in ("year", "water year", "month"):
            filled = np.where(numbers == _BLANK, 0, np.arange(len(numbers)))
            numbers = numbers[np.maximum.accumulate(filled)]
        for row in np.flatnonzero(numbers < 0)[:1]:
            cell = brief(self.parts[role].cells[row])
            raise InputError(f"line {self.lines[row]}: {cell} is no {role}")
        return numbers

    def _counts(self, role: str) -> Ints:
        return self._numbers(role, Memo(as_whole).over(self.parts[role].cells))

    def _labels(self) -> Ints:
        role = self._year_role or ""
        years = self._numbers(role, Memo(_first_year).over(self.parts[role].cells))
        return np.where(years < 100, dates.in_century(years, self.reading), years)

    def _spans(self) -> Mask:
        """The rows whose label names two years."""
        cells = carried_down(self.parts[self._year_role or ""].cells)
        names_two = Memo(lambda cell: bool((m := _YEAR.fullmatch(folded(cell))) and m[2]))
        return np.array(names_two.over(cells))

    def _is_water_year(self) -> bool:
        return self._year_role == "water year" or bool(self._spans().any())

    def _years(self, month: Ints) -> Ints:
        """Calendar years, where the labels may be those of years that begin in another month."""
        label, spans = self._labels(), self._spans()
        first = _first_month(label, month)
        if first == 1:
            if self._is_water_year():
                self._undecided = self._undecided or (
                    "its years are water years, but the order of its rows does not show the month "
                    "in which they begin; give calendar years, or dates"
                )
            if self.reading.water_year:
                self._remark = "water_year has no effect, as its years seem to begin in January"
            return label
        if self.reading.water_year is None and not spans.all():
            self._undecided = self._undecided or (
                f"its years begin in month {first}, so each spans two; set water_year = "
                '"ends" if one is named for the year it ends in, or "starts"'
            )
        named_by_end = ~spans & (self.reading.water_year != "starts")
        return label - named_by_end + (month < first)

    def _zones_are_known(self) -> bool:
        zones = map(str.lower, set(self.parts["zone"].cells))
        return all(z in ZONES or re.fullmatch(r"(utc|gmt)?[-+][\d:]+", z) for z in zones)

    def _with_clock(self, stamps: Stamps) -> tuple[Stamps, bool]:
        parts, offset = self.parts, None
        if "clock" in parts:
            zoned = "zone" in parts and self._zones_are_known()
            zones = parts["zone"].cells if zoned else [""] * len(self.lines)
            clocks = Memo(lambda cell: first_clock(cell) or cell).over(parts["clock"].cells)
            pairs = zip(clocks, zones, strict=True)
            texts = (f"1970-01-01 {clock} {zone}".rstrip() for clock, zone in pairs)
            found = dates.parse_dates(texts, self.lines, Reading()).stamps
            clock, offset = found.local, found.offset
        elif "hour" in parts:
            hour = self._counts("hour")
            minute = self._counts("minute") if "minute" in parts else np.zeros_like(hour)
            if hour.max() >= 100:  # as in 0830
                hour, minute = np.divmod(hour, 100)
            clock = HOUR * hour + MINUTE * minute
            for row in np.flatnonzero(clock > DAY)[:1]:
                raise InputError(f"line {self.lines[row]}: a day has no hour {hour[row]}")
            if "zone" in parts and {*map(str.lower, parts["zone"].cells)} <= ZONES.keys():
                offset = HOUR * np.array([ZONES[zone.lower()] for zone in parts["zone"].cells])
        else:
            return stamps, False
        ending = bool((clock == DAY).any())
        return stamps._replace(local=stamps.local + clock, offset=offset, ending=ending), True


def _are_months(stamps: Stamps) -> bool:
    """Whether rows that have a column of days too are dated by their month alone."""
    repeated = len(arrays.distinct(stamps.local)) < len(stamps.local)
    return repeated and (stamps.monthly or bool((arrays.civil(stamps.local)[2] == 1).all()))


def _first_month(year: Ints, month: Ints) -> int:
    """The month in which years begin: not January if, row by row, it follows December in one."""
    for years, months in ((year, month), (year[::-1], month[::-1])):
        steps = np.diff(months) % 12
        in_order = np.count_nonzero(steps == 1) > 2 * np.count_nonzero(steps > 1)
        wraps = (months[:-1] == 12) & (months[1:] == 1)
        if in_order and wraps.any() and not np.diff(years)[wraps].any():
            firsts = months[1:][np.diff(years) != 0]
            return arrays.commonest(firsts) if len(firsts) else int(months[0])
    return 1
