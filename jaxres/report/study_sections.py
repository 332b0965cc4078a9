"""The report's sections on the runs of a study, led by the optimiser that ranks first."""

from functools import partial

import pandas as pd

from jaxres.formatting import (
    GAP_TO_SOLVE,
    MOST_ALGORITHMS,
    briefly,
    cell,
    formatted,
    rounded,
    sense,
)
from jaxres.model.scheduling import ReservoirProblem
from jaxres.report import page, plots, schedule_sections, tables
from jaxres.report.page import Card, Section, Summary
from jaxres.results import standings, timing
from jaxres.results.statistics import pairwise_with_presets
from jaxres.results.stored import Stored
from jaxres.results.study import StudyResults

_MOST_LEADERS = 4  # that are named before the rest fold away


def in_order(study: Stored, table: pd.DataFrame) -> pd.DataFrame:
    """With the optimisers by rank, and then any other rows."""
    order = standings.order(study)
    return table.loc[[*order, *table.index.difference(order, sort=False)]]


def summary(study: StudyResults) -> Summary:
    runs, best = study.data.sizes["run"], study.best()
    verdict = {"Objective": _objective(study) + sense(study.problem.maximise)}
    if study.bound is not None:
        verdict["Bound"] = f"{cell(study.bound)}, which nothing can beat"
    if study.reference is not None:
        verdict["Found by solve"] = cell(study.reference)
    verdict["Runs"] = f"{runs} each, of up to {study.spec['evaluations']:,} evaluations"
    if not best.feasible:
        return Summary([], verdict, {"Not feasible": best.violation})
    return Summary(_cards(study), verdict)


def _objective(study: StudyResults) -> str:
    if not isinstance(study.problem, ReservoirProblem):
        return ""
    whole = study.problem.objective
    first, *others = whole.own
    unit = whole.terms[first].unit * (not others and bool(whole.weights[first] == 1))
    return " and ".join(whole.names[k] for k in whole.own) + f", in {unit}" * bool(unit) + "; "


def _cards(study: StudyResults) -> list[Card]:
    leaders = standings.leaders(study)
    named, rest = leaders[:_MOST_LEADERS], leaders[_MOST_LEADERS:]
    phrases = [*named, _how_good(study, leaders[0])]
    if len(study.algorithms) == 1:
        return [Card("Optimiser", phrases)]
    return [
        Card("Tied for first" if len(leaders) > 1 else "Ranks first", phrases, rest),
        Card("Is its lead more than chance?", [*standings.lead(study), *_margin(study)]),
    ]


def _how_good(study: StudyResults, label: str) -> str:
    """With the table's own digits."""
    row = formatted(study.summary()).loc[label]
    if "success rate" in row:
        return f"{row['success rate']} of its runs reach the target"
    gaps = {"gap": "the bound", GAP_TO_SOLVE: "solve's value"}
    parts = [f"a mean of {row['mean']}"]
    parts += [f"{row[gap]} from {what}" for gap, what in gaps.items() if row.get(gap, "-") != "-"]
    if row["feasible"] != str(runs := study.data.sizes["run"]):
        parts.append(f"with {row['feasible']} of its {runs} runs feasible")
    if row.get("repaired", "0") != "0":
        parts.append(f"after {row['repaired']} of its runs were repaired")
    return ", ".join(parts)


def _margin(study: StudyResults) -> list[str]:
    """A lead can be more than chance, and still too small to matter."""
    first, second, *_ = standings.order(study)
    summary = study.summary()
    margin = study.problem.sign * (summary["mean"][second] - summary["mean"][first])
    if "success rate" in summary or second in standings.leaders(study) or not margin > 0:
        return []
    return [f"Its mean is better than that of {second} by {rounded(margin, 3)}."]


def search(study: StudyResults) -> list[Section]:
    count, images = len(study.algorithms), []
    if count <= MOST_ALGORITHMS:
        images.append(page.image(plots.convergence, study, height=3.6))
        has_history = bool(study.data["history"].notnull().any())
        if has_history and study.bound is not None and "raw_violation" not in study.data:
            images.append(page.image(partial(plots.convergence, gap=True), study, height=3.6))
        images.append(page.image(plots.final_values, study, height=max(2.6, 1 + 0.25 * count)))
    if study.swept:
        images += [page.image(plots.sweep_curves, study, name) for name in study.swept]
    if len(study.swept) > 1:
        images.append(page.image(plots.sweep_heat_map, study))
    ranked = ["The rows are by rank: the fewest infeasible runs, and then the best mean."]
    notes = [*ranked * (count > 1), "Statistics are over feasible runs.", *study._notes()]
    sections = [Section("Algorithms", " ".join(notes), in_order(study, study.summary()), images)]
    if study.swept:
        note = "A value's main effect is the mean of its runs, less the mean of all runs."
        sections.append(Section("Main effects", note, study.effects()))
    return sections + tests(study)


def tests(study: Stored) -> list[Section]:
    if not tables.has_tests(len(study.algorithms), study.data.sizes["run"]):
        return []
    note = "Mann-Whitney tests. Effect: the chance that a run of the first beats the second."
    table = pairwise_with_presets(study, standings.pairs(study))
    return [Section("Pairwise tests", note, table)]


def best_runs(study: StudyResults) -> list[Section]:
    note = f"{timing.note(study.data)} {study._about_the_optimum()}"
    table = briefly(in_order(study, study.best_runs()), but="objective")
    sections = [Section("Each algorithm's best run", note, table)]
    if len(priorities := study.priorities()):
        unit = study.problem.labels.volume_unit
        note = f"Each one's demand and shortage in {unit}, as a mean of the feasible runs."
        sections.append(Section("Priorities", note, priorities))
    if isinstance(problem := study.problem, ReservoirProblem):
        title, indices = "Reliability of those runs", study.indices().swaplevel()
        indices = indices.loc[list(table.index)] if len(indices) else indices
        sections.append(schedule_sections.reliability(problem, indices, title))
    return sections


def best_run(study: StudyResults) -> list[Section]:
    best = study.best()
    note = f"It is {best.method}. The rest of this page is about that run."
    # Where a figure is the objective itself, it would only stand here with fewer digits.
    kinds = best.problem.objective.kinds if isinstance(best.problem, ReservoirProblem) else ()
    same = {"benefit": "Benefit", "firm-power": "Firm power"}.get("+".join(kinds))
    cards = [card for card in page.cards(best._phrases()) if card.label != same]
    first = Section("The best single run", note, cards=cards)
    return [first, *schedule_sections.of_solution(best)]
