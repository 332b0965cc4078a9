"""Carry out a plan: this process's runs, their checkpoints, and the other processes' results."""

from __future__ import annotations

import itertools
import json
import math
import time
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic

import numpy as np

from jaxres._jax import backends, devices, platforms
from jaxres.deferred import xr
from jaxres.errors import Interrupted
from jaxres.results import netcdf, timing, users_code
from jaxres.results.stored import S, join
from jaxres.runner import cluster
from jaxres.runner.checkpoints import Checkpoints, Polished
from jaxres.runner.plan import Plan
from jaxres.runner.progress import ProgressBar
from jaxres.runner.runner import Runner
from jaxres.runner.teams import Block
from jaxres.solvers.polishing import Polisher
from jaxres.store.files import Content
from jaxres.store.folder import Claim
from jaxres.store.manifest import Spec
from jaxres.studies.extending import Extension, pieces
from jaxres.studies.options import Options

_PATIENCE = 30  # tenths of a second


@dataclass(frozen=True)
class Outcome(Generic[S]):
    """What is made of a plan's runs."""

    kind: type[S]
    # From the finished blocks, the runs' numbers, and a polisher if one was asked for.
    collect: Callable[[Plan, list[Block], Any, Polisher | None], xr.Dataset]
    measured: Callable[[xr.Dataset, cluster.Stop], xr.Dataset]  # with its baseline
    names: Callable[[], list[str]]  # of the files, known before it runs
    files: Callable[[S], dict[str, Content]]


@dataclass(frozen=True)
class Job(Generic[S]):
    plan: Plan
    spec: dict[str, Any]
    part: tuple[int, int]
    options: Options
    stop: cluster.Stop
    outcome: Outcome[S]
    extension: Extension | None = None

    def __call__(self, claim: Claim | None = None) -> S:
        """With a claim on a folder, the job is checkpointed there."""
        if backends.process_count() == 1:
            return self._run(claim)
        exchange, payload = cluster.Exchange(), b""
        try:
            own = self._run(claim)
            payload = netcdf.to_bytes(own.data, own.problem)
        finally:
            exchange.post(payload)
        origins = [f"process {k}" for k in range(self.part[1])]
        gathered = zip(exchange.gather(self.stop), origins, strict=True)
        parts = [netcdf.from_bytes(*pair)[0] for pair in gathered]
        whole = join([replace(own, data=data) for data in parts], origins)
        for phase in ("seconds_compile", "seconds_run"):  # they worked side by side
            whole.data.attrs[phase] = max(float(data.attrs[phase]) for data in parts)
        return whole

    def _run(self, claim: Claim | None) -> S:
        """One part's runs, from their checkpoints if they have any."""
        plan, spec, options = self.plan, self.spec, self.options
        hardware = devices.choose(options["device"])
        problem, run_numbers = plan.problem, np.arange(self.part[0], plan.runs, self.part[1])
        if claim is not None and self.extension is not None:
            claim = self.extension.for_checkpoints(claim)
        checkpoints = None if claim is None else Checkpoints(claim, plan, self.part)
        may_resume = not users_code.hidden(spec)
        saved, polished = checkpoints.load() if checkpoints and may_resume else ([], Polished())
        runner = Runner(plan, run_numbers, hardware, saved, options["memory"])
        resumed_from = math.ceil(runner.evaluations[0] / (len(run_numbers) * len(plan.algorithms)))
        minder = _Minder(runner, polished, checkpoints, options, self.stop)
        seconds = minder.search()
        with platforms.on_cpu():
            provenance = netcdf.provenance(hardware.describe())
            data = minder.collect(partial(self._collected, runner, run_numbers, provenance))
            facts = {
                "kind": spec["kind"],
                "spec": json.dumps(spec),
                "seed": str(plan.seed),
                "command": "\n".join(filter(None, [data.attrs.get("command"), options["command"]])),
                "maximise": int(problem.maximise),
                "parts": self.part[1],
            }
            data.attrs |= seconds | facts
            data = self.outcome.measured(data, self.stop)
        found = self.outcome.kind(problem, data, resumed_from)
        if not data["feasible"].any() and not options["command"]:
            warnings.warn(f"no run is feasible; at best, {found.violation}", stacklevel=2)
        return found

    def _collected(
        self, runner: Runner, run_numbers: Any, provenance: Spec, polisher: Polisher | None
    ) -> xr.Dataset:
        """The runs that were made, with those of the study that is being extended."""
        by_run = runner.seconds.reshape(-1, self.plan.runs)
        entry_of, found = {label: k for k, label in enumerate(self.plan.algorithms)}, []
        for plan, blocks, numbers in pieces(self.plan, runner.blocks, run_numbers):
            data = self.outcome.collect(plan, blocks, numbers, polisher).assign_attrs(provenance)
            data = users_code.with_strays(data, self.plan, blocks)
            seconds = {label: by_run[entry_of[label], numbers].sum() for label in plan.algorithms}
            found.append(timing.recorded(data, seconds, runner.shares_programs))
        return found[0] if self.extension is None else self.extension.grown(found, run_numbers)


class _Minder:
    """Minds the progress bar, the checkpoints and the call to stop, while the work goes on."""

    def __init__(
        self,
        runner: Runner,
        polished: Polished,
        checkpoints: Checkpoints | None,
        options: Options,
        stop: cluster.Stop,
    ) -> None:
        self.runner, self.polished, self.checkpoints = runner, polished, checkpoints
        self.options, self.stop = options, stop
        self._shown = options["progress"] and backends.process_index() == 0
        self._saved_at = time.perf_counter()

    def _save(self, if_due: bool = False) -> None:
        is_due = time.perf_counter() - self._saved_at >= self.options["checkpoint_every"]
        if self.checkpoints and (is_due or not if_due) and self.runner.blocks:
            self.checkpoints.save(self.runner.blocks, self.polished, self.runner.seconds)
            self._saved_at = time.perf_counter()

    def _stopped(self) -> Interrupted:
        return Interrupted(cluster.stopped(str(self.stop.reason)))

    def search(self) -> dict[str, float]:
        """Compile and search, and say how long each took."""
        runner, halted_for = self.runner, itertools.count()

        def watch_stop() -> None:
            if self.stop.reason:
                runner.halt.set()

        def watch() -> None:
            watch_stop()
            bar.update(*runner.evaluations)
            if not runner.finished:
                # A lane that is compiling may not come back before the job is ended.
                is_stuck = runner.halt.is_set() and next(halted_for) == _PATIENCE
                self._save(if_due=not is_stuck)

        with closing(ProgressBar(self._shown)) as bar:
            began = time.perf_counter()
            runner.compile(watch_stop)
            compiled = self._saved_at = time.perf_counter()
            runner.run(watch)
            bar.update(*runner.evaluations)
            self._save()
        if not runner.finished:
            raise self._stopped()
        return {"seconds_compile": compiled - began, "seconds_run": time.perf_counter() - compiled}

    def collect(self, collect: Callable[[Polisher | None], xr.Dataset]) -> xr.Dataset:
        """Check every run, and polish it if asked. Each job takes at least one step of that."""
        if not self.options["polish"]:
            return collect(None)
        rows = {int(row) for block in self.runner.blocks for row in block.rows}

        def pause() -> None:
            bar.update(len(rows & self.polished.done.keys()), len(rows))
            reason = self.stop.reason
            self._save(if_due=not reason)
            if reason:
                raise self._stopped()

        def interrupt() -> None:
            if self.stop.signal:  # a queue allows only seconds, so the step is given up
                pause()

        with closing(ProgressBar(self._shown, "polishing", "runs polished")) as bar:
            polisher = Polisher(self.polished, pause, interrupt)
            data = collect(polisher)
        self._save()
        return data
