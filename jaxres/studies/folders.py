"""Claim a result folder, whichever release wrote it."""

from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from jaxres.errors import as_path
from jaxres.migrations.folders import survey
from jaxres.model.problem import Problem
from jaxres.report import outputs
from jaxres.results import netcdf
from jaxres.store import folder
from jaxres.store.manifest import REPORT, Spec


def claim(
    out: Any,
    spec: Mapping[str, Any],
    problem: Problem,
    overwrite: bool,
    part: tuple[int, int] = (0, 1),
    kin: Iterable[Spec] = (),
) -> AbstractContextManager[folder.Claim]:
    inputs = problem.labels.inputs
    return folder.claim(
        as_path(out), spec, survey, overwrite=overwrite, inputs=inputs, part=part, kin=kin
    )


def write_report(place: Path, overwrite: bool = False) -> Path:
    """Make report.html again, beside a saved study."""
    data, problem = netcdf.read(place)
    out = place if place.is_dir() else place.parent
    page = outputs.report_page(data, problem)
    with claim(out, netcdf.stored_spec(data, problem), problem, overwrite) as held:
        held.amend({REPORT: page})
    return out / REPORT
