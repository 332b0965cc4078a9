"""Rounds of steps down the true gradient, between those on a surrogate."""

from typing import Any

import jax
import numpy as np

from jaxres._jax import versions
from jaxres.algorithms import Gradient
from jaxres.model.problem import Problem
from jaxres.pytree import cast, to_host
from jaxres.search.algorithm import Clock
from jaxres.surrogates.samples import Samples

_RATE = 0.25  # of the trust region's radius
_DECAY = 0.01


class Descent:
    """It goes on from round to round, unless the surrogate has found a better point meanwhile."""

    def __init__(self, problem: Problem, batch: int) -> None:
        self.problem, self.batch = versions.afresh(problem.unlabelled()), batch
        self._path: set[bytes] = set()

    def round(self, best: Samples, radius: float, steps_left: int) -> Samples:
        with versions.x64():
            if best.points.tobytes() not in self._path:
                algorithm = Gradient(population=1, learning_rate=_RATE * radius, decay=_DECAY)
                self._algorithm, self._steps = cast(algorithm, float), steps_left
                self._state = self._algorithm.init(jax.random.key(0), best.points, best.cost)
            found = []
            for left in range(steps_left, max(steps_left - self.batch, 0), -1):
                point, clock = self._state.position, Clock(self._steps - left, self._steps)
                self._state, scores = _step(self._algorithm, self._state, self.problem, clock)
                found.append(to_host((point, *scores)))
        points, cost, violation, slope = map(np.concatenate, zip(*found, strict=True))
        self._path.update(point.tobytes() for point in points)
        # Where a limit is broken, the slope that was followed is not the cost's alone.
        return Samples(points, cost, violation, np.where(violation[:, None] > 0, np.nan, slope))


@jax.jit
def _step(algorithm: Gradient, state: Any, problem: Problem, clock: Clock) -> Any:
    return algorithm.descended(jax.random.key(0), state, problem, clock)
