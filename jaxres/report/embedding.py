"""Put the scripts into the page itself, and the plots' numbers, compressed."""

import base64
import gzip
import hashlib
from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from jaxres.arrays import Floats
from jaxres.model.network.calendar import Calendar
from jaxres.report.charts import Chart

# Of compressed numbers. With the tables, a page then stays under 5 MB.
_MOST_BYTES = 2_400_000
_DUST = 1e-7  # of a plot's largest value: a solver's rounding, which would show on hover
_SCRIPTS = ("common", "frame", "plot", "timeline", "charts", "front", "tables", "paper", "start")


class Script(NamedTuple):
    text: str
    hash: str  # the browser runs no other script


def _compressed(raw: bytes) -> str:
    return base64.b64encode(gzip.compress(raw, 5, mtime=0)).decode()


@cache
def script() -> Script:
    home = resources.files("jaxres.report.assets")
    text = "\n".join(home.joinpath(f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
    return Script(text, f"'sha256-{digest}'")


class Packed(NamedTuple):
    numbers: str  # compressed
    layout: dict[str, Any]  # the time axis, and where each line's numbers are
    ids: dict[Chart, int]
    stride: int  # the periods in each step that is drawn


def pack(charts: Sequence[Chart]) -> Packed:
    """With every period if there is room, and otherwise with the fewest to a step that fit."""
    stride, periods = 1, charts[0].calendar.periods
    while True:
        packed = _pack(charts, stride)
        excess = len(packed.numbers) * 3 / 4 / _MOST_BYTES
        if excess <= 1 or stride >= periods:
            return packed
        stride = max(stride + 1, int(stride * excess))


def _pack(charts: Sequence[Chart], stride: int) -> Packed:
    calendar = charts[0].calendar
    edges = np.r_[0 : calendar.periods : stride, calendar.periods]
    blocks: dict[bytes, int] = {}  # each with its start; lines that are equal share one
    size, layouts = 0, []
    for chart in charts:
        lines, dust = [], _DUST * np.nanmax(np.abs(chart.lines[0].values), initial=0)
        for line in chart.lines:
            values = _in_steps(chart, np.asarray(line.values, float), edges)
            base = 0.0 if chart.from_zero else float(np.nan_to_num(values[-1]))
            block = _three_bytes_each(np.where(np.abs(values) < dust, 0, values) - base)
            if block not in blocks:
                blocks[block], size = size, size + len(block)
            look = {"colour": line.colour, "role": line.role, "dashes": line.dashes}
            lines.append({"start": blocks[block], "count": len(values), "base": base, **look})
        layouts.append({"kind": chart.kind, "fromZero": chart.from_zero, "lines": lines})
    layout = {"time": _time_axis(calendar, edges, stride), "charts": layouts}
    ids = {chart: k for k, chart in enumerate(charts)}
    return Packed(_compressed(b"".join(blocks)), layout, ids, stride)


def _in_steps(chart: Chart, values: Floats, edges: Any) -> Floats:
    if chart.kind == "duration":
        return values
    if chart.kind == "state":
        return np.asarray(values[edges])
    return np.asarray(np.add.reduceat(values, edges[:-1]) / np.diff(edges))


def _three_bytes_each(values: Floats) -> bytes:
    """The top three bytes of a float32 keep 4.8 digits. Like bytes go together, to compress."""
    words = (values.astype("<f4").view("<u4") + 0x80).astype("<u4")
    return bytes(words.view(np.uint8).reshape(-1, 4).T[1:].tobytes())


def _time_axis(calendar: Calendar, edges: Any, stride: int) -> dict[str, Any]:
    """In seconds from 1970, or in periods. Equal steps in a row are given once, with a count."""
    is_dated = calendar.start is not None
    moments = calendar.moments.astype("M8[s]").astype(np.int64)[edges] if is_dated else edges + 0.5
    steps = np.diff(moments)
    firsts = np.flatnonzero(np.r_[True, steps[1:] != steps[:-1]])
    runs = np.c_[steps[firsts], np.diff(np.r_[firsts, len(steps)])]
    is_by_month = is_dated and calendar.step == "month" and str(calendar.start)[8:10] == "01"
    has_clock = is_dated and bool(np.any(moments % 86_400))
    return {
        "first": float(moments[0]),
        "runs": runs.tolist(),
        "dated": is_dated,
        "letters": 16 if has_clock else 7 if is_by_month else 10,  # of an ISO date
        "stride": stride,
    }
