"""Stage 6: a record over the periods that are asked for."""

import warnings
from typing import Literal, NamedTuple

import numpy as np

from jaxres.errors import InputError
from jaxres.tables import arrays
from jaxres.tables.arrays import WEEK, Floats, Ints, month_of, month_start, written
from jaxres.tables.keys import Fill
from jaxres.tables.records.missing import warn_of_doubts
from jaxres.tables.records.record import Record
from jaxres.tables.resampling import flaws, typical
from jaxres.tables.resampling.filling import filled, with_missing_rows
from jaxres.tables.resampling.spacing import Intervals, intervals

# "sum" shares out amounts; "rate" multiplies by seconds; "monthly rate" by the share of a month.
How = Literal["sum", "rate", "monthly rate", "mean", "last"]


class Resampling(NamedTuple):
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


def by_date(record: Record, resampling: Resampling) -> Laid:
    """The record over the periods. Any flaw within them is an error, unless it is filled."""
    assert record.stamps is not None
    repeats = resampling.repeat or resampling.yearly or record.stamps.yearless
    found = intervals(record.stamps, None if repeats else resampling.edges)
    source = np.argsort(found.starts, kind="stable")
    rows = found.take(source)
    if repeats:
        rows, copies = typical.repeated(
            rows, resampling.edges, record.stamps.yearless, resampling.yearly
        )
        source = source[copies]
    edges = _on_the_records_clock(rows, resampling)
    flaws.check_repeats(record, rows, source, edges)
    if record.stamps.ends is not None or repeats:
        rows, source = _paired(rows, source, edges, repeats)
    flaws.check_cover(rows, edges)
    if not resampling.spread:
        flaws.check_fine_enough(rows, edges)
    rows = rows._replace(ends=np.minimum(rows.ends, np.r_[rows.starts[1:], rows.ends[-1]]))
    used = arrays.distinct(source[rows.within(edges)])
    flaws.check_placed(record, used)
    if resampling.fill is None:
        flaws.check_whole(record, rows, source, edges)
    starts, ends, values = with_missing_rows(rows, record.values[source], edges)
    inside = (ends > edges[0]) & (starts < edges[-1])
    count = int(np.isnan(values[inside]).sum())
    values = values if resampling.fill is None else filled(values, starts, resampling.fill)
    for start in starts[np.isnan(values) & inside][:1]:
        raise InputError(f"{rows.written(start)} is missing, with no value beyond to fill it from")
    warn_of_doubts(record, used, count, int(inside.sum()))
    for moment, guess in rows.guesses:
        if record.name and edges[0] < moment < edges[-1]:
            warnings.warn(f"{record.name}: {guess}", stacklevel=2)
    combined = combine(starts, ends, values, edges, resampling.how)
    return Laid(combined, count, *_span(record, found, used), rows.step)


def _span(record: Record, rows: Intervals, used: Ints) -> tuple[str | None, str | None]:
    if not len(used) or record.stamps is None:
        return None, None
    local = (rows.starts + rows.offset)[used]
    year = len("2000-") * record.stamps.yearless
    return written(local.min())[year:], written(local.max())[year:]


def _on_the_records_clock(rows: Intervals, resampling: Resampling) -> Ints:
    local, edges = rows.starts + rows.offset, resampling.edges
    if resampling.elapsed:
        first = min(int(np.searchsorted(local, edges[0])), len(local) - 1)
        return np.asarray(edges - rows.offset[first])
    # A day runs from midnight to midnight on the record's clock, be that 23 hours or 25.
    known = np.searchsorted(np.maximum.accumulate(local), edges, "right") - 1
    return np.asarray(edges - rows.offset[np.maximum(known, 0)])


def _paired(rows: Intervals, source: Ints, edges: Ints, repeats: bool) -> tuple[Intervals, Ints]:
    """Numbered weeks or years as whole periods, where they are about those periods one for one."""
    middles = (edges[:-1] + edges[1:]) // 2
    nearest = np.maximum(np.searchsorted(rows.starts, middles, "right") - 1, 0)
    holds = (rows.starts[nearest] <= middles) & (middles < rows.ends[nearest])
    alike = np.abs((rows.ends - rows.starts)[nearest] / np.diff(edges) - 1) < 0.3
    weekly = (np.diff(edges) == WEEK).all()
    in_turn = (np.diff(nearest) == 1).all() and (weekly or rows.step.endswith("year"))
    if holds.all() and alike.all() and (in_turn or (repeats and weekly)):
        paired = rows.take(nearest)._replace(starts=edges[:-1], ends=edges[1:], steps=None)
        return paired, source[nearest]
    if rows.step == "water year":
        raise InputError(
            "its rows are water years, whose months it does not give; add a column of the "
            "dates on which they begin"
        )
    return rows, source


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
    flaws.check_placed(record, order)
    values = record.values[order]
    count = int(np.isnan(values).sum())
    values = values if fill is None else filled(values, np.arange(len(order)), fill)
    for k in np.flatnonzero(np.isnan(values))[:1]:
        advice = (
            flaws.advice(record, order[[k]]) if fill is None else "No value lies beyond to fill it"
        )
        raise InputError(f"value {k + 1} is missing{record.found(order[k])}. {advice}")
    warn_of_doubts(record, order, count, len(order))
    return laid._replace(values=values, filled=count)
