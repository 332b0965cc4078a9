"""What goes into an output folder."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxres._jax import devices
from jaxres.accounts.ratings import against_capacity, index_table, ratings
from jaxres.fronts.front import Front
from jaxres.model.objectives.terms import has_level, has_plant
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.policies.contrast import Contrast
from jaxres.report import tables
from jaxres.solvers.methods import is_built_in
from jaxres.solvers.solution import Solution
from jaxres.store import netcdf, trees
from jaxres.store.files import Content, saving
from jaxres.store.manifest import REPORT, STUDY
from jaxres.studies.statistics import pairwise_with_presets
from jaxres.studies.study import Study, stored_solution

_STYLES = {"csv": tables.to_csv, "md": tables.to_markdown, "tex": tables.to_latex}


def _table_files(table: str) -> list[str]:
    suffixes = _STYLES if table in ("summary", "tests") else ["csv"]
    return [f"{table}.{suffix}" for suffix in suffixes]


def _names(problem: Problem, named: list[str]) -> list[str]:
    if isinstance(problem, ReservoirProblem):
        named = [*named, "release", "storage", "spill", "evaporation", "balance"]
        named += ["annual"] * problem.calendar.has_lengths
        named += ["flow"] * bool(problem.system.river.links)
        named += ["level"] * bool(has_level(problem.system).any())
        named += ["power", "energy"] * (problem.system.plant is not None)
        named += ["indices"] * bool(ratings(problem))
    return [STUDY, *(name for table in named for name in _table_files(table)), REPORT]


def study_names(problem: Problem, algorithms: int, runs: int) -> list[str]:
    """The files that a study will have, known before it runs."""
    return _names(problem, ["summary", "runs"] + ["tests"] * tables.has_tests(algorithms, runs))


def solution_names(problem: Problem) -> list[str]:
    return _names(problem, ["water_value"] * is_built_in(problem))


def _texts(named: Mapping[str, pd.DataFrame]) -> dict[str, str]:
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
    return _texts(named | {"balance": solution.balance(), "annual": solution.annual()})


def first_indices(solution: Solution) -> dict[str, str]:
    """indices.csv as release 0.1 wrote it, with every plant held against its capacity."""
    if solution.x is not None:
        return {}
    problem, audit = solution._schedule()
    plants = np.flatnonzero(has_plant(problem.system)).tolist()
    rated = {n: against_capacity(problem, n) for n in plants}
    rated |= {n: one for n, one in ratings(problem).items() if one.quantity == "release"}
    table = index_table(problem, audit.flows, rated=dict(sorted(rated.items())), every_period=True)
    return _texts({"indices": table})


def study_tables(study: Study, with_presets: bool = True) -> dict[str, str]:
    """Without the presets, they are as release 0.1 wrote them."""
    named = {"summary": study.summary(), "runs": study.runs()}
    if tables.has_tests(len(study.algorithms), study.data.sizes["run"]):
        named["tests"] = pairwise_with_presets(study)
    if not with_presets:
        added = ["preset", "changes", "first preset", "second preset"]
        named = {name: one.drop(columns=added, errors="ignore") for name, one in named.items()}
    return _texts(named) | solution_tables(study.best())


@saving()
def study_files(study: Study) -> dict[str, Content]:
    from jaxres.report import html

    stored = netcdf.to_bytes(study.data, study.problem)
    return {STUDY: stored, **study_tables(study), REPORT: html.study_page(study)}


def front_names(algorithms: int, runs: int) -> list[str]:
    """The files that a front will have. By `solve`, it has no algorithms."""
    named = ["front"] + ["fronts", "summary", "runs"] * bool(algorithms)
    return _names(Problem(), named + ["tests"] * tables.has_tests(algorithms, runs))


def front_tables(front: Front) -> dict[str, str]:
    named = {"front": front.table()}
    if front.is_searched:
        fronts = [one for label in front.algorithms for one in front.fronts(label)]
        named["fronts"] = pd.concat(fronts, keys=front.runs().index)
        named |= {"summary": front.summary(), "runs": front.runs()}
    if tables.has_tests(len(front.algorithms), front.data.sizes["run"]):
        named["tests"] = pairwise_with_presets(front)
    return _texts(named)


@saving()
def front_files(front: Front) -> dict[str, Content]:
    from jaxres.report import html

    stored = netcdf.to_bytes(front.data, front.problem)
    return {STUDY: stored, **front_tables(front), REPORT: html.front_page(front)}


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
    from jaxres.report import html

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
    stored, page = netcdf.to_bytes(data, solution.problem), html.solution_page(solution, data.attrs)
    return {STUDY: stored, **solution_tables(solution), REPORT: page}


@saving()
def contrast_files(contrast: Contrast, spec: Mapping[str, Any], command: str) -> dict[str, Content]:
    from jaxres.report import html

    facts = netcdf.provenance(devices.host().describe())
    facts |= {"spec": json.dumps(spec), "command": command}
    return {**_texts({"contrast": contrast.table()}), REPORT: html.contrast_page(contrast, facts)}


def report_page(data: xr.Dataset, problem: Any) -> str:
    """The report of a saved study, front or solution."""
    from jaxres.report import html

    if data.attrs["kind"] == "study":
        return html.study_page(Study(problem, data))
    if data.attrs["kind"] == Front.kind:
        return html.front_page(Front(problem, data))
    return html.solution_page(stored_solution(data, problem), data.attrs)
