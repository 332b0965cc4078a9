"""The report's sections on a front."""

from itertools import combinations
from typing import Any

import numpy as np

from jaxres.accounts import periods, readable
from jaxres.formatting import rounded
from jaxres.model.tradeoffs import FunctionTradeoff
from jaxres.report.page import Section
from jaxres.results.front import FrontResults
from jaxres.rules.tradeoff import RuleTradeoff


def of_front(front: FrontResults) -> list[Section]:
    knee = "The knee is the point that gains most over an even trade between the ends."
    sections = [Section("The ends and the knee", knee, front._with_units(front.landmarks()))]
    if (achieved := front._achieved()) is not None:
        title = "What the ends and the knee achieve"
        sections.insert(0, Section(title, table=readable.side_by_side(achieved)))
    if not front.violation:
        marks = ["The knee is orange."]
        marks += ["Small grey dots are the exact front."] * (front.exact is not None)
        marks += ["A black dot is the standard rule."] * (front.standard is not None)
        note = " ".join([*marks, "The picked point has a ring."])
        table = front._with_units(front.table())
        every = Section("Every point", note, table, explorer=_explorer(front), most_rows=len(table))
        sections.insert(0, every)
    if front.standard is not None:
        missed = "(missed) is the whole volume by which limits were missed."
        sections.append(Section("The standard rule", missed, front._with_units(front.standard)))
    return sections


def years(front: FrontResults) -> dict[str, str]:
    """For a front of rules, those that it never saw."""
    later = front.problem.held_out if isinstance(front.problem, RuleTradeoff) else None
    if later is None or (calendar := later.labels.calendar) is None or calendar.start is None:
        return {}
    return {"Held-out years": periods.between(calendar, 0, calendar.periods)}


def _explorer(front: FrontResults) -> dict[str, Any]:
    values, goals = front.values.to_numpy(), []
    for label, maximise, column in zip(front._labels, front.maximise, values.T, strict=True):
        worst, best = np.sort([column.min(), column.max()])[:: 1 if maximise else -1]
        span = f"{rounded(worst, 6)} to {rounded(best, 6)}"
        goals.append({"label": label, "maximise": maximise, "span": span})
    numbers: dict[str, Any] = {
        "values": values.tolist(),
        "maximise": front.maximise,
        "knee": front.choose(),
    }
    for key, table in (("heldOut", front.held_out), ("exact", front.exact)):
        numbers[key] = None if table is None else _as_json(table.to_numpy())
    if (standard := front.standard) is not None:
        rows = _as_json(standard.to_numpy())
        numbers["standard"] = dict(zip(standard.index, rows, strict=True))
    years = ["train"] if front.held_out is None else ["train", "test"]
    pairs = [(x, y, one) for x, y in combinations(range(len(goals)), 2) for one in years]
    numbers |= {"names": front._labels, "isSaved": not isinstance(front.problem, FunctionTradeoff)}
    found: dict[str, Any] = {"goals": goals, "numbers": numbers, "pairs": pairs}
    if front._by_point is not None:
        texts = readable.side_by_side(front._by_point)
        numbers["figures"] = texts.T.to_numpy().tolist()
        found["figures"] = Section("What it achieves", table=texts.iloc[:, [front.choose()]])
    return found


def _as_json(values: Any) -> list[Any]:
    """JSON has no NaN."""
    return [[x if np.isfinite(x) else None for x in row] for row in values.tolist()]
