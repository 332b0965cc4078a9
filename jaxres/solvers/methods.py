"""The best schedule under a built-in objective, by programs and the corridor."""

from copy import copy
from typing import TypeGuard

import numpy as np

from jaxres.arrays import present
from jaxres.model.audit import Audit
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.system import System
from jaxres.runner import devices
from jaxres.solvers import corridor, feasibility
from jaxres.solvers.finish import SuccessivePrograms
from jaxres.solvers.ipopt import Ipopt
from jaxres.solvers.linearised import Linearised, Planned, is_convex
from jaxres.solvers.solution import Solution, standing_bound

_STARTS = 4
_RESTARTS = 3
_MANY_RELEASES = 10_000  # beyond this, one start and one round


def exact_plan(problem: Problem) -> Planned | None:
    """The optimum of the problem's linear or quadratic program, if it is one."""
    if isinstance(problem, ReservoirProblem) and is_convex(problem):
        return Linearised(problem).optimise()
    return None


def is_built_in(problem: Problem) -> TypeGuard[ReservoirProblem]:
    """Whether it is a reservoir system under an objective that programs can hold."""
    return isinstance(problem, ReservoirProblem) and problem.objective.built_in


def by_programs(problem: ReservoirProblem, method: str, seed: int) -> Solution:
    starts, first = [], ""
    if (exact := exact_plan(problem)) is not None and method in ("auto", "exact"):
        starts = [feasibility.follow_plan(problem, exact.release, exact.spill)]
        bound = problem.sign * exact.bound
        solution = Solution.of(problem, starts[0], exact.solver, bound, exact.water_value)
        if solution.optimal or method == "exact":
            return solution
        first = f"{exact.solver} with free spill, then "
    elif exact is None and (fault := feasibility.diagnose(problem)):
        least = problem.unnarrowed().audit(feasibility.least_breaches(problem)[0], "repair")
        least = min(least, *feasibility.probes(problem), key=problem.rank)
        if not least.feasible:
            return Solution(
                problem, least.objective, False, "feasibility check", None, fault, None, least
            )
    refine = SuccessivePrograms(problem, exact and exact.basis)
    if method == "ipopt":
        best, name = min(map(Ipopt(problem), _starts(problem, seed)), key=problem.rank), "IPOPT"
    elif not corridor.applies(problem):
        best, name = _successive(problem, starts, seed, refine), f"{first}successive programs"
    elif method == "auto" and problem.dimension > _MANY_RELEASES and problem.system.shape[0] > 10:
        # Moves between two of so many dams gain too little for their time.
        best = refine(starts[0] if starts else min(_starts(problem, seed), key=problem.rank))
        name = f"{first}successive programs"
    else:
        best = _corridor(problem, starts, seed, refine)
        name = f"{first}corridor dynamic programming"
    known = None if exact is None else problem.sign * exact.bound
    known = standing_bound(problem, known, best.objective, best.drawn_down)
    return Solution.of(problem, best, name, known, refine.water_values(best))


def _starts(problem: ReservoirProblem, seed: int) -> list[Audit]:
    scattered = np.random.default_rng(seed).random(problem.dimension)
    starts = [*feasibility.probes(problem), problem.unnarrowed().audit(scattered, "fraction")]
    if not any(start.feasible for start in starts):
        starts[-1] = feasibility.least_violating(problem)
    return starts


def _successive(
    problem: ReservoirProblem, given: list[Audit], seed: int, refine: SuccessivePrograms
) -> Audit:
    """The programs alone, from several starts: they keep a start's spills and power pools."""
    planned = [] if given else [Linearised(problem).optimise()]
    if problem.objective.uses("power") and present(problem.system.plant).min_storage is not None:
        planned.append(Linearised(problem).above_power_pools())
    starts = given + [feasibility.follow_plan(problem, *one[:2]) for one in planned if one]
    is_large = problem.dimension > _MANY_RELEASES
    if not is_large or not any(start.feasible for start in starts):
        starts += sorted(_starts(problem, seed), key=problem.rank)
    with devices.Threads(min(devices.cores(), _STARTS)) as pool:
        best = min(pool.map(lambda one: copy(refine)(one), starts[:_STARTS]), key=problem.rank)
    return _settled(best, refine, 0 if is_large else _RESTARTS)


def _corridor(
    problem: ReservoirProblem, given: list[Audit], seed: int, refine: SuccessivePrograms
) -> Audit:
    if problem.dimension > _MANY_RELEASES:
        start = given[0] if given else min(_starts(problem, seed), key=problem.rank)
        return refine(corridor.improve(problem, [start], seed)[0])
    starts = (given + sorted(_starts(problem, seed), key=problem.rank))[:_STARTS]
    with devices.Threads(min(devices.cores(), _STARTS)) as pool:
        searching = pool.submit(corridor.improve, problem, starts, seed)
        # Meanwhile another core compiles what the finish needs.
        repaired = problem.unnarrowed().audit(starts[0].flows.release, "repair")
        Linearised(problem, repaired.flows).add_objective()
        found = sorted(searching.result(), key=problem.rank)
        # On one dam the corridor settles the matter. On several, its best may not finish best.
        rivals = found if problem.system.shape[0] > 1 else found[:1]
        best = min(pool.map(lambda one: copy(refine)(one), rivals), key=problem.rank)
    if problem.system.shape[0] == 1 or not _smooth(problem.system):
        # The programs cannot start or stop a spill, nor cross a table's corner; the corridor can.
        again = corridor.improve(problem, [best] * _STARTS, seed + 1, (0.1, 1e-6), effort=0.5)
        best = min(again, key=problem.rank)
    return _settled(best, refine)


def _settled(best: Audit, refine: SuccessivePrograms, restarts: int = _RESTARTS) -> Audit:
    for _ in range(restarts):  # a radius can shrink too soon
        before, best = best, refine(best)
        if abs(before.objective - best.objective) <= 2e-6 * abs(best.objective):
            break
    return refine(best, 1e-3)


def _smooth(system: System) -> bool:
    curves = [system.area, system.level, system.outlet_min, system.outlet_max]
    curves.append(system.plant.tailwater if system.plant else None)
    return system.spills is None and all(c is None or c.degree is not None for c in curves)
