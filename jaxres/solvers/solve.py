"""The best schedule, by the method that suits the problem."""

import math
from typing import Any

from jaxres._jax import devices, platforms
from jaxres.accounts import weights
from jaxres.errors import InputError, check_count, unknown
from jaxres.io.problem_file import Source, load
from jaxres.model.problem import Problem
from jaxres.runner import cluster
from jaxres.solvers import passing
from jaxres.solvers.local import corridor
from jaxres.solvers.methods import by_programs, is_built_in
from jaxres.solvers.population import by_search
from jaxres.solvers.programs.convex import is_convex
from jaxres.solvers.solution import Solution

METHODS = ("auto", "exact", "corridor", "gradient", "population", "ipopt")
_SEARCHES = ("gradient", "population")


def check_method(problem: Problem, method: str) -> None:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if method == "auto" or method in _SEARCHES:
        return
    if not is_built_in(problem):
        raise InputError(f"the {method} method needs reservoirs and a built-in objective")
    if method == "corridor" and not corridor.applies(problem):
        raise InputError(
            "the corridor needs a tree, and an objective that is a sum over periods without "
            "limits. It knows no ramps, licences, routing or backwater"
        )
    if method in ("exact", "ipopt") and problem.system.own is not None:
        raise InputError(
            f"the {method} method cannot use your own physics; leave the method to auto"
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
    time_limit: float | str | None = None,
    progress: bool = True,
) -> Solution:
    """The best schedule that can be found, with a bound and a gap where there is one.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        method: "auto", "exact", "corridor", "gradient", "population" or "ipopt".
        seed: For the methods that start at random.
        optimiser: For "gradient": a function from a learning rate to an optax transformation.
        device: "cpu" or "gpu", for a search by population or gradient. All else runs on the CPU.
        time_limit: In seconds, or as "H:M:S". After it, or at Ctrl-C, the result is the best so
            far, and its status says so. Any time to spare goes to closing the gap.
        progress: Whether a long solve shows its best value so far.

    Returns:
        A `Solution`. If no schedule is feasible, it says so and holds the least violating one.

    Examples:
        >>> import jaxres
        >>> solution = jaxres.solve("four-reservoir")
        >>> solution.status, round(solution.objective, 4)
        ('optimal', 308.2915)
    """
    problem = load(problem, constraints="window")
    check_count("seed", seed, 0, 2**63 - 1)
    check_method(problem, method)
    if optimiser is not None and method != "gradient":
        raise InputError('an optimiser is for method = "gradient"')
    stop = cluster.Stop(cluster.seconds_allowed(time_limit))
    weights.warn_of_order(problem)
    # A device that is named must be there, even if nothing is searched.
    is_for_host = device is None and method not in _SEARCHES and is_built_in(problem)
    hardware = devices.host() if is_for_host else devices.choose(device)
    with stop.on_signals(), platforms.on_cpu():
        return solved(
            problem, method, seed, stop, hardware, progress, optimiser, stop.seconds_left < math.inf
        )


def solved(
    problem: Problem,
    method: str,
    seed: int,
    stop: cluster.Stop,
    hardware: devices.Hardware,
    progress: bool,
    optimiser: Any = None,
    spends_time: bool = False,
) -> Solution:
    if method in _SEARCHES or not is_built_in(problem):
        return by_search(problem, method == "gradient", seed, optimiser, hardware, stop, progress)
    solution = by_programs(problem, method, seed, stop, progress, spends_time)
    if solution.feasible:
        passing.warn_of_result(problem, solution.schedule.to_numpy().T)
    return solution
