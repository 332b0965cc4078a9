"""Particle swarm optimisation (Kennedy & Eberhart 1995)."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from jaxres.arrays import Costs, Key, Positions
from jaxres.model.select import at_most, within
from jaxres.pytree import static
from jaxres.search.algorithm import Algorithm, Clock, setting
from jaxres.search.draws import draw
from jaxres.search.population import Population, rows


class Swarm(NamedTuple):
    position: Positions
    velocity: Positions
    personal: Population  # each particle's best


class PSO(Algorithm):
    """V' = w·V + c1·U·(own best − X) + c2·U·(neighbours' best − X), and X' = X + V'."""

    name = "pso"
    _RABIEI: ClassVar = {"inertia": 0.9, "final_inertia": 0.9, "cognitive": 2, "social": 2}
    _AHMADIANFAR: ClassVar = {"inertia": 0.7, "final_inertia": 0.7, "cognitive": 1.5, "social": 2}
    presets: ClassVar = {
        "paper": {**_RABIEI, "population": 200, "topology": "global", "speed_limit": 0.1},
        "paper-ten": {**_RABIEI, "population": 250, "topology": "global", "speed_limit": 0.1},
        "depso-paper": {
            **_AHMADIANFAR,
            "population": 100,
            "topology": "global",
            "speed_limit": 0.1,
        },
        "tuned": {},
    }

    topology: str = static("ring", choices=("ring", "global"))
    inertia: float = setting(0.75, 0, 2)  # w at the start
    final_inertia: float = setting(0.5, 0, 2)
    cognitive: float = setting(2.7)  # c1
    social: float = setting(0.8)  # c2
    speed_limit: float = setting(0.7)

    def init(self, key: Key, position: Positions, cost: Costs) -> Swarm:
        return Swarm(position, jnp.zeros_like(position), Population(position, cost))

    def ask(self, key: Key, state: Swarm, clock: Clock) -> tuple[Positions, Swarm]:
        x, velocity, personal = state
        own, shared = draw(key, x.dtype, coarse=(2, *x.shape))[1]
        inertia = self.inertia + (self.final_inertia - self.inertia) * clock.progress
        velocity = (
            inertia * velocity
            + self.cognitive * own * (personal.position - x)
            + self.social * shared * (self._leaders(personal) - x)
        )
        velocity = within(velocity, -self.speed_limit, self.speed_limit)
        return self.confine(key, x + velocity, x), state._replace(velocity=velocity)

    def _leaders(self, personal: Population) -> Positions:
        if self.topology == "global":
            return personal.best[None]
        leader, cost = jnp.arange(self.population), personal.cost
        for side in (-1, 1):
            neighbour = (jnp.arange(self.population) + side) % self.population
            better = jnp.roll(personal.cost, -side) < cost
            leader = jnp.where(better, neighbour, leader)
            cost = at_most(cost, jnp.roll(personal.cost, -side))
        return rows(personal.position, leader)

    def tell(
        self, key: Key, state: Swarm, candidate: Positions, cost: Costs, clock: Clock
    ) -> Swarm:
        return Swarm(candidate, state.velocity, state.personal.greedy(candidate, cost))
