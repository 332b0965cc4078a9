"""Local methods that take a good schedule, or point, the rest of the way."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres._jax import platforms
from jaxres._jax.calls import jit_on_host
from jaxres.algorithms import Gradient
from jaxres.arrays import Floats
from jaxres.model.audit import Audit
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import cast
from jaxres.search.algorithm import Algorithm, Clock
from jaxres.search.population import Population
from jaxres.solvers.local.repairs import follow_plan
from jaxres.solvers.programs.convex import Planned, is_convex
from jaxres.solvers.programs.linearised import Linearised

_GRADIENT_STEPS = 1500
_GRADIENT_RATES = (0.03, 0.003)
MOST_PROGRAMS = 150
_SETTLED = 1e-8  # the share of the objective that a program must still promise
# The trust region, as a share of each lake's range. It shrinks slowly while the schedule still has
# far to go, and then quickly, which wins back what the last long steps lost along curved ridges.
WIDEST, _NEAR, _NARROWEST = 0.3, 2e-3, 1e-6
_SLOWLY, _QUICKLY = 0.85, 0.4


class SuccessivePrograms:
    """Successive linear or quadratic programs in a trust region.

    They move all dams at once, which settles the ridges that moves between two dams crawl along.
    They keep a schedule's yes-or-no choices, but for a spill that shrinks to nothing.
    """

    def __init__(
        self,
        problem: ReservoirProblem,
        watch: Callable[[Audit], bool] = lambda _: False,
        basis: Any = None,
    ) -> None:
        """`watch` sees the best so far before each program. It may raise, or say "enough"."""
        self.problem, self._watch, self.basis = problem, watch, basis
        self.last: Planned | None = None
        self.has_settled = True

    def plan(self, about: Audit, radius: Any) -> Planned | None:
        self.last = Linearised(self.problem, about.flows).optimise(radius, self.basis)
        self.basis = self.basis if self.last is None else self.last.basis
        return self.last

    def __call__(self, best: Audit, reach: float = WIDEST) -> Audit:
        problem, now, exact = self.problem, best, is_convex(self.problem)
        radius, self.has_settled = reach, True
        for count in itertools.count(1):
            free = exact or not now.feasible
            if self._watch(best) or (planned := self.plan(now, None if free else radius)) is None:
                break
            trial, before = follow_plan(problem, planned.release, planned.spill), best
            best, size = min(best, trial, key=problem.rank), abs(best.objective) + 1e-6
            if free and problem.rank(trial) >= problem.rank(now):
                break
            if now.feasible and problem.sign * now.objective - planned.bound < _SETTLED * size:
                break
            promised = problem.sign * before.objective - planned.bound
            gained = problem.sign * (before.objective - best.objective)
            if not free and gained <= max(0.8 * promised, 10 * _SETTLED * size):
                is_far = trial.feasible and radius > _NEAR and promised > 100 * _SETTLED * size
                radius *= _SLOWLY if is_far else _QUICKLY
            # A step along a curved ridge loses a little, which the next one more than wins back.
            now = trial if trial.feasible or not now.feasible else now
            if radius < _NARROWEST or count == MOST_PROGRAMS:
                self.has_settled = radius < _NARROWEST
                break
        self._watch(best)
        return best


def descend(problem: Problem, points: Floats) -> Floats:
    """Each point, or a better one that projected gradient steps from it found."""
    gradient = Gradient(population=len(points))
    with platforms.on_host():
        for rate in _GRADIENT_RATES:
            algorithm = gradient.replace(learning_rate=rate)
            points = np.asarray(
                _descend(algorithm, problem.unlabelled(), np.asarray(points, float))
            )
    return points


@jit_on_host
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
