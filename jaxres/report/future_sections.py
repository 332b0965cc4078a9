"""The report's sections on an outlook, a stress test and a yield."""

from collections.abc import Iterator
from functools import singledispatch
from itertools import cycle

import numpy as np

from jaxres.accounts import periods, series
from jaxres.arrays import Floats
from jaxres.formatting import briefly
from jaxres.report import future_plots, page
from jaxres.report.axes import BLUE, COLOURS, GREY, RED
from jaxres.report.charts import Chart, Line
from jaxres.report.page import Section
from jaxres.results import stress
from jaxres.results.futures import Futures
from jaxres.results.outlook import QUANTILES, OutlookResults
from jaxres.results.stress import StressResults
from jaxres.results.yields import YieldResults

_MOST_PLACES, _UNFOLDED_PLACES, _MOST_MAPS, _MOST_RISKS = 100, 4, 40, 7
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
    likeliest = [risk for risk in ahead._worth_telling() if risk.traces[-1]]
    lines = [
        Line(f"{problem.names[x.place]}: {x.kind}", 100 * np.r_[0, x.traces] / ahead.traces, colour)
        for x, colour in zip(likeliest[:_MOST_RISKS], cycle(COLOURS))
    ]
    chart = Chart("The chance that it has happened", "%", "state", problem.calendar, lines)
    return [
        Section("Chances", points=ahead._chances(), charts=[chart] * bool(lines)),
        Section("Ranges", _FANS, parts=parts),
    ]


def _fans(ahead: OutlookResults, n: int) -> Iterator[Chart]:
    problem, system, calendar = ahead.problem, ahead.problem.system, ahead.problem.calendar
    volume, name = problem.labels.volume_unit, problem.names[n]
    fans = {quantity: own[n] for quantity, own in ahead._fans.items() if n in own}
    marks = {"most": system.storage_max[n], "least": system.storage_min[n]}
    if system.plant is not None and system.plant.min_storage is not None:
        own = [k for k, source in enumerate(system.river.source) if source == n]
        if pool := float(np.max(system.plant.min_storage[np.array(own, int)], initial=0)):
            marks["power pool"] = np.full(calendar.periods, pool)
    for quantity, unit in (("level", "m"), ("storage", volume)):
        if quantity in fans:

            def shown(storage: Floats, quantity: str = quantity) -> Floats:
                return series.level_at(system, n, storage) if quantity == "level" else storage

            today = shown(np.full(len(QUANTILES), system.initial[n]))
            lines = _bands(np.c_[today, fans[quantity]])
            for label, x in marks.items():
                colour = RED if label == "power pool" else GREY
                lines.append(Line(label, shown(np.r_[x[0], x]), colour, "given"))
            title, unit = f"{quantity.capitalize()}: {name}", f"{unit}, at each period's end"
            yield Chart(title, unit, "state", calendar, lines, from_zero=quantity == "storage")
    demand, each = series.demands(system)[n], periods.each_period(calendar)
    lines = _bands(fans["flow" if "flow" in fans else "release"])
    lines += [Line("demand", demand, COLOURS[6], "given")] * bool(demand.any())
    what = "Release" if n in system.river.reservoirs else "Flow"
    yield Chart(f"{what}: {name}", f"{volume} {each}", "flow", calendar, lines)
    if "energy" in fans:
        yield Chart(f"Energy: {name}", f"MWh {each}", "flow", calendar, _bands(fans["energy"]))


def _bands(fan: Floats) -> list[Line]:
    by_quantile = dict(zip(QUANTILES, fan, strict=True))
    median = Line("median", by_quantile.pop(0.5), BLUE)
    return [median, *(Line(f"{q:.0%}", x, BLUE, "band") for q, x in by_quantile.items())]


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
    cells = Section("Every cell", table=briefly(test.tables()["stress"]))
    return [Section("Maps", note, images=images), cells]


@sections.register
def _of_yield(found: YieldResults) -> list[Section]:
    tables, note = found.tables(), f"In {found._unit}."
    listed = [Section("Yield", note, briefly(tables["yield"]))]
    if "curve" not in tables:
        return listed
    image = page.image(future_plots.yield_curve, found, height=3.6)
    return [Section("Storage against yield", note, briefly(tables["curve"]), [image]), *listed]
