"""The water cycle algorithm of Hosseini, Vafaei Jahan & Sadri (2012), not Eskandar's."""

from typing import Annotated, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxres.arrays import ByMember, Costs, Key, Positions, Scalar
from jaxres.model.select import at_most, within
from jaxres.pytree import cast, static
from jaxres.search.algorithm import Algorithm, Clock, setting, spare
from jaxres.search.draws import draw, index, roulette
from jaxres.search.population import Population, quality, ranks, rows

from . import climbs


class Waters(NamedTuple):
    ocean: Annotated[Array, "value variable"]
    evaporated: Annotated[Array, "cloud variable"]  # its place in the ocean
    drops: Population  # at the end of a climb these are the pits, and the best is the river
    stride: Array  # this and the next two are a `Climb`
    variable: ByMember
    failures: ByMember
    falling: ByMember  # it is new rain, or the water of an overfull pit
    runoff: Positions  # where that water is
    velocity: Positions
    target: ByMember  # the pit that it runs toward
    water: ByMember | None = None  # gathered since it fell; only when doubling


class WaterCycle(Algorithm):
    """Each round: evaporate, condense, climb to pits, overflow, and return the river to the sea.

    Every drop is evaluated every step. One that the phase does not move goes on climbing.
    """

    name = "water-cycle"
    smallest_population = 3
    presets: ClassVar = {
        "paper": {
            "population": 53,
            "ocean": 300,
            "climb": 1500,
            "flow": 10,
            "first_step": 1e-3,
            "growth": 2,
            "most_failures": 1000,
            "least_draws": 2,
            "capacity": 1,
        },
        "tuned": {
            "climbing": "turning",
            "population": 20,
            "ocean": 300,
            "climb": 600,
            "flow": 10,
            "first_step": 0.2,
            "growth": 2,
            "most_failures": 1000,
            "least_draws": 1,
            "capacity": 1,
        },
    }

    population: int = static(10)  # the most drops; the cloud holds 1.5 times as many values
    ocean: int = static(300)  # S
    climb: int = static(10)  # steps of local search in a round
    flow: int = static(10)  # steps of overflow
    first_step: float = setting(1e-3, 0, 1)
    growth: float = setting(2.0, 1)  # R
    least_draws: float = setting(2.0, 1)  # α
    capacity: float = setting(0.3)  # Const
    most_failures: float = setting(10.0)  # in a row; then a drop has found its pit
    # "turning" is a coordinate search, whose pits keep no water from one round to the next.
    climbing: str = static("doubling", choices=("doubling", "turning"))

    def init(self, key: Key, position: Positions, cost: Costs) -> Waters:
        size, dimension = position.shape
        ocean, place = draw(
            key, position.dtype, (self.ocean, dimension), (size * 3 // 2, dimension), 16
        )
        none, still = jnp.zeros(size, jnp.int32), jnp.zeros_like(position)
        doubling = self.climbing == "doubling"
        return Waters(
            ocean=ocean,
            evaporated=index(place, self.ocean),
            drops=Population(position, cost),
            stride=(still[:, :1] if doubling else still) + cast(self.first_step, position.dtype),
            variable=jnp.arange(size, dtype=jnp.int32) * dimension // size,
            failures=none,
            falling=none > 0,
            runoff=still,
            velocity=still,
            target=none,
            water=still[:, 0] if doubling else None,
        )

    def _phase(self, clock: Clock) -> Scalar:
        """Steps since this round's climb began. The first round climbs from uniform rain."""
        phase: Array = clock.generation % (self.climb + self.flow + 1)
        return phase

    def ask(self, key: Key, state: Waters, clock: Clock) -> tuple[Positions, Waters]:
        phase = self._phase(clock)

        def overflow_or_rain(state: Waters) -> Waters:
            stage = (phase > self.climb).astype(int) + (phase == self.climb + self.flow).astype(int)
            changed: Waters = clock.switch(
                stage, [self.overflow, self.run_off, self.rain], key, state
            )
            return changed

        state = clock.switch(phase >= self.climb, [lambda same: same, overflow_or_rain], state)
        x = state.drops.position
        climbed = x + jnp.where(climbs.along(state.variable, x.shape[1]), state.stride, 0)
        return self.confine(key, jnp.where(state.falling[:, None], state.runoff, climbed), x), state

    def _is_pit(self, state: Waters) -> ByMember:
        """A drop that has not come to rest by the end of a round climbs on through the next."""
        return state.failures.astype(state.ocean.dtype) >= self.most_failures

    def overflow(self, key: Key, state: Waters) -> Waters:
        """Rain fills the pits; each overfull one empties toward a larger, chosen by capacity."""
        cost = state.drops.cost
        shower, spin = draw(spare(key), cost.dtype, (2, len(cost)))[0]
        water = shower * quality(cost).mean()
        if state.water is not None:
            water = jnp.where(self._is_pit(state), state.water + water, 0)
            state = state._replace(water=water)
        capacity = self.capacity * quality(cost)
        larger = jnp.where(cost[None] < cost[:, None], capacity[None] + 1e-9, 0)
        state = state._replace(
            falling=(water > capacity) & (cost > cost.min()),
            target=jax.vmap(roulette)(spin, larger),
            runoff=state.drops.position,
            velocity=jnp.zeros_like(state.velocity),
        )
        return self.run_off(key, state)

    def run_off(self, key: Key, state: Waters) -> Waters:
        """V' = V + U·(X_target − X)."""
        share = draw(key, state.runoff.dtype, coarse=state.runoff.shape)[1]
        velocity = state.velocity + share * (
            rows(state.drops.position, state.target) - state.runoff
        )
        return state._replace(runoff=within(state.runoff + velocity, 0, 1), velocity=velocity)

    def rain(self, key: Key, state: Waters) -> Waters:
        """The river returns to the ocean; a cloud rises near it, and condenses into new drops."""
        river, (size, dimension) = state.drops.best[None], state.drops.position.shape
        cloud_size, column = len(state.evaporated), jnp.arange(dimension)[None]
        ocean = state.ocean.at[state.evaporated, column].set(river)
        count, drawn = draw(key, river.dtype, (1,), (6, cloud_size, dimension), 16)
        draws = jnp.floor(drawn[:4].prod(0) * self.ocean) + self.least_draws  # n1
        # The nearest of n1 draws has this rank by distance, so the draws need not be made.
        rank = index(1 - drawn[4] ** (1 / draws), self.ocean)
        evaporated = self._nearest_first(jnp.abs(ocean - river))[rank, column]
        drops = ocean[evaporated, column][index(drawn[5, :size], cloud_size), column]
        new = at_most(size // 2 + index(count, size // 2 + 1), size - 1)  # C/3 + Rand(C/3)
        state = self._make_room(state, new)
        return state._replace(ocean=ocean, evaporated=evaporated, runoff=drops)

    def _nearest_first(self, distance: Array) -> Array:
        """Each variable's places in the ocean, in order of distance."""
        if self.climbing == "turning":  # it seldom rains, and near ties keep the release's order
            return jnp.argsort(distance, axis=0).astype(jnp.int32)
        # With its place in the last bits of each distance, one array is sorted: six times faster.
        bits = jax.lax.bitcast_convert_type(distance, f"int{8 * distance.dtype.itemsize}")
        last_bits = 2 ** self.ocean.bit_length() - 1
        keys: Array = (bits & ~last_bits) | jnp.arange(self.ocean, dtype=bits.dtype)[:, None]
        return jnp.bitwise_and(jnp.sort(keys, axis=0, stable=False), last_bits).astype(jnp.int32)

    def _make_room(self, state: Waters, new: Array) -> Waters:
        """New drops take the places of the emptied pits, and then of the worst."""
        cost, emptied = state.drops.cost, state.falling
        if state.water is None:
            order = ranks(jnp.where(emptied, jnp.inf, cost))
            return state._replace(falling=order >= len(cost) - new)
        spared = ~self._is_pit(state) | (ranks(cost) == 0)
        order = ranks(jnp.where(emptied, jnp.inf, jnp.where(spared, -jnp.inf, cost)))
        falling = emptied | ((order >= len(cost) - new) & ~spared)
        # Water that met no better place on its way has reached the pit that it ran toward.
        reached = climbs.along(state.target, len(cost)) & emptied[:, None]
        water = state.water + jnp.where(reached, state.water[:, None], 0).sum(0)
        return state._replace(falling=falling, water=jnp.where(falling, 0, water))

    def tell(
        self, key: Key, state: Waters, candidate: Positions, cost: Costs, clock: Clock
    ) -> Waters:
        drops, falling = state.drops, state.falling
        raining = self._phase(clock) == self.climb + self.flow
        # Running water stops at a place better than the pit it left; rain stays where it lands.
        moved = (cost < drops.cost) | (falling & raining)
        climb = climbs.Climb(state.stride, state.variable, state.failures)
        steps = (self.first_step, self.growth)
        if self.climbing == "turning":
            climb = climbs.turning(climb, moved, falling, *steps)
        else:
            climb = climbs.doubling(key, climb, drops.position, moved, falling, *steps)
            # A pit's further tries may still better it, but it stays a pit.
            stays = self._is_pit(state) & ~(falling & raining)
            climb = climb._replace(failures=jnp.where(stays, state.failures, climb.failures))
        return state._replace(
            drops=Population(
                jnp.where(moved[:, None], candidate, drops.position),
                jnp.where(moved, cost, drops.cost),
            ),
            falling=falling & ~moved,
            **climb._asdict(),
        )
