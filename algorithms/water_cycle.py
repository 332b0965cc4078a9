"""The water cycle algorithm of Hosseini, Vafaei Jahan & Sadri (2012), not Eskandar's."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxres.model.select import at_most, within
from jaxres.pytree import cast, static
from jaxres.search.algorithm import Algorithm, Clock, setting, spare
from jaxres.search.draws import draw, index, roulette
from jaxres.search.population import Population, quality, ranks, rows


class Waters(NamedTuple):
    ocean: Array  # [value, variable]
    evaporated: Array  # [cloud value, variable], its place in the ocean
    drops: Population  # at the end of a climb these are the pits, and the best is the river
    stride: Array  # [drop, variable], signed
    variable: Array  # [drop], the one being climbed
    failures: Array  # [drop], in a row on that variable
    falling: Array  # [drop]: it is new rain, or the water of an overfull pit
    runoff: Array  # [drop, variable], where that water is
    velocity: Array  # [drop, variable]
    target: Array  # [drop], the pit that it runs toward


class WaterCycle(Algorithm):
    """Each round: evaporate, condense, climb to pits, overflow, and return the river to the sea.

    Every drop is evaluated every step. One that the phase does not move goes on climbing.
    """

    name = "water-cycle"
    smallest_population = 3
    presets: ClassVar = {
        "paper": {"population": 53, "ocean": 300, "first_step": 1e-3, "growth": 2, "climb": 1000}
    }

    population: int = static(20)  # the most drops; the cloud holds 1.5 times as many values
    ocean: int = static(300)  # S
    climb: int = static(600)  # steps of local search in a round
    flow: int = static(10)  # steps of overflow
    first_step: float = setting(0.2, 0, 1)
    growth: float = setting(2.0, 1)  # R
    least_draws: float = setting(1.0, 1)  # α
    capacity: float = setting(1.0)  # Const

    def init(self, key: Array, position: Array, cost: Array) -> Waters:
        size, dimension = position.shape
        ocean, place = draw(
            key, position.dtype, (self.ocean, dimension), (size * 3 // 2, dimension), 16
        )
        none, still = jnp.zeros(size, jnp.int32), jnp.zeros_like(position)
        return Waters(
            ocean=ocean,
            evaporated=index(place, self.ocean),
            drops=Population(position, cost),
            stride=still + cast(self.first_step, position.dtype),
            variable=jnp.arange(size, dtype=jnp.int32) * dimension // size,
            failures=none,
            falling=none > 0,
            runoff=still,
            velocity=still,
            target=none,
        )

    def _phase(self, clock: Clock) -> Array:
        """Steps since this round's climb began. The first round climbs from uniform rain."""
        phase: Array = clock.generation % (self.climb + self.flow + 1)
        return phase

    def ask(self, key: Array, state: Waters, clock: Clock) -> tuple[Array, Waters]:
        phase = self._phase(clock)

        def overflow_or_rain(state: Waters) -> Waters:
            stage = (phase > self.climb).astype(int) + (phase == self.climb + self.flow).astype(int)
            changed: Waters = clock.switch(
                stage, [self.overflow, self.run_off, self.rain], key, state
            )
            return changed

        state = clock.switch(phase >= self.climb, [lambda same: same, overflow_or_rain], state)
        x = state.drops.position
        climbed = x + jnp.where(self._climbing(state), state.stride, 0)
        return self.confine(key, jnp.where(state.falling[:, None], state.runoff, climbed), x), state

    def _climbing(self, state: Waters) -> Array:
        return jnp.arange(state.stride.shape[1], dtype=jnp.int32)[None] == state.variable[:, None]

    def overflow(self, key: Array, state: Waters) -> Waters:
        """Rain fills the pits; each overfull one empties toward a larger, chosen by capacity."""
        cost = state.drops.cost
        water, spin = draw(spare(key), cost.dtype, (2, len(cost)))[0]
        capacity = self.capacity * quality(cost)
        larger = jnp.where(cost[None] < cost[:, None], capacity[None] + 1e-9, 0)
        state = state._replace(
            falling=(water * quality(cost).mean() > capacity) & (cost > cost.min()),
            target=jax.vmap(roulette)(spin, larger),
            runoff=state.drops.position,
            velocity=jnp.zeros_like(state.velocity),
        )
        return self.run_off(key, state)

    def run_off(self, key: Array, state: Waters) -> Waters:
        """V' = V + U·(X_target − X)."""
        share = draw(key, state.runoff.dtype, coarse=state.runoff.shape)[1]
        velocity = state.velocity + share * (
            rows(state.drops.position, state.target) - state.runoff
        )
        return state._replace(runoff=within(state.runoff + velocity, 0, 1), velocity=velocity)

    def rain(self, key: Array, state: Waters) -> Waters:
        """The river returns to the ocean; a cloud rises near it, and condenses into new drops."""
        river, (size, dimension) = state.drops.best[None], state.drops.position.shape
        cloud_size, column = len(state.evaporated), jnp.arange(dimension)[None]
        ocean = state.ocean.at[state.evaporated, column].set(river)
        count, drawn = draw(key, river.dtype, (1,), (6, cloud_size, dimension), 16)
        draws = jnp.floor(drawn[:4].prod(0) * self.ocean) + self.least_draws  # n1
        # The nearest of n1 draws has this rank by distance, so the draws need not be made.
        rank = index(1 - drawn[4] ** (1 / draws), self.ocean)
        by_distance = jnp.argsort(jnp.abs(ocean - river), axis=0).astype(jnp.int32)
        evaporated = by_distance[rank, column]
        drops = ocean[evaporated, column][index(drawn[5, :size], cloud_size), column]
        # C/3 + Rand(C/3) drops take the places of the emptied pits, and then of the worst.
        new = at_most(size // 2 + index(count, size // 2 + 1), size - 1)
        falling = ranks(jnp.where(state.falling, jnp.inf, state.drops.cost)) >= size - new
        return state._replace(ocean=ocean, evaporated=evaporated, runoff=drops, falling=falling)

    def tell(
        self, key: Array, state: Waters, candidate: Array, cost: Array, clock: Clock
    ) -> Waters:
        drops, falling = state.drops, state.falling
        raining = self._phase(clock) == self.climb + self.flow
        # Running water stops at a place better than the pit it left; rain stays where it lands.
        moved = (cost < drops.cost) | (falling & raining)
        failures = jnp.where(moved | falling, 0, state.failures + 1)
        # V' = R·V while that helps. Then the other way; then a shorter step, on the next variable.
        factor = jnp.where(moved, self.growth, jnp.where(failures > 1, -1 / self.growth**2, -1))
        stride = (
            jnp.where(self._climbing(state) & ~falling[:, None], factor[:, None], 1) * state.stride
        )
        worn = (jnp.abs(stride) < jnp.finfo(cost.dtype).eps) | (falling & moved)[:, None]
        return state._replace(
            drops=Population(
                jnp.where(moved[:, None], candidate, drops.position),
                jnp.where(moved, cost, drops.cost),
            ),
            stride=jnp.where(worn, self.first_step, within(stride, -1, 1)),
            variable=(state.variable + (failures > 1).astype(jnp.int32)) % candidate.shape[1],
            failures=failures % 2,
            falling=falling & ~moved,
        )
