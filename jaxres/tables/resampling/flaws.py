"""What keeps a record from being laid on periods, each with its cause and its cure.

`rows` are sorted, and `source` says which of the record's rows each one is.
"""

import re
import warnings

import numpy as np

from jaxres.errors import InputError
from jaxres.tables.arrays import DAY, HOUR, Ints
from jaxres.tables.records.record import Record
from jaxres.tables.resampling.spacing import Intervals

_FILL_HINT = 'To fill gaps, set fill = "linear", "previous" or a number'
_ZONE_HINT = '; if the clocks go back then, name their zone, as in timezone = "Europe/Oslo"'


def without_copies(record: Record) -> Record:
    """Downloads may overlap. Rows of one date that differ stay, and are refused later."""
    if record.stamps is None or record.copied is None or record.lines is None:
        return record
    moments = record.stamps.local - (0 if record.stamps.offset is None else record.stamps.offset)
    is_copy = record.copied & np.isin(moments, moments[~record.copied])
    if not len(lines := np.unique(record.lines[is_copy])):
        return record
    more = f" (and {len(lines) - 1} more)" * (len(lines) > 1)
    remark = f"line {lines[0]}{more} repeats an earlier row exactly, and is left out"
    warnings.warn(f"{record.name}: {remark}", stacklevel=2)
    return record.take(np.flatnonzero(~is_copy))


def check_repeats(record: Record, rows: Intervals, source: Ints, edges: Ints) -> None:
    for k in np.flatnonzero((np.diff(rows.starts) == 0) & rows.within(edges)[1:])[:1]:
        first, second = int(source[k]), int(source[k + 1])
        message = f"{rows.written(rows.starts[k])} appears twice"
        if record.lines is not None:
            message += f" (lines {record.lines[first]} and {record.lines[second]})"
        is_night = rows.step != "day" and HOUR <= rows.starts[k] % DAY < 4 * HOUR
        otherwise = _ZONE_HINT * bool(is_night)
        raise InputError(message + (record.tell_apart(first, second) or otherwise))


def check_cover(rows: Intervals, edges: Ints) -> None:
    if rows.starts[0] > edges[0] or rows.ends[-1] < edges[-1]:
        first, last, begin, end = map(rows.written, (*rows.starts[[0, -1]], *edges[[0, -1]]))
        message = (
            f"the record runs from {first} to {last}, and the periods need {begin} until {end}"
        )
        raise InputError(message)


def check_fine_enough(rows: Intervals, edges: Ints) -> None:
    inside = rows.within(edges)
    if not inside.any():
        return
    lengths = rows.ends - rows.starts
    step = np.median(lengths[inside]) if rows.steps is None else rows.steps[inside].max()
    if step > 1.2 * np.diff(edges).max():
        raise InputError(
            f"its rows are {step / DAY:.3g} days apart, with no values for the periods between, "
            f"from {rows.written(edges[0])} on; "
            "set spread = true to share each row among its periods"
        )


def check_placed(record: Record, used: Ints) -> None:
    if record.unplaced is not None and record.lines is not None:
        for line in record.lines[used[record.unplaced[used]]][:1]:
            raise InputError(
                f"the cells of line {line} neither match the columns in number nor line up with "
                "them; give each column one cell, with NA for an empty one"
            )


def check_whole(record: Record, rows: Intervals, source: Ints, edges: Ints) -> None:
    gaps, when = rows.gaps(edges), rows.written
    empty = np.flatnonzero(np.isnan(record.values[source]) & rows.within(edges))
    faults = [
        f"no rows from {when(rows.ends[k])} until {when(rows.starts[k + 1])}" for k in gaps[:3]
    ]
    faults += [f"no value on {when(rows.starts[k])}{record.found(source[k])}" for k in empty[:3]]
    if not faults:
        return
    count, stretch = len(gaps) + len(empty), np.ptp(np.r_[gaps, empty]) + 1
    more = f" and {count - len(faults)} more" if count > len(faults) else ""
    cure = advice(record, source[empty[:3]])
    if 2 * count > rows.within(edges).sum() and stretch > 20:
        cure = "That is most of its rows, so filling them would make up the record"
    raise InputError(f"{'; '.join(faults)}{more}. {cure}")


def advice(record: Record, empty: Ints) -> str:
    """Filling is no cure for values that are there, but were not read."""
    if record.guessed is None:
        return _FILL_HINT
    cells = [record.cells[row] for row in empty]
    if any(re.fullmatch(r"-?[\d.]+", cell) and cell.strip("-.") for cell in cells):
        return f"That marks a missing value; if it is real, set missing = []. {_FILL_HINT}"
    unread = (cell for cell, row in zip(cells, empty, strict=True) if record.guessed[row])
    if any(re.search(r"\d", cell) and "e" not in cell.lower() for cell in unread):
        return "Write it as a plain number, or list it under missing"
    return _FILL_HINT
