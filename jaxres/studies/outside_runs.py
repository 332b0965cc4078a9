"""Add the runs of an outside optimiser to a study's data."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxres._jax.tracing import codes_in
from jaxres.deferred import xr
from jaxres.errors import InputError
from jaxres.model.problem import INFEASIBLE
from jaxres.results import presets
from jaxres.results.stored import Stored
from jaxres.results.users_code import STRAYS
from jaxres.runner.plan import history_marks
from jaxres.solvers import verification
from jaxres.store import trees
from jaxres.store.manifest import differences
from jaxres.studies.counted import Counted


def joined(study: Stored, label: str, runs: Sequence[Counted]) -> xr.Dataset:
    _check(study, label, runs)
    spec, problem = study.spec, runs[0].problem
    costs = np.array([run.cost for run in runs])
    found = verification.checked(problem, np.array([run.best for run in runs]), costs, None)
    found["evaluations"] = np.array([run.evaluations for run in runs], np.int64)
    found["gradients"] = found[STRAYS] = 0 * found["evaluations"]
    marks = np.maximum(history_marks(spec["evaluations"]), 1)
    history = np.array([_best_at(run, marks) for run in runs])
    found["history"] = np.where(history < INFEASIBLE / 2, problem.sign * history, np.nan)
    if (target := spec["target"]) is not None:
        firsts = (_first_at(run, problem.sign * target) for run in runs)
        is_met = found["feasible"] & (problem.sign * found["objective"] <= problem.sign * target)
        found["evaluations_to_target"] = np.where(is_met, list(firsts), np.nan)
    data = study.data
    new = xr.Dataset(
        {name: (data[name].dims, found[name][None]) for name in map(str, data)},
        {"algorithm": [label]},
    )
    new.coords["history_evaluations"] = (("algorithm", "mark"), marks[None])
    new = new.assign_coords(
        {name: x for name, x in data.coords.items() if "algorithm" not in x.dims}
    )
    spec |= {
        "algorithms": f"{spec['algorithms']}, {label}",
        "presets": presets.of_study(spec) | {label: {"preset": "outside jaxres", "changes": {}}},
        "settings": spec["settings"]
        | {label: {"class": "", "costs": trees.fingerprint(costs)[""]}},
    }
    both = xr.concat([data, new], "algorithm", "minimal", "minimal", "override", join="exact")
    return both.assign_attrs(spec=json.dumps(spec))


def _best_at(run: Counted, marks: Any) -> Any:
    counts, costs = np.array([(0, np.inf), *run._gains]).T
    return costs[np.searchsorted(counts, marks, "right") - 1]


def _first_at(run: Counted, target: float) -> float:
    return next((count for count, cost in run._gains if cost <= target), np.nan)


def _check(study: Stored, label: str, runs: Sequence[Counted]) -> None:
    """The comparison must be a fair one."""
    spec, count = study.spec, study.data.sizes["run"]
    if not isinstance(label, str) or not label or label in study.algorithms:
        raise InputError(f"the label must be new text, not {label!r}")
    if spec["swept"] or spec["polish"] or count != spec["runs"]:
        raise InputError("runs can join a whole comparison, but no sweep, shard or polished study")
    if not all(isinstance(run, Counted) for run in runs) or len(set(map(id, runs))) != count:
        raise InputError(f"the study has {count} runs, so give as many distinct Counted functions")
    own = {"problem": trees.identity(study.problem)["problem"]}
    for number, run in enumerate(runs):
        if changed := differences(own, {"problem": trees.identity(run.problem)["problem"]}):
            raise InputError(f"run {number} is of another problem: {changed[0]}")
        if (codes := codes_in(study.problem)) and codes != codes_in(run.problem):
            raise InputError(f"run {number} is of another problem: its function has changed")
        if not 0 < run.evaluations <= spec["evaluations"]:
            raise InputError(
                f"run {number} made {run.evaluations:,} evaluations, "
                f"and the study allows from 1 to {spec['evaluations']:,}"
            )
