"""A real-coded genetic algorithm (Goldberg 1989)."""

from typing import ClassVar

import jax.numpy as jnp

from jaxres.arrays import Costs, Key, Positions
from jaxres.pytree import static
from jaxres.search.algorithm import Algorithm, Clock, setting
from jaxres.search.draws import draw, index, roulette
from jaxres.search.population import Population, quality, rows

_PAPER = {"crossover": 0.7, "mutation": 0.06, "pressure": 1, "reach": 1, "final_reach": 1}


class GA(Algorithm):
    """Roulette selection, one-point crossover and uniform mutation. The best survive."""

    name = "ga"
    presets: ClassVar = {
        "paper": {**_PAPER, "population": 200},
        "paper-ten": {**_PAPER, "population": 250},
        "tuned": {},
    }

    population: int = static(50)
    crossover: float = setting(0.9, 0, 1)
    mutation: float = setting(0.03, 0, 1)  # for each gene
    pressure: float = setting(1.0, 0, 100)  # a parent's slice of the wheel is quality^pressure
    # A mutant gene is uniform within this of its parent's; at 1 or more, over its whole range.
    reach: float = setting(0.9, 1e-12, 1)
    final_reach: float = setting(0.02, 1e-12, 1)

    def init(self, key: Key, position: Positions, cost: Costs) -> Population:
        return Population(position, cost)

    def ask(self, key: Key, state: Population, clock: Clock) -> tuple[Positions, Population]:
        x = state.position
        size, dimension = x.shape
        each, chance = draw(key, x.dtype, (4, size), x.shape, bits=16)
        wheel = (quality(state.cost) + 1e-6) ** self.pressure
        mother, father = rows(x, roulette(each[:2], wheel))
        cut = jnp.where(
            each[2] < self.crossover, 1 + index(each[3], max(dimension - 1, 1)), dimension
        )
        child = jnp.where(
            jnp.arange(dimension, dtype=jnp.int32)[None] < cut[:, None], mother, father
        )
        # Below the mutation rate, `chance` is uniform again, and gives the new gene as well.
        value = chance / jnp.maximum(self.mutation, 1e-9)
        reach = self.reach * (self.final_reach / self.reach) ** clock.progress
        mutant = jnp.where(reach < 1, child + reach * (2 * value - 1), value)
        return self.confine(key, jnp.where(chance < self.mutation, mutant, child), child), state

    def tell(
        self, key: Key, state: Population, candidate: Positions, cost: Costs, clock: Clock
    ) -> Population:
        return Population(candidate, cost).joined(*state).elite(self.population)
