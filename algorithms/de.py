"""Differential evolution (Storn & Price 1997)."""

from typing import ClassVar

import jax.numpy as jnp

from jaxres.arrays import Costs, Key, Positions
from jaxres.search.algorithm import Algorithm, Clock, setting
from jaxres.search.draws import draw, one_component, others
from jaxres.search.population import Population, rows


class DE(Algorithm):
    """rand/1/bin: a trial takes X_a + F·(X_b − X_c) where U < CR, and replaces a worse parent."""

    name = "de"
    smallest_population = 4
    presets: ClassVar = {
        "paper": {"population": 200, "scale": 0.5, "dither": 0.3, "crossover": 0.1},
        "paper-ten": {"population": 250, "scale": 0.5, "dither": 0.3, "crossover": 0.1},
        "ackley": {"population": 100, "scale": 0.5, "dither": 0, "crossover": 0.3},
        "griewank": {"population": 100, "scale": 0.9, "dither": 0, "crossover": 0.5},
        "karun": {"population": 100, "scale": 0.9, "dither": 0, "crossover": 0.7},
        "tuned": {},
    }

    scale: float = setting(0.5, 0, 2)  # F
    dither: float = setting(0.0, 0, 1)  # each trial's F is uniform within this of `scale`
    crossover: float = setting(0.9, 0, 1)  # CR

    def init(self, key: Key, position: Positions, cost: Costs) -> Population:
        return Population(position, cost)

    def ask(self, key: Key, state: Population, clock: Clock) -> tuple[Positions, Population]:
        x = state.position
        size, dimension = x.shape
        each, chance = draw(key, x.dtype, (5, size), x.shape)
        a, b, c = (rows(x, member) for member in others(each[:3]))
        scale = self.scale + self.dither * (2 * each[3] - 1)
        mutant = a + scale[:, None] * (b - c)
        crossed = (chance < self.crossover) | one_component(each[4], dimension)
        return self.confine(key, jnp.where(crossed, mutant, x), x), state

    def tell(
        self, key: Key, state: Population, candidate: Positions, cost: Costs, clock: Clock
    ) -> Population:
        return state.greedy(candidate, cost)
