"""Central force optimisation (Formato 2007), and its random form (Torabi Poudeh et al. 2018)."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxres._jax import kernels
from jaxres.arrays import Costs, Key, Number, Positions
from jaxres.model.problem import INFEASIBLE
from jaxres.pytree import cast, static
from jaxres.search.algorithm import BOUND_RULES, Algorithm, Clock, setting
from jaxres.search.draws import draw
from jaxres.search.population import Population, gram, pull, quality


class _CentralForce(Algorithm):
    pairwise = True

    # The papers' mass is −cost. "relative" scales it to [0, 1], so that no unit matters.
    mass: str = static("relative", choices=("relative", "cost"))
    alpha: float = setting(0.1, 0, 10)
    beta: float = setting(2.0, 0, 10)

    def attraction(self, probes: Population) -> Positions:
        """Σ over heavier probes k of (M_k − M_p)^α · (R_k − R_p) / ‖R_k − R_p‖^β."""
        x, cost = probes.position - probes.best[None], probes.cost
        mass = quality(cost)
        if self.mass == "cost":
            feasible = cost < INFEASIBLE
            spread = jnp.where(feasible, cost, cost.min()).max() - cost.min()
            mass *= jnp.where(feasible.any(), spread, 1)
        squares, products = gram(x, x)
        heavier, distance2 = mass[None] - mass[:, None], squares - products
        # Closer than rounding can resolve, two probes are at one place and exert nothing.
        acts = (heavier > 0) & (distance2 > 8 * jnp.finfo(x.dtype).eps * squares + 1e-30)
        # Single precision is ample for a weight, and its logarithm is far cheaper.
        heavier, distance2 = (
            jnp.where(acts, v, 1).astype(jnp.float32) for v in (heavier, distance2)
        )
        alpha, beta = cast((self.alpha, self.beta), jnp.float32)
        flat = kernels.apart(_flat_weight)(heavier, distance2, alpha, beta)
        weight = flat.reshape(acts.shape)
        return pull(jnp.where(acts, weight.astype(x.dtype), 0), x, x)


def _flat_weight(heavier: Array, distance2: Array, alpha: Number, beta: Number) -> Array:
    exponent = alpha * jnp.log(heavier.ravel()) - beta / 2 * jnp.log(distance2.ravel())
    return jnp.exp(jnp.minimum(exponent, 60))


class CFO(_CentralForce):
    """Probes fall toward heavier ones. Nothing is random, so all its runs are the same."""

    name = "cfo"
    _PAPER: ClassVar = {"mass": "cost", "alpha": 2, "beta": 2, "gravity": 2, "bounds": "halfway"}
    presets: ClassVar = {
        "paper": {**_PAPER, "population": 96},
        "paper-ten": {**_PAPER, "population": 240},
        "tuned": {},
    }

    population: int = static(128)
    bounds: str = static("halfway", choices=BOUND_RULES)
    gravity: float = setting(0.1)  # G

    def start(self, key: Key, dimension: int, dtype: DTypeLike) -> Positions:
        """A quarter of the probes on the diagonal; the rest leave its centre along the axes."""
        on_diagonal = max(2, self.population // 4)
        diagonal = jnp.linspace(0, 1, on_diagonal, dtype=dtype)[:, None] * jnp.ones(
            (1, dimension), dtype
        )
        off = self.population - on_diagonal
        probe, axis = jnp.arange(off)[:, None], jnp.arange(dimension)[None]
        # With fewer probes than axes, each takes several; with more, they stop short of the faces.
        lines = max(1, min(off, dimension))
        lap = (probe // lines).astype(dtype)
        end = jnp.where(
            (probe // lines + axis // lines + probe % lines) % 2 == 0, 0.5, -0.5
        ).astype(dtype)
        along = jnp.where(axis % lines == probe % lines, 0.5 + end / (1 + lap // 2), 0.5)
        return jnp.concatenate([diagonal, along])

    def init(self, key: Key, position: Positions, cost: Costs) -> Population:
        return Population(position, cost)

    def ask(self, key: Key, state: Population, clock: Clock) -> tuple[Positions, Population]:
        moved = state.position + self.gravity * self.attraction(state) / 2
        return self.confine(key, moved, state.position), state

    def tell(
        self, key: Key, state: Population, candidate: Positions, cost: Costs, clock: Clock
    ) -> Population:
        return Population(candidate, cost)


class Probes(NamedTuple):
    flying: Population
    kept: Population  # the best of each inner step's best


class RCFO(_CentralForce):
    """CFO with normalised accelerations, mutation, and restarts from the best probes kept."""

    name = "rcfo"
    _PAPER: ClassVar = {
        "mass": "cost",
        "bounds": "halfway",
        "beta": 2,
        "weight": 1,
        "inner_steps": 50,
    }
    presets: ClassVar = {
        "paper": {**_PAPER, "population": 20, "alpha": 0.35, "mutation": 0.025},
        "paper-ten": {**_PAPER, "population": 6, "alpha": 0.15, "mutation": 0.004},
        "tuned": {},
    }

    population: int = static(20)
    alpha: float = setting(0.35, 0, 10)
    weight: float = setting(1.0)  # w
    mutation: float = setting(0.02, 0, 1)  # the share of components disturbed each step
    inner_steps: float = setting(50.0, 1)

    def init(self, key: Key, position: Positions, cost: Costs) -> Probes:
        return Probes(Population(position, cost), Population(position, cost))

    def ask(self, key: Key, state: Probes, clock: Clock) -> tuple[Positions, Probes]:
        x = state.flying.position
        size, chance = draw(key, x.dtype, (len(x), 1), x.shape, bits=16)
        acceleration = self.attraction(state.flying)
        spread = acceleration.max() - acceleration.min()
        acceleration = jnp.where(
            spread > 0, self.weight * acceleration / jnp.where(spread > 0, spread, 1), chance - 0.5
        )
        # Below the mutation rate, `chance` is uniform again, and gives uniform(−0.5, 0.5) as well.
        gain = (chance / jnp.maximum(self.mutation, 1e-9) - 0.5) * size
        moved = x + acceleration / 2 + jnp.where(chance < self.mutation, gain, 0)
        return self.confine(key, moved, x), state

    def tell(
        self, key: Key, state: Probes, candidate: Positions, cost: Costs, clock: Clock
    ) -> Probes:
        flying = Population(candidate, cost)
        kept = state.kept.admit(flying.best, cost.min())
        restart = (clock.generation + 1) % jnp.round(self.inner_steps).astype(jnp.int32) == 0
        return Probes(jax.tree.map(lambda a, b: jnp.where(restart, a, b), kept, flying), kept)
