"""Curves in a problem file: a constant, a polynomial, or a table in place or in a file."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError, located
from jaxres.io.schema import CurveKeys
from jaxres.io.series import SeriesReader, as_floats, with_unit
from jaxres.model.network.curves import Curve, constant
from jaxres.tables.records.statements import Wanted, check_unit
from jaxres.tables.units import parse_unit

# What the model holds each curve in, and what a bare number means.
_STANDARD = {"area": "km2", "length": "m"}
_ARGUMENTS = {"storage": None, "level": "m", "flow": "m3/s", "head": "m"}  # with a bare one's unit
_SURVEY_NOISE = 0.002  # of a table's range


class ReadCurve(NamedTuple):
    curve: Curve
    source: dict[str, Any] | None = None  # a table's points and range as written, for `check`


def read_curve(
    reader: SeriesReader,
    given: Any,
    kind: str,
    span: tuple[float, float] | None,
    by: str = "storage",
) -> ReadCurve:
    """A curve of `kind` "area", "length", "ratio" or "volume" (a flow), by one of `_ARGUMENTS`.

    A table must cover `span`. Where there is none, it holds its end values beyond its ends.
    """
    if not isinstance(given, Mapping) or "value" in given:
        value, unit = with_unit(given)
        return ReadCurve(constant(_finite(np.array(value)).item() * _scale(reader, unit, kind)))
    keys = CurveKeys.parse(given)
    others = _ARGUMENTS.keys() - {by}
    if stray := {*others, *(f"{other}_unit" for other in others)} & keys.model_fields_set:
        raise InputError(f"this curve goes by {by}, so it has no {min(stray)}")
    x_unit, x_kind = getattr(keys, f"{by}_unit"), "length" if _ARGUMENTS[by] == "m" else "volume"
    x_scale = 1.0
    if x_unit is not None:
        parsed = parse_unit(x_unit, x_kind, rate=by == "flow")
        x_scale = parsed.size / (1 if x_kind == "length" else parsed.seconds or reader.volume.size)
    y_scale = _scale(reader, keys.unit, kind)
    x, y = getattr(keys, by), keys.values
    if keys.polynomial is not None and x is None and y is None:
        powers = _finite(as_floats(keys.polynomial))
        if not len(powers):
            raise InputError("the polynomial is empty")
        return ReadCurve(Curve(polynomial=y_scale * powers / x_scale ** np.arange(len(powers))))
    if keys.polynomial is not None or x is None or y is None:
        raise InputError(f"give either polynomial, or {by} and values")
    x_usual = _ARGUMENTS[by] or reader.volume_unit
    x_text = x_unit or x_usual
    y_text = keys.unit or _STANDARD.get(kind, "" if kind == "ratio" else reader.volume_unit)
    if keys.file is not None:
        x = _column(reader, keys, x, _wanted(keys, f"{by}_unit", x_text, x_kind, by == "flow"))
        rates = None if kind == "volume" else False
        y = _column(
            reader, keys, y, None if kind == "ratio" else _wanted(keys, "unit", y_text, kind, rates)
        )
    x, y = _finite(as_floats(x)), _finite(as_floats(y))
    if len(x) != len(y) or len(x) < 2:
        raise InputError(f"{by} has {len(x)} points and values {len(y)}; give two or more of each")
    source: dict[str, Any] = {"file": keys.file and str(keys.file), "points": len(x), "by": by}
    source |= {"by_range": [x.min(), x.max()], "by_unit": x_text}
    source |= {"range": [y.min(), y.max()], "unit": y_text}
    return ReadCurve(_table(x_scale * x, y_scale * y, x_scale, by, span, x_usual), source)


def _table(
    x: Floats, y: Floats, x_scale: float, by: str, span: tuple[float, float] | None, unit: str
) -> Curve:
    if x[0] > x[-1]:
        x, y = x[::-1], y[::-1]
    if (np.diff(x) <= 0).any():
        raise InputError(
            f"{by} must rise from point to point, and does not "
            f"after {x[np.argmax(np.diff(x) <= 0)] / x_scale:g}"
        )
    if span is None:
        width = x[-1] - x[0]
        return Curve(x=np.r_[x[0] - width, x, x[-1] + width], y=np.r_[y[0], y, y[-1]])
    slack = 1e-3 * (x[-1] - x[0] if by == "level" else x[-1])  # for tables rounded in another unit
    if x[0] > span[0] + slack or x[-1] < span[1] - slack:
        raise InputError(
            f"the table covers {by} {x[0]:g} to {x[-1]:g} {unit}, and the "
            f"reservoir ranges from {span[0]:g} to {span[1]:g}"
        )
    rising = np.maximum.accumulate(y)
    if (rising > y).any():
        falls = f"values fall as {by} rises, after {x[np.argmax(rising > y) - 1]:g}"
        if (rising - y).max() > _SURVEY_NOISE * np.ptp(y):
            raise InputError(falls)
        warnings.warn(f"a table's {falls}, but so little that they are held level", stacklevel=2)
    return Curve(x=x, y=rising)


def _scale(reader: SeriesReader, text: str | None, kind: str) -> float:
    if kind == "ratio":
        if text not in (None, "%"):
            raise InputError(f'this takes no unit but "%", not {text!r}')
        return 0.01 if text else 1.0
    if kind != "area":
        (reader.habits.levels if kind == "length" else reader.habits.flows).append(text)
    if kind in _STANDARD:
        unit = parse_unit(text or _STANDARD[kind], kind, rate=False)
        return unit.size / parse_unit(_STANDARD[kind], kind).size
    unit = reader.volume if text is None else parse_unit(text, "volume")
    if unit.seconds is None and not reader.calendar.has_lengths:
        return unit.size / reader.volume.size
    # An outlet passes a rate. A volume per period stands for its rate in a period of mean length.
    return unit.size / (unit.seconds or 3600 * float(reader.calendar.hours.mean()))


def _wanted(keys: CurveKeys, key: str, text: str, kind: str, rates: bool | None) -> Wanted:
    return Wanted(text, parse_unit(text, kind), getattr(keys, key) is not None, [kind], rates, key)


def _column(reader: SeriesReader, keys: CurveKeys, name: Any, wanted: Wanted | None) -> Floats:
    if not isinstance(name, str | int):
        raise InputError("with a file, name the columns that hold the curve")
    with located(keys.file):
        record = reader.table(keys, [name] if isinstance(name, str) else []).points(name)
        with located(f"column {name!r}"):
            if wanted is not None:
                check_unit(record.statements, wanted, None, f"{keys.file}, column {name!r}")
        for row in np.flatnonzero(np.isnan(record.values))[:1]:
            raise InputError(f"column {name!r} lacks a number{record.found(int(row))}")
    return record.values


def _finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise InputError("a curve needs finite numbers")
    return values
