"""Studies: many runs of several optimisers, or of one optimiser's settings."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import jax
import numpy as np

from jaxres.errors import InputError, check_count, unknown
from jaxres.io import folder, netcdf
from jaxres.io.problem_file import Source, load
from jaxres.io.schedules import read_schedule
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import Floats
from jaxres.search import cluster, devices, registry, results
from jaxres.search.algorithm import Algorithm
from jaxres.search.job import DEFAULTS, Options, run_job
from jaxres.search.plan import MAX_RUNS, Plan
from jaxres.search.study import Study
from jaxres.solvers.solution import Solution


def compare(
    problem: Source,
    algorithms: Iterable[Algorithm | str]
    | Mapping[str, Algorithm]
    | Algorithm
    | str = registry.DEFAULT,
    **options: Unpack[Options],
) -> Study:
    """Run each algorithm `runs` (10) times, for at most `evaluations` (500,000) a run.

    Algorithms are instances or names, or a mapping from labels to instances. With `out`, the study
    is checkpointed and saved there, and the same call again resumes it.
    """
    if isinstance(algorithms, str | Algorithm):
        algorithms = registry.expand(algorithms) if isinstance(algorithms, str) else [algorithms]
    if isinstance(algorithms, Mapping):
        return _study(problem, {str(k): _instance(v) for k, v in algorithms.items()}, [], options)
    labelled: dict[str, Algorithm] = {}
    for algorithm in map(_instance, algorithms):
        labels = itertools.chain(
            [algorithm.name], (f"{algorithm.name}-{k}" for k in itertools.count(2))
        )
        labelled[next(label for label in labels if label not in labelled)] = algorithm
    return _study(problem, labelled, [], options)


def sweep(
    problem: Source,
    algorithm: Algorithm | str,
    grid: Mapping[str, Sequence[Any]],
    **options: Unpack[Options],
) -> Study:
    """`compare` over every combination of the settings in `grid`.

    Numeric settings share one compilation. Run k of every combination has the same random stream.
    """
    base = _instance(algorithm)
    axes = {name: list(dict.fromkeys(np.ravel(values).tolist())) for name, values in grid.items()}
    if not axes or not all(axes.values()):
        raise InputError("a sweep needs at least one setting, and values for each")
    check_count("the grid's size", math.prod(map(len, axes.values())), most=MAX_RUNS)
    labelled = {}
    for values in itertools.product(*axes.values()):
        changes = dict(zip(axes, values, strict=True))
        label = " ".join(f"{name}={value}" for name, value in changes.items())
        labelled[f"{base.name} {label}"] = base.configure(changes)
    return _study(problem, labelled, list(axes), options)


def _instance(algorithm: Any) -> Algorithm:
    if isinstance(algorithm, str):
        return registry.find(algorithm)()
    if not isinstance(algorithm, Algorithm):
        raise InputError(f"an algorithm is a name or an instance such as DE(), not {algorithm!r}")
    return algorithm


def _study(
    source: Source, algorithms: dict[str, Algorithm], swept: list[str], given: Options
) -> Study:
    for name in given.keys() - DEFAULTS.keys():
        raise unknown("option", name, DEFAULTS)
    options = DEFAULTS | given
    if not algorithms:
        raise InputError("name at least one algorithm")
    if not options["checkpoint_every"] >= 0:
        raise InputError("checkpoint_every must be a number of seconds, 0 or more")
    if options["time_limit"] is not None and not (options["out"] and options["time_limit"] > 0):
        raise InputError("a time limit must be positive, and needs a folder (--out) to save into")
    stop = cluster.Stop(options["time_limit"])
    problem = load(source, constraints=options["constraints"])
    plan = Plan(
        problem,
        algorithms,
        options["runs"],
        options["evaluations"],
        options["seed"],
        options["precision"],
        options["target"],
        start=_starting_points(problem, options["start"]),
    )
    with jax.default_device(devices.choose(options["device"]).devices[0]):
        spec = _describe(plan, swept, options["polish"])
    part = cluster.own_part(options["shard"], plan.runs)
    if options["out"] is None:
        return run_job(plan, spec, part, options, stop)

    from jaxres.report.outputs import write_study

    out = Path(options["out"])
    is_shard = options["shard"] is not None
    shard_file = out / f"shard-{part[0]}-of-{part[1]}.nc"
    with stop.on_signals(), folder.claim(out, spec, options["overwrite"], part):
        if saved := [
            file for file in (out / "study.nc", *[shard_file] * is_shard) if file.exists()
        ]:
            study = Study.open(saved[0])
            study = replace(study, resumed_from=math.ceil(study.data["evaluations"].mean()))
        else:
            study = run_job(plan, spec, part, options, stop)
        if is_shard and not saved:
            folder.write_atomically(shard_file, netcdf.to_bytes(study.data, study.problem))
        elif not is_shard and part[0] == 0 and not (saved and (out / "report.html").exists()):
            write_study(study, out)
    return replace(study, problem=problem)


def _describe(plan: Plan, swept: list[str], polish: bool) -> dict[str, Any]:
    """What must be equal for two studies to be the same one."""
    problem = plan.problem
    described = netcdf.fingerprint(problem.unlabelled())
    if any(key.endswith("function.function") for key in described):
        # A function cannot be hashed, but its values can tell that it has been edited.
        cost = results.evaluate(problem, np.random.default_rng(0).random((1, problem.dimension)))[0]
        described["value at a test point"] = f"{cost[0]:.7g}"
    return {
        "kind": "study",
        "algorithms": ", ".join(plan.algorithms),
        **{name: int(getattr(plan, name)) for name in ("runs", "evaluations", "seed", "precision")},
        "target": None if plan.target is None else float(plan.target),
        "polish": bool(polish),
        "swept": swept,
        "start": netcdf.fingerprint(plan.start)[""],
        "settings": {label: netcdf.fingerprint(one) for label, one in plan.algorithms.items()},
        "problem": described,
    }


def _starting_points(problem: Problem, start: Any) -> Floats:
    """Points of the cube from a schedule, a point, a solution, or a study's runs (best first)."""
    if isinstance(start, str | os.PathLike):
        start = Path(start)
        start = Study.open(start) if start.is_dir() or start.suffix == ".nc" else start
    answers = [] if start is None else [start]
    if isinstance(start, Solution):
        answers = [start.x if start.x is not None else start.release]
    elif isinstance(start, Study):
        runs = start.data.stack(row=("algorithm", "run"))
        order = np.lexsort((start.problem.sign * runs["objective"], ~runs["feasible"]))[:64]
        found = [runs["release" if "release" in runs else "x"].isel(row=k) for k in order]
        answers = [one.T.to_pandas() if one.ndim == 2 else one.to_numpy() for one in found]
    if isinstance(problem, ReservoirProblem):
        answers = [read_schedule(problem, answer) for answer in answers]
    elif isinstance(start, Path):
        raise InputError("a file of releases can only start a reservoir problem")
    return np.reshape([problem.encode(answer) for answer in answers], (-1, problem.dimension))
