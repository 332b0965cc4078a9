"""Warn where `supply` charges for water that has to pass down.

It is the papers' two-sided measure, so a release above the demand costs as much as one below.
"""

import warnings

import numpy as np

from jaxres.arrays import Floats
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem

_ADVICE = 'To charge only for what is missing, use kind = "shortage"'
_NOTICEABLE = 1e-4  # of the largest demand


def _charged(problem: ReservoirProblem) -> list[int]:
    """The places at which a supply term charges."""
    system, terms = problem.system, problem.objective.terms
    masks = [one.covers(system) & one.counts(system) for one in terms if one.kind == "supply"]
    return np.flatnonzero(np.any(masks, 0)).tolist() if masks else []


def _warn(problem: ReservoirProblem, place: int, cause: str) -> None:
    charge = f"supply charges {problem.label(place)} for all that it releases above its own demand"
    warnings.warn(f"{charge}, {cause}. {_ADVICE}", stacklevel=4)


def warn_beforehand(problem: Problem) -> None:
    """From the system alone: a minimum above the demand, or a larger need further down."""
    if not isinstance(problem, ReservoirProblem) or problem.system.demand is None:
        return
    system, demand = problem.system, np.asarray(problem.system.demand)
    needed = np.maximum(demand, system.release_min)
    for place in _charged(problem):
        if (system.release_min[place] > demand[place]).any():
            return _warn(problem, place, "though its minimum flow is higher")
        if system.consumed is not None and (system.consumed[place] == 1).all():
            continue
        local = 0.0
        for node in system.path(place)[1:]:
            local += float(system.inflow[node].sum())
            if needed[system.river.outlets(node)].sum() - local > demand[place].sum():
                return _warn(problem, place, f"though water must pass to {problem.names[node]!r}")


def warn_of_result(problem: ReservoirProblem, release: Floats) -> None:
    """Where the best schedule releases more than a demand, it has to, or gains by it elsewhere."""
    for place in _charged(problem):
        demand = np.asarray(problem.system.demand)[place]
        periods = np.count_nonzero(release[place] - demand > _NOTICEABLE * demand.max())
        if periods:
            return _warn(problem, place, f"and water has to pass down in {periods} of the periods")
