"""One run of an optimiser, driven from outside, for a simulator that is not written in JAX."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxres import registry
from jaxres._jax import versions
from jaxres.arrays import Floats
from jaxres.errors import InputError, check_count
from jaxres.model.problem import box, fitness
from jaxres.pytree import cast
from jaxres.search.algorithm import Algorithm, Clock
from jaxres.search.foreign import is_foreign


def _compiled() -> tuple[Any, Any]:
    ask = jax.jit(lambda algorithm, *arguments: algorithm.ask(*arguments))
    return ask, jax.jit(lambda algorithm, *arguments: algorithm.tell(*arguments))


_SHARED = _compiled()  # by the built-in optimisers, whose code cannot have changed


class AskTell:
    """Minimise a function that is not in JAX: ask for points, and tell their costs.

    Args:
        algorithm: A name, a class or an instance.
        lower: Each variable's least value.
        upper: Each variable's greatest value.
        evaluations: The budget.
        seed: For the random numbers.

    Attributes:
        best: The best point so far.
        cost: Its cost.
        evaluations: How many costs have been told.

    Examples:
        >>> import jaxres
        >>> search = jaxres.AskTell("de", [-5, -5], [5, 5], evaluations=5000)
        >>> while not search.done:
        ...     search.tell([abs(x - 1) + abs(y - 2) for x, y in search.ask()])
        >>> search.best.round(1).tolist()
        [1.0, 2.0]
    """

    def __init__(
        self, algorithm: Algorithm | str, lower: Any, upper: Any, *, evaluations: int, seed: int = 0
    ) -> None:
        algorithm = registry.instance(algorithm)
        check_count("seed", seed, -(2**63), 2**63 - 1)
        if algorithm.uses_gradients:
            raise InputError(f"{algorithm.name} needs gradients, which ask and tell do not carry")
        check_count("evaluations", evaluations, algorithm.population)
        self._lower, self._upper = box(lower, upper)
        self._generations = (evaluations - algorithm.population) // algorithm.batch
        self._generation, self._fitness = -1, np.inf
        self._ask, self._tell = _compiled() if is_foreign(algorithm) else _SHARED
        self._state: Any = None
        self._asked: Any = None
        self.best: Floats | None = None
        self.cost, self.evaluations = np.nan, 0
        with versions.x64():
            self._algorithm, self._key = cast(algorithm, float), jax.random.key(seed)

    @property
    def done(self) -> bool:
        """Whether the budget is spent."""
        return self._generation >= self._generations

    def ask(self) -> Floats:
        """Points to evaluate, [candidate, variable]. Until `tell`, it gives the same ones."""
        if self.done:
            raise InputError("the budget is spent")
        with versions.x64():
            if self._asked is None and self._state is None:
                self._asked = self._algorithm.start(self._next_key(), len(self._lower), jnp.float64)
            elif self._asked is None:
                arguments = (self._next_key(), self._state, self._clock())
                self._asked, self._state = self._ask(self._algorithm, *arguments)
        asked, name = np.asarray(self._asked), self._algorithm.name
        if np.isnan(asked).any():
            raise InputError(f"{name} gave NaN, which is no point to evaluate")
        if (asked != asked.clip(0, 1)).any():
            warnings.warn(f"{name} left the bounds, so the nearest points are given", stacklevel=2)
        points = self._lower + asked.clip(0, 1) * (self._upper - self._lower)
        return np.asarray(np.minimum(points, self._upper))

    def tell(self, costs: Any, violations: Any = 0.0) -> None:
        """Give the results for the points that were last asked for.

        Args:
            costs: One for each point.
            violations: One for each point. A positive one marks its point as infeasible.
        """
        if self._asked is None:
            raise InputError("call ask before tell")
        points, costs = self.ask(), np.asarray(costs, float)
        if costs.shape != (len(points),):
            raise InputError(f"expected {len(points)} costs, not shape {costs.shape}")
        with versions.x64():
            ranked = fitness(jnp.asarray(costs), jnp.asarray(violations, float))
            if self._state is None:
                self._state = self._algorithm.init(self._next_key(), self._asked, ranked)
            else:
                arguments = (self._next_key(), self._state, self._asked, ranked, self._clock())
                self._state = self._tell(self._algorithm, *arguments)
        order = np.asarray(ranked)
        if order.min() < self._fitness:
            best = order.argmin()
            self._fitness, self.best, self.cost = order[best], points[best], float(costs[best])
        self._asked, self._generation = None, self._generation + 1
        self.evaluations += len(points)

    def _next_key(self) -> Any:
        self._key, key = jax.random.split(self._key)
        return key

    def _clock(self) -> Clock:
        return Clock(np.int32(self._generation), np.int32(self._generations))
