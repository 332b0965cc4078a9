"""Values for the rows that a record lacks, when the user asks for them."""

import numpy as np

from jaxres.errors import InputError
from jaxres.tables import arrays
from jaxres.tables.arrays import DAY, Floats, Ints
from jaxres.tables.resampling.spacing import Intervals
from jaxres.tables.resampling.typical import MAX_ROWS


def with_missing_rows(rows: Intervals, values: Floats, edges: Ints) -> tuple[Ints, Ints, Floats]:
    """Starts, ends and values, with a row of NaN wherever one is missing within the periods."""
    gaps = rows.gaps(edges)
    if not len(gaps):
        return rows.starts, rows.ends, values
    steps = (rows.ends - rows.starts if rows.steps is None else rows.steps)[gaps]
    opens, closes = rows.ends[gaps], rows.starts[gaps + 1]
    if (np.minimum(closes - opens, np.ptp(edges)) / steps).sum() > MAX_ROWS:
        raise InputError(f"filling it would make over the limit of {MAX_ROWS:,} rows")
    added = [_cuts(*gap, edges=edges) for gap in zip(opens, closes, steps, strict=True)]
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


def filled(values: Floats, times: Ints, fill: str | float) -> Floats:
    """Gaps filled; NaN stays where there is nothing to fill from."""
    known = ~np.isnan(values)
    if not isinstance(fill, str) or not known.any():
        return np.where(known, values, np.nan if isinstance(fill, str) else fill)
    if fill == "linear":
        return np.asarray(np.interp(times, times[known], values[known], np.nan, np.nan))
    return np.asarray(values[np.maximum.accumulate(np.where(known, np.arange(len(values)), 0))])
