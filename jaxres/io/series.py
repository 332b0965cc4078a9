"""Turn any way of giving a quantity into one value per period, in the problem's units."""

import datetime
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from jaxres.errors import InputError
from jaxres.io import profiles, resample
from jaxres.io.dates import Stamps
from jaxres.io.schema import FileKeys, SeriesKeys
from jaxres.io.table import Reading, Record, Table, located, read_table
from jaxres.io.units import MONTH, Unit, find_unit, parse_unit
from jaxres.model.calendar import Calendar
from jaxres.pytree import Floats

# A flow is a volume over the period; a loss may also be a depth; a stock holds at the period's end.
Quantity = Literal["flow", "loss", "stock", "ratio"]
_SOURCES = ("value", "values", "cycle", "monthly", "file", "record")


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

    def __init__(self, calendar: Calendar, volume_unit: str, folder: Path) -> None:
        self.calendar, self.folder = calendar, folder
        self.volume = parse_unit(volume_unit, "volume", rate=False)
        self.volume_unit = volume_unit
        self._tables: dict[tuple[Path, Reading], Table] = {}

    def read(self, given: Any, quantity: Quantity, unit: str | None = None) -> tuple[Floats, str]:
        """The values, and whether they are a "volume" or a "length" (in metres)."""
        keys = self.keys(given, unit)
        if keys.file is None:
            return self._convert(keys, self._record(keys), quantity)
        with located(keys.file):
            table = self.table(keys, [keys.column] if isinstance(keys.column, str) else [])
            column = table.heading(table.find(keys.column))
        with located(f"{keys.file}, column {column!r}"):
            return self._convert(keys, table.record(keys.column), quantity)

    @property
    def files(self) -> list[Path]:
        """Those that have been read."""
        return list(dict.fromkeys(path for path, _ in self._tables))

    def table(self, keys: FileKeys, names: list[str]) -> Table:
        assert keys.file is not None
        options = {name: getattr(keys, name) for name in Reading._fields if hasattr(keys, name)}
        if self.calendar.start is not None:
            middle = self.calendar.edges[self.calendar.periods // 2].year
            options["near_year"] = middle - 621 * (options.get("calendar") == "persian")
        # Files written on Windows separate folders with a backslash.
        place = (self.folder / str(keys.file).replace("\\", "/"), Reading(**options))
        known = self._tables.get(place)
        if known is None or known.sheet.name or not all(name.isascii() for name in names):
            self._tables[place] = read_table(place[0], names, place[1])
        return self._tables[place]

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
        if keys.file is None and (stray := {"column", "sheet"} & keys.model_fields_set):
            raise InputError(f"{stray.pop()} needs a file")
        return keys if keys.unit or not unit else keys.model_copy(update={"unit": unit})

    def _record(self, keys: SeriesKeys) -> Record:
        if keys.value is not None:
            return Record(np.full(self.calendar.periods, as_floats(keys.value, 0)))
        if keys.record is not None:
            from jaxres.io.records import read_record

            return Record(read_record(keys.record))
        given = next(x for x in (keys.values, keys.cycle, keys.monthly) if x is not None)
        return _from_pandas(given) if hasattr(given, "iloc") else Record(as_floats(given))

    def _convert(self, keys: SeriesKeys, record: Record, quantity: Quantity) -> tuple[Floats, str]:
        unit = self._unit(keys.unit, record.unit, quantity)
        how: resample.How = {"stock": "last", "ratio": "mean"}.get(quantity, "sum")  # type: ignore[assignment]
        if unit.seconds is not None:
            how = "monthly rate" if unit.seconds == MONTH else "rate"
        elif unit.per_period:
            how = "mean"
        values = self._per_period(keys, record, how)
        if unit.seconds and how == "rate":
            values = values / unit.seconds
        return values * (
            unit.size / self.volume.size if unit.kind == "volume" else unit.size
        ), unit.kind

    def _unit(self, declared: str | None, stated: str | None, quantity: Quantity) -> Unit:
        if quantity == "ratio":
            if declared is not None:
                raise InputError("this takes no unit")
            return self.volume
        kinds = ("volume", "length") if quantity == "loss" else ("volume",)
        unit = self.volume
        if declared is not None:
            unit = parse_unit(declared, *kinds, rate=False if quantity == "stock" else None)
        theirs = stated and find_unit(stated)
        if theirs and theirs.kind in kinds and theirs[:3] != unit[:3]:
            if declared is None:
                raise InputError(
                    f"the file says {stated}, and without a unit it would be read as "
                    f'{self.volume_unit}; set unit = "{stated}"'
                )
            if theirs[:2] != unit[:2] or theirs.seconds:
                warnings.warn(f"a file says {stated}, and is read as {declared}", stacklevel=2)
        return unit

    def _per_period(self, keys: SeriesKeys, record: Record, how: resample.How) -> Floats:
        calendar = self.calendar
        positional = (
            keys.cycle is not None or keys.monthly is not None or keys.repeat or keys.yearly
        )
        if record.stamps is not None and calendar.start is not None and not positional:
            if keys.rows is not None:
                raise InputError("rows is for records without dates; [time] cuts this one")
            return resample.resample(record, calendar, how, keys.fill, keys.spread)
        values = resample.in_order(_rows(record, keys.rows), keys.fill)
        if not len(values):
            raise InputError("there are no values")
        by_month = sorted(record.months) == list(range(1, 13)) and calendar.start is not None
        if keys.monthly is not None or by_month:
            return self._monthly(
                values[np.argsort(record.months)] if by_month else values, keys, how
            )
        if keys.yearly is not None:
            if keys.days is not None:
                if len(keys.days) != len(values) or (np.diff(keys.days) <= 0).any():
                    raise InputError("days must rise, with one for each value")
                values = np.interp(np.arange(366), keys.days, values)
            return self._combine(profiles.by_day(values, keys.yearly, calendar), how)
        if keys.days is not None:
            raise InputError('days needs yearly = "MM-DD", the date of day 0')
        if keys.cycle is not None or keys.repeat:
            values = self._cycled(values)
        elif len(values) != calendar.periods:
            hint = (
                "set rows = [first, last] to use a part" if len(values) > calendar.periods else ""
            )
            raise InputError(
                f"there are {len(values)} values for {calendar.periods} periods; "
                + (hint or "to repeat them, use cycle = [...], or repeat = true for a file")
            )
        return self._over_periods(values, how)

    def _cycled(self, values: Floats) -> Floats:
        """A cycle of a year's days or weeks begins again on each anniversary of the start."""
        calendar = self.calendar
        if calendar.start is None or (calendar.step, len(values)) not in (
            ("day", 365),
            ("day", 366),
            ("week", 52),
        ):
            return np.resize(values, calendar.periods)
        days = np.arange(365 if calendar.step == "week" else len(values), dtype=float)
        day = profiles.by_day(days, calendar.start[5:10], calendar)[2].astype(int)
        place = (day[::7] + 3) % 365 // 7 if calendar.step == "week" else day
        return np.asarray(values[np.minimum(place[: calendar.periods], len(values) - 1)])

    def _monthly(self, values: Floats, keys: SeriesKeys, how: resample.How) -> Floats:
        if self.calendar.start is None:
            raise InputError("monthly needs [time] start; without dates use cycle = [...]")
        if how == "sum" and self.calendar.step != "month" and keys.unit is not None:
            raise InputError(
                f"monthly values in {keys.unit} could be per month or per period; "
                f'set unit = "{keys.unit}/month" or "{keys.unit}/period"'
            )
        months = profiles.by_month(values, self.calendar)
        return self._combine(months, "mean" if how == "sum" else how)

    def _combine(self, intervals: tuple[Any, Any, Floats], how: resample.How) -> Floats:
        return resample.combine(*intervals, resample.seconds(self.calendar.edges), how)

    def _over_periods(self, values: Floats, how: resample.How) -> Floats:
        """Rates, already one per period, times each period's length."""
        calendar = self.calendar
        if how == "rate":
            return values * calendar.hours * 3600
        if how != "monthly rate" or (abs(calendar.hours / 24 - 29.5) <= 1.5).all():
            return values
        if calendar.start is None:
            return values * calendar.hours * 3600 / MONTH
        edges = resample.seconds(calendar.edges)
        return self._combine((edges[:-1], edges[1:], values), how)


def _rows(record: Record, rows: tuple[int, int] | None) -> Record:
    if rows is None:
        return record
    if not 1 <= rows[0] <= rows[1] <= len(record.values):
        raise InputError(f"rows {rows[0]} to {rows[1]} are not among its {len(record.values)}")
    part = slice(rows[0] - 1, rows[1])
    stamps = record.stamps and Stamps(record.stamps.local[part], monthly=record.stamps.monthly)
    return Record(record.values[part], stamps, record.lines[part], record.cells[part])


def _from_pandas(given: Any) -> Record:
    import pandas as pd

    if given.ndim == 2:
        if given.shape[1] != 1:
            raise InputError(f"choose one of the columns {list(given.columns)}")
        given = given.iloc[:, 0]
    values = as_floats(given.to_numpy(object, na_value=None))
    index = given.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif len(index) and isinstance(index[0], datetime.date):
        index = pd.DatetimeIndex(index)
    elif len(index) and isinstance(index[0], str) and re.search(r"\d[-/.]\d", index[0]):
        try:
            index = pd.to_datetime(index, format="ISO8601")
        except ValueError:
            raise InputError("its index is text; convert it with pandas.to_datetime") from None
    if not isinstance(index, pd.DatetimeIndex):
        return Record(values)
    if index.hasnans:
        raise InputError("its index has missing dates")
    local = index.tz_localize(None).to_numpy().astype("M8[s]")
    offset = None if index.tz is None else local - index.tz_convert(None).to_numpy().astype("M8[s]")
    return Record(values, Stamps(local, offset))
