"""Harmony search (Geem, Kim & Loganathan 2001)."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxres._jax import kernels
from jaxres.arrays import Costs, Key, Number, Positions
from jaxres.model.select import at_least, within
from jaxres.pytree import static
from jaxres.search.algorithm import Algorithm, Clock, setting
from jaxres.search.draws import draw, index
from jaxres.search.population import Population


def improvise(
    key: Key, memory: Positions, count: int, memory_rate: Number, pitch_rate: Number, width: Number
) -> Positions:
    """Each component is recalled from a random row and perhaps moved a little, or else redrawn."""
    chance, value = draw(key, memory.dtype, coarse=(2, count, memory.shape[1]), bits=16)[1]
    recalled = kernels.apart(_recalled)(memory, index(value, len(memory)))
    # Below the rate of adjustment, `chance` is uniform again, and gives the move as well.
    rate = memory_rate * pitch_rate
    move = jnp.where(chance < rate, width * (2 * chance / at_least(rate, 1e-9) - 1), 0)
    return jnp.where(chance < memory_rate, within(recalled + move, 0, 1), value)


def _recalled(memory: Positions, row: Array) -> Positions:
    return jnp.take_along_axis(memory, row, 0, mode="promise_in_bounds")


_PAPER = {"harmonies": 100, "memory_rate": 0.95, "pitch_rate": 0.15, "width": 0.02, "damping": 0.99}


class HS(Algorithm):
    """New harmonies are put together from a memory of the best, which they join if better."""

    name = "hs"
    presets: ClassVar = {
        "paper": {**_PAPER, "population": 200, "final_width": 0},
        "paper-ten": {**_PAPER, "population": 250, "final_width": 0},
        "tuned": {},
    }

    population: int = static(20)  # the memory
    harmonies: int = static(50)  # made each step
    memory_rate: float = setting(0.995, 0, 1)  # HMCR
    pitch_rate: float = setting(0.1, 0, 1)  # PAR
    width: float = setting(0.3, 0, 1)  # the fret width at the start
    damping: float = setting(0.9995, 0, 1)
    final_width: float = setting(1e-3, 0, 1)

    @property
    def batch(self) -> int:
        return self.harmonies

    def init(self, key: Key, position: Positions, cost: Costs) -> Population:
        return Population(position, cost)

    def ask(self, key: Key, state: Population, clock: Clock) -> tuple[Positions, Population]:
        damped = self.width * self.damping ** clock.generation.astype(state.cost.dtype)
        rates = (self.memory_rate, self.pitch_rate, at_least(damped, self.final_width))
        return improvise(key, state.position, self.harmonies, *rates), state

    def tell(
        self, key: Key, state: Population, candidate: Positions, cost: Costs, clock: Clock
    ) -> Population:
        return Population(candidate, cost).joined(*state).elite(self.population)
