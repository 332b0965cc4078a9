"""A pandas object as a record."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxres.errors import InputError
from jaxres.tables.arrays import Floats, seconds
from jaxres.tables.cells.spellings import month_number, spell
from jaxres.tables.headings import role
from jaxres.tables.keys import Reading
from jaxres.tables.records import missing, statements
from jaxres.tables.records.dates import assemble, checked
from jaxres.tables.records.record import Record, Stamps
from jaxres.tables.structure.layout import SAMPLE
from jaxres.tables.structure.roles import could_be_dates
from jaxres.tables.text import folded


def only_column(given: Any) -> Any:
    if given.ndim == 1:
        return given
    if given.shape[1] != 1:
        raise InputError(f"choose one of the columns {list(given.columns)}")
    return given.iloc[:, 0]


def from_pandas(series: Any, values: Floats, reading: Reading, unbounded: bool) -> Record:
    """`values` are those of the series, as floats."""
    declared = [series.attrs[key] for key in ("_FillValue", "missing_value") if key in series.attrs]
    numeric = [float(x) for x in declared if isinstance(x, int | float | np.number)]
    sure, likely = missing.marked(values, reading.missing, numeric, unbounded)
    heading = series.name if isinstance(series.name, str) else ""
    stamps = None if reading.date_column == () else _stamps(series.index, reading)
    record = Record(np.where(sure | likely, np.nan, values), stamps)
    if stamps is None and reading.date_column != () and len(values):
        record = _with_labels(record, series.index)
    return replace(
        record,
        name=f"the series {heading!r}" if heading else "a series",
        heading=heading,
        statements=[statements.in_heading(heading)],
        cells=_Shown(values),
        unbounded=unbounded,
        guessed=likely,
    )


def _with_labels(record: Record, index: Any) -> Record:
    """An index that is not of dates may still name months or years."""
    labels = [str(label) for label in index[:SAMPLE]]
    months = [month_number(folded(label)) for label in labels]
    if all(months) and len(labels) == len(index):
        return replace(record, months=np.array(months))
    if type(index).__name__ == "RangeIndex":  # the rows' numbers, perhaps in a longer table
        return record
    if index.dtype.kind in "iu" and index.name is not None and role(str(index.name)) == "year":
        return replace(record, years=index.to_numpy())
    if (index.dtype.kind not in "iu" or index[0] > 10**5) and could_be_dates(labels, None):
        return replace(
            record,
            undecided=f"its index could hold dates, such as {labels[0]}. If it does, convert it "
            "with pandas.to_datetime. If it does not, set date_column = false",
        )
    return record


class _Shown(Sequence[str]):
    """Values as text, made only for those that a message names."""

    def __init__(self, values: Floats) -> None:
        self._values = values

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, row: Any) -> Any:
        return f"{self._values[row]:.15g}"


def _stamps(index: Any, reading: Reading) -> Stamps | None:
    import pandas as pd

    if isinstance(index, pd.MultiIndex) and 1 < index.nlevels < 4 and len(index):
        levels = [index.get_level_values(k).to_numpy() for k in range(index.nlevels)]
        if all(x.dtype.kind in "iu" for x in levels) and 1300 <= levels[0].min() <= 2200:
            day = levels[2] if len(levels) == 3 else None
            return checked(assemble(levels[0], levels[1], day, reading), np.arange(len(index)) + 1)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif len(index) and isinstance(index[0], datetime.date):
        index = pd.DatetimeIndex(index)
    elif len(index) and isinstance(first := index[0], str):
        try:
            if re.search(r"\d[-/.]\d", first) or spell(first):
                index = pd.to_datetime(index, format="ISO8601")
        except ValueError:
            raise InputError("its index is text; convert it with pandas.to_datetime") from None
    if not isinstance(index, pd.DatetimeIndex):
        return None
    if index.hasnans:
        raise InputError("its index has missing dates")
    local = seconds(index.tz_localize(None))
    offset = None if index.tz is None else np.subtract(local, seconds(index.tz_convert(None)))
    return Stamps(local, offset, ending=reading.stamps == "end") if len(local) else None
