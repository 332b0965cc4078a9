"""The folder of a comparison over several problems: a study for each, and their ranks."""

import os
from collections.abc import Mapping
from pathlib import Path

from jaxres.migrations.folders import survey
from jaxres.migrations.studies import begun_in
from jaxres.results.stored import Stored, shards_in
from jaxres.store import folder
from jaxres.store.manifest import STUDY, Spec

_KIND = "ranking"


def _rankings(root: Path) -> list[Spec]:
    return [spec for spec in begun_in(root, overwrite=False) if spec.get("kind") == _KIND]


def _has_runs(place: Path) -> bool:
    return os.path.isfile(place / STUDY) or bool(shards_in(place))


def _is_a_study(place: Path) -> bool:
    """Not a tuning or a solution that is kept beside the studies."""
    kinds = {spec.get("kind") for spec in begun_in(place, overwrite=False)}
    return bool(kinds & {"study", "front"}) if kinds else _has_runs(place)


def problems_in(root: Path) -> dict[str, Path]:
    """Each problem's folder by name, finished or not. There are none in a single study's folder."""
    if not os.path.isdir(root) or _has_runs(root) or not os.access(root, os.R_OK):
        return {}
    found = {place.name: place for place in sorted(root.iterdir()) if _is_a_study(place)}
    ranked = [name for spec in _rankings(root) for name in spec["problems"] if name in found]
    return {name: found[name] for name in [*ranked, *found]}


def save(studies: Mapping[str, Stored], control: str, out: Path, overwrite: bool) -> None:
    """Ranks are made from the studies in a moment, so they replace any earlier ones."""
    from jaxres.report.paper import over_problems

    spec = {"kind": _KIND, "problems": list(studies), "against": control}
    with folder.claim(out, spec, survey, overwrite=overwrite, kin=_rankings(out)) as claim:
        claim.publish(over_problems.files(studies, control))
