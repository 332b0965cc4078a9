"""Which columns say when a row is. Each is judged by its heading and its first cells."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

import numpy as np

from jaxres.errors import InputError
from jaxres.tables import arrays
from jaxres.tables.arrays import Floats, Ints
from jaxres.tables.cells.numbers import is_number
from jaxres.tables.cells.sheet import KINDS, PLACEHOLDER
from jaxres.tables.cells.spellings import first_clock, month_number, spell
from jaxres.tables.keys import Reading
from jaxres.tables.records.dating import Dating, Part, as_whole, is_year
from jaxres.tables.text import folded, shape

COUNTS = ("month", "day", "day of year", "week", "dekad", "half month", "quarter", "hour", "minute")
DATING = ("date", "clock", "zone", "year", "water year", *COUNTS)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?")
_LIKE_A_DATE = re.compile(
    r"(?<![\d.])(1[389]|20|14)\d\d(?!\d)\D{1,3}\d|\d\D{1,3}(19|20)\d\d(?!\d)"
    r"|\d[-/.]\d\d?[-/.]\d|\d:\d\d"
)
# The parts that may stand around a column of years, by their places from it.
_AROUND_YEARS = (
    {"month": 1},
    {"month": 1, "day": 2},
    {"month": 1, "day": 2, "hour": 3},
    {"month": 1, "day": 2, "hour": 3, "minute": 4},
    {"month": -1},
    {"day": -2, "month": -1},
    {"month": -2, "day": -1},
    {"day of year": 1},
)
_MOST = {"month": 12, "day": 31, "hour": 2400, "minute": 59, "day of year": 366}


def role_of(cells: Sequence[str], named: str | None, leading: bool) -> str | None:
    """What a column holds, if not values. `named` is what its heading says."""
    cells = [cell for cell in cells if cell]
    if not cells:
        return None
    if named in ("year", "water year") and all(map(is_year, cells)):
        return named
    if len(set(cells)) > 1 and all(map(first_clock, cells)):
        return "clock"
    eight_figures = leading and all(
        re.fullmatch(r"(18|19|20)\d{6}(\d{4}|\d{6})?", c) for c in cells
    )
    loosely = eight_figures or named in ("date", "month", "day", "index", "day of year", "week")
    if sum(spell(cell, loosely) is not None for cell in cells) > len(cells) / 2:
        return "date"
    if all(_CLOCK.fullmatch(cell.lower()) for cell in cells):
        return "clock"
    if all(month_number(folded(cell)) for cell in cells):
        return "month"
    counts = _wholes(cells)
    if named == "date":
        if counts is not None and len(counts) > 1 and _are_years(counts):
            return "year"
        if counts is not None and not leading and counts.max() <= 2400:
            return "hour"  # as in "time" over 0100
        return "index" if counts is not None else "date" if leading else None
    if named in ("year", "water year", "index", *COUNTS):
        counts_on = named == "month" and counts is not None and counts.max() > 12
        return "index" if counts_on else named if counts is not None else None
    return None if named in ("unit", "zone") and _floats(cells) is not None else named


def _wholes(cells: Sequence[str]) -> Ints | None:
    if not cells or as_whole(cells[0]) < 0:
        return None
    counts = np.array([as_whole(cell) for cell in cells])
    return counts if (counts >= 0).all() else None


def _are_years(counts: Ints) -> bool:
    in_range = bool(((counts >= 1300) & (counts <= 2200)).all())
    return in_range and ({*np.diff(counts)} <= {0, 1} or {*np.diff(counts)} <= {0, -1})


def unnamed_roles(
    columns: Mapping[int, Sequence[str]], headless: bool, reading: Reading
) -> dict[str, int]:
    """Dates that no heading announces, known by counting steadily through a calendar."""
    for k, cells in columns.items():
        compact = re.fullmatch(r"(1[3489]|20)\d{4,12}|\d\d?[-/]\d\d?", cells[0])
        if compact and _run_steadily({"date": cells}, reading):
            return {"date": k}
    counts = {k: found for k, cells in columns.items() if (found := _wholes(cells)) is not None}
    for k, years in counts.items():
        if not ((years >= 1300) & (years <= 2200)).all():
            continue
        steady = []
        for roles in _around(k, counts):
            distinct = len({*zip(*(counts[j] for j in roles.values()), strict=True)}) == len(years)
            usual = headless and k == 0 and "month" in roles and "hour" not in roles
            parts = {role: columns[j] for role, j in roles.items()}
            if (usual and distinct) or _run_steadily(parts, reading):
                steady.append((distinct, roles))
        if steady:
            # The fewest parts that tell the rows apart; or all, if the time of day must too.
            fewest = next((roles for distinct, roles in steady if distinct), None)
            return _with_day(fewest, counts) if fewest else max((r for _, r in steady), key=len)
        if len(years) > 2 and years[0] != years[-1] and _are_years(years) and years[0] >= 1800:
            return {"year": k}
    return next(({"month": k} for k in counts if _wraps(counts[k], range(12, 13))), {})


def _wraps(counts: Ints, lasts: range) -> bool:
    """Whether numbers count up to one of `lasts`, and begin again at 1."""
    back = np.diff(counts) < 0
    steady = np.isin(np.diff(counts)[~back], (0, 1)).all()
    return bool(
        steady and back.any() and {*counts[1:][back]} == {1} and {*counts[:-1][back]} <= {*lasts}
    )


def are_hours(cells: Sequence[str]) -> bool:
    counts = _wholes(cells)
    return counts is not None and {*counts} in ({*range(24)}, {*range(1, 25)})


def _with_day(roles: dict[str, int], counts: Mapping[int, Ints]) -> dict[str, int]:
    """Monthly rows may have a day too, always the first."""
    day = 2 * roles.get("month", roles["year"]) - roles["year"]
    firsts = len(roles) == 2 and day in counts and (counts[day] == 1).all()
    return roles | {"day": day} if firsts else roles


def _around(year: int, counts: Mapping[int, Ints]) -> Iterator[dict[str, int]]:
    for places in _AROUND_YEARS:
        roles = {role: year + place for role, place in places.items()}
        if all(k in counts and counts[k].max() <= _MOST[role] for role, k in roles.items()):
            yield {"year": year, **roles}


def _run_steadily(columns: Mapping[str, Sequence[str]], reading: Reading) -> bool:
    """Whether the columns make dates, most of which are one usual step after the last."""
    parts = {role: Part(cells) for role, cells in columns.items()}
    lines = np.arange(len(next(iter(columns.values()))))
    try:
        stamps = Dating(parts, lines, reading).when().stamps
    except InputError:
        return False
    steps = np.zeros(0) if stamps is None else np.abs(np.diff(stamps.local))
    steps = steps[steps > 0]
    if not len(steps) or (usual := arrays.commonest(steps)) > 31 * arrays.DAY:
        return False
    return bool(np.mean(np.abs(steps / usual - 1) < 0.25) > 0.6)


def told_roles(
    columns: Mapping[int, Sequence[str]], named: Mapping[int, str | None]
) -> dict[str, int]:
    """The columns that the user chose. Those that do not show their part run from the year down."""
    roles: dict[str, int] = {}
    for k, cells in columns.items():
        role, counts = role_of(cells, named[k], leading=True), _wholes([c for c in cells if c])
        if len(columns) == 1 and role not in ("year", "water year", "month"):
            role = "year" if counts is not None and _are_years(counts) else "date"
        elif role not in DATING or role in roles:
            if counts is not None and 1300 <= counts.min() <= counts.max() <= 2200:
                role = "year"
            elif "date" in roles or "day" in roles or "day of year" in roles:
                role = "minute" if "hour" in roles else "hour" if counts is not None else "zone"
            elif counts is None or counts.min() > 2200:
                role = "date"
            elif "month" in roles:
                role = "day"
            else:
                role = (
                    "month" if counts.max() <= 12 else "day of year" if counts.max() > 53 else None
                )
        if role is None or role in roles:
            raise InputError(
                f"date_column: it is not clear which part of the date column {k + 1} holds; "
                'head it "year", "month", "day", "week", "doy" or "hour"'
            )
        roles[role] = k
    return roles


def could_be_dates(cells: Sequence[str], named: str | None) -> bool:
    """For a column that was not read as dates: whether it might hold them all the same."""
    cells = [cell for cell in cells if cell]
    if not cells:
        return False
    numbers = _floats(cells)
    if numbers is None:
        texts = [
            cell for cell in cells if KINDS[shape(cell)] != PLACEHOLDER and not is_number(cell)
        ]
        dated = [cell for cell in texts if _LIKE_A_DATE.search(cell) or _names_a_month(cell)]
        varied = len(set(dated)) > len(cells) / 40 and len(set(dated)) > 1
        return (varied and 2 * len(dated) > len(cells)) or (named == "date" and len(set(texts)) > 1)
    counts = _wholes(cells)
    is_day = counts is not None and (
        _wraps(counts, range(28, 32)) or _wraps(counts, range(365, 367))
    )
    if (is_day and named is None) or _are_packed_dates(cells):
        return True
    steps = np.diff(numbers)
    if len(steps) < 2 or not (steps > 0).all() or steps.max() > 1.15 * steps.min():
        return False
    first, step = numbers[0], steps[0]
    is_year = 1800 <= first <= 2100 and step <= 1
    is_serial = 15_000 <= first <= 75_000 and (step <= 1 or step == 7 or 28 <= step <= 31)
    is_julian = 2.4e6 <= first <= 2.5e6 and step <= 31
    is_epoch = 1e8 <= first <= 5e12 and step % 60 == 0
    return bool(is_year or is_serial or is_julian or is_epoch)


def _are_packed_dates(cells: Sequence[str]) -> bool:
    """Such as 210131 or 01312021: each is a date, in some order, soon after the last."""
    if len(set(cells)) < 2 or not all(re.fullmatch("[0-9]{5,8}", cell) for cell in cells):
        return False
    digits = 8 if len(max(cells, key=len)) > 6 else 6
    for form in {6: ("%y%m%d", "%d%m%y", "%m%d%y", "%Y%m"), 8: ("%Y%m%d", "%d%m%Y", "%m%d%Y")}[
        digits
    ]:
        try:
            days = [datetime.strptime(cell.zfill(digits), form).toordinal() for cell in cells]
        except ValueError:
            continue
        if 0 <= np.median(np.diff(days)) <= 31 and np.diff(days).min() >= 0:
            return True
    return False


def _floats(cells: Sequence[str]) -> Floats | None:
    try:
        return np.array([cell.replace(",", ".") for cell in cells], float)
    except ValueError:
        return None


def _names_a_month(cell: str) -> bool:
    return any(map(month_number, re.findall(r"[^\W\d_]+", folded(cell))[:3]))
