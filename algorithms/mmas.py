"""The max-min ant system, and its stochastic adaptive refinement (Afshar et al. 2010)."""

from functools import partial
from typing import Annotated, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri
from jax.typing import DTypeLike

from jaxres.arrays import Costs, Key, Numbers, Positions
from jaxres.pytree import static
from jaxres.search.algorithm import Algorithm, Clock, setting
from jaxres.search.draws import draw, index
from jaxres.search.population import Population

_FEW_OPTIONS = 32  # up to here a chain of selects is faster than a search
_REFINEMENT = {"elites": 10, "spread": 1, "contraction": 0.5}  # the paper gives none of these


class Trails(NamedTuple):
    options: Annotated[Array, "option variable"]
    pheromone: Annotated[Array, "option variable"]  # as a share of τ_max
    archive: Population  # the best solutions so far


class MMAS(Algorithm):
    """Ants pick one of a few values for each variable, by the pheromone that good ants leave."""

    name = "mmas"
    _PAPER: ClassVar = {"alpha": 1, "beta": 0, "p_best": 0.6}
    presets: ClassVar = {
        "paper": {**_PAPER, "population": 20, "persistence": 0.95, "options": 20},
        "dez-supply": {
            **_PAPER,
            "population": 100,
            "persistence": 0.92,
            "options": 20,
            "beta": 0.2,
        },
        "dez-hydropower": {**_PAPER, "population": 100, "persistence": 0.95, "options": 11},
        "tuned": {},
    }

    population: int = static(50)  # ants
    options: int = static(11, least=2)  # m
    alpha: float = setting(1.0, 0, 10)
    beta: float = setting(0.0, 0, 10)
    persistence: float = setting(0.9, 0, 1)  # ρ
    p_best: float = setting(0.2, 1e-12, 1)
    # Where each variable's own cost is zero, if it has one: η = 1/(option − ideal)².
    ideal: Numbers | None = None

    def start(self, key: Key, dimension: int, dtype: DTypeLike) -> Positions:
        choice = index(super().start(key, dimension, dtype), self.options)
        return choice.astype(dtype) / (self.options - 1)

    def init(self, key: Key, position: Positions, cost: Costs) -> Trails:
        pheromone = jnp.ones((self.options, position.shape[1]), position.dtype)
        options = jnp.linspace(0, 1, self.options, dtype=position.dtype)[:, None] * pheromone
        return Trails(options, pheromone, Population(position, cost).elite(self._archived))

    @property
    def _archived(self) -> int:
        return 1

    def ask(self, key: Key, state: Trails, clock: Clock) -> tuple[Positions, Trails]:
        options = state.options
        appeal = self.alpha * jnp.log(state.pheromone.astype(jnp.float32)).astype(options.dtype)
        if self.ideal is not None:
            appeal -= self.beta * jnp.log((options - self.ideal[None]) ** 2 + 1e-6)
        weight = jnp.exp(appeal - appeal.max(0, keepdims=True))
        before = jnp.tri(self.options, k=-1, dtype=options.dtype)
        edges = jnp.matmul(before, weight, precision=lax.Precision.HIGHEST) / weight.sum(0)[None]
        spin = draw(key, options.dtype, coarse=(self.population, options.shape[1]), bits=16)[1]
        if self.options > _FEW_OPTIONS:
            choice = jax.vmap(partial(jnp.searchsorted, side="right"), 1, 1)(edges[1:], spin)
            return jnp.take_along_axis(options, choice, 0), state
        chosen = jnp.broadcast_to(options[:1], spin.shape)
        for option in range(1, self.options):
            chosen = jnp.where(spin >= edges[option, None], options[option, None], chosen)
        return chosen, state

    def tell(
        self, key: Key, state: Trails, candidate: Positions, cost: Costs, clock: Clock
    ) -> Trails:
        leader, leading_cost = Population(candidate, cost).best, cost.min()
        known = (state.archive.cost == leading_cost).any()
        archive = state.archive.admit(leader, jnp.where(known, jnp.inf, leading_cost))
        best = archive.cost.min()
        # f_best/f for positive costs, and still within (0, 1] for any other.
        behind = jnp.where(leading_cost > best, leading_cost - best, 0)
        deposit = jnp.where(behind > 0, 1 / (1 + behind / (jnp.abs(best) + 1e-30)), 1)
        laid = jnp.where(state.options == leader[None], (1 - self.persistence) * deposit, 0)
        root = self.p_best ** (1 / candidate.shape[1])
        least = jnp.clip((1 - root) / ((self.options - 1) * root), 1e-12, 1)
        return Trails(
            state.options, jnp.clip(self.persistence * state.pheromone + laid, least, 1), archive
        )


class MMASSAR(MMAS):
    """MMAS run in stages, each on options gathered about the best solution so far."""

    name = "mmas-sar"
    presets: ClassVar = {
        **{name: {**paper, **_REFINEMENT, "stages": 5} for name, paper in MMAS.presets.items()},
        "tuned": {**_REFINEMENT, "stages": 20},
    }

    stages: int = static(20)
    elites: int = static(40, least=2)  # J
    spread: float = setting(1.0)  # scales σ
    contraction: float = setting(0.3, 0, 1)  # σ keeps at least this share of the options' spread

    @property
    def _archived(self) -> int:
        return self.elites

    def refine(self, state: Trails) -> Trails:
        """New options: evenly spaced quantiles of normal(best, σ) within the bounds."""
        best, behind = state.archive.best[None], state.archive.cost - state.archive.cost.min()
        counted = (behind > 0) & jnp.isfinite(behind)
        weight = jnp.where(counted, jnp.where(counted, behind, jnp.inf).min() / behind, 0)[:, None]
        variance = (weight * (state.archive.position - best) ** 2).sum(0) / (weight.sum() + 1e-30)
        # The elites often agree on a variable, and σ = 0 would freeze it for good.
        sigma = jnp.maximum(
            self.spread * jnp.sqrt(variance), self.contraction * state.options.std(0)
        )
        sigma = sigma[None] + jnp.finfo(best.dtype).eps
        low, high = ndtr(-best / sigma), ndtr((1 - best) / sigma)
        share = (jnp.arange(self.options, dtype=best.dtype)[:, None] + 0.5) / self.options
        options = jnp.clip(best + sigma * ndtri(low + share * (high - low)), 0, 1)
        nearest = jnp.argmin(jnp.abs(options - best), 0)[None] == jnp.arange(self.options)[:, None]
        return Trails(jnp.where(nearest, best, options), jnp.ones_like(options), state.archive)

    def tell(
        self, key: Key, state: Trails, candidate: Positions, cost: Costs, clock: Clock
    ) -> Trails:
        state = super().tell(key, state, candidate, cost, clock)
        ends = (clock.generation + 1) % jnp.maximum(-(-clock.generations // self.stages), 1) == 0
        refined: Trails = clock.switch(ends, [lambda same: same, self.refine], state)
        return refined
