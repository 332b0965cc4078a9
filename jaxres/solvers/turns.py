"""Priorities in turn: each one's shortage is made least, and is then held for all that follow."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import jax
import numpy as np

from jaxres.arrays import present
from jaxres.formatting import rounded
from jaxres.model.audit import Audit
from jaxres.model.decoding.influence import with_narrowing
from jaxres.model.objectives.objective import Objective
from jaxres.model.scheduling import ReservoirProblem
from jaxres.solvers.programs.convex import Worths
from jaxres.solvers.solution import LOCAL, Solution

T = TypeVar("T")
EXACTLY = 1e-10  # of a priority's demand: by so much its shortage may pass the least
FOR_A_SEARCH = 1e-3
_NONE = 1e-9  # a shortage under this share of the demand is a solver's rounding


def turn_of(problem: ReservoirProblem, term: int) -> ReservoirProblem:
    """With that term alone to count, and every limit as it is."""
    objective = problem.objective
    kept = [k for k in objective.priorities if objective.terms[k].limit is not None]
    if objective.built_in and any(objective.terms[k].limit is not None for k in objective.own):
        kept += objective.own
    limits = (objective.terms[k].replace(is_only_a_limit=True) for k in kept)
    alone = Objective(terms=(objective.terms[term], *limits), weights=np.eye(1 + len(kept))[0])
    return problem.replace(system=problem.system.replace(priorities=None), objective=alone)


def holding(problem: ReservoirProblem, term: int, least: Audit, slack: float) -> ReservoirProblem:
    """With a priority held to its shortage in its own turn. One that has none becomes a minimum."""
    system, objective = problem.system, problem.objective
    demand = present(system.demand) * objective.terms[term].covers(system)[:, None]
    limit: float | None = float(least.terms[0] + slack * demand.sum())
    if least.terms[0] <= _NONE * demand.sum():
        lifted = np.clip(demand, system.release_min, system.release_max)
        system, limit = with_narrowing(system.replace(release_min=lifted)), None
    terms, weights = list(objective.terms), np.array(objective.weights)
    terms[term] = terms[term].replace(is_only_a_limit=True, limit=limit if least.feasible else None)
    weights[term] = 0
    held = objective.replace(terms=tuple(terms), weights=weights)
    return problem.replace(system=system if least.feasible else problem.system, objective=held)


def in_full(slopes: T, limits: Mapping[str, float], earlier: Mapping[str, Any]) -> T:
    """A turn's slopes, with what they owe to the shortages that are held moving too.

    `limits` has the worth of a looser limit, and `earlier` the slopes of that limit's own turn.
    """
    for name in limits.keys() & earlier.keys():
        slopes = jax.tree.map(lambda own, its, x=limits[name]: own - x * its, slopes, earlier[name])
    return slopes


def answer(problem: ReservoirProblem, taken: dict[str, Solution], last: Solution) -> Solution:
    """The last turn's answer, as one to the problem that was posed."""
    audit = problem.audit(present(last._audit).flows.release)
    method = f"each priority in turn, and then {last.method}" if last.feasible else last.method
    solution = Solution.of(problem, audit, method)
    unproved = {name: one for name, one in taken.items() if one.feasible and not one.optimal}
    notes = [_doubt(name, one) for name, one in unproved.items()]
    endings = [one._ending for one in (*taken.values(), last) if not one.optimal]
    return replace(
        solution,
        bound=None if unproved and last.optimal else last.bound,
        violation=last.violation,
        notes=(*notes, *last.notes),
        _ending=next((one for one in endings if one != LOCAL), LOCAL),
    )._valued(_worths_after_turns(taken, last) if last.feasible else None)


def _doubt(name: str, turn: Solution) -> str:
    shortage = f"{rounded(turn._as_searched)} {turn.problem.labels.volume_unit}"
    bound = "" if turn.bound is None else f", but none is under {rounded(turn.bound)}"
    return f"the shortage of {name}, {shortage}, is not proved to be the least{bound}"


def _worths_after_turns(taken: dict[str, Solution], last: Solution) -> Worths | None:
    """More water, or a looser limit, goes to the first priority that is short."""
    earlier: dict[str, Any] = {}
    for name, solution in (*taken.items(), ("", last)):
        if (worths := solution._worths) is None:
            return None
        if solution is last or worths.paces or worths.water.any():
            earlier[name] = in_full(worths.arrays, worths.terms, earlier)
    return present(last._worths).with_arrays(earlier[""])
