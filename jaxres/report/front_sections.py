"""The report's sections on a front."""

from itertools import combinations
from typing import Any

import numpy as np

from jaxres.accounts import readable
from jaxres.formatting import rounded
from jaxres.report.page import Section
from jaxres.results.front import FrontResults


def of_front(front: FrontResults) -> list[Section]:
    knee = "The knee is the point that gains most over an even trade between the ends."
    sections = [Section("The ends and the knee", knee, front.landmarks())]
    if (achieved := front._achieved()) is not None:
        title = "What the ends and the knee achieve"
        sections.insert(0, Section(title, table=readable.side_by_side(achieved)))
    if not front.violation:
        marks = ["The knee is orange."]
        marks += ["Small grey dots are the exact front."] * (front.exact is not None)
        marks += ["A cross is the standard rule."] * (front.standard is not None)
        note = " ".join([*marks, "jaxres pick takes out any point by its number."])
        table = front.table()
        sections.append(
            Section("Every point", note, table, explorer=_explorer(front), most_rows=len(table))
        )
    missed = "(missed) is the whole volume by which limits were missed."
    return [*sections, Section("The standard rule", missed, front.standard)]


def _explorer(front: FrontResults) -> dict[str, Any]:
    values, goals = front.values.to_numpy(), []
    for label, maximise, column in zip(front._labels, front.maximise, values.T, strict=True):
        worst, best = np.sort([column.min(), column.max()])[:: 1 if maximise else -1]
        span = f"{rounded(worst, 5)} to {rounded(best, 5)}"
        goals.append({"label": label, "maximise": maximise, "span": span})
    numbers = {"values": values.tolist(), "maximise": front.maximise, "knee": front.choose()}
    for key, table in (("heldOut", front.held_out), ("exact", front.exact)):
        numbers[key] = None if table is None else _as_json(table.to_numpy())
    if (standard := front.standard) is not None:
        rows = _as_json(standard.to_numpy())
        numbers["standard"] = dict(zip(standard.index, rows, strict=True))
    years = ["train"] if front.held_out is None else ["train", "test"]
    pairs = [(x, y, one) for x, y in combinations(range(len(goals)), 2) for one in years]
    return {"goals": goals, "numbers": numbers, "pairs": pairs}


def _as_json(values: Any) -> list[Any]:
    """JSON has no NaN."""
    return [[x if np.isfinite(x) else None for x in row] for row in values.tolist()]
