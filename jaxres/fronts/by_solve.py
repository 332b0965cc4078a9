"""A `Front` by the exact method."""

import json
import time
from collections.abc import Mapping

import numpy as np

from jaxres._jax import backends, devices, platforms
from jaxres.errors import check_count
from jaxres.fronts import checking, exact
from jaxres.fronts.front import Front
from jaxres.fronts.journal import Journal
from jaxres.model.tradeoffs import ScheduleTradeoff
from jaxres.report import outputs
from jaxres.results import netcdf
from jaxres.runner.cluster import Stop, seconds_allowed
from jaxres.solvers.solution import STOPPED
from jaxres.store import trees
from jaxres.store.manifest import Spec
from jaxres.studies import folders
from jaxres.studies.options import Options, checked

LABEL = "solve"


def by_solve(
    tradeoff: ScheduleTradeoff, points: int | None, facts: Mapping[str, str], given: Options
) -> Front:
    """At a time limit or a signal, it is the front so far, and a folder can go on from it."""
    options, limit = checked(given | {"time_limit": None}), given.get("time_limit")
    check_count("seed", options["seed"], 0, 2**63 - 1)
    count = exact.usual_points(tradeoff.problem) if points is None else int(points)
    spec = {"kind": Front.kind, "method": "exact", "points": count, "seed": int(options["seed"])}
    spec |= {"runs": 1, **trees.identity(tradeoff)}
    stop = Stop(seconds_allowed(limit))
    if options["out"] is None or backends.process_index() > 0:
        return _traced(tradeoff, spec, facts, options, stop, Journal())
    with folders.claim(options["out"], spec, tradeoff, options["overwrite"]) as claim:
        claim.check(outputs.front_names(0, 1))
        journal = Journal(claim)
        front = _traced(tradeoff, spec, facts, options, stop, journal)
        claim.publish(outputs.front_files(front))
        if front.status == STOPPED:
            journal.save()
    return front


def _traced(
    tradeoff: ScheduleTradeoff,
    spec: Spec,
    facts: Mapping[str, str],
    options: Options,
    stop: Stop,
    journal: Journal,
) -> Front:
    problem, began = tradeoff.problem, time.monotonic()
    if options["device"] is not None:
        devices.choose(options["device"])  # one that is named must be there
    with stop.on_signals(), platforms.on_cpu():
        traced = exact.trace(
            problem, spec["points"], spec["seed"], stop, options["progress"], journal
        )
    found = traced.points
    columns = {
        "value": np.reshape(
            [one.costs * tradeoff.signs for one in found], (-1, len(tradeoff.names))
        ),
        "release": np.reshape([one.release for one in found], (-1, *problem.system.shape)),
        "gap": np.array([one.gap for one in found]),
    }
    run = checking.Checked(columns, np.zeros(len(found)), traced.violation)
    data = checking.dataset(tradeoff, [run], max(len(found), 1), [LABEL], [0])
    data["evaluations"] = 0 * data["repaired"]
    data.attrs |= netcdf.provenance(devices.host().describe()) | {
        "kind": Front.kind,
        "spec": json.dumps(spec),
        "command": options["command"],
        "status": traced.status,
        "notes": json.dumps(traced.notes),
        "seconds_compile": 0.0,
        "seconds_run": time.monotonic() - began,
        "parts": 1,
        **facts,
    }
    return Front(tradeoff, data)
