"""The report's sections on one schedule, or on several."""

from collections.abc import Mapping

import pandas as pd

from jaxres.accounts import readable
from jaxres.formatting import briefly
from jaxres.model.scheduling import ReservoirProblem
from jaxres.report import charts, network_plot, page, place_charts
from jaxres.report.page import Section
from jaxres.solvers.solution import Solution

# Beyond these a page stops being readable, or small. The CSV files hold everything.
_MOST_PLACES, _MOST_ANNUAL_ROWS = 100, 3000
_UNFOLDED_PLACES, _MOST_UNCLOSED = 4, 200
_DRAWING = (
    " In the drawing, water runs to the right, and a wider line carries more. Lakes are filled, "
    "junctions hollow and links square. A triangle is a plant, and one upside down a pump."
)


def of_solution(solution: Solution) -> list[Section]:
    problem = solution.problem
    if not isinstance(problem, ReservoirProblem):
        point = pd.DataFrame({"x": solution.x}).rename_axis("variable")
        return [Section("Best point", table=point)]
    through_time, durations = plotted({"": solution})
    limits = solution.limit_values()
    return [
        breaches(solution, "Broken limits"),
        _unclosed(solution),
        balance(solution, "Water balance"),
        reliability(problem, solution.indices(), "Reliability"),
        Section(
            "Ramps and licences",
            readable.limits_note(problem) * bool(len(limits)),
            readable.limit_values(limits),
        ),
        through_time,
        _years(problem, solution.annual()),
        durations,
    ]


def _unclosed(solution: Solution) -> Section:
    unit = solution.problem.labels.volume_unit
    note = (
        f"What the lake was recorded to gain, in {unit}, beyond what its inflow, releases and "
        "losses account for. The worst periods come first."
    )
    table = None if solution._observed is None else briefly(solution.unclosed())
    return Section("Where the record does not close", note, table, most_rows=_MOST_UNCLOSED)


def breaches(solution: Solution, title: str) -> Section:
    return Section(title, readable.BREACHES, readable.breaches(*solution._schedule()))


def balance(solution: Solution, title: str) -> Section:
    problem = solution._schedule()[0]
    count, images = len(problem.names), []
    if 1 < count <= _MOST_PLACES:
        images.append(
            page.image(network_plot.network, solution, height=network_plot.height(problem))
        )
    note = (
        f"In {readable.balance_unit(problem)}. The residual is what comes in, less what goes "
        "out and the gain in storage. A link's release is its flow."
    )
    note += _DRAWING * bool(images)
    return Section(title, note, readable.balance(problem, solution.balance()), images)


def reliability(problem: ReservoirProblem, indices: pd.DataFrame, title: str) -> Section:
    note = (
        f"{readable.reliability_note(problem)} The chance to recover is the share of failures "
        "that end in the next period. Sustainability multiplies the periods that pass, that "
        "chance, and what the deepest cut leaves."
    )
    return Section(title, note, readable.reliability(problem, indices))


def plotted(sides: Mapping[str, Solution]) -> tuple[Section, Section]:
    """The plots through time, and the duration curves."""
    names = [name for one in sides.values() for name in one._schedule()[0].names]
    places = list(dict.fromkeys(names))
    by_time, by_share = [], []
    for k, place in enumerate(places[:_MOST_PLACES]):
        own, is_open = place_charts.through_time(sides, place), k < _UNFOLDED_PLACES
        by_time.append(Section(place, charts=own, is_open=is_open))
        by_share.append(Section(place, charts=charts.durations(own), is_open=is_open))
    cut = f" These are the first {_MOST_PLACES} places." * (len(places) > _MOST_PLACES)
    how = "Broken lines are limits. An arrow marks one that is far above the plot."
    meaning = "How much of the time each value is reached or passed. Rare peaks go off the top."
    return (
        Section("Through time", how + cut, parts=by_time, has_zoom=True),
        Section("Duration curves", meaning + cut, parts=by_share),
    )


def _years(problem: ReservoirProblem, annual: pd.DataFrame) -> Section:
    title, count = "Year by year", len(annual) // len(problem.names)
    if count < 2:
        return Section(title)
    note = "Years run from the first period, and a period counts in the year in which it starts."
    if len(problem.names) == 1:
        return Section(title, note, readable.annual(problem, annual.droplevel(0)))
    shown = problem.names[: min(_MOST_PLACES, _MOST_ANNUAL_ROWS // count)]
    by_place = annual.groupby(level=0, sort=False)
    parts = [
        Section(name, table=readable.annual(problem, by_place.get_group(name).droplevel(0)))
        for name in shown
    ]
    # Inflows and releases would count the same water at each place that it passes.
    whole = annual.drop(columns=["inflow", "release", "lowest level"], errors="ignore")
    whole = whole.groupby(level="year", sort=False).sum(min_count=1)
    whole["days"] /= len(problem.names)
    note += " The first table adds up all places."
    note += " annual.csv has every place." * (len(shown) < len(problem.names))
    return Section(title, note, readable.annual(problem, whole), parts=parts)
