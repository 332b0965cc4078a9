"""Run a saved study again from its folder alone, and see whether it comes out the same."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxres.deferred import pd, xr
from jaxres.errors import InputError
from jaxres.results.rank_tests import pairwise, ranked_costs
from jaxres.search.algorithm import Algorithm
from jaxres.store import manifest, trees
from jaxres.store.files import digest
from jaxres.store.manifest import CODE
from jaxres.studies import rebuilding
from jaxres.studies.options import Options
from jaxres.studies.running import run_study
from jaxres.studies.study import Study

_ROUNDING = 1e-9  # of a quantity's largest value
_COMPARED = ("objective", "feasible", "evaluations", "release", "flow", "x", "history")


class Rerun(NamedTuple):
    table: pd.DataFrame  # a row for each optimiser
    notes: list[str]  # what may explain a difference


def rerun(folder: Path, given: Mapping[str, Algorithm], how: Options) -> Rerun:
    """`given` has the classes of any optimisers that are not built in. Nothing is written."""
    saved = Study.open(folder)
    spec, problem, options = saved.spec, rebuilding.problem_of(saved), rebuilding.options_of(saved)
    no_start = trees.fingerprint(np.zeros((0, problem.dimension)))[""]
    if "start" not in options and spec["start"] != no_start:
        raise InputError(f"the study in {folder} began from schedules that it does not hold")
    algorithms = {label: rebuilding.optimiser_of(spec, label, given) for label in saved.algorithms}
    again = run_study(problem, algorithms, [], options | how)
    fresh = Study(again.problem, again.data.sel(run=saved.data["run"]))
    rows = {label: _compared(saved, fresh, label) for label in saved.algorithms}
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("algorithm")
    notes = [] if table["agrees"].all() else _circumstances(saved, again)
    if edited := _edited(folder):
        notes.append(f"These files have changed since jaxres wrote them: {', '.join(edited)}.")
    return Rerun(table, notes)


def _compared(saved: Study, again: Study, label: str) -> dict[str, Any]:
    then, now = (study.data.sel(algorithm=label) for study in (saved, again))
    is_same = np.all([_same_runs(then[name], now[name]) for name in _COMPARED if name in then], 0)
    both = pd.DataFrame({"saved": saved.objectives()[label], "again": again.objectives()[label]})
    p = pairwise(ranked_costs(both, saved.problem.sign))["p"].item()
    return {
        "saved mean": both["saved"].mean(),
        "mean again": both["again"].mean(),
        "runs": len(is_same),
        "runs that agree": int(is_same.sum()),
        "p": 1.0 if is_same.all() else p,
        "agrees": bool(is_same.all()),
    }


def _same_runs(then: xr.DataArray, now: xr.DataArray) -> Any:
    first, second = (x.to_numpy().astype(float).reshape(x.sizes["run"], -1) for x in (then, now))
    scale = np.abs(first).max(1, keepdims=True, where=np.isfinite(first), initial=0)
    return np.isclose(first, second, rtol=0, atol=_ROUNDING * scale, equal_nan=True).all(1)


def _circumstances(saved: Study, again: Study) -> list[str]:
    then, now = saved.data.attrs, again.data.attrs
    versions = [json.loads(facts["versions"]) for facts in (then, now)]
    changes = manifest.differences({CODE: saved.spec.get(CODE, {})}, {CODE: {}} | again.spec)
    changes += manifest.differences(*versions)
    if then["devices"] != now["devices"]:
        changes.append(f"it ran on {then['devices']}, and now on {now['devices']}")
    notes = [f"Since it was saved: {'; '.join(changes)}."] * bool(changes)
    return [
        *notes,
        "Another processor or version can round differently, and a search magnifies that. "
        "A small p says that the two sets of runs differ by more than chance.",
    ]


def _edited(folder: Path) -> list[str]:
    listed = (manifest.read(folder) if folder.is_dir() else None) or manifest.Manifest()
    present = [x for x in listed.names("results") if x in listed.files and (folder / x).is_file()]
    return [name for name in present if digest((folder / name).read_bytes()) != listed.files[name]]
