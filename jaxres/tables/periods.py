"""Stage 6: a record over the periods that are asked for."""

import warnings
from typing import Literal, NamedTuple

import numpy as np

from jaxres.errors import InputError
from jaxres.tables import arrays, typical
from jaxres.tables.arrays import DAY, WEEK, Floats, Ints, month_of, month_start, written
from jaxres.tables.keys import Fill
from jaxres.tables.missing import warn_of_doubts
from jaxres.tables.record import Record
from jaxres.tables.spacing import Intervals, intervals

# "sum" shares out amounts; "rate" multiplies by seconds; "monthly rate" by the share of a month.
How = Literal["sum", "rate", "monthly rate", "mean", "last"]
_FILL_HINT = 'To fill gaps, set fill = "linear", "previous" or a number'


class Laying(NamedTuple):
    """How a dated record is to be laid on periods."""

    edges: Ints
    how: How
    fill: Fill = None
    spread: bool = False  # a row may be shared among shorter periods
    repeat: bool = False
    yearly: bool = False  # it is one typical year
    elapsed: bool = False  # the periods are hours, which no change of the clock lengthens


class Laid(NamedTuple):
    values: Floats
    filled: int = 0
    first: str | None = None  # the dates of the first and last rows that were used
    last: str | None = None
    step: str | None = None


def combine(starts: Ints, ends: Ints, values: Floats, edges: Ints, how: How) -> Floats:
    """Values over adjoining intervals, gathered into the periods between `edges`."""
    if how == "last":
        return np.asarray(values[np.searchsorted(starts, edges[1:]) - 1])
    cuts = arrays.distinct(np.r_[edges, starts[(starts > edges[0]) & (starts < edges[-1])]])
    if how == "monthly rate":
        first, last = month_of(edges[[0, -1]])
        cuts = arrays.distinct(np.r_[cuts, month_start(np.arange(first + 1, last + 1))])
    row = np.searchsorted(starts, cuts[:-1], "right") - 1
    period = np.searchsorted(edges, cuts[:-1], "right") - 1
    lengths = np.diff(cuts).astype(float)
    if how == "sum":
        lengths /= (ends - starts)[row]
    elif how == "monthly rate":
        month = month_of(cuts[:-1])
        lengths /= month_start(month + 1) - month_start(month)
    elif how == "mean":
        lengths /= np.diff(edges)[period]
    return np.asarray(np.bincount(period, values[row] * lengths, len(edges) - 1), float)


def by_date(record: Record, laying: Laying) -> Laid:
    """The record over the periods. Any flaw within them is an error, unless it is filled."""
    assert record.stamps is not None
    repeats = laying.repeat or laying.yearly or record.stamps.yearless
    found = intervals(record.stamps, None if repeats else laying.edges)
    source = np.argsort(found.starts, kind="stable")
    rows = _taken(found, source)
    if repeats:
        rows, copies = typical.repeated(rows, laying.edges, record.stamps.yearless, laying.yearly)
        source = source[copies]
    edges = _on_the_records_clock(rows, laying)
    _check_repeats(record, rows, source, edges)
    if record.stamps.ends is not None or repeats:
        rows, source = _paired(rows, source, edges, repeats)
    _check_cover(rows, edges, laying.spread)
    starts, ends = rows.starts, np.minimum(rows.ends, np.r_[rows.starts[1:], rows.ends[-1]])
    used = (ends > edges[0]) & (starts < edges[-1])
    _check_placed(record, source[used])
    values = record.values[source]
    gaps = np.flatnonzero(
        (ends[:-1] < starts[1:]) & (starts[1:] > edges[0]) & (ends[:-1] < edges[-1])
    )
    if laying.fill is None:
        _check_whole(record, rows, source, gaps, np.flatnonzero(np.isnan(values) & used))
    else:
        starts, ends, values = _with_missing_rows(rows._replace(ends=ends), values, gaps, edges)
    inside = (ends > edges[0]) & (starts < edges[-1])
    count = int(np.isnan(values[inside]).sum())
    if laying.fill is not None:
        values = filled(values, starts, laying.fill)
    for k in np.flatnonzero(np.isnan(values) & inside)[:1]:
        raise InputError(
            f"{_when(rows, starts[k])} is missing, with no value beyond to fill it from"
        )
    warn_of_doubts(record, arrays.distinct(source[used]), count, int(inside.sum()))
    for moment, guess in rows.guesses:
        if record.name and edges[0] < moment < edges[-1]:
            warnings.warn(f"{record.name}: {guess}", stacklevel=2)
    combined = combine(starts, ends, values, edges, laying.how)
    return Laid(combined, count, *_span(record, found, source[used]), rows.step)


def _taken(rows: Intervals, places: Ints) -> Intervals:
    steps = None if rows.steps is None else rows.steps[places]
    starts, ends, offset = rows.starts[places], rows.ends[places], rows.offset[places]
    return rows._replace(starts=starts, ends=ends, offset=offset, steps=steps)


def _span(record: Record, rows: Intervals, used: Ints) -> tuple[str | None, str | None]:
    if not len(used) or record.stamps is None:
        return None, None
    local = (rows.starts + rows.offset)[used]
    year = len("2000-") * record.stamps.yearless
    return written(local.min())[year:], written(local.max())[year:]


def _when(rows: Intervals, moment: int) -> str:
    row = min(int(np.searchsorted(rows.starts, moment)), len(rows.starts) - 1)
    return written(moment + rows.offset[row])


def _on_the_records_clock(rows: Intervals, laying: Laying) -> Ints:
    local, edges = rows.starts + rows.offset, laying.edges
    if laying.elapsed:
        return np.asarray(
            edges - rows.offset[min(np.searchsorted(local, edges[0]), len(local) - 1)]
        )
    # A day runs from midnight to midnight on the record's clock, be that 23 hours or 25.
    known = np.searchsorted(np.maximum.accumulate(local), edges, "right") - 1
    return np.asarray(edges - rows.offset[np.maximum(known, 0)])


def _check_repeats(record: Record, rows: Intervals, source: Ints, edges: Ints) -> None:
    inside = (rows.ends > edges[0]) & (rows.starts < edges[-1])
    for k in np.flatnonzero((np.diff(rows.starts) == 0) & inside[1:])[:1]:
        first, second = int(source[k]), int(source[k + 1])
        lines = (
            ""
            if record.lines is None
            else " (lines {} and {})".format(*record.lines[[first, second]])
        )
        raise InputError(
            f"{_when(rows, rows.starts[k])} appears twice{lines}{record.tell_apart(first, second)}"
        )


def _paired(rows: Intervals, source: Ints, edges: Ints, repeats: bool) -> tuple[Intervals, Ints]:
    """Numbered weeks or years as whole periods, where they are about those periods one for one."""
    middles = (edges[:-1] + edges[1:]) // 2
    nearest = np.maximum(np.searchsorted(rows.starts, middles, "right") - 1, 0)
    holds = (rows.starts[nearest] <= middles) & (middles < rows.ends[nearest])
    alike = np.abs((rows.ends - rows.starts)[nearest] / np.diff(edges) - 1) < 0.3
    weekly = (np.diff(edges) == WEEK).all()
    in_turn = (np.diff(nearest) == 1).all() and (weekly or rows.step.endswith("year"))
    if holds.all() and alike.all() and (in_turn or (repeats and weekly)):
        paired = _taken(rows, nearest)._replace(starts=edges[:-1], ends=edges[1:], steps=None)
        return paired, source[nearest]
    if rows.step == "water year":
        raise InputError(
            "its rows are water years, whose months it does not give; add a column of the "
            "dates on which they begin"
        )
    return rows, source


def _check_cover(rows: Intervals, edges: Ints, spread: bool) -> None:
    starts, ends = rows.starts, rows.ends
    if starts[0] > edges[0] or ends[-1] < edges[-1]:
        persian = arrays.midnight(1300) < starts[0] < arrays.midnight(1500) < edges[0]
        raise InputError(
            f"the record runs from {_when(rows, starts[0])} to {_when(rows, starts[-1])}, and the "
            f"periods need {_when(rows, edges[0])} until {_when(rows, edges[-1])}"
            + '; for Solar Hijri dates set calendar = "persian"'
            * int(persian)
        )
    inside = (ends > edges[0]) & (starts < edges[-1])
    lengths = (ends - starts)[inside]
    steps = np.median(lengths) if rows.steps is None and len(lengths) else 0
    step = max(steps, 0 if rows.steps is None else rows.steps[inside].max(initial=0))
    if step > 1.2 * np.diff(edges).max() and not spread:
        raise InputError(
            f"its rows are {step / DAY:.3g} days apart, with no values for the periods between, "
            f"from {_when(rows, edges[0])} on; "
            "set spread = true to share each row among its periods"
        )


def _check_placed(record: Record, rows: Ints) -> None:
    if record.unplaced is not None and record.lines is not None:
        for line in record.lines[rows[record.unplaced[rows]]][:1]:
            raise InputError(
                f"the cells of line {line} neither match the columns in number nor line up with "
                "them; give each column one cell, with NA for an empty one"
            )


def _check_whole(record: Record, rows: Intervals, source: Ints, gaps: Ints, empty: Ints) -> None:
    faults = [
        f"no rows from {_when(rows, rows.ends[k])} until {_when(rows, rows.starts[k + 1])}"
        for k in gaps[:3]
    ]
    faults += [
        f"no value on {_when(rows, rows.starts[k])}{record.found(source[k])}" for k in empty[:3]
    ]
    if faults:
        more = len(gaps) + len(empty) - len(faults)
        most = 2 * (len(gaps) + len(empty)) > np.ptp(np.r_[gaps, empty]) + 1 > 20
        advice = _advice(record, source[empty], most)
        raise InputError(f"{'; '.join(faults)}{f' and {more} more' * bool(more)}. {advice}")


def _advice(record: Record, rows: Ints, most: bool = False) -> str:
    """Filling is no cure for values that are there, but were not read."""
    if most:
        return "That is most of its rows there, so filling them would make up the record"
    cells = [record.cells[row] for row in rows[:3]] if record.guessed is not None else []
    if any(cell.replace(".", "").lstrip("-").isdigit() for cell in cells):
        return (
            f"That is a usual marker of a missing value. {_FILL_HINT}; if it is real, missing = []"
        )
    if any(character.isdigit() for cell in cells if cell[:1] != "#" for character in cell[:3]) and (
        record.guessed is not None and record.guessed[rows[:3]].any()
    ):
        return "Write it as a plain number"
    return _FILL_HINT


def _with_missing_rows(
    rows: Intervals, values: Floats, gaps: Ints, edges: Ints
) -> tuple[Ints, Ints, Floats]:
    """A row of NaN wherever one is missing within the periods."""
    lengths = rows.ends - rows.starts if rows.steps is None else rows.steps
    if (
        np.minimum(rows.starts[gaps + 1] - rows.ends[gaps], np.ptp(edges)) / lengths[gaps]
    ).sum() > (typical.MAX_ROWS):
        raise InputError(f"filling it would make over the limit of {typical.MAX_ROWS:,} rows")
    added = [_cuts(rows.ends[k], rows.starts[k + 1], lengths[k], edges) for k in gaps]
    if not added:
        return rows.starts, rows.ends, values
    at = np.repeat(gaps + 1, [len(cuts) - 1 for cuts in added])
    starts = np.insert(rows.starts, at, np.concatenate([cuts[:-1] for cuts in added]))
    ends = np.insert(rows.ends, at, np.concatenate([cuts[1:] for cuts in added]))
    return starts, ends, np.insert(values, at, np.nan)


def _cuts(start: int, stop: int, step: int, edges: Ints) -> Ints:
    """The edges of the rows that a gap lacks. They share it evenly, so that none is a sliver."""
    count = max(1, round((stop - start) / (30.44 * DAY if 28 * DAY <= step <= 31 * DAY else step)))
    if 28 * DAY <= step <= 31 * DAY:
        return np.append(arrays.add_months(start, np.arange(count)), stop)
    length = (stop - start) / count
    first, last = np.clip((edges[[0, -1]] - start) / length, 0, count)
    return start + np.round(np.arange(np.floor(first), np.ceil(last) + 1) * length).astype(np.int64)


def in_order(record: Record, fill: Fill) -> Laid:
    """A record's values one after another, for periods that it is not matched to by date."""
    order, laid = np.arange(len(record.values)), Laid(record.values)
    if record.stamps is not None and not record.stamps.yearless:
        rows = intervals(record.stamps, None)
        order = np.argsort(rows.starts, kind="stable")
        for k in np.flatnonzero(rows.ends[order][:-1] != rows.starts[order][1:])[:1]:
            before, after = (written(record.stamps.local[j]) for j in order[k : k + 2])
            hint = record.tell_apart(order[k], order[k + 1]) * (before == after)
            raise InputError(f"its dates repeat or skip: {after} follows {before}{hint}")
        laid = Laid(record.values, 0, *_span(record, rows, order), rows.step)
    _check_placed(record, order)
    values = record.values[order]
    count = int(np.isnan(values).sum())
    values = values if fill is None else filled(values, np.arange(len(order)), fill)
    for k in np.flatnonzero(np.isnan(values))[:1]:
        advice = _advice(record, order[[k]]) if fill is None else "No value lies beyond to fill it"
        raise InputError(f"value {k + 1} is missing{record.found(order[k])}. {advice}")
    warn_of_doubts(record, order, count, len(order))
    return laid._replace(values=values, filled=count)


def filled(values: Floats, times: Ints, fill: str | float) -> Floats:
    """Gaps filled; NaN stays where there is nothing to fill from."""
    known = ~np.isnan(values)
    if not isinstance(fill, str) or not known.any():
        return np.where(known, values, np.nan if isinstance(fill, str) else fill)
    if fill == "linear":
        return np.asarray(np.interp(times, times[known], values[known], np.nan, np.nan))
    return np.asarray(values[np.maximum.accumulate(np.where(known, np.arange(len(values)), 0))])
