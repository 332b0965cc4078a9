"""The artificial bee colony (Karaboga 2005)."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from jaxres.arrays import ByMember, Costs, Key, Positions
from jaxres.pytree import static
from jaxres.search.algorithm import Algorithm, Clock, setting
from jaxres.search.draws import draw, index, one_component, roulette
from jaxres.search.population import Population, quality, rows


class Colony(NamedTuple):
    sources: Population
    failures: ByMember  # since it last improved
    visited: ByMember  # the source that each is working
    scouting: ByMember


class ABC(Algorithm):
    """Employed bees and onlookers take turns; a scout replaces a source that is worked out."""

    name = "abc"
    presets: ClassVar = {
        "paper": {"population": 50, "modification": 0, "patience": 1, "stride": 1},
        "tuned": {},
    }

    population: int = static(30)  # food sources; the colony is twice that
    modification: float = setting(0.1, 0, 1)  # the chance that each further component moves
    patience: float = setting(1.0)  # failures before a scout, per source and dimension
    stride: float = setting(1.0)  # φ is uniform within ± this

    def init(self, key: Key, position: Positions, cost: Costs) -> Colony:
        none = jnp.zeros(len(cost), jnp.int32)
        return Colony(Population(position, cost), none, none, none > 0)

    def ask(self, key: Key, state: Colony, clock: Clock) -> tuple[Positions, Colony]:
        size, dimension = state.sources.position.shape
        dtype, bee = state.sources.cost.dtype, jnp.arange(size, dtype=jnp.int32)
        each, (chance, value) = draw(key, dtype, (3, size), (2, size, dimension))
        employed = clock.generation % 2 == 0
        visited = jnp.where(
            employed, bee, roulette(each[0], 0.1 + 0.9 * quality(state.sources.cost))
        )
        x = rows(state.sources.position, visited)
        partner = rows(state.sources.position, (visited + 1 + index(each[1], size - 1)) % size)
        moves = one_component(each[2], dimension) | (chance < self.modification)
        trial = jnp.where(moves, x + self.stride * (2 * value - 1) * (x - partner), x)
        exhausted = state.failures.astype(dtype) > self.patience * size * dimension
        scouting = employed & exhausted & (bee == jnp.argmax(state.failures).astype(jnp.int32))
        trial = jnp.where(scouting[:, None], value, self.confine(key, trial, x))
        return trial, state._replace(visited=visited, scouting=scouting)

    def tell(
        self, key: Key, state: Colony, candidate: Positions, cost: Costs, clock: Clock
    ) -> Colony:
        sources, bee = state.sources, jnp.arange(self.population, dtype=jnp.int32)
        # Several onlookers may visit one source; it takes the best that they found.
        found = jnp.full_like(cost, jnp.inf).at[state.visited].min(cost)
        is_best = cost <= rows(found, state.visited)
        finder = jnp.zeros_like(bee).at[state.visited].max(jnp.where(is_best, bee, 0))
        visits = jnp.zeros_like(bee).at[state.visited].add(1)
        renewed = (found < sources.cost) | state.scouting
        taken = renewed | ((found == sources.cost) & (visits > 0))
        sources = Population(
            jnp.where(taken[:, None], rows(candidate, finder), sources.position),
            jnp.where(taken, found, sources.cost),
        )
        return state._replace(
            sources=sources, failures=jnp.where(renewed, 0, state.failures + visits)
        )
