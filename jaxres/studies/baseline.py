"""What the gaps of a study are measured from."""

from jaxres._jax import devices
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.results.study import HOLDS_FOR_ALL, UNBOUNDED_AFTER
from jaxres.runner import cluster
from jaxres.solvers.backends.effort import Stopped
from jaxres.solvers.methods import bound_of
from jaxres.solvers.solution import STOPPED
from jaxres.solvers.solve import solved

_SECONDS_TO_SOLVE, _SECONDS_TO_BOUND = 60, 90


def baseline(problem: Problem, stop: cluster.Stop) -> dict[str, float]:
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
    briefly = stop.for_finishing(_SECONDS_TO_SOLVE)
    found = solved(problem, "auto", 0, briefly, devices.host(), progress=False)
    if found.status == STOPPED and stop.reason:
        raise cluster.stopped_after_search(stop.reason)
    return {"reference": found.objective} if found.feasible else {}
