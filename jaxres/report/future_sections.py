"""The report's sections on an outlook, a stress test and a yield."""

from collections.abc import Iterator
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from jaxres.accounts import series
from jaxres.arrays import Floats
from jaxres.formatting import briefly, rounded
from jaxres.report import future_plots, limit_lines, page, place_charts
from jaxres.report.axes import own_colour
from jaxres.report.charts import DASH_DOT, DASHED, DOTTED, SOLID, Chart, Line
from jaxres.report.page import Section
from jaxres.results import stress
from jaxres.results.futures import Futures
from jaxres.results.outlook import QUANTILES, OutlookResults
from jaxres.results.stress import StressResults
from jaxres.results.yields import DIGITS, YieldResults

_MOST_PLACES, _UNFOLDED_PLACES, _MOST_MAPS, _MOST_RISKS = 100, 4, 40, 7
_DASHES = (SOLID, DASHED, DOTTED, DASH_DOT)  # for the risks of one place
_FANS = "The line is the median. The dark band holds half of the traces, and both nine in ten."


@singledispatch
def sections(found: Futures) -> list[Section]:
    raise NotImplementedError


@sections.register
def _of_outlook(ahead: OutlookResults) -> list[Section]:
    problem, lakes = ahead.problem, series.lakes(ahead.problem.system)
    places = [*lakes, *(n for n in problem.system.river.places if n not in lakes)][:_MOST_PLACES]
    parts = [
        Section(problem.names[n], charts=list(_fans(ahead, n)), is_open=k < _UNFOLDED_PLACES)
        for k, n in enumerate(places)
    ]
    likeliest = [risk for risk in ahead._worth_telling() if risk.traces[-1]][:_MOST_RISKS]
    lines = []
    for k, (kind, n, traces) in enumerate(likeliest):
        earlier = sum(other.place == n for other in likeliest[:k])
        label, chance = f"{problem.names[n]}: {kind}", 100 * np.r_[0, traces] / ahead.traces
        lines.append(Line(label, chance, own_colour(n), dashes=_DASHES[earlier % len(_DASHES)]))
    chart = Chart("The chance that it has happened", "%", "state", problem.calendar, lines)
    return [
        Section("Chances", points=ahead._chances(), charts=[chart] * bool(lines)),
        Section("Ranges", _FANS, parts=parts, has_zoom=True),
    ]


def _fans(ahead: OutlookResults, n: int) -> Iterator[Chart]:
    problem, system = ahead.problem, ahead.problem.system
    fans = {quantity: own[n] for quantity, own in ahead._fans.items() if n in own}

    def chart(what: str, quantity: str, fan: Floats, given: list[Line]) -> Chart:
        lines = _bands(fan, own_colour(n)) + given
        return place_charts.chart(problem, f"{what}: {problem.names[n]}", quantity, lines)

    today = np.full(len(QUANTILES), system.initial[n])
    if "level" in fans:
        fan = np.c_[series.level_at(system, n, today), fans["level"]]
        yield chart("Level", "level", fan, limit_lines.of_level(problem, n))
    if "storage" in fans:
        fan = np.c_[today, fans["storage"]]
        yield chart("Storage", "storage", fan, limit_lines.of_storage(problem, n))
    what = "Release" if n in system.river.reservoirs else "Flow"
    flow = "flow" if n in system.river.links else "release"
    yield chart(what, flow, fans[flow], limit_lines.of_flow(problem, n))
    if "energy" in fans:
        yield chart("Energy", "energy", fans["energy"], [])


def _bands(fan: Floats, colour: str) -> list[Line]:
    by_quantile = dict(zip(QUANTILES, fan, strict=True))
    median = Line("median", by_quantile.pop(0.5), colour)
    return [median, *(Line(f"{q:.0%}", x, colour, "band") for q, x in by_quantile.items())]


@sections.register
def _of_stress(test: StressResults) -> list[Section]:
    note = "Brighter is better. " * (len(test.axes) > 1) + "The star is today."
    note += " A red line is where a goal is lost." * bool(test._goals)
    if len(test.axes) > 2:
        nearest = zip(test.axes.items(), test._near_today(0), strict=True)
        held = [f"{key} × {scales[k]:g}" for (key, scales), k in nearest][2:]
        note += f" The maps are for {' and '.join(held)}, and the table has every cell."
    aimed_at = [goal.figure for goal in test._goals]
    names = dict.fromkeys([*aimed_at, *test.figures])
    varying = [x for x in names if x in (*aimed_at, stress.OBJECTIVE) or test._varies(x)]
    if same := [test._described(x)[0] for x in names if x not in varying]:
        note += f" These are the same in every cell: {', '.join(same)}."
    images = [page.image(future_plots.stress_map, test, x, height=4) for x in varying[:_MOST_MAPS]]
    cells = Section("Every cell", table=briefly(test._as_read()))
    return [Section("Maps", note, images=images), cells]


@sections.register
def _of_yield(found: YieldResults) -> list[Section]:
    tables = {name: _as_text(table) for name, table in found._as_read().items()}
    listed = [Section("Yield", table=tables["yield"])]
    if "curve" not in tables:
        return listed
    image = page.image(future_plots.yield_curve, found, height=3.6)
    return [Section("Storage against yield", "", tables["curve"], [image]), *listed]


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """With the digits that the first lines have."""

    def text(value: Any) -> Any:
        return rounded(value, DIGITS) if isinstance(value, float) else value

    return table.map(text).rename(index=text)
