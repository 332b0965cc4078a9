"""What goes into an output folder."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxres.io import folder, netcdf
from jaxres.report import tables
from jaxres.search import devices
from jaxres.search.study import Study
from jaxres.solvers.solution import Solution


def _write_tables(out: Path, named: Mapping[str, pd.DataFrame]) -> None:
    for name, table in named.items():
        if len(table):
            folder.write_atomically(out / f"{name}.csv", tables.to_csv(table))
        if len(table) and name in ("summary", "tests"):
            folder.write_atomically(out / f"{name}.md", tables.to_markdown(table))
            folder.write_atomically(out / f"{name}.tex", tables.to_latex(table))


def _schedule_tables(solution: Solution) -> dict[str, pd.DataFrame]:
    return solution.tables() | ({"indices": solution.indices()} if solution.x is None else {})


def write_study(study: Study, out: Path) -> None:
    """The NetCDF file goes first, as all else can be made from it; the report marks the end."""
    from jaxres.report import html

    folder.write_atomically(out / "study.nc", netcdf.to_bytes(study.data, study.problem))
    folder.remove_checkpoints(out)
    named = {"summary": study.summary(), "runs": study.runs()} | _schedule_tables(study.best())
    _write_tables(out, named | ({"tests": study.tests()} if html.has_tests(study) else {}))
    folder.write_atomically(out / "report.html", html.study_page(study))


def solution_spec(problem: Any, method: str, seed: int) -> dict[str, Any]:
    described = netcdf.fingerprint(problem.unlabelled())
    return {"kind": "solution", "method": method, "seed": seed, "problem": described}


def write_solution(solution: Solution, out: Path, spec: Mapping[str, Any], command: str) -> None:
    from jaxres.report import html

    arrays: dict[str, Any] = {
        name: table.rename_axis(index="period", columns="reservoir").T
        for name, table in solution.tables().items()
    }
    data = xr.Dataset(arrays if solution.x is None else {"x": ("variable", solution.x)})
    data.attrs = netcdf.provenance(devices.choose().describe()) | {
        "kind": "solution",
        "spec": json.dumps(spec),
        "command": command,
        "maximise": int(solution.problem.maximise),
        "objective": solution.objective,
        "feasible": int(solution.feasible),
        "method": solution.method,
        "violation": solution.violation,
        "bound": np.nan if solution.bound is None else solution.bound,
    }
    folder.write_atomically(out / "study.nc", netcdf.to_bytes(data, solution.problem))
    _write_tables(out, _schedule_tables(solution))
    folder.write_atomically(out / "report.html", html.solution_page(solution, data.attrs))


def read_solution(data: xr.Dataset, problem: Any) -> Solution:
    facts = data.attrs
    return Solution(
        problem,
        float(facts["objective"]),
        bool(facts["feasible"]),
        facts["method"],
        None if np.isnan(facts["bound"]) else float(facts["bound"]),
        str(facts["violation"]),
        data["x"].to_numpy() if "x" in data else None,
        problem.audit(data["release"].to_numpy()) if "release" in data else None,
        data["water_value"].to_numpy() if "water_value" in data else None,
    )


def write_report(out: Path) -> Path:
    """Make a folder's report.html again from its study.nc."""
    from jaxres.report import html

    data, problem = netcdf.read(out)
    if data.attrs["kind"] == "study":
        page = html.study_page(Study(problem, data))
    else:
        page = html.solution_page(read_solution(data, problem), data.attrs)
    path = (out if out.is_dir() else out.parent) / "report.html"
    folder.write_atomically(path, page)
    return path
