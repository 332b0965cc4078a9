"""Turn any way of giving a quantity into one value per period, in the problem's units."""

import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError, located, unknown
from jaxres.io.alignment import lay, row_length
from jaxres.io.habits import Habits
from jaxres.io.records import read_record
from jaxres.io.schema import FileKeys, SeriesKeys
from jaxres.model.network.calendar import Calendar
from jaxres.tables.arrays import seconds
from jaxres.tables.files import Files
from jaxres.tables.frames import from_pandas, only_column
from jaxres.tables.keys import Reading
from jaxres.tables.records.missing import among, told_markers
from jaxres.tables.records.record import Record
from jaxres.tables.records.statements import Wanted, check_unit
from jaxres.tables.resampling import clocks, flaws
from jaxres.tables.resampling.periods import How
from jaxres.tables.table import Table
from jaxres.tables.units import MONTH, Unit, parse_unit

# A flow is a volume over the period, and a loss may also be a depth. A stock and a level hold at
# the period's end. A power, in MW, and a ratio are means.
Quantity = Literal["flow", "loss", "stock", "level", "power", "ratio"]
_GATHERED: dict[Quantity, How] = {
    "stock": "last",
    "level": "last",
    "power": "mean",
    "ratio": "mean",
}
_MEGAWATTS = {"kW": 1e-3, "MW": 1.0, "GW": 1e3}
_SOURCES = ("value", "values", "cycle", "monthly", "file", "record")
_FOR_FILES = {"column", "sheet", "skip", "layout", "where"}


class Series(NamedTuple):
    values: Floats
    kind: str  # "volume", or "length" in metres
    sources: list[dict[str, Any]]  # what was read, for `check`; none if it was written in place


def as_floats(given: Any, dimensions: int = 1) -> Floats:
    """Numbers from a list or array, refusing what NumPy would quietly convert."""
    try:
        array = np.asarray(given)
        if array.dtype.kind == "O":
            array = np.array([np.nan if x is None else float(x) for x in given])
        has_bools = isinstance(given, list) and any(isinstance(x, bool) for x in given)
        if array.dtype.kind in "iuf" and array.ndim == dimensions and not has_bools:
            return np.where(np.ma.getmask(given), np.nan, array).astype(float)
    except (TypeError, ValueError):
        pass
    wanted = "a list of numbers" if dimensions else "a number"
    raise InputError(f"expected {wanted}, not {str(given)[:60]!r}")


def with_unit(given: Any) -> tuple[float, str | None]:
    """A single quantity: 5, "5 m3/s" or { value = 5, unit = "m3/s" }."""
    if isinstance(given, Mapping) and {"value"} <= set(given) <= {"value", "unit"}:
        value, unit = float(as_floats(given["value"], 0)), given.get("unit")
    elif isinstance(given, str):
        match = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d].*)", given)
        if match is None:
            raise InputError(f'expected a number, or one with a unit as in "5 m3/s", not {given!r}')
        value, unit = float(match[1]), match[2]
    else:
        value, unit = float(as_floats(given, 0)), None
    if np.isnan(value):
        raise InputError("expected a number, not NaN")
    return value, unit and str(unit)


class SeriesReader:
    """Reads quantities for one calendar, volume unit and folder."""

    def __init__(
        self, calendar: Calendar, volume_unit: str, folder: Path, names: Collection[str] = ()
    ) -> None:
        """A heading that is one of the reservoirs' `names` states no unit, whatever it spells."""
        self.calendar, self.folder, self.names = calendar, folder, names
        self.volume = parse_unit(volume_unit, "volume", rate=False)
        self.volume_unit = volume_unit
        self.files, self.habits = Files(), Habits()
        self._clocks: dict[int, str] = {}  # a record that has each offset from UTC

    def read(
        self, given: Any, quantity: Quantity, unit: str | None = None, is_limit: bool = False
    ) -> Series:
        """In an upper limit, a huge number means what it says, and marks nothing missing."""
        if self._is_sum(given):
            parts = []
            for number, part in enumerate(given, 1):
                with located(f"part {number}"):
                    parts.append(self.read(part, quantity, unit, is_limit))
            return _added(parts)
        keys = self.keys(given, unit)
        if quantity == "level":
            self.habits.levels.append(keys.unit)
        elif quantity == "flow" and not np.array_equal(keys.value, 0):  # which is so in any unit
            self.habits.flows.append(keys.unit)
        if keys.file is None:
            return self.convert(keys, self._record(keys, is_limit), quantity, {})
        with located(keys.file):
            table = self.table(keys, [keys.column] if isinstance(keys.column, str) else [])
            place = f"{keys.file}, column {table.title(keys.column)!r}"
        with located(place):
            record = replace(table.record(keys.column, is_limit), name=place)
            source = {"file": str(keys.file), "sheet": table.sheet.name or None}
            return self.convert(keys, record, quantity, source)

    def _is_sum(self, given: Any) -> bool:
        """A list of series is their sum, and a list of numbers is a value for each period."""
        if not isinstance(given, list | tuple):
            return False
        is_series = [isinstance(x, Mapping | list | tuple) or getattr(x, "ndim", 0) for x in given]
        texts = sum(isinstance(x, str) for x in given)
        if not texts and not any(is_series):
            return False
        numbers = len(given) - texts - sum(map(bool, is_series))
        if numbers > 1 or (not any(is_series) and 1 < len(given) == self.calendar.periods):
            raise InputError(
                "expected a list of numbers, one for each period, or a list of series to add up, "
                f"not {str(given)[:60]!r}. Give the numbers' unit as {{ values = [...], unit }}"
            )
        return True

    def table(self, keys: FileKeys, names: list[str]) -> Table:
        # Files written on Windows separate folders with a backslash.
        path = self.folder / str(keys.file).replace("\\", "/")
        return self.files.table(path, names, self._reading(keys))

    def _reading(self, keys: FileKeys) -> Reading:
        options: dict[str, Any] = {
            name: getattr(keys, name) for name in Reading._fields if hasattr(keys, name)
        }
        year = Reading().near_year
        if self.calendar.start is not None:
            year = 1970 + int(
                self.calendar.moments[self.calendar.periods // 2].astype("M8[Y]").astype(int)
            )
        options["near_year"] = year - 621 * (options.get("calendar") == "persian")
        options["where"] = tuple(keys.where.items())
        return Reading(**options)

    def keys(self, given: Any, unit: str | None = None) -> SeriesKeys:
        if isinstance(given, Mapping):
            keys = SeriesKeys.parse(given)
        elif isinstance(given, list | tuple) or np.ndim(given):
            keys = SeriesKeys(values=given)
        else:
            value, own_unit = with_unit(given)
            keys = SeriesKeys(value=value, unit=own_unit)
        if sum(getattr(keys, source) is not None for source in _SOURCES) != 1:
            raise InputError(f"give exactly one of: {', '.join(_SOURCES)}")
        if keys.file is None and (stray := _FOR_FILES & keys.model_fields_set):
            raise InputError(f"{min(stray)} needs a file")
        return keys if keys.unit or not unit else keys.model_copy(update={"unit": unit})

    def _record(self, keys: SeriesKeys, is_limit: bool) -> Record:
        if keys.value is not None:
            return Record(np.full(self.calendar.periods, as_floats(keys.value, 0)))
        if keys.record is not None:
            return Record(read_record(keys.record))
        given = next(x for x in (keys.values, keys.cycle, keys.monthly) if x is not None)
        if hasattr(given, "iloc"):
            series = only_column(given)
            values = as_floats(series.to_numpy(object, na_value=None))
            return from_pandas(series, values, self._reading(keys), is_limit)
        values = as_floats(given)
        return Record(np.where(among(values, told_markers(keys.missing)), np.nan, values))

    def convert(
        self, keys: SeriesKeys, record: Record, quantity: Quantity, source: dict[str, Any]
    ) -> Series:
        unit = self._unit(keys, record, quantity)
        how = _GATHERED.get(quantity, "sum")
        if unit.seconds is not None:
            how = "monthly rate" if unit.seconds == MONTH else "rate"
        elif unit.per_period:
            how = "mean"
        record = self.on_own_clock(keys, record)
        laid = lay(record, keys, self.calendar, how)
        values = laid.values / unit.seconds if unit.seconds and how == "rate" else laid.values
        scale = unit.size / self.volume.size if unit.kind == "volume" else unit.size
        scale *= 1 if keys.scale is None else keys.scale
        source = {"file": keys.record, "sheet": None, **source, "column": record.heading or None}
        source |= {"unit": keys.unit or self._usual_unit(quantity)}
        source |= {"first": laid.first, "last": laid.last, "step": laid.step, "filled": laid.filled}
        was_read = record.name or keys.record or laid.filled
        return Series(values * scale, unit.kind, [source] if was_read else [])

    def on_own_clock(self, keys: SeriesKeys, record: Record) -> Record:
        """Unless the problem's start has an offset from UTC, each record keeps its own clock."""
        record = flaws.without_copies(clocks.in_zone(record, keys.timezone))
        stamps, calendar = record.stamps, self.calendar
        if calendar.offset is not None:
            return clocks.at_offset(record, calendar.offset)
        if (
            stamps
            and stamps.offset is not None
            and calendar.start
            and clocks.is_within_days(stamps)
        ):
            at_start = np.abs(stamps.local - seconds(calendar.moments[0])).argmin()
            self._clocks.setdefault(int(stamps.offset[at_start]), record.name)
            if len(self._clocks) > 1:
                warnings.warn(
                    f"{' and '.join(self._clocks.values())} have different offsets from UTC, and "
                    "each is read by its own clock. To line them up, give [time] start an offset",
                    stacklevel=2,
                )
        return record

    def _usual_unit(self, quantity: Quantity) -> str | None:
        return {"ratio": None, "power": "MW", "level": "m"}.get(quantity, self.volume_unit)

    def _unit(self, keys: SeriesKeys, record: Record, quantity: Quantity) -> Unit:
        if quantity == "power":
            return Unit("power", _megawatts(keys.unit, record))
        if quantity == "ratio":
            if keys.unit is not None:
                raise InputError("this takes no unit")
            self._check_price(record)
            return self.volume
        kinds = {"loss": ("volume", "length"), "level": ("length",)}.get(quantity, ("volume",))
        rates = False if quantity in ("stock", "level") else None
        told = keys.unit is not None
        text = str(self._usual_unit(quantity)) if keys.unit is None else keys.unit
        wanted = Wanted(text, parse_unit(text, *kinds, rate=rates), told, kinds, rates)
        levels = [
            [one for one in level if one.heading not in self.names] for level in record.statements
        ]
        # A pandas object keeps its name when its values are converted, so that is only a hint.
        in_doubt = wanted._replace(told=told or keys.file is None)
        check_unit(levels, in_doubt, row_length(record, keys, self.calendar), record.name)
        return wanted.unit

    def _check_price(self, record: Record) -> None:
        for stated in record.statements[0] if record.statements else ():
            per_volume = stated.unit and stated.unit.kind == "volume" and "/" in stated.heading
            if stated.unit and per_volume and not stated.unit.same_as(self.volume):
                warnings.warn(
                    f"{record.name}: the file says per {stated.text}, and is read as per "
                    f"{self.volume_unit}",
                    stacklevel=2,
                )


def _added(parts: list[Series]) -> Series:
    if len({part.kind for part in parts}) > 1:
        raise InputError("a depth and a volume cannot be added")
    total = np.sum([part.values for part in parts], 0)
    return Series(total, parts[0].kind, [source for part in parts for source in part.sources])


def _megawatts(unit: str | None, record: Record) -> float:
    if unit is not None and unit not in _MEGAWATTS:
        raise unknown("unit of power", unit, _MEGAWATTS)
    stated = re.search(r"(?<![a-z/])([kg])w(?![a-z])", record.heading or "", re.I)
    if unit is None and stated:
        raise InputError(f"the heading says {stated[0]}, and no unit is given; add unit")
    return _MEGAWATTS[unit or "MW"]
