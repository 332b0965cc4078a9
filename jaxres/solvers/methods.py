"""The best schedule under a built-in objective, by programs and the corridor."""

from copy import copy
from typing import TypeGuard

import numpy as np

from jaxres.model.problem import Problem
from jaxres.model.scheduling import Audit, ReservoirProblem
from jaxres.model.system import System
from jaxres.runner import devices
from jaxres.solvers import corridor, feasibility, finish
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


def is_separable(problem: Problem) -> TypeGuard[ReservoirProblem]:
    return isinstance(problem, ReservoirProblem) and problem.objective.separable


def by_programs(problem: ReservoirProblem, method: str, seed: int) -> Solution:
    starts, name = [], "corridor dynamic programming"
    if (exact := exact_plan(problem)) is not None and method in ("auto", "exact"):
        starts = [feasibility.repair(problem, exact.release)]
        bound = problem.sign * exact.bound
        solution = Solution.of(problem, starts[0], exact.solver, bound, exact.water_value)
        if solution.optimal or method == "exact":
            return solution
        name = f"{exact.solver} with free spill, then {name}"
    elif exact is None and (fault := feasibility.diagnose(problem)):
        tried = [
            problem.audit(feasibility.least_breaches(problem)[0], "repair"),
            *feasibility.probes(problem),
        ]
        least = min(tried, key=problem.rank)
        if not least.feasible:
            return Solution(
                problem, least.objective, False, "feasibility check", None, fault, None, least
            )
    refine = finish.SuccessivePrograms(problem, exact and exact.basis)
    if method == "ipopt":
        best, name = min(map(Ipopt(problem), _starts(problem, seed)), key=problem.rank), "IPOPT"
    elif method == "auto" and problem.dimension > _MANY_RELEASES and problem.system.shape[0] > 10:
        # Moves between two of so many dams gain too little for their time.
        best = refine(starts[0] if starts else min(_starts(problem, seed), key=problem.rank))
        name = name.replace("corridor dynamic programming", "successive programs")
    else:
        best = _corridor(problem, starts, seed, refine)
    known = None if exact is None else problem.sign * exact.bound
    known = standing_bound(problem, known, best.objective, best.drawn_down)
    return Solution.of(problem, best, name, known, refine.water_values(best))


def _starts(problem: ReservoirProblem, seed: int) -> list[Audit]:
    scattered = np.random.default_rng(seed).random(problem.dimension)
    starts = [*feasibility.probes(problem), problem.audit(scattered, "fraction")]
    if not any(start.feasible for start in starts):
        starts[-1] = feasibility.repair(problem, feasibility.least_breaches(problem)[0])
    return starts


def _corridor(
    problem: ReservoirProblem, given: list[Audit], seed: int, refine: finish.SuccessivePrograms
) -> Audit:
    if problem.dimension > _MANY_RELEASES:
        start = given[0] if given else min(_starts(problem, seed), key=problem.rank)
        return refine(corridor.improve(problem, [start], seed)[0])
    starts = (given + sorted(_starts(problem, seed), key=problem.rank))[:_STARTS]
    with devices.Threads(min(devices.cores(), _STARTS)) as pool:
        searching = pool.submit(corridor.improve, problem, starts, seed)
        # Meanwhile another core compiles what the finish needs.
        Linearised(problem, problem.audit(starts[0].flows.release, "repair").flows)
        found = sorted(searching.result(), key=problem.rank)
        # On one dam the corridor settles the matter. On several, its best may not finish best.
        rivals = found if problem.system.shape[0] > 1 else found[:1]
        best = min(pool.map(lambda one: copy(refine)(one), rivals), key=problem.rank)
    if problem.system.shape[0] == 1 or not _smooth(problem.system):
        # The programs cannot start or stop a spill, nor cross a table's corner; the corridor can.
        again = corridor.improve(problem, [best] * _STARTS, seed + 1, (0.1, 1e-6), effort=0.5)
        best = min(again, key=problem.rank)
    for _ in range(_RESTARTS):  # a radius can shrink too soon
        before, best = best, refine(best)
        if abs(before.objective - best.objective) <= 2e-6 * abs(best.objective):
            break
    return refine(best, 1e-3)


def _smooth(system: System) -> bool:
    curves = [system.area, system.level, system.outlet_min, system.outlet_max]
    curves.append(system.plant.tailwater if system.plant else None)
    return system.spills is None and all(c is None or c.degree is not None for c in curves)
