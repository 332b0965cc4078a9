"""The report's sections on an operating rule."""

from dataclasses import replace

import pandas as pd
from matplotlib.axes import Axes

from jaxres.accounts import readable, units
from jaxres.formatting import formatted, sense, sentences
from jaxres.report import page, schedule_sections
from jaxres.report.axes import by_month, plain, titled
from jaxres.report.page import Section, Summary
from jaxres.results.judged import JudgedRule
from jaxres.rules.wall import Wall

_MOST_PLOTS, _UNFOLDED = 25, 4
_HOW = {
    "standard": "It meets each target while there is water.",
    "hedging": "When water is short for the season, it rations along a straight line.",
    "rule-curve": "It rations below one seasonal curve, and releases more above another.",
    "tiers": "It releases a set share of the target below each of its levels.",
    "linear": "In each month, it releases more as the storage and the inflow rise.",
    "predictive": "In each period it plans ahead from a forecast, and takes the first step.",
}
_OTHERWISE = "It goes by the season, and by the storage and inflow of every lake."
_READING = (
    "Each table is at the month's mean inflow, with every lake equally full, and leaves out any "
    "spill. For any other day, jaxres apply gives the flows from rule.toml."
)
TWO_OBJECTIVES = (
    "The search's objective is not the training score above. That is from the initial storage. The "
    "search starts from where the rule would leave the lakes, charges for ending lower, and takes "
    "in any other inflow traces, so that no rule gains by emptying them."
)


def summary(judged: JudgedRule) -> Summary:
    years, verdict = judged.years, {"Rule": judged.rule.kind}
    if "train" in years:
        verdict["Training years"] = years["train"]
    if len(judged.scores):
        test = formatted(judged.scores).to_dict("index")["test"]
        verdict["Held-out years" if "train" in years else "Years"] = years["test"]
        outcome = f"{test['objective']} ({sense(judged.problem.maximise)})"
        outcome += f", against {test['standard']} for the standard rule"
        if test["foresight"] != "-":
            outcome += f" and {test['foresight']} with perfect foresight"
        if judged.scores["gap closed"]["test"] > 0:
            outcome += f". It closes {test['gap closed']} of the gap between those"
        verdict["Held-out objective" if "train" in years else "Objective"] = outcome
    return Summary([], verdict, {"Warning": f"{judged.warning}."} if judged.warning else {})


def sections(judged: JudgedRule, was_fitted: bool) -> list[Section]:
    """Of a rule that was not fitted here, nothing is known of the years that it has seen."""
    walls = [_wall(judged, one, k) for k, one in enumerate(judged.walls)]
    note = f"{_HOW.get(judged.rule.kind, _OTHERWISE)} {_READING}"
    found = [Section("The rule", note, parts=walls)]
    return found + _outcome(judged, was_fitted) if len(judged.scores) else found


def _wall(judged: JudgedRule, wall: Wall, number: int) -> Section:
    is_plotted = number < _MOST_PLOTS and wall.flows.shape[1] > 1
    images = [page.image(_plot, wall, height=3.8)] if is_plotted else []
    tiers = Section("Its levels", table=wall.tiers(judged.rule), is_open=True)
    # A heading may break between its level and its storage, and nowhere else.
    table = wall.table.rename(columns=lambda x: x.replace(" ", "\xa0").replace(",\xa0", " "))
    section = Section(wall.place, sentences([wall.note]), table, images, is_beside=True)
    return replace(section, parts=[tiers] * (not tiers.is_empty), is_open=number < _UNFOLDED)


def _plot(wall: Wall, ax: Axes) -> Axes:
    ax = titled(ax, f"The rule at {plain(wall.place)}", wall.problem)
    return by_month(ax, wall.problem, wall.flows, plain(units.flow(wall.problem).unit))


def _outcome(judged: JudgedRule, was_fitted: bool) -> list[Section]:
    years, problem = judged.years, judged.problem
    title = "In the held-out years" if "train" in years else "What it achieves"
    unseen = ", which the fit never saw" * was_fitted
    note = (
        f"These figures are for {years['test']}{unseen}, from the initial storage. "
        "The standard rule just meets each target, and foresight knows every inflow in advance."
    )
    figures = readable.side_by_side(judged.figures) if len(judged.figures) else pd.DataFrame()
    start = "The objective, with each row from the initial storage."
    scores = judged.scores.rename(index=judged.named_years)
    remarks = [sentences([note]) for note in judged.notes if note != judged.warning]
    missed = f"In {problem.labels.volume_unit}. The scores include their charges."
    return [
        Section(title, note, figures, cards=page.cards(judged.phrases)),
        Section("Scores", start, scores, points=remarks),
        Section("Missed limits", missed, judged.misses),
        schedule_sections.reliability(problem, judged.indices, "Reliability in those years"),
        *schedule_sections.plotted(judged.sides)[: bool(judged.sides)],
        Section(
            "Kinds tried",
            "In the training years that were held out.",
            readable.kinds_tried(judged.tried),
        ),
    ]
