"""What the gaps of a study are measured from."""

from __future__ import annotations

import math
from typing import Any

from jaxres._jax import devices
from jaxres.deferred import xr
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.results.study import HOLDS_FOR_ALL, OPTIMUM, UNBOUNDED_AFTER, stored_optimum
from jaxres.runner import cluster
from jaxres.solvers.backends.effort import Stopped
from jaxres.solvers.methods import bound_of
from jaxres.solvers.programs.convex import is_convex
from jaxres.solvers.solution import OPTIMAL_GAP, STOPPED, Solution, relative_gap
from jaxres.solvers.solve import solved

_SECONDS_TO_SOLVE, _SECONDS_TO_BOUND = 60, 90
_LOOSE = 1e-3  # a gap


def baseline(problem: Problem, stop: cluster.Stop) -> dict[str, Any]:
    """A bound, or for reservoirs without one, `solve`'s value."""
    if not isinstance(problem, ReservoirProblem):
        optimum = getattr(problem, "optimum", None)
        return {} if optimum is None else {"bound": float(optimum)}
    problem, stop = problem.replace(constraints="window"), stop.for_finishing()
    in_time = stop.for_finishing(_SECONDS_TO_BOUND)
    try:
        bound = bound_of(problem, in_time) if problem.objective.built_in else None
    except Stopped:
        if stop.reason:
            raise cluster.stopped_after_search(stop.reason) from None
        return {UNBOUNDED_AFTER: _SECONDS_TO_BOUND}  # `solve` would begin with the same program
    if bound is not None:
        return {"bound": bound, HOLDS_FOR_ALL: 1}
    found = _solved(problem, stop)
    if found.status == STOPPED and stop.reason:
        raise cluster.stopped_after_search(stop.reason)
    return {"reference": found._as_searched, **stored_optimum(found)} if found.feasible else {}


def with_optimum(
    data: xr.Dataset, problem: Problem, stop: cluster.Stop, is_saved: bool = True
) -> xr.Dataset:
    """With `solve`'s schedule: for a saved study to show, and wherever the bound may be loose."""
    if OPTIMUM in data.attrs or not isinstance(problem, ReservoirProblem):
        return data
    if not problem.objective.built_in or UNBOUNDED_AFTER in data.attrs:
        return data
    costs, bound = problem.sign * data["objective"].where(data["feasible"]), data.attrs["bound"]
    is_near = relative_gap(float(costs.fillna(math.inf).min()), problem.sign * bound, 1) <= _LOOSE
    if not is_saved and (is_near or is_convex(problem)):
        return data
    if not (found := _solved(problem.replace(constraints="window"), stop)).feasible:
        return data
    data = data.assign_attrs(stored_optimum(found))
    if found.bound is not None and problem.sign * (found.bound - bound) > OPTIMAL_GAP * abs(bound):
        data.attrs["bound"] = bound = found.bound
    if relative_gap(found._as_searched, bound, problem.sign) > _LOOSE:
        data.attrs["reference"] = found._as_searched
    return data


def _solved(problem: ReservoirProblem, stop: cluster.Stop) -> Solution:
    briefly = stop.for_finishing(_SECONDS_TO_SOLVE)
    return solved(problem, "auto", 0, briefly, devices.host(), progress=False)
