"""Local methods that take a good schedule, or point, the rest of the way."""

from importlib import import_module
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres.model.problem import Problem
from jaxres.model.scheduling import Audit, ReservoirProblem
from jaxres.pytree import Floats, cast
from jaxres.search.algorithm import Algorithm, Clock
from jaxres.search.population import Population
from jaxres.solvers import corridor
from jaxres.solvers.feasibility import repair
from jaxres.solvers.linearised import Linearised, is_convex

_GRADIENT_STEPS = 1500
_GRADIENT_RATES = (0.03, 0.003)
# Releases that the successive programs of one call may solve for, in all.
_WORK = 100_000


def relinearise(problem: ReservoirProblem, best: Audit, reach: float = 0.1) -> Audit:
    """Successive linear or quadratic programs in a trust region.

    They move all dams at once, which settles the ridges that moves between two dams crawl along.
    """
    reach = np.inf if is_convex(problem) else reach
    for _ in range(min(40, _WORK // problem.dimension)):
        planned = Linearised(problem, best.flows).optimise(reach if best.feasible else np.inf)
        if planned is None:
            break
        trial = repair(problem, planned.release)
        gain = problem.sign * (best.objective - trial.objective) / (abs(best.objective) + 1e-30)
        settled = best.feasible and trial.feasible and abs(gain) < 1e-8
        if problem.rank(trial) < problem.rank(best):
            best = trial
        elif np.isinf(reach) or not best.feasible:
            break
        else:
            reach /= 5
        if settled or reach < 1e-6:
            break
    return best


def descend(problem: Problem, points: Floats) -> Floats:
    """Each point, or a better one that projected gradient steps from it found."""
    gradient = import_module("jaxres.algorithms").Gradient(population=len(points))
    with jax.enable_x64(True):
        for rate in _GRADIENT_RATES:
            algorithm = gradient.replace(learning_rate=rate)
            points = np.asarray(
                _descend(algorithm, problem.unlabelled(), np.asarray(points, float))
            )
    return points


@jax.jit
def _descend(algorithm: Algorithm, problem: Problem, points: Array) -> Array:
    key, best = jax.random.key(0), Population(points, jnp.full(len(points), jnp.inf))

    def step(generation: Array, carry: tuple[Any, Population]) -> tuple[Any, Population]:
        state, tried, cost = algorithm.step(
            key, carry[0], problem, Clock(generation, _GRADIENT_STEPS)
        )
        return state, carry[1].greedy(tried, cost)

    first = (cast(algorithm, points.dtype).init(key, *best), best)
    found: Array = lax.fori_loop(0, _GRADIENT_STEPS, step, first)[1].position
    return found


def polish(problem: ReservoirProblem, schedules: list[Audit]) -> list[Audit]:
    """Finish each schedule by the method that suits the objective. None gets worse."""
    if problem.objective.separable:
        # In groups, so that memory does not grow with the study.
        size = int(np.clip(100_000 // problem.dimension, 1, 16))
        groups = (schedules[k : k + size] for k in range(0, len(schedules), size))
        return [
            relinearise(problem, one)
            for group in groups
            for one in corridor.improve(problem, group)
        ]
    windowed = problem.replace(constraints="window")
    points = descend(windowed, np.array([windowed.encode(one.flows.release) for one in schedules]))
    found = map(windowed.audit_point, points)
    return [min(pair, key=problem.rank) for pair in zip(schedules, found, strict=True)]
