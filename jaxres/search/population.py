"""What optimisers share: selection, elites, and distances."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxres.arrays import ByMember, Costs, Point, Positions, Scalar
from jaxres.model.problem import INFEASIBLE
from jaxres.model.select import rows as rows  # optimisers import it from here


class Population(NamedTuple):
    position: Positions
    cost: Costs

    @property
    def best(self) -> Point:
        return rows(self.position, jnp.argmin(self.cost))

    def greedy(self, candidate: Positions, cost: Costs) -> "Population":
        """Each member gives way to its own candidate unless that is worse."""
        accepted = cost <= self.cost
        return Population(
            jnp.where(accepted[:, None], candidate, self.position), jnp.minimum(cost, self.cost)
        )

    def joined(self, position: Positions, cost: Costs) -> "Population":
        return Population(
            jnp.concatenate([self.position, position]), jnp.concatenate([self.cost, cost])
        )

    def elite(self, count: int) -> "Population":
        """The best `count`, best first."""
        chosen = best_first(self.cost)[:count]
        return Population(rows(self.position, chosen), rows(self.cost, chosen))

    def admit(self, position: Point, cost: Scalar) -> "Population":
        """One point takes the place of the worst member if it is better. No sort is needed."""
        worst = jnp.argmax(self.cost)
        replaced = (jnp.arange(len(self.cost)) == worst) & (cost < self.cost)
        return Population(
            jnp.where(replaced[:, None], position[None], self.position),
            jnp.where(replaced, cost, self.cost),
        )


def ranks(cost: Costs) -> ByMember:
    """0 for the best member; ties go to the earlier."""
    if len(cost) > 512:
        return jnp.argsort(jnp.argsort(cost)).astype(jnp.int32)
    # Comparing all pairs vectorises, and at these sizes beats XLA's sort.
    return is_behind(cost).sum(1, dtype=jnp.int32)


def is_behind(cost: Costs) -> Array:
    """[i, j]: whether j is better than i, or as good and earlier.

    A CPU reduces along the last axis twice as fast, so that is where the others stand.
    """
    member = jnp.arange(len(cost), dtype=jnp.int32)
    is_later = member[:, None] > member[None]
    return jnp.where(is_later, cost[:, None] >= cost[None], cost[:, None] > cost[None])


def best_first(cost: Costs) -> ByMember:
    member = jnp.arange(len(cost), dtype=jnp.int32)
    return member.at[ranks(cost)].set(member, unique_indices=True, mode="promise_in_bounds")


def quality(cost: Costs) -> ByMember:
    """1 for the best and 0 for the worst. Beside feasible members, infeasible ones get 0."""
    best = cost.min()
    counted = jnp.where(best < INFEASIBLE, cost < INFEASIBLE, jnp.isfinite(cost))
    spread = jnp.where(counted, cost, best).max() - best
    scaled = 1 - jnp.where(counted, cost - best, 0) / jnp.where(spread > 0, spread, 1)
    return jnp.where(counted | (cost == best), scaled, 0)


def gram(first: Positions, second: Positions) -> tuple[Array, Array]:
    """For all pairs of rows, |a|² + |b|² and 2 a·b: their difference is the squared distance."""
    squares = (first**2).sum(1)[:, None] + (second**2).sum(1)[None]
    # A GPU's default TF32 products would swamp small distances.
    return squares, 2 * jnp.matmul(first, second.T, precision=lax.Precision.HIGHEST)


def pull(weight: Array, position: Positions, source: Positions) -> Positions:
    """Σ_k weight[p, k] · (source_k − position_p), with no [p, k, dimension] array."""
    toward = jnp.matmul(weight, source, precision=lax.Precision.HIGHEST)
    return toward - weight.sum(1)[:, None] * position
