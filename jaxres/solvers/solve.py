"""The best schedule, by the method that suits the problem."""

from copy import copy
from dataclasses import replace
from importlib import import_module
from typing import Any, TypeGuard

import jax
import numpy as np

from jaxres.errors import InputError, check_count, unknown
from jaxres.io.problem_file import Source, load
from jaxres.model.problem import Problem
from jaxres.model.scheduling import Audit, ReservoirProblem
from jaxres.model.system import System
from jaxres.search import devices
from jaxres.solvers import corridor, feasibility, finish
from jaxres.solvers.linearised import Linearised, Planned, is_convex
from jaxres.solvers.solution import Solution, standing_bound

METHODS = ("auto", "exact", "corridor", "gradient", "population", "ipopt")
_SEARCHES = ("gradient", "population")
_STARTS = 4
_RESTARTS = 3
_MANY_RELEASES = 10_000  # beyond this, one start and one round
_SEARCH_EVALUATIONS = 200_000


def exact_plan(problem: Problem) -> Planned | None:
    """The optimum of the problem's linear or quadratic program, if it is one."""
    if isinstance(problem, ReservoirProblem) and is_convex(problem):
        return Linearised(problem).optimise()
    return None


def is_separable(problem: Problem) -> TypeGuard[ReservoirProblem]:
    return isinstance(problem, ReservoirProblem) and problem.objective.separable


def check_method(problem: Problem, method: str) -> None:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if method == "auto" or method in _SEARCHES:
        return
    if not is_separable(problem):
        raise InputError(f"the {method} method needs reservoirs and a built-in objective")
    if method == "exact" and not is_convex(problem):
        raise InputError(
            "the problem is neither linear nor convex quadratic, so no method is exact"
        )


def solve(
    problem: Source,
    *,
    method: str = "auto",
    seed: int = 0,
    optimiser: Any = None,
    device: str | None = None,
) -> Solution:
    """The best schedule that can be found, with a bound and a gap where there is one.

    `method` is "auto", "exact", "corridor", "gradient", "population" or "ipopt". `optimiser` maps
    a learning rate to the optax transformation that "gradient" uses. `device` is "cpu" or "gpu".
    If no schedule is feasible, the result says so and holds the least violating one.
    """
    problem = load(problem, constraints="window")
    check_count("seed", seed, 0, 2**63 - 1)
    check_method(problem, method)
    if optimiser is not None and method != "gradient":
        raise InputError('an optimiser is for method = "gradient"')
    hardware = devices.choose(device)
    if method in _SEARCHES or not is_separable(problem):
        return _search(problem, method, seed, optimiser, device)
    with jax.default_device(hardware.devices[0]):
        return _by_programs(problem, method, seed)


def _by_programs(problem: ReservoirProblem, method: str, seed: int) -> Solution:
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
        from jaxres.solvers.ipopt import Ipopt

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


def _search(
    problem: Problem, method: str, seed: int, optimiser: Any, device: str | None
) -> Solution:
    from jaxres.search.compare import compare

    algorithms = import_module("jaxres.algorithms")
    algorithm, budget = algorithms.DE(), _SEARCH_EVALUATIONS
    by_period = is_separable(problem)
    name = f"population search (DE) with a {'corridor' if by_period else 'gradient'} finish"
    if method == "gradient":
        algorithm = algorithms.Gradient(**({} if optimiser is None else {"optimiser": optimiser}))
        budget, name = 40_000, "projected gradient"
    polish = method != "gradient"
    study = compare(
        problem,
        [algorithm],
        runs=_STARTS,
        evaluations=budget,
        seed=seed,
        polish=polish,
        device=device,
        progress=False,
    )
    return replace(study.best(), method=name)
