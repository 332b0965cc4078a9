"""The best schedule, by the method that suits the problem."""

from dataclasses import replace
from typing import Any

import jax

from jaxres.algorithms import DE, Gradient
from jaxres.errors import InputError, check_count, unknown
from jaxres.io.problem_file import Source, load
from jaxres.model.problem import Problem
from jaxres.runner import devices
from jaxres.solvers import corridor, passing
from jaxres.solvers.linearised import is_convex
from jaxres.solvers.methods import by_programs, is_built_in
from jaxres.solvers.solution import Solution
from jaxres.studies.compare import compare

METHODS = ("auto", "exact", "corridor", "gradient", "population", "ipopt")
_SEARCHES = ("gradient", "population")
_SEARCH_RUNS = 4
_SEARCH_EVALUATIONS = 200_000


def check_method(problem: Problem, method: str) -> None:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if method == "auto" or method in _SEARCHES:
        return
    if not is_built_in(problem):
        raise InputError(f"the {method} method needs reservoirs and a built-in objective")
    if method == "corridor" and not corridor.applies(problem):
        raise InputError(
            "the corridor needs a tree, and an objective that is a sum over periods without limits"
        )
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
    if method in _SEARCHES or not is_built_in(problem):
        return _search(problem, method, seed, optimiser, device)
    with jax.default_device(hardware.devices[0]):
        solution = by_programs(problem, method, seed)
    if solution.feasible:
        passing.warn_of_result(problem, solution.schedule.to_numpy().T)
    return solution


def _search(
    problem: Problem, method: str, seed: int, optimiser: Any, device: str | None
) -> Solution:
    algorithm, budget = DE(), _SEARCH_EVALUATIONS
    finish = "gradient"
    if is_built_in(problem):
        finish = "corridor" if corridor.applies(problem) else "successive-program"
    name = f"population search (DE) with a {finish} finish"
    if method == "gradient":
        algorithm = Gradient(**({} if optimiser is None else {"optimiser": optimiser}))
        budget, name = 40_000, "projected gradient"
    polish = method != "gradient"
    study = compare(
        problem,
        [algorithm],
        runs=_SEARCH_RUNS,
        evaluations=budget,
        seed=seed,
        polish=polish,
        device=device,
        progress=False,
    )
    return replace(study.best(), method=name)
