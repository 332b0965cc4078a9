"""Projected gradient descent on any optax optimiser."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxres.arrays import ByMember, Costs, Key, Positions
from jaxres.model.problem import fitness
from jaxres.pytree import cast, static
from jaxres.search.algorithm import Algorithm, Clock, Scored, setting


def adam(learning_rate: Any) -> Any:
    """Adam with a short memory of gradient sizes, which jump at the corners of a window."""
    import optax

    return optax.adam(learning_rate, b2=0.99, eps=1e-12)


class Descent(NamedTuple):
    position: Positions
    optimiser: Any  # optax's state, for each start
    price: ByMember  # of a unit of violation


class Gradient(Algorithm):
    """Each member steps down its own gradient and is put back in the cube.

    `optimiser` maps a learning rate to an optax transformation, as `optax.sgd` does. A gradient
    is charged to the budget as one more evaluation, and reported apart as well.
    """

    name = "gradient"
    smallest_population = 1
    uses_gradients = True
    presets: ClassVar = {"tuned": {}}

    population: int = static(4)
    optimiser: Callable[[Any], Any] = static(adam)
    learning_rate: float = setting(0.05)
    decay: float = setting(1e-3, 1e-12, 1)  # the share of the rate that is left at the end

    def _transformation(self) -> Any:
        import optax

        return optax.with_extra_args_support(self.optimiser(self.learning_rate))

    def init(self, key: Key, position: Positions, cost: Costs) -> Descent:
        state = cast(jax.vmap(self._transformation().init)(position), position.dtype)
        return Descent(position, state, jnp.ones_like(cost))

    def step(
        self, key: Key, state: Descent, problem: Scored, clock: Clock
    ) -> tuple[Descent, Positions, Costs]:
        following, (cost, violation, _) = self.descended(key, state, problem, clock)
        return following, state.position, fitness(cost, violation)

    def descended(
        self, key: Key, state: Descent, problem: Scored, clock: Clock
    ) -> tuple[Descent, tuple[Costs, Costs, Positions]]:
        """The next state, with the present one's costs, violations and slopes."""
        x, algorithm = state.position, cast(self, state.position.dtype)
        (cost, violation), pull_back = jax.vjp(problem.evaluate, x)
        (slope,) = pull_back((jnp.ones_like(cost), state.price))
        slope = jnp.where(jnp.isfinite(slope), slope, 0)

        def update(slope: Array, own: Any, point: Array, value: Array) -> Any:
            return algorithm._transformation().update(slope, own, point, value=value)

        move, optimiser = jax.vmap(update)(slope, state.optimiser, x, cost)
        moved = algorithm.confine(key, x + move * algorithm.decay**clock.progress, x)
        # The price settles where the descent keeps crossing the boundary of what is feasible.
        price = jnp.clip(state.price * jnp.where(violation > 0, 1.02, 0.995), 1e-12, 1e12)
        return Descent(moved, cast(optimiser, x.dtype), price), (cost, violation, slope)
