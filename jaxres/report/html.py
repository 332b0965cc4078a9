"""The report of each kind of result: one page that needs no network, with the answer first."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxres.accounts.figures import behind
from jaxres.formatting import sentences
from jaxres.report import (
    front_sections,
    future_sections,
    page,
    rule_sections,
    schedule_sections,
    study_sections,
)
from jaxres.report.page import Card, Section, Summary
from jaxres.results import standings
from jaxres.results.contrast import ContrastResults
from jaxres.results.front import FrontResults
from jaxres.results.futures import Futures
from jaxres.results.judged import JudgedRule
from jaxres.results.study import StudyResults
from jaxres.solvers.solution import Solution


def front_page(front: FrontResults) -> str:
    sections = front_sections.of_front(front)
    if front.is_searched:
        notes = front._notes()
        if len(front.algorithms) > 1 and not front.violation:
            first, (_, *grounds) = standings.order(front)[0], standings.lead(front)
            notes = [f"{first} ranks first.", *grounds, *notes]
        table = study_sections.in_order(front, front.summary())
        sections += [Section("Hypervolume by run", " ".join(notes), table)]
        sections += study_sections.tests(front)
    alarms = {"Not feasible": front.violation} if front.violation else {}
    summary = Summary([], front.headline() | front_sections.years(front), alarms)
    return page.render(front.problem.labels, summary, sections, front.data.attrs)


def study_page(study: StudyResults) -> str:
    parts = (study_sections.search, study_sections.best_runs, study_sections.best_run)
    sections = [section for part in parts for section in part(study)]
    summary = study_sections.summary(study)
    return page.render(study.problem.labels, summary, sections, study.data.attrs)


def rule_page(judged: JudgedRule, facts: Mapping[str, Any], study: StudyResults | None) -> str:
    sections = rule_sections.sections(judged, was_fitted=study is not None)
    if study is not None:
        search, *others = study_sections.search(study)
        note = f"{rule_sections.TWO_OBJECTIVES * (len(judged.scores) > 0)} {search.note}".strip()
        sections += [replace(search, title="The search", note=note), *others]
    labels = replace(judged.problem.labels, name=f"{judged.problem.labels.name}: operating rule")
    return page.render(labels, rule_sections.summary(judged), sections, facts)


def solution_page(solution: Solution, facts: Mapping[str, Any]) -> str:
    verdict = {label: x for label, x in solution._verdict().items() if label != "Feasible"}
    alarms = {} if solution.feasible else {"Not feasible": solution.violation}
    summary = Summary(page.cards(solution._phrases()), verdict, alarms)
    sections = schedule_sections.of_solution(solution)
    return page.render(solution.problem.labels, summary, sections, facts)


def contrast_page(contrast: ContrastResults, facts: Mapping[str, Any]) -> str:
    sides = contrast._sides
    sections = [
        Section("Side by side", sentences(contrast.notes), contrast._readable()),
        *(schedule_sections.breaches(x, f"Broken limits: {name}") for name, x in sides.items()),
        *schedule_sections.plotted(sides),
        *(schedule_sections.balance(x, f"Water balance: {name}") for name, x in sides.items()),
    ]
    achieved = {name: page.cards(solution._phrases()) for name, solution in sides.items()}
    leading = behind(contrast.problem) or [card.label for card in next(iter(achieved.values()))[:1]]
    cards = [
        card._replace(label=f"{figure}: {name}")
        for figure in leading
        for name, own in achieved.items()
        for card in own
        if card.label == figure
    ]
    alarms = {
        f"{name} is not feasible": f"{one.violation}. Its figures are no fair comparison."
        for name, one in sides.items()
        if not one.feasible
    }
    summary = Summary(cards, contrast.headline(), alarms)
    return page.render(contrast.problem.labels, summary, sections, facts)


def futures_page(found: Futures, facts: Mapping[str, Any]) -> str:
    notes = {"Notes": sentences(found.notes)} if found.notes else {}
    cards = [Card(label, phrases) for label, phrases in found._findings().items()]
    labels = replace(found.problem.labels, name=f"{found.problem.labels.name}: {found.kind}")
    summary = Summary(cards, found._method() | notes)
    return page.render(labels, summary, future_sections.sections(found), facts)
