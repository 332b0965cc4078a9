"""Run a study: plan it, claim its folder, and resume or carry it out."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxres.accounts import weights
from jaxres.arrays import Floats
from jaxres.deferred import xr
from jaxres.errors import InputError, as_path, located
from jaxres.io.problem_file import Source, load
from jaxres.io.schedules import read_schedule
from jaxres.migrations.studies import inherit, windows_as_begun
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.report import outputs
from jaxres.results import netcdf, presets, stretching, users_code
from jaxres.results.stored import S
from jaxres.results.study import schedule_of
from jaxres.runner import cluster
from jaxres.runner.plan import Plan
from jaxres.search.algorithm import Algorithm
from jaxres.search.stretched import Stretched
from jaxres.search.wrapper import Wrapper
from jaxres.solvers import passing, verification
from jaxres.solvers.solution import Solution
from jaxres.store import trees
from jaxres.store.files import Content
from jaxres.store.manifest import INHERITED, STUDY, Spec
from jaxres.studies import extending, folders
from jaxres.studies.baseline import with_optimum
from jaxres.studies.collecting import collect
from jaxres.studies.job import Job, Outcome
from jaxres.studies.options import Options, Points, checked
from jaxres.studies.rebuilding import START, TEST_POINT
from jaxres.studies.study import Study

Baseline = Callable[[Problem, cluster.Stop], dict[str, Any]]  # what gaps are measured from


class _Ready(NamedTuple):
    plan: Plan
    spec: Spec
    options: Options
    extension: extending.Extension | None


def _made_ready(
    source: Source, algorithms: dict[str, Algorithm], swept: list[str], given: Options
) -> _Ready:
    options, named = checked(given, can_extend=True), list(algorithms)
    folder = None if options["out"] is None else as_path(options["out"])
    earlier = extending.opened(folder) if folder and options["extend"] else None
    if earlier is not None:
        options, algorithms = extending.completed(earlier, given, algorithms)
    if not algorithms:
        raise InputError("name at least one algorithm")
    problem = load(source, constraints=options["constraints"])
    if folder is not None:
        problem = windows_as_begun(problem, folder, options["overwrite"] and earlier is None)
    plan = planned(problem, algorithms, options, starting_points(problem, options["start"]))
    spec = describe(plan, options) | {"swept": swept}
    if earlier is not None:
        extension = extending.Extension.of(earlier, spec, named)
        return _Ready(extension.remaining(plan), extension.spec, options, extension)
    if folder is not None:
        plan, spec = _as_begun(plan, spec, folder, options["overwrite"])
    return _Ready(plan, spec, options, None)


def check_extension(source: Source, algorithms: dict[str, Algorithm], given: Options) -> None:
    """Refuse now what `run_study` would, so that none of several studies grows unless all can."""
    with located(given["out"]) if "out" in given else nullcontext():
        _made_ready(source, algorithms, [], given)


def run_study(
    source: Source,
    algorithms: dict[str, Algorithm],
    swept: list[str],
    given: Options,
    attached: Mapping[str, Callable[[Study], str]] | None = None,
    baseline: Baseline | None = None,
) -> Study:
    """`attached` makes further files of the result, by name, which are saved with the rest."""
    stop = cluster.Stop(checked(given, can_extend=attached is None)["time_limit"])
    plan, spec, options, extension = _made_ready(source, algorithms, swept, given)
    problem = plan.problem
    passing.warn_beforehand(problem)
    weights.warn_of_order(problem)

    def collected(plan: Plan, *finished: Any) -> xr.Dataset:
        data = collect(plan, *finished)
        for name in swept:
            values = [_setting(one, name) for one in plan.entries]
            data.coords[f"setting.{name}"] = ("algorithm", values)
        return data

    def measured(data: xr.Dataset, stop: cluster.Stop) -> xr.Dataset:
        if len(plan.start):
            data.attrs[START] = plan.start.ravel()
        if extension is None:
            data.attrs |= {"bound": np.nan} | (baseline(problem, stop) if baseline else {})
        has_priorities = isinstance(problem, ReservoirProblem) and problem.system.priorities
        if not baseline or options["shard"] is not None:
            return data
        return with_optimum(data, problem, stop, options["out"] is not None or bool(has_priorities))

    def names() -> list[str]:
        own = outputs.study_names(problem, len(spec["settings"]), plan.runs)
        return [*own, *(attached or {})]

    def files(study: Study) -> dict[str, Content]:
        more = {name: make(study) for name, make in (attached or {}).items()}
        return {**outputs.study_files(study), **more}

    outcome = Outcome(Study, collected, measured, names, files)
    return carry_out(plan, spec, options, stop, outcome, extension)


def _setting(algorithm: Algorithm, name: str) -> Any:
    if isinstance(algorithm, Wrapper) and name not in algorithm._own_settings:
        algorithm = algorithm.optimiser
    return getattr(algorithm, name)


def planned(
    problem: Problem,
    algorithms: dict[str, Algorithm],
    options: Options,
    start: Floats,
    archive: int = 0,
) -> Plan:
    algorithms = stretching.fitted(algorithms, problem, options["evaluations"], options["stretch"])
    counts = (options["runs"], options["evaluations"], options["seed"], options["precision"])
    return Plan(problem, algorithms, *counts, options["target"], start, archive)


def carry_out(
    plan: Plan,
    spec: Spec,
    options: Options,
    stop: cluster.Stop,
    outcome: Outcome[S],
    extension: extending.Extension | None = None,
) -> S:
    """In the folder `out`, if there is one: what is finished there is opened, and the rest done."""
    part = cluster.own_part(options["shard"], plan.runs)
    job = Job(plan, spec, part, options, stop, outcome, extension)
    if options["out"] is None:
        return job()

    def finished(name: str, least_runs: int = 1) -> S | None:
        """What one of the folder's files holds. `save` may have put a mere shard there."""
        found = outcome.kind.open(claim.folder / name) if claim.holds(name) else None
        if found is None or found.data.sizes["run"] < least_runs:
            return None
        done = math.ceil(found.data["evaluations"].mean())
        return replace(found, problem=plan.problem, resumed_from=done)  # with a user's functions

    names = outcome.names()
    shard = None if options["shard"] is None else f"shard-{part[0]}-of-{part[1]}.nc"
    reads = plan.problem.with_inputs(*_starting_files(options["start"]))
    kin = () if extension is None else extension.kin
    claimed = folders.claim(options["out"], spec, reads, options["overwrite"], part, kin)
    with stop.on_signals(), claimed as claim:
        users_code.check_reuse(claim, [STUDY, shard] if shard else [STUDY])
        found = None
        if not users_code.hidden(spec):
            found = finished(STUDY, plan.runs) or (finished(shard) if shard else None)
        if found is not None:
            expected = dict.fromkeys([*names, *claim.own("results")])
            missing = [name for name in expected if not os.path.lexists(claim.folder / name)]
            if missing and not shard and part[0] == 0:
                files = outcome.files(found)
                claim.amend({x: files[x] for x in files if not os.path.lexists(claim.folder / x)})
        elif shard:
            claim.check([shard])
            found = job(claim)
            claim.add({shard: netcdf.to_bytes(found.data, found.problem)})
        else:
            claim.check(names)
            found = job(claim)
            if part[0] == 0:
                claim.publish(outcome.files(found))
    return replace(found, problem=plan.problem)


def _as_begun(plan: Plan, spec: Spec, folder: Path, overwrite: bool) -> tuple[Plan, Spec]:
    earlier = inherit(plan.algorithms, spec, folder, overwrite)
    if earlier is None:
        return plan, spec
    kept = ", ".join(label for label, one in earlier.items() if one is not plan.algorithms[label])
    warnings.warn(
        f"the study in {folder} was begun by an earlier release, so it keeps the settings that it "
        f"stored for {kept}. For today's, choose another folder",
        stacklevel=5,
    )
    # Marked, so that the same command still resumes it after this job's own checkpoints.
    spec = spec | _describe_optimisers(earlier, plan.problem) | {INHERITED: True}
    return replace(plan, algorithms=earlier), spec


def describe(plan: Plan, options: Options) -> Spec:
    """What must be equal for two studies to be the same one."""
    problem = plan.problem
    identity = trees.identity(problem)
    described = identity["problem"]
    if any(key.endswith("function.function") for key in described):
        # For the studies of earlier releases, this is all that can tell of an edit.
        point = np.random.default_rng(0).random((1, problem.dimension))
        values = verification.evaluate(problem, point)[0]
        described[TEST_POINT] = ", ".join(f"{x:.7g}" for x in values.ravel())
    return {
        "kind": "study",
        "algorithms": ", ".join(plan.algorithms),
        **{name: int(getattr(plan, name)) for name in ("runs", "evaluations", "seed", "precision")},
        "target": None if plan.target is None else float(plan.target),
        "polish": bool(options["polish"]),
        "swept": [],
        "start": trees.fingerprint(plan.start)[""],
        **_describe_optimisers(plan.algorithms, problem),
        **users_code.described(plan),
        **identity,
    }


def _describe_optimisers(algorithms: Mapping[str, Algorithm], problem: Problem) -> dict[str, Any]:
    settings, origins = {}, {}
    for label, one in algorithms.items():
        if isinstance(one, Stretched):
            settings[label], origins[label] = stretching.described(one, problem)
        else:
            settings[label] = trees.fingerprint(one)
            origins[label] = presets.describe(type(one), one._origin.preset, settings[label])
    return {"settings": settings, "presets": origins}


def _starting_files(start: Any) -> list[Path]:
    if not isinstance(start, str | os.PathLike):
        return []
    return [Path(start), Path(start) / STUDY]


def starting_points(problem: Problem, start: Any) -> Floats:
    """Points of the cube from a schedule, a point, a solution, or a study's runs (best first)."""
    if isinstance(start, Points):
        return start.values
    if isinstance(start, str | os.PathLike):
        start = Path(start)
        start = Study.open(start) if os.path.isdir(start) or start.suffix == ".nc" else start
    answers = [] if start is None else [start]
    if isinstance(start, Solution):
        answers = [start.x if start.x is not None else start.schedule]
    elif isinstance(start, Study):
        runs = start.data.stack(row=("algorithm", "run"))
        order = np.lexsort((start.problem.sign * runs["objective"], ~runs["feasible"]))[:64]
        found = [runs.isel(row=k) for k in order]
        answers = [one["x"].to_numpy() if "x" in one else schedule_of(one) for one in found]
    if isinstance(problem, ReservoirProblem):
        answers = [read_schedule(problem, answer) for answer in answers]
    elif isinstance(start, Path):
        raise InputError("a file of releases can only start a reservoir problem")
    return np.reshape([problem.encode(answer) for answer in answers], (-1, problem.dimension))
