"""Tell which files jaxres wrote in a folder whose manifest does not list them."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxres.accounts.ratings import against_capacity, index_table, ratings
from jaxres.errors import InputError
from jaxres.model.objectives.terms import has_plant
from jaxres.model.problem import Problem
from jaxres.report import outputs
from jaxres.results import netcdf
from jaxres.results.front import FrontResults
from jaxres.results.study import StudyResults, stored_solution
from jaxres.solvers.solution import Solution
from jaxres.store.files import digest
from jaxres.store.manifest import CHECKPOINTS, REPORT, RULE, STUDY, Manifest, is_optional, stage_of

# For a file that jaxres wrote, but cannot vouch for. It counts as edited, so a copy is kept.
_UNSURE = "unknown"
_TABLES = "release storage spill evaporation power water_value indices"


def survey(out: Path, named: Manifest | None) -> Manifest | None:
    """List what jaxres wrote in a folder whose manifest is of format 1, or is damaged (None)."""
    found = Manifest(dict(named.specs) if named else {})
    for path in [out / STUDY, *sorted(out.glob("shard-*-of-*.nc"))]:
        if path.is_file() and (stage := stage_of(path.name)):
            found.files[path.name] = _UNSURE
            with suppress(InputError, KeyError):
                data, problem = netcdf.read(path)
                found.specs[stage] = netcdf.stored_spec(data, problem)
                found.files[path.name] = digest(path.read_bytes())
                found.files |= _beside(out, data, problem) if stage == "results" else {}
    if named is None:
        found.files = {name: x for name, x in found.files.items() if stage_of(name) in found.specs}
        return found if found.files else None

    spec = named.specs["results"]
    if found.files.get(STUDY) == _UNSURE:  # so what was made from it cannot be made again
        tables = [f"{table}.csv" for table in _TABLES.split()]
        made = outputs.study_names(Problem(), 2, 2) if spec["kind"] == "study" else [REPORT]
        ours = [name for name in (*tables, *made) if not is_optional(name)]
        found.files |= {name: _UNSURE for name in ours if (out / name).is_file()}
    has_rule = (
        spec["kind"] == "standard rule" or spec.get("problem", {}).get("class") == "RuleProblem"
    )
    if has_rule and (out / RULE).is_file():
        found.files[RULE] = _UNSURE
    checkpoints = (path.relative_to(out).as_posix() for path in out.glob(f"{CHECKPOINTS}/*/*.npz"))
    found.files |= dict.fromkeys(filter(stage_of, checkpoints), "")
    return found


def _beside(out: Path, data: Any, problem: Any) -> dict[str, str]:
    """The hashes of the files made from a saved result, where they still agree with it."""
    if data.attrs["kind"] == "study":
        study = StudyResults(problem, data)
        made = outputs.study_tables(study) if "presets" in study.spec else _first_tables(study)
        made |= _first_indices(study.best())
    elif data.attrs["kind"] == FrontResults.kind:
        made = outputs.front_tables(FrontResults(problem, data))
    else:
        solution = stored_solution(data, problem)
        made = outputs.solution_tables(solution) | _first_indices(solution)
    hashes = {}
    for name in (*made, REPORT):
        if not is_optional(name) and (out / name).is_file():
            raw = (out / name).read_bytes()
            text = raw.decode(errors="replace")
            is_ours = "· jaxres</title>" in text if name == REPORT else _agree(text, made[name])
            hashes[name] = digest(raw) if is_ours else _UNSURE
    return hashes


def _first_tables(study: StudyResults) -> dict[str, str]:
    """As release 0.1 wrote them, without the presets."""
    added = ["median", "rank", "preset", "changes", "first preset", "second preset"]
    tables = outputs.of_runs(study)
    first = {name: table.drop(columns=added, errors="ignore") for name, table in tables.items()}
    return outputs.texts(first) | outputs.solution_tables(study.best())


def _first_indices(solution: Solution) -> dict[str, str]:
    """indices.csv as release 0.1 wrote it, with every plant held against its capacity."""
    if solution.x is not None:
        return {}
    problem, audit = solution._schedule()
    plants = np.flatnonzero(has_plant(problem.system)).tolist()
    by_place = {n: against_capacity(problem, n) for n in plants}
    by_place |= {one.place: one for one in ratings(problem).values() if one.quantity == "release"}
    rated = {problem.names[n]: by_place[n] for n in sorted(by_place)}
    table = index_table(problem, audit.flows, rated=rated, every_period=True)
    return outputs.texts({"indices": table})


def _agree(first: str, second: str) -> bool:
    """Whether two tables are the same, but for last digits that another machine may round apart."""

    def is_close(one: str, other: str) -> bool:
        with suppress(ValueError):
            return one == other or math.isclose(float(one), float(other), abs_tol=1e-8)
        return False

    cells, others = (text.replace("\n", ",").split(",") for text in (first, second))
    return len(cells) == len(others) and all(map(is_close, cells, others))
