"""Carry out a plan: this process's runs, their checkpoints, and the other processes' results."""

import json
import math
import time
import warnings
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict

import jax
import numpy as np

from jaxres.errors import Interrupted
from jaxres.io import netcdf
from jaxres.model.scheduling import ReservoirProblem
from jaxres.search import cluster, devices, results
from jaxres.search.checkpoints import Checkpoints
from jaxres.search.plan import Plan
from jaxres.search.progress import ProgressBar
from jaxres.search.runner import Runner
from jaxres.search.study import Place, Study, join
from jaxres.solvers import feasibility
from jaxres.solvers.solve import exact_plan


class Options(TypedDict, total=False):
    """What `compare` and `sweep` share. docs/python.md describes each."""

    runs: int
    evaluations: int
    seed: int
    precision: int
    constraints: str | None
    target: float | None
    start: Any
    polish: bool
    out: Place | None
    overwrite: bool
    checkpoint_every: float
    time_limit: float | None
    shard: tuple[int, int] | None
    memory: float | None
    device: str | None
    progress: bool
    command: str


DEFAULTS: Options = {
    "runs": 10,
    "evaluations": 500_000,
    "seed": 0,
    "precision": 64,
    "constraints": None,
    "target": None,
    "start": None,
    "polish": False,
    "out": None,
    "overwrite": False,
    "checkpoint_every": 60.0,
    "time_limit": None,
    "shard": None,
    "memory": None,
    "device": None,
    "progress": True,
    "command": "",
}


def run_job(
    plan: Plan, spec: dict[str, Any], part: tuple[int, int], options: Options, stop: cluster.Stop
) -> Study:
    if jax.process_count() == 1:
        return _run(plan, spec, part, options, stop)
    exchange, payload = cluster.Exchange(), b""
    try:
        own = _run(plan, spec, part, options, stop)
        payload = netcdf.to_bytes(own.data, own.problem)
    finally:
        exchange.post(payload)
    origins = [f"process {k}" for k in range(part[1])]
    parts = [
        netcdf.from_bytes(*pair)[0] for pair in zip(exchange.gather(stop), origins, strict=True)
    ]
    return join([replace(own, data=data) for data in parts], origins)


def _run(
    plan: Plan, spec: dict[str, Any], part: tuple[int, int], options: Options, stop: cluster.Stop
) -> Study:
    """One part's runs, from their checkpoints if they have any."""
    hardware = devices.choose(options["device"])
    if options["device"] is None and (warning := devices.unseen_gpu()):
        warnings.warn(warning, stacklevel=2)
    problem, run_numbers = plan.problem, np.arange(part[0], plan.runs, part[1])
    exact = exact_plan(problem)
    if isinstance(problem, ReservoirProblem):
        plan = replace(plan, problem=feasibility.keeping_minimums(problem, exact))
    checkpoints = None if options["out"] is None else Checkpoints(Path(options["out"]), plan, part)
    saved = checkpoints.load() if checkpoints else []
    runner = Runner(plan, run_numbers, hardware, saved, options["memory"])
    resumed_from = math.ceil(runner.evaluations[0] / (len(run_numbers) * len(plan.algorithms)))
    seconds = _drive(runner, checkpoints, options, stop)

    with jax.default_device(hardware.devices[0]):
        data = results.collect(plan, runner.blocks, run_numbers, options["polish"])
    for name in spec["swept"]:
        data.coords[f"setting.{name}"] = ("algorithm", [getattr(one, name) for one in plan.entries])
    bound = getattr(problem, "optimum", None) if exact is None else problem.sign * exact.bound
    data.attrs = (
        netcdf.provenance(hardware.describe())
        | seconds
        | {
            "kind": "study",
            "spec": json.dumps(spec),
            "seed": str(plan.seed),
            "command": options["command"],
            "maximise": int(problem.maximise),
            "bound": np.nan if bound is None else float(bound),
            "parts": part[1],
        }
    )
    study = Study(problem, data, resumed_from)
    if not data["feasible"].any() and not options["command"]:
        warnings.warn(f"no run is feasible; at best, {study.best().violation}", stacklevel=2)
    return study


def _drive(
    runner: Runner, checkpoints: Checkpoints | None, options: Options, stop: cluster.Stop
) -> dict[str, float]:
    """Compile and search, minding the progress bar, the checkpoints and the call to stop."""

    saved_at = 0.0

    def watch_stop() -> None:
        if stop.reason:
            runner.halt.set()

    def watch() -> None:
        nonlocal saved_at
        watch_stop()
        bar.update(*runner.evaluations)
        due = time.perf_counter() - saved_at >= options["checkpoint_every"]
        if checkpoints and due and runner.blocks and not runner.finished:
            checkpoints.save(runner.blocks)
            saved_at = time.perf_counter()

    with closing(ProgressBar(options["progress"] and jax.process_index() == 0)) as bar:
        began = time.perf_counter()
        runner.compile(watch_stop)
        compiled = saved_at = time.perf_counter()
        runner.run(watch)
        bar.update(*runner.evaluations)
        if checkpoints and runner.blocks:
            checkpoints.save(runner.blocks)
    if not runner.finished:
        raise Interrupted(cluster.stopped(str(stop.reason)))
    return {"seconds_compile": compiled - began, "seconds_run": time.perf_counter() - compiled}
