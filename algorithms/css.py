"""Charged system search (Kaveh & Talatahari 2010), and its mutation (Rabiei et al. 2019)."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxres.arrays import ByMember, Costs, Key, Positions
from jaxres.pytree import static
from jaxres.search.algorithm import BOUND_RULES, Algorithm, Clock, setting, spare
from jaxres.search.draws import draw, one_component
from jaxres.search.population import Population, gram, pull, quality, ranks

from .hs import improvise


class Charges(NamedTuple):
    particles: Population
    velocity: Positions
    memory: Population  # the charged memory: the best points so far
    mutating: ByMember | None = None  # its latest candidate is a mutation on trial


_PAPER = {
    "population": 20,
    "bounds": "redraw",
    "radius": 0.01,
    "attraction": 0.8,
    "acceleration": 1,
    "inertia": 1,
    "memory_rate": 0.85,
    "pitch_rate": 0.1,
    "pitch": 0.01,
}
_TUNED = {**_PAPER, "population": 32, "bounds": "clip", "radius": 1}
_MUTATION = {"mutated_share": 0.1, "mutation_rate": 0.8}
_ROUNDING = 1e-4  # 0.1 × 30 comes out a little over 3


class CSS(Algorithm):
    """Particles are charged by their fitness, and the better ones pull on the worse."""

    name = "css"
    pairwise = True
    presets: ClassVar = {
        "paper": _PAPER,
        "paper-ten": {**_PAPER, "population": 25},
        "gorganrood": {**_PAPER, "population": 150, "radius": 1, "pitch_rate": 0.15},
        "tuned": _TUNED,
    }

    population: int = static(32)
    bounds: str = static("redraw", choices=BOUND_RULES)
    radius: float = setting(0.7, 1e-9)  # a
    attraction: float = setting(0.73, 0, 1)  # k_t
    acceleration: float = setting(1.1)  # k_a = acceleration · (1 + t)/2
    inertia: float = setting(0.55)  # k_v = inertia · (1 − t)/2
    memory_rate: float = setting(0.98, 0, 1)  # CMCR
    pitch_rate: float = setting(0.1, 0, 1)  # PAR
    pitch: float = setting(0.06, 0, 1)  # how far a neighbouring value can be

    def init(self, key: Key, position: Positions, cost: Costs) -> Charges:
        particles = Population(position, cost)
        return Charges(particles, jnp.zeros_like(position), particles.elite(max(1, len(cost) // 4)))

    def force(self, particles: Population, memory: Population, chance: Array) -> Positions:
        """A_j, from the particles and the memory. `chance` is [particle, source]."""
        sources = particles.joined(*memory)
        best = sources.best[None]
        x, source = particles.position - best, sources.position - best
        squares, products = gram(x, source)
        tiny = jnp.finfo(x.dtype).eps ** 2
        # r² = ‖X_i − X_j‖² / ‖(X_i + X_j)/2 − X_best‖²
        r2 = (jnp.maximum(squares - products, 0) + tiny) / (jnp.abs(squares + products) / 4 + tiny)
        field = jnp.where(r2 < self.radius**2, jnp.sqrt(r2) / self.radius**3, 1 / r2)
        field = quality(sources.cost)[None] * jnp.where(chance < self.attraction, field, -field)
        return pull(jnp.where(sources.cost[None] < particles.cost[:, None], field, 0), x, source)

    def ask(self, key: Key, state: Charges, clock: Clock) -> tuple[Positions, Charges]:
        x, t = state.particles.position, clock.progress
        size, dimension = x.shape
        columns = 2 * dimension + size + len(state.memory.cost)
        drawn = draw(key, x.dtype, coarse=(size, columns))[1]
        push, glide, chance = jnp.split(drawn, [dimension, 2 * dimension], axis=1)
        force = self.force(state.particles, state.memory, chance)
        moved = (
            x
            + push * self.acceleration * (1 + t) / 2 * force
            + glide * self.inertia * (1 - t) / 2 * state.velocity
        )
        if self.bounds == "redraw":
            inside = (moved >= 0) & (moved <= 1)
            moved = jnp.where(inside, moved, self._recall(spare(key), state.memory, x.shape))
        else:
            moved = self.confine(key, moved, x)
        return moved, state._replace(velocity=moved - x)

    def _recall(self, key: Key, memory: Population, shape: tuple[int, ...]) -> Positions:
        return improvise(
            key, memory.position, shape[0], self.memory_rate, self.pitch_rate, self.pitch
        )

    def tell(
        self, key: Key, state: Charges, candidate: Positions, cost: Costs, clock: Clock
    ) -> Charges:
        memory = state.memory.joined(candidate, cost).elite(len(state.memory.cost))
        return Charges(Population(candidate, cost), state.velocity, memory)


class CSSMutate(CSS):
    """CSS in which each of the best particles may try a new value for one component."""

    name = "css-mutate"
    presets: ClassVar = {
        **{name: {**settings, **_MUTATION} for name, settings in CSS.presets.items()},
        "tuned": {**_TUNED, **_MUTATION, "keep_mutation": "always"},
    }

    mutated_share: float = setting(0.15, 0, 1)  # pm
    mutation_rate: float = setting(0.7, 0, 1)  # cpp
    keep_mutation: str = static("if-better", choices=("if-better", "always"))

    def init(self, key: Key, position: Positions, cost: Costs) -> Charges:
        state = super().init(key, position, cost)
        if self.keep_mutation == "always":
            return state
        return state._replace(mutating=jnp.zeros(len(cost), bool))

    def ask(self, key: Key, state: Charges, clock: Clock) -> tuple[Positions, Charges]:
        move_key, key = jax.random.split(key)
        moved, after = super().ask(move_key, state, clock)
        size, dimension = moved.shape
        chance, component, value = draw(key, moved.dtype, (3, size))[0]
        rank = ranks(state.particles.cost).astype(moved.dtype)
        chosen, redrawn = chance < self.mutation_rate, one_component(component, dimension)
        if state.mutating is None:
            chosen &= rank + 0.5 < self.mutated_share * size
            return jnp.where(chosen[:, None] & redrawn, value[:, None], moved), after
        # A mutation costs its particle this step's evaluation, and a move always follows it.
        leading = rank + _ROUNDING < self.mutated_share * size  # the best ⌈pm·N⌉
        mutating = leading & chosen & ~state.mutating
        mutant = jnp.where(redrawn, value[:, None], state.particles.position)
        velocity = jnp.where(mutating[:, None], state.velocity, after.velocity)
        candidate = jnp.where(mutating[:, None], mutant, moved)
        return candidate, state._replace(velocity=velocity, mutating=mutating)

    def tell(
        self, key: Key, state: Charges, candidate: Positions, cost: Costs, clock: Clock
    ) -> Charges:
        if state.mutating is None:
            return super().tell(key, state, candidate, cost, clock)
        before = state.particles
        refused = state.mutating & (cost >= before.cost)
        after = super().tell(key, state, candidate, jnp.where(refused, jnp.inf, cost), clock)
        particles = Population(
            jnp.where(refused[:, None], before.position, candidate),
            jnp.where(refused, before.cost, cost),
        )
        return after._replace(particles=particles, mutating=state.mutating)
