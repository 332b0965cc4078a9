"""The hybrid of DE and PSO of Ahmadianfar, Jamei & Khajeh (2019)."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from jaxres.arrays import Costs, Key, Positions
from jaxres.model.select import within
from jaxres.pytree import static
from jaxres.search.algorithm import BOUND_RULES, Algorithm, Clock, setting
from jaxres.search.draws import draw, normal, one_component, others
from jaxres.search.population import Population, rows


class Hybrid(NamedTuple):
    members: Population  # selection is greedy, so each is its own personal best
    velocity: Positions


_PAPER = {
    "scale": 0.9,
    "amplitude": 0.3,
    "fade": 4,
    "fade_power": 1,
    "greed": 1,
    "bounds": "halfway",
    "swarm_share": 0.2,
    "inertia": 0.7,
    "social": 2,
}
_TUNED = {
    "bounds": "clip",
    "scale": 0.58,
    "amplitude": 0.2,
    "crossover_min": 0.25,
    "crossover_max": 0.9,
    "decay": 5,
    "jump": 0.05,
    "fade": 2.5,
    "fade_power": 3.5,
    "greed": 0,
    "swarm_share": 0.2,
    "inertia": 0.7,
    "social": 2,
}


class DEPSO(Algorithm):
    """Two DE mutants, a PSO move and a jump about the best, blended as the budget is used."""

    name = "depso"
    smallest_population = 6
    presets: ClassVar = {
        "paper": {**_PAPER, "crossover_min": 0.1, "crossover_max": 0.4, "decay": 4, "jump": 0.6},
        "ackley": {**_PAPER, "crossover_min": 0.3, "crossover_max": 0.8, "decay": 10, "jump": 0.5},
        "griewank": {**_PAPER, "crossover_min": 0.2, "crossover_max": 0.5, "decay": 2, "jump": 0.5},
        "tuned": _TUNED,
    }

    bounds: str = static("halfway", choices=BOUND_RULES)
    scale: float = setting(0.72, 0, 2)  # F0
    amplitude: float = setting(0.35, 0, 2)
    crossover_min: float = setting(0.22, 0, 1)
    crossover_max: float = setting(0.9, 0, 1)
    decay: float = setting(3.0)  # a
    jump: float = setting(0.16, 0, 1)  # b
    fade: float = setting(3.0)  # r shrinks as (1 − t^fade)^fade_power
    fade_power: float = setting(3.0)
    greed: float = setting(0.26, 0, 1)  # 1 draws Xnew2 to the best as the paper does; 0 is Pbest
    inertia: float = setting(0.85, 0, 2)
    social: float = setting(0.85)
    swarm_share: float = setting(0.5, 0, 1)  # of Xnew1's components at the start; it falls with σ

    def init(self, key: Key, position: Positions, cost: Costs) -> Hybrid:
        return Hybrid(Population(position, cost), jnp.zeros_like(position))

    def ask(self, key: Key, state: Hybrid, clock: Clock) -> tuple[Positions, Hybrid]:
        x, best, t = state.members.position, state.members.best[None], clock.progress
        each, (chance, attraction, kick) = draw(key, x.dtype, (9, len(x)), (3, *x.shape))
        a, b, c, d, e = (rows(x, member) for member in others(each[:5]))
        blend, noise, jumping = each[5:8, :, None]

        wave = jnp.sin(jnp.pi / 2 * (clock.generation % 4).astype(x.dtype))
        scale = self.scale + self.amplitude * wave * (1 - t)
        crossover = self.crossover_min + (self.crossover_max - self.crossover_min) * t
        sigma = jnp.exp(-self.decay * t)
        r = (0.1 + 0.8 * blend) * (1 - t**self.fade) ** self.fade_power

        explorer = a + scale * (b - c)  # L
        exploiter = best + scale * (b - c) + sigma * normal(noise) * (d - e)  # P
        velocity = self.inertia * state.velocity + self.social * attraction * (best - x)
        # One draw serves both choices: below Cr it is uniform again on [0, Cr).
        by_swarm = chance < crossover * self.swarm_share * sigma
        first = jnp.where(by_swarm, x + velocity, r * explorer + (1 - r) * exploiter)  # Xnew1
        second = x + self.greed * (1 - r) * (best - x)  # Xnew2
        crossed = (chance < crossover) | one_component(each[8], x.shape[1])
        trial = jnp.where(crossed, first, second)
        trial += jnp.where(jumping < self.jump * jnp.exp(-t), normal(kick) * (best - trial), 0)
        return self.confine(key, trial, x), state._replace(velocity=within(velocity, -1, 1))

    def tell(
        self, key: Key, state: Hybrid, candidate: Positions, cost: Costs, clock: Clock
    ) -> Hybrid:
        return state._replace(members=state.members.greedy(candidate, cost))
