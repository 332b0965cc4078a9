"""Local methods that take a good schedule, or point, the rest of the way."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres.algorithms import Gradient
from jaxres.arrays import Floats
from jaxres.model.audit import Audit
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import cast
from jaxres.search.algorithm import Algorithm, Clock
from jaxres.search.population import Population
from jaxres.solvers.feasibility import follow_plan
from jaxres.solvers.linearised import Linearised, Planned, is_convex

_GRADIENT_STEPS = 1500
_GRADIENT_RATES = (0.03, 0.003)
# Releases that the successive programs of one call may solve for, in all.
_WORK = 200_000
_MOST_PROGRAMS = 60
_SETTLED = 1e-8


class SuccessivePrograms:
    """Successive linear or quadratic programs in a trust region.

    They move all dams at once, which settles the ridges that moves between two dams crawl along.
    """

    def __init__(
        self,
        problem: ReservoirProblem,
        basis: Any = None,
        interrupt: Callable[[], None] = lambda: None,
    ) -> None:
        """`interrupt` is called before each program, and may raise."""
        self.problem, self._basis, self._interrupt = problem, basis, interrupt

    def _plan(self, about: Audit, radius: Any) -> Planned | None:
        self._interrupt()
        planned = Linearised(self.problem, about.flows).optimise(radius, self._basis)
        self._basis = self._basis if planned is None else planned.basis
        return planned

    def water_values(self, best: Audit) -> Floats | None:
        """The duals of the program that is tangent to the problem at its solution."""
        planned = self._plan(best, 1e-4) if best.feasible else None
        return None if planned is None else planned.water_value

    def __call__(self, best: Audit, reach: float = 0.3) -> Audit:
        problem, now, exact = self.problem, best, is_convex(self.problem)
        radius, last_move = np.full(problem.system.shape, reach), np.zeros(problem.system.shape)
        for _ in range(min(_MOST_PROGRAMS, _WORK // problem.dimension)):
            free = exact or not now.feasible
            planned = self._plan(now, None if free else radius)
            if planned is None:
                break
            trial = follow_plan(problem, planned.release, planned.spill)
            gain = problem.sign * (now.objective - trial.objective) / (abs(now.objective) + 1e-30)
            improved = problem.rank(trial) < problem.rank(now)
            best = min(best, trial, key=problem.rank)
            if (free and not improved) or (now.feasible and abs(gain) < _SETTLED):
                break
            # Each storage has its own radius: one that swings to and fro is near its optimum.
            move = np.asarray(trial.flows.storage - now.flows.storage)
            radius = np.where(move * last_move < 0, radius / 2, np.minimum(radius * 1.3, 0.3))
            # A step along a curved ridge loses a little, which the next one more than wins back.
            if trial.feasible or improved:
                now, last_move = trial, move
            if not improved:
                radius *= 0.7 if trial.feasible else 0.3
        return best


def descend(problem: Problem, points: Floats) -> Floats:
    """Each point, or a better one that projected gradient steps from it found."""
    gradient = Gradient(population=len(points))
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
