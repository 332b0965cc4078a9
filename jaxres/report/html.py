"""The report: one page that needs no network, with the answer first."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxres.accounts import readable
from jaxres.accounts.figures import behind
from jaxres.formatting import briefly, formatted
from jaxres.model.scheduling import ReservoirProblem
from jaxres.report import front_sections, future_sections, page, plots, schedule_sections, tables
from jaxres.report.page import Section, Summary
from jaxres.results import timing
from jaxres.results.contrast import ContrastResults
from jaxres.results.front import FrontResults
from jaxres.results.futures import Futures
from jaxres.results.statistics import pairwise_with_presets
from jaxres.results.stored import Stored
from jaxres.results.study import StudyResults
from jaxres.rules.fitting import RuleProblem
from jaxres.solvers.solution import Solution

_MOST_RULE_PLOTS = 25


def _search(study: StudyResults) -> list[Section]:
    count, images = len(study.algorithms), []
    if count <= tables.MOST_ALGORITHMS:
        images.append(page.image(plots.convergence, study, height=3.6))
        if study.bound is not None and "raw_violation" not in study.data:
            images.append(page.image(partial(plots.convergence, gap=True), study, height=3.6))
        images.append(page.image(plots.final_values, study, height=max(2.6, 1 + 0.25 * count)))
    if study.swept:
        images += [page.image(plots.sweep_curves, study, name) for name in study.swept]
    if len(study.swept) > 1:
        images.append(page.image(plots.sweep_heat_map, study))
    spec = study.spec
    note = f"{spec['runs']} runs of up to {spec['evaluations']:,} evaluations."
    note = " ".join([note, "Statistics are over feasible runs.", *study._notes()])
    sections = [Section("Algorithms", note, study.summary(), images)]
    if study.swept:
        note = "A value's main effect is the mean of its runs, less the mean of all runs."
        sections.append(Section("Main effects", note, study.effects()))
    return sections + _tests(study)


def _best_runs(study: StudyResults) -> list[Section]:
    note = f"{timing.note(study.data)} {study._about_the_optimum()}"
    sections = [Section("Each algorithm's best run", note, briefly(study.best_runs()))]
    if len(priorities := study.priorities()):
        unit = study.problem.labels.volume_unit
        note = f"Each one's demand and shortage in {unit}, as a mean of the feasible runs."
        sections.append(Section("Priorities", note, priorities))
    if isinstance(problem := study.problem, ReservoirProblem):
        title, indices = "Reliability of those runs", study.indices().swaplevel()
        sections.append(schedule_sections.reliability(problem, indices, title))
    return sections


def _tests(study: Stored) -> list[Section]:
    if not tables.has_tests(len(study.algorithms), study.data.sizes["run"]):
        return []
    note = "Mann-Whitney tests. Effect: the chance that a run of the first beats the second."
    return [Section("Pairwise tests", note, pairwise_with_presets(study))]


def front_page(front: FrontResults) -> str:
    sections = front_sections.of_front(front)
    if front.is_searched:
        note = " ".join(front._notes())
        sections += [Section("Hypervolume by run", note, front.summary()), *_tests(front)]
    summary = Summary({}, front.headline(), front.violation)
    return page.render(front.problem.labels, summary, sections, front.data.attrs)


def study_page(study: StudyResults) -> str:
    best, sections = study.best(), _search(study)
    if isinstance(study.problem, RuleProblem):
        summary, first = _rule(study, study.problem, best)
        sections = first + sections
    else:
        summary = schedule_sections.summary(best)
        sections[1:1] = schedule_sections.of_solution(best)
        sections += _best_runs(study)
    return page.render(study.problem.labels, summary, sections, study.data.attrs)


def _rule(
    study: StudyResults, problem: RuleProblem, best: Solution
) -> tuple[Summary, list[Section]]:
    facts = study.data.attrs
    x = np.array(json.loads(facts["policy_x"])) if "policy_x" in facts else best.x
    rule = problem.rule_from(x)
    river = ReservoirProblem(
        labels=problem.labels, system=problem.system, objective=problem.objective
    )
    rows = range(len(river.names)) if rule.targets is None else rule.targets.rows
    images = [page.image(plots.rule, river, rule, river.names[n]) for n in rows[:_MOST_RULE_PLOTS]]
    stored = json.loads(facts.get("policy", "{}"))
    judged = {name: briefly(pd.DataFrame.from_dict(x, "tight")) for name, x in stored.items()}
    notes = ["From the initial storage", *json.loads(facts.get("policy_notes", "[]"))]
    sections = [Section("The rule", _sentences(notes), judged.get("scores"), images)]
    if not judged:  # a shard's search, which has not been scored
        return schedule_sections.summary(best), sections
    if "figures" in judged:
        achieved = readable.side_by_side(judged["figures"])
        sections.insert(0, Section("In the held-out years", table=achieved))
    tried = readable.kinds_tried(json.loads(facts.get("policy_tried", "{}")))
    sections += [
        Section("Kinds tried", "In the training years that were held out.", tried),
        Section("Missed limits", "The scores include their charges.", judged.get("misses")),
        schedule_sections.reliability(
            river, judged["indices"], "Reliability in the held-out years"
        ),
    ]
    test = formatted(judged["scores"]).to_dict("index")["test"]
    verdict = {"Held-out objective": test["objective"], "Standard rule": test["standard"]}
    verdict |= {"Perfect foresight": test["foresight"], "Gap closed": test["gap closed"]}
    phrases = json.loads(facts.get("policy_phrases", "{}"))
    held_out = {f"{name}, in the held-out years": parts for name, parts in phrases.items()}
    fault, warning = "" if best.feasible else best.violation, facts.get("policy_warning", '""')
    return Summary(held_out, verdict, fault, json.loads(warning)), sections


def _sentences(notes: Sequence[str]) -> str:
    return " ".join(f"{text[:1].upper()}{text[1:]}." for text in notes)


def solution_page(solution: Solution, facts: Mapping[str, Any]) -> str:
    summary, sections = schedule_sections.summary(solution), schedule_sections.of_solution(solution)
    return page.render(solution.problem.labels, summary, sections, facts)


def contrast_page(contrast: ContrastResults, facts: Mapping[str, Any]) -> str:
    sides = contrast.solutions
    sections = [
        Section("Side by side", _sentences(contrast.notes), contrast._readable()),
        *schedule_sections.plotted(sides),
        *(
            schedule_sections.water_balance(x, f"Water balance: {name}")
            for name, x in sides.items()
        ),
    ]
    achieved = {name: solution._achieved() for name, solution in sides.items()}
    leading = behind(contrast.problem) or list(next(iter(achieved.values())))[:1]
    cards = {
        f"{figure}: {name}": own[figure]
        for figure in leading
        for name, own in achieved.items()
        if figure in own
    }
    summary = Summary(cards, contrast.headline())
    return page.render(contrast.problem.labels, summary, sections, facts)


def futures_page(found: Futures, facts: Mapping[str, Any]) -> str:
    notes = {"Notes": _sentences(found.notes)} if found.notes else {}
    summary = Summary(found._findings(), found._method() | notes)
    labels = replace(found.problem.labels, name=f"{found.problem.labels.name}: {found.kind}")
    return page.render(labels, summary, future_sections.sections(found), facts)
