"""What goes into an output folder. What needs pandas or Matplotlib is imported only to save."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxres._jax import devices
from jaxres.accounts.ratings import ratings
from jaxres.deferred import pd, xr
from jaxres.model.objectives.terms import has_level
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.report import tables
from jaxres.results import netcdf
from jaxres.results.contrast import ContrastResults
from jaxres.results.front import FrontResults
from jaxres.results.futures import Futures
from jaxres.results.statistics import pairwise_with_presets
from jaxres.results.study import StudyResults, stored_solution
from jaxres.rules.fitting import RuleProblem
from jaxres.solvers.methods import is_built_in
from jaxres.solvers.solution import Solution
from jaxres.store import trees
from jaxres.store.files import Content, saving
from jaxres.store.manifest import REPORT, STUDY, WORKBOOK

if TYPE_CHECKING:
    from jaxres.results.judged import JudgedRule

_COMPARED = ("release", "storage", "level", "power")
_STYLES = {"csv": tables.to_csv, "md": tables.to_markdown, "tex": tables.to_latex}


def _table_files(table: str) -> list[str]:
    suffixes = _STYLES if table in ("summary", "tests") else ["csv"]
    return [f"{table}.{suffix}" for suffix in suffixes]


def _names(problem: Problem, named: list[str]) -> list[str]:
    if isinstance(problem, ReservoirProblem):
        named = [*named, "release", "storage", "spill", "evaporation", "balance"]
        named += ["seepage"] * (problem.system.seepage is not None)
        named += ["annual"] * problem.calendar.has_lengths
        named += ["flow"] * bool(problem.system.river.links)
        named += ["level"] * bool(has_level(problem.system).any())
        named += ["power", "energy"] * (problem.system.plant is not None)
        named += ["indices"] * bool(ratings(problem))
    return [STUDY, *(name for table in named for name in _table_files(table)), REPORT]


def study_names(problem: Problem, algorithms: int, runs: int) -> list[str]:
    """The files that a study will have, known before it runs. The workbook stands for the paper."""
    names = _names(problem, ["summary", "runs"] + ["tests"] * tables.has_tests(algorithms, runs))
    return names + [WORKBOOK] * (not isinstance(problem, RuleProblem))  # a rule's comes later


def solution_names(problem: Problem) -> list[str]:
    if not is_built_in(problem):
        return _names(problem, [])
    return _names(problem, ["water_value"] + ["limit_values"] * problem.system.is_paced)


def texts(named: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    return {
        name: _STYLES[name.rpartition(".")[2]](table)
        for title, table in named.items()
        for name in _table_files(title)
        if len(table)
    }


def solution_tables(solution: Solution) -> dict[str, str]:
    if solution.x is not None:
        return {}
    # With the links' flows, release.csv is a whole schedule that `simulate` can read.
    named = solution.tables() | {"release": solution.schedule, "indices": solution.indices()}
    named["limit_values"] = solution.limit_values()
    if solution._observed is not None:
        named |= {"fit": solution.fit(), "unclosed": solution.unclosed()}
    return texts(named | {"balance": solution.balance(), "annual": solution.annual()})


def of_runs(study: StudyResults) -> dict[str, pd.DataFrame]:
    named = {"summary": study.summary(), "runs": study.runs()}
    if tables.has_tests(len(study.algorithms), study.data.sizes["run"]):
        named["tests"] = pairwise_with_presets(study)
    return named


def study_tables(study: StudyResults) -> dict[str, str]:
    return texts(of_runs(study)) | solution_tables(study.best())


@saving()
def study_files(study: StudyResults) -> dict[str, Content]:
    from jaxres.report import html
    from jaxres.results.judged import JudgedRule

    files: dict[str, Content] = {STUDY: netcdf.to_bytes(study.data, study.problem)}
    files |= study_tables(study)
    if isinstance(study.problem, RuleProblem):
        return files | _of_rule(JudgedRule.of(study, study.problem), study.data.attrs, study)
    return files | _paper_files(study) | {REPORT: html.study_page(study)}


@saving()
def rule_files(judged: JudgedRule, spec: Mapping[str, Any]) -> dict[str, Content]:
    """Of a rule that no search found."""
    return _of_rule(judged, _facts(spec, ""), None)


def _of_rule(
    judged: JudgedRule, facts: Mapping[str, Any], study: StudyResults | None
) -> dict[str, Content]:
    from jaxres.report import html, sheets, workbook

    book = workbook.files(list(sheets.of_rule(judged))) if len(judged.figures) else {}
    return book | {REPORT: html.rule_page(judged, facts, study)}


def _paper_files(study: StudyResults) -> dict[str, Content]:
    from jaxres.report import sheets
    from jaxres.report.paper import folder, study_figures
    from jaxres.report.paper import study_tables as paper_tables

    # Without the times, every CSV file is the same whenever the study is run.
    named = {"best_runs": study.best_runs().drop(columns="seconds a run")}
    if study.swept:
        named["effects"] = study.effects()
    elif tables.has_tests(len(study.algorithms), study.data.sizes["run"]):
        named["against"] = study.against(study.algorithms[0])
    series = []
    if isinstance(study.problem, ReservoirProblem):
        schedules = {label: solution.schedule for label, solution in study._shown.items()}
        named["schedules"] = pd.concat(schedules, names=["algorithm"])
        named["best_indices"] = study.indices()
        series = list(sheets.series(study._shown, ", in each algorithm's best run", _COMPARED))
    exhibits = list(paper_tables.tables(study)), list(study_figures.figures(study))
    return {**texts(named), **folder.files(study.problem.labels.title, *exhibits, series)}


def front_names(algorithms: int, runs: int) -> list[str]:
    """The files that a front will have. By `solve`, it has no algorithms."""
    named = ["front"] + ["fronts", "summary", "runs"] * bool(algorithms)
    return _names(Problem(), named + ["tests"] * tables.has_tests(algorithms, runs))


def front_tables(front: FrontResults) -> dict[str, str]:
    named = {"front": front.table()}
    if front.is_searched:
        fronts = [one for label in front.algorithms for one in front.fronts(label)]
        named["fronts"] = pd.concat(fronts, keys=front.runs().index)
        named |= {"summary": front.summary(), "runs": front.runs()}
    if tables.has_tests(len(front.algorithms), front.data.sizes["run"]):
        named["tests"] = pairwise_with_presets(front)
    return texts(named)


@saving()
def front_files(front: FrontResults) -> dict[str, Content]:
    from jaxres.report import html, sheets, workbook

    stored = netcdf.to_bytes(front.data, front.problem)
    book = workbook.files(list(sheets.of_front(front)))
    return {STUDY: stored, **front_tables(front), **book, REPORT: html.front_page(front)}


def solution_spec(problem: Problem, method: str, seed: int) -> dict[str, Any]:
    return {"kind": "solution", "method": method, "seed": seed, **trees.identity(problem)}


def _arrays(solution: Solution) -> dict[str, Any]:
    """By reservoir, which takes in the junctions; by link; or by place, if it covers both."""
    nodes, arrays = list(solution.release.columns), {}
    for name, table in solution.tables().items():
        if name == "flow":
            axis = "link"
        elif set(table.columns) <= set(nodes):
            axis, table = "reservoir", table.reindex(columns=nodes)
        else:
            axis, table = "place", table.reindex(columns=solution.schedule.columns)
        arrays[name] = table.rename_axis(index="period", columns=axis).T
    return arrays


@saving()
def solution_files(solution: Solution, spec: Mapping[str, Any], command: str) -> dict[str, Content]:
    from jaxres.report import html, sheets, workbook

    data = xr.Dataset(_arrays(solution) if solution.x is None else {"x": ("variable", solution.x)})
    data.attrs = netcdf.provenance(devices.host().describe()) | {
        "kind": "solution",
        "spec": json.dumps(spec),
        "command": command,
        "maximise": int(solution.problem.maximise),
        "objective": solution.objective,
        "feasible": int(solution.feasible),
        "method": solution.method,
        "status": solution.status,
        "notes": json.dumps(solution.notes),
        "violation": solution.violation,
        "bound": np.nan if solution.bound is None else solution.bound,
    }
    if solution._limit_values:
        data.attrs["limit_values"] = json.dumps(solution._limit_values)
    stored, page = netcdf.to_bytes(data, solution.problem), html.solution_page(solution, data.attrs)
    book = workbook.files(list(sheets.of_solution(solution)))
    return {STUDY: stored, **solution_tables(solution), **book, REPORT: page}


@saving()
def contrast_files(
    contrast: ContrastResults, spec: Mapping[str, Any], command: str
) -> dict[str, Content]:
    from jaxres.report import html, sheets, workbook

    page = html.contrast_page(contrast, _facts(spec, command))
    book = workbook.files(list(sheets.of_contrast(contrast)))
    return {**texts({"contrast": contrast.table()}), **book, REPORT: page}


@saving()
def futures_files(
    found: Futures, csv: Mapping[str, str], spec: Mapping[str, Any], command: str
) -> dict[str, Content]:
    from jaxres.report import future_sheets, html, workbook

    book = workbook.files(future_sheets.sheets(found))
    return {**csv, **book, REPORT: html.futures_page(found, _facts(spec, command, found._devices))}


def _facts(spec: Mapping[str, Any], command: str, used: str = "") -> dict[str, Any]:
    facts = netcdf.provenance(used or devices.host().describe())
    return facts | {"spec": json.dumps(spec), "command": command}


def report_page(data: xr.Dataset, problem: Any) -> str:
    """The report of a saved study, front or solution."""
    from jaxres.report import html
    from jaxres.results.judged import JudgedRule

    if data.attrs["kind"] == "study":
        study = StudyResults(problem, data)
        if isinstance(problem, RuleProblem):
            return html.rule_page(JudgedRule.of(study, problem), data.attrs, study)
        return html.study_page(study)
    if data.attrs["kind"] == FrontResults.kind:
        return html.front_page(FrontResults(problem, data))
    return html.solution_page(stored_solution(data, problem), data.attrs)
