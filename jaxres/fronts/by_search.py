"""A `Front` by search, in the runner that studies use."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from jaxres.algorithms import Decomposition
from jaxres.arrays import Floats
from jaxres.errors import InputError, as_path
from jaxres.fronts import checking, exact
from jaxres.fronts.front import Front
from jaxres.migrations.studies import windows_as_begun
from jaxres.model.tradeoffs import ScheduleTradeoff, Tradeoff
from jaxres.report import outputs
from jaxres.results import presets
from jaxres.results.points import thinned
from jaxres.rules.tradeoff import RuleTradeoff
from jaxres.runner import cluster
from jaxres.search.algorithm import Algorithm, with_members
from jaxres.search.dominance import directions
from jaxres.search.stretched import Stretched
from jaxres.solvers import passing
from jaxres.solvers.methods import is_built_in
from jaxres.solvers.solution import STOPPED
from jaxres.store import trees
from jaxres.store.manifest import Spec
from jaxres.studies import running
from jaxres.studies.compare import labelled
from jaxres.studies.job import Outcome
from jaxres.studies.options import Options, checked

DEFAULT = "depso"
_POINTS = 100
_FOR_RULES: Options = {"runs": 2, "evaluations": 30_000}
_SUBPROBLEMS_A_GOAL = 8
_MOST_STARTS = 64
_YARDSTICK_SECONDS, _YARDSTICK_POINTS = 60, 200
_NEARLY_EXACT = 1e-4  # the largest gap of any point of a baseline


def by_search(
    tradeoff: Tradeoff,
    algorithms: Any,
    points: int | None,
    facts: Mapping[str, str],
    given: Options,
) -> Front:
    is_of_rules, most = isinstance(tradeoff, RuleTradeoff), int(points or _POINTS)
    options = checked(_FOR_RULES | given if is_of_rules else given)
    if options["polish"] and not is_built_in(tradeoff.problem):
        raise InputError("only a front of schedules under built-in objectives can be polished")
    named = labelled(DEFAULT if algorithms is None else algorithms)
    if not named:
        raise InputError("name at least one algorithm")
    stop = cluster.Stop(options["time_limit"])
    passing.warn_beforehand(tradeoff.problem)
    if options["out"] is not None:
        tradeoff = windows_as_begun(tradeoff, as_path(options["out"]), options["overwrite"])
    goals, stretch = len(tradeoff.names), options["stretch"]
    entries = {label: for_fronts(one, goals, stretch) for label, one in named.items()}
    start = _starts(tradeoff, options["start"])
    plan = running.planned(tradeoff, entries, options, start, archive_size(most))
    spec: Spec = running.describe(plan, options) | {
        "kind": Front.kind,
        "method": "search",
        "points": most,
    }
    for label, one in plan.algorithms.items():
        if isinstance(one, Decomposition):
            spec["presets"][label] = _preset(one)
    if is_of_rules:
        spec["rule"] = _kind(tradeoff)
    known = _known_front(tradeoff)

    def measured(data: xr.Dataset, stop: cluster.Stop) -> xr.Dataset:
        return data.assign_attrs({**facts, **known, **_baseline(tradeoff, stop)})

    outcome = Outcome(
        Front,
        partial(checking.collect, most),
        measured,
        lambda: outputs.front_names(len(entries), plan.runs),
        outputs.front_files,
    )
    return running.carry_out(plan, spec, options, stop, outcome)


def archive_size(points: int = _POINTS) -> int:
    """Larger than the front, so that there are points to choose among at the end."""
    return max(5 * points // 2, 64)


def for_fronts(algorithm: Algorithm, goals: int, stretch: Any = None) -> Algorithm:
    """Itself, or a decomposition by it. A search in stretches blends the goals in its own way."""
    if algorithm.finds_fronts or stretch is not None or isinstance(algorithm, Stretched):
        return algorithm
    if algorithm.population > (members := Decomposition.optimiser.population):
        algorithm = with_members(algorithm, members)
    most = max(Decomposition.subproblems, _SUBPROBLEMS_A_GOAL * goals)
    subproblems = len(directions(goals, most))
    decomposition: Algorithm = Decomposition(optimiser=algorithm, subproblems=subproblems)
    return decomposition


def _kind(tradeoff: Tradeoff) -> str | None:
    return tradeoff.problem.rule.kind if isinstance(tradeoff, RuleTradeoff) else None


def _preset(algorithm: Decomposition) -> dict[str, Any]:
    """A decomposition's is its optimiser's."""
    own = algorithm.optimiser
    described = presets.describe(type(own), own._origin.preset, trees.fingerprint(own))
    chosen = sorted(algorithm._origin.chosen - {"optimiser"} | {"subproblems"})
    described["changes"] |= {name: getattr(algorithm, name) for name in chosen}
    return described


def _starts(tradeoff: Tradeoff, start: Any) -> Floats:
    """Points of the cube, from whatever starts a study, or from an earlier front."""
    problem = tradeoff if isinstance(tradeoff, RuleTradeoff) else tradeoff.problem
    if isinstance(start, str | os.PathLike):
        with suppress(InputError):  # it may be a study, or a table
            start = Front.open(start)
    if isinstance(start, Front):
        numbers = thinned(start._costs, _MOST_STARTS).tolist()
        if start.spec.get("rule") != (kind := _kind(tradeoff)):
            wanted = "schedules or points" if kind is None else f"{kind} rules"
            raise InputError(f"the front to start from must be one of {wanted}, as this one is")
        answers = [start.solution(k) if kind is None else start.rule(k) for k in numbers]
        starts = [running.starting_points(problem, answer) for answer in answers]
        given = np.reshape(starts, (-1, problem.dimension))
    else:
        given = running.starting_points(problem, start)
    if not isinstance(tradeoff, RuleTradeoff):
        return given
    own = [tradeoff.standard, tradeoff.encode(tradeoff.problem.rule)]
    return np.array([*own, *given, *tradeoff.plain_points()])


def _known_front(tradeoff: Tradeoff) -> dict[str, str]:
    """A function's, as its `optimum`."""
    if (front := getattr(tradeoff.problem, "optimum", None)) is None:
        return {}
    if np.shape(front)[1:] != tradeoff.cost_shape or not np.size(front) or np.isnan(front).any():
        raise InputError(
            f"optimum must be the exact front, as [point, {len(tradeoff.names)} objectives]"
        )
    return {"exact": json.dumps(np.asarray(front).tolist())}


def _baseline(tradeoff: Tradeoff, stop: cluster.Stop) -> dict[str, str]:
    """What a front is set beside: the standard rule, or the exact front if that is soon found."""
    if isinstance(tradeoff, RuleTradeoff):
        return {"standard": checking.standard_scores(tradeoff)}
    if not isinstance(tradeoff, ScheduleTradeoff) or not exact.is_quick(tradeoff.problem):
        return {}
    problem, own = (
        tradeoff.problem.replace(constraints="window"),
        stop.for_finishing(_YARDSTICK_SECONDS),
    )
    traced = exact.trace(problem, _YARDSTICK_POINTS, 0, own, progress=False)
    if traced.status == STOPPED and stop.reason:
        raise cluster.stopped_after_search(stop.reason)
    if traced.status == STOPPED:
        return {"notes": json.dumps([f"the exact front was not found in {_YARDSTICK_SECONDS} s"])}
    if not traced.points or not all(one.gap <= _NEARLY_EXACT for one in traced.points):
        return {}
    return {"exact": json.dumps([(one.costs * tradeoff.signs).tolist() for one in traced.points])}
