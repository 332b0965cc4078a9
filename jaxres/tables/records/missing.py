"""Numbers that stand for a missing value, and values that look as if they might."""

import re
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from jaxres.tables.arrays import Floats, Ints, Mask
from jaxres.tables.cells import numbers
from jaxres.tables.cells.sheet import Line
from jaxres.tables.records.record import Record
from jaxres.tables.text import Memo

# No river has these.
_CERTAIN = (-999, -999.9, -999.99, -9998, -9999, -9999.9, -9999.99, -99999, -999999)
_CERTAIN_BELOW = -1e30  # HEC-DSS's -3.4e38, and other floats' limits
# These could be real, so they count only where they are unlike all other values.
_LIKELY = (
    *(-99, -99.9, -99.99, -99.999, -777, -888, -901, -902, -6999, -7777, -7999, -8888),
    *(-32767, -32768, -999.999, -9999.999, -99999.9, -99999.99, -99999.999, -9999999),
    *(999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 9999.999, 99999, 99999.9, 99999.99),
    *(99999.999, 998877, 999999, 999999.999, 9999999),
)
_LIKELY_ABOVE = 1e19  # NetCDF's 9.97e36, and 1e20
_UNLIKE, _WILD = 10, 100  # times the size of the other values
_WORDS = (
    r"missing|no[ _-]?data|_?fill[ _]?value|rinval|invalid|null|not available|no record|gaps"
    r"|fehlwert|fehlend|lücke|lacune|manquant|faltante|ausente|sin dato|mancant|mangl"
)
# "Missing days: 12" counts something. A marker is negative, or large and repetitive.
_MARKER = r"(?<![\d.])(-\d+(?:[.,]\d+)?(?:e\+?\d+)?|(\d)\2\2[\d.]*|998877|[\d.]+e\+?\d\d)(?!\d)"
_DECLARED = (
    re.compile(r"(?:(?:missing|no[ _-]?data|fill)[ _]?(?:value|code)|rinval)[\s:=]*(\d[\d.]*)"),
    re.compile(rf"(?:{_WORDS})[^\d|]{{0,50}}?(?<!\s-\s){_MARKER}"),
    re.compile(rf"{_MARKER}[^\d|]{{0,30}}?(?:{_WORDS})"),
)


def declared_in(notes: Iterable[Line]) -> list[float]:
    """The markers that lines such as "missing values are indicated by -777" declare."""
    texts = (" ".join(note.cells)[:500].casefold() for note in notes)
    found = [m[1] for text in texts for pattern in _DECLARED for m in pattern.finditer(text)]
    return [x for text in found if (x := _as_number(text.rstrip("."))) is not None]


def _as_number(text: str) -> float | None:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def told_markers(told: Sequence[str] | None) -> list[float]:
    return [x for text in told or () if (x := _as_number(text)) is not None]


def among(values: Floats, markers: Iterable[float]) -> Mask:
    """Equal to a marker, or to what float32 makes of it."""
    exact = np.array(list(markers), float)
    with np.errstate(over="ignore"):
        return np.isin(values, np.r_[exact, exact.astype(np.float32)])


def marked(
    values: Floats, told: Sequence[str] | None, declared: Sequence[float], unbounded: bool
) -> tuple[Mask, Mask]:
    """Which values surely mark a missing one, and which most likely do.

    In an `unbounded` series, such as an upper limit, 99999 means what it says.
    """
    none = np.zeros(len(values), bool)
    if told is not None and not told:
        return none, none
    sure = among(values, (*_CERTAIN, *declared, *told_markers(told)))
    sure |= (values < _CERTAIN_BELOW) & np.isfinite(values)
    likely = (among(values, _LIKELY) | (values > _LIKELY_ABOVE)) & np.isfinite(values) & ~sure
    others = values[~sure & ~likely & np.isfinite(values)]
    least, most = others.min(initial=0), np.abs(others).max(initial=0)
    too_low = (values < _UNLIKE * least) & (len(others) > 0)
    too_high = (values > _UNLIKE * most) & (most > 0) & (not unbounded)
    return sure, likely & (too_low | too_high)


def unexplained(cells: Sequence[str], values: Floats) -> Mask:
    """The cells that have no value, though they are neither blank nor a placeholder."""
    says_something = Memo(lambda cell: bool(cell) and not numbers.is_placeholder(cell))
    missing = np.isnan(values)
    return missing & np.array(says_something.over(cells), bool) if missing.any() else missing


def warn_of_doubts(record: Record, used: Ints, filled: int, total: int) -> None:
    """Name whatever in the rows that were used might not be what it was taken for."""
    if not record.name:
        return
    doubts = [record.remark] * bool(record.remark) + _odd_values(record, used)
    for rows, fate in (
        (record.flagged, "read without a flag"),
        (record.guessed, "taken as missing, and filled"),
    ):
        if rows is not None and len(which := used[rows[used]]):
            count = f"{len(which):,} values were" if len(which) > 1 else "a value was"
            doubts.append(f"{count} {fate}{record.found(int(which[0]))}")
    if 2 * filled > total:
        doubts.append(f"fill made up most of the values, {filled:,} of {total:,}")
    for doubt in doubts:
        warnings.warn(f"{record.name}: {doubt}", stacklevel=2)


def _odd_values(record: Record, used: Ints) -> list[str]:
    distinct, counts = np.unique(record.values[np.isfinite(record.values)], return_counts=True)
    negative = distinct < 0
    odd: dict[float, str] = {}
    if negative.any() and len(distinct) > 1:
        place = np.argmax(counts * negative)
        if counts[place] > 1 and 2 * counts[place] > counts[negative].sum():
            odd[distinct[place]] = f"is negative, and comes {counts[place]:,} times"
    if record.unbounded:
        distinct, counts = distinct[:0], counts[:0]
    by_size = np.argsort(-np.abs(distinct))
    sizes, rest = np.abs(distinct[by_size]), counts.sum() - np.cumsum(counts[by_size])
    for k in range(min(3, len(sizes) - 1)):
        times = _UNLIKE if distinct[by_size[k]] < 0 else _WILD
        times *= 1 if rest[k] > 4 else _UNLIKE  # a few values show little of the scale
        if sizes[k] > times * sizes[k + 1] > 0 and rest[k] > counts.sum() / 2:
            fault = f"is over {times} times the size of the other values"
            odd |= dict.fromkeys(distinct[by_size[: k + 1]], fault)
    doubts = []
    for value, fault in odd.items():
        for row in used[record.values[used] == value][:1]:
            line = "" if record.lines is None else f" (line {record.lines[row]})"
            text = f"{value:.15g}"
            advice = f"if it marks a missing value, set missing = {text}"
            doubts.append(f"{text}{line} {fault}; {advice}")
    return doubts
