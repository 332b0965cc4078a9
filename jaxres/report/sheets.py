"""The sheets of a result's workbook: its figures first, and then a sheet for each quantity."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxres.accounts import readable, units
from jaxres.accounts.figures import as_read, figures
from jaxres.formatting import sense
from jaxres.model.problem import Labels
from jaxres.model.scheduling import ReservoirProblem
from jaxres.report.exhibits import Table, capitalised
from jaxres.report.precision import to_digits
from jaxres.results.contrast import ContrastResults
from jaxres.results.front import FrontResults
from jaxres.results.judged import JudgedRule
from jaxres.results.statistics import pairwise_with_presets
from jaxres.solvers.solution import Solution

_AT_THE_END = " It is at the period's end, though the date is the period's start."


def mixed(name: str, caption: str, frame: pd.DataFrame) -> Table:
    """One whose rows are in different units. Its columns' names may be a user's."""
    headings = [str(heading or "").capitalize() for heading in frame.index.names]
    return Table(name, caption, frame.rename_axis(headings), is_mixed=True)


def notes(labels: Labels, lines: Mapping[str, str | Sequence[str]]) -> Table:
    lines = {"Problem": labels.title, "Description": labels.description} | dict(lines)
    rows = [
        (label, text)
        for label, own in lines.items()
        for text in filter(None, [own] if isinstance(own, str) else own)
    ]
    frame = pd.DataFrame(rows, columns=["About", "Note"]).set_index("About")
    return Table("notes", "How the result was found, and what is known of it.", frame)


def by_period(name: str, caption: str, columns: Mapping[str, Any], saved_as: str = "") -> Table:
    frame = pd.DataFrame(columns)
    frame = frame.rename_axis(str(frame.index.name).capitalize())
    chosen = {heading: to_digits([np.abs(frame[heading]).max()], 5) for heading in columns}
    caption += _AT_THE_END * name.endswith(("storage", "level"))
    return Table(name, caption, frame, chosen=chosen, saved_as=saved_as)


def series(
    sides: Mapping[str, Solution], whose: str = "", only: Collection[str] | None = None
) -> Iterator[Table]:
    """For each quantity, a column for each place under each schedule. A lone one has no label."""
    by_quantity: dict[str, dict[str, Any]] = {}
    for label, solution in sides.items():
        own = solution.tables() | {"release": solution.schedule}
        own.pop("flow", None)  # which the schedule has
        for quantity, table in own.items():
            is_wanted = only is None or quantity in only
            if not is_wanted or not (quantity == "release" or table.any(axis=None)):
                continue
            unit, factor = units.of_quantity(solution._schedule()[0], quantity)
            for place, values in table.items():
                heading = f"{place}{': ' * bool(label)}{label} ({unit})"
                by_quantity.setdefault(quantity, {})[heading] = values * factor
    for quantity, columns in by_quantity.items():
        caption = f"The {quantity.replace('_', ' ')} in each period{whose}."
        yield by_period(quantity, caption, columns, f"{quantity}.csv" * ("" in sides))


def of_solution(solution: Solution) -> Iterator[Table]:
    problem = solution.problem
    yield _figures(solution)
    if isinstance(problem, ReservoirProblem):
        yield from series({"": solution})
        yield from _ledgers(problem, solution)
    else:
        point = pd.DataFrame({"x": solution.x}).rename_axis("Variable")
        yield Table("point", "The best point that was found.", point, is_mixed=True)
    yield notes(problem.labels, solution._verdict())


def _figures(solution: Solution) -> Table:
    rows: list[tuple[Any, ...]] = []
    if not solution.feasible:
        rows.append(("Not feasible", "", np.nan, "", solution.violation))
    if solution.x is None:
        rows += [figure[:5] for figure in as_read(figures(*solution._schedule()))]
    better = sense(solution.problem.maximise)
    rows.append(("Objective", "", solution.objective, better, solution.status))
    if solution.bound is not None:
        rows.append(("Bound", "", solution.bound, "", "no schedule can beat it"))
    frame = pd.DataFrame(rows, columns=["Figure", "Place", "Value", "Unit", "Note"])
    caption = f"What the result on {solution.problem.labels.title} achieves."
    return mixed("figures", caption, frame.set_index(["Figure", "Place"]))


def _ledgers(problem: ReservoirProblem, solution: Solution) -> Iterator[Table]:
    balance = readable.mean_balance(problem, solution.balance())
    balance = capitalised(balance).add_suffix(f" ({readable.balance_unit(problem)})")
    yield Table("balance", "Each place's water balance.", balance, is_mixed=True)
    yield reliability(problem, solution.indices())
    years = readable.in_units(problem, solution.annual())
    caption = "A row for each place and year."
    yield Table("years", caption, capitalised(years), is_mixed=True, saved_as="annual.csv")
    yield mixed("ramps_and_licences", readable.limits_note(problem), solution.limit_values())
    yield mixed("broken_limits", readable.BREACHES, readable.breaches(*solution._schedule()))


def reliability(problem: ReservoirProblem, indices: pd.DataFrame) -> Table:
    frame = capitalised(100 * indices.rename(columns=readable.INDICES)).add_suffix(" (%)")
    return Table("reliability", readable.reliability_note(problem), frame)


def of_contrast(contrast: ContrastResults) -> Iterator[Table]:
    table = contrast._as_read()
    if not all(one.feasible for one in contrast.solutions.values()):
        kept = {name: "yes" if one.feasible else "NO" for name, one in contrast.solutions.items()}
        index = pd.MultiIndex.from_tuples([("Keeps every limit", "", "")], names=table.index.names)
        table = pd.concat([pd.DataFrame(kept, index), table])
    yield mixed("figures", "What each side achieves.", table)
    yield from series(contrast._sides, ", under each side")
    yield notes(contrast.problem.labels, contrast._facts())


def of_rule(judged: JudgedRule) -> Iterator[Table]:
    years, problem = judged.years["test"], judged.problem
    yield mixed("figures", f"What each operator achieves in {years}.", judged.figures)
    scores = judged.scores.assign(**{"gap closed": 100 * judged.scores["gap closed"]})
    scores = scores.rename(columns={"gap closed": "gap closed (%)"}, index=judged.named_years)
    yield mixed("scores", "The objective, from the initial storage.", capitalised(scores))
    if walls := {wall.place: wall.by_storage for wall in judged.walls}:
        frame = pd.concat(walls, names=["Place"]).add_suffix(f" ({units.flow(problem).unit})")
        caption = "The rule's release by storage and month, at that month's mean inflow."
        yield Table("rule", caption, frame, is_mixed=True)
    yield from series(judged.sides, f" of {years}")
    yield reliability(problem, judged.indices)
    caption = f"In {problem.labels.volume_unit}. The scores include their charges."
    yield mixed("missed_limits", caption, capitalised(judged.misses))
    yield notes(problem.labels, {"Rule": judged.rule.kind, "Note": judged.notes})


def of_front(front: FrontResults) -> Iterator[Table]:
    landmarks, ends = front._with_units(front.landmarks()), front._achieved()
    caption = "The best point in each objective, and the knee."
    yield mixed("figures", caption, landmarks if ends is None else ends)
    points = front._with_units(front.table())
    yield mixed("points", "Every point of the front.", points)
    if front._by_point is not None:
        yield mixed("figures_by_point", "What each point achieves.", front._by_point)
    if ends is not None:
        sides = {label: front.solution(number) for label, number in landmarks.index}
        yield from series(sides, ", at the ends and the knee")
    if front.standard is not None:
        yield mixed("standard", "The standard rule.", front._with_units(front.standard))
    if front.is_searched:
        yield mixed("summary", "The hypervolume of the runs.", front.summary())
        yield mixed("runs", "Each run's indicators.", front.runs())
        yield mixed("tests", "Mann-Whitney tests.", pairwise_with_presets(front))
    yield notes(front.problem.labels, front.headline())
