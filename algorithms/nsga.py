"""NSGA-II (Deb, Pratap, Agarwal & Meyarivan 2002) and NSGA-III (Deb & Jain 2014)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxres.arrays import ByMember, GoalCosts, Key, Positions
from jaxres.search.algorithm import Algorithm, Clock, setting
from jaxres.search.dominance import directions, extent, is_feasible, layers
from jaxres.search.draws import draw, index
from jaxres.search.population import best_first, ranks, rows


class Ranked(NamedTuple):
    """Best first, so that the lower number wins a tournament."""

    position: Positions
    cost: GoalCosts


class _Genetic(Algorithm):
    """Simulated binary crossover and polynomial mutation. Parents and children then compete."""

    finds_fronts = True
    pairwise = True
    smallest_population = 6

    crossover: float = setting(0.9, 0, 1)  # the chance for a pair of parents
    crossover_index: float = setting(15.0)  # η_c: the larger, the nearer a child is to a parent
    mutations: float = setting(1.0)  # of a child's genes, on average
    mutation_index: float = setting(20.0)  # η_m

    def standing(self, key: Key, cost: GoalCosts, layer: ByMember) -> ByMember:
        """From 0 to under 1, of which less is better. It decides within a layer."""
        raise NotImplementedError

    def parents(self, state: Ranked, first: ByMember, second: ByMember) -> ByMember:
        """The winners of tournaments between pairs of members."""
        return jnp.minimum(first, second)

    def init(self, key: Key, position: Positions, cost: GoalCosts) -> Ranked:
        return self._survivors(key, position, cost, branchless=False)

    def ask(self, key: Key, state: Ranked, clock: Clock) -> tuple[Positions, Ranked]:
        x = state.position
        pairs, dimension = -(-len(x) // 2), x.shape[1]
        each, genes = draw(key, x.dtype, (5, pairs), (3, pairs, dimension), bits=16)
        mother, father = rows(x, self.parents(state, *index(each[:4], len(x)).reshape(2, 2, -1)))
        spread = jnp.where(each[4, :, None] < self.crossover, self._spread(genes[0]), 1)
        middle, half = (mother + father) / 2, spread * (mother - father) / 2
        child = jnp.concatenate([middle + half, middle - half])[: len(x)]
        step = self._mutation(genes[1:].reshape(-1, dimension)[: len(x)])
        parent = jnp.concatenate([mother, father])[: len(x)]
        return self.confine(key, child + step, parent), state

    def _spread(self, chance: Array) -> Array:
        """β. Half of the genes are crossed, and half of those also change sides."""
        quarter = jnp.floor(4 * chance)
        uniform = 4 * chance - quarter
        base = jnp.where(uniform < 0.5, 2 * uniform, 0.5 / (1 - uniform))
        spread = _root(base, self.crossover_index)
        return jnp.where(quarter == 0, spread, jnp.where(quarter == 1, -spread, 1))

    def _mutation(self, chance: Array) -> Array:
        # Below the rate, `chance` is uniform again, and gives the step as well.
        uniform = chance / jnp.clip(self.mutations / chance.shape[1], 1e-9, 1)
        size = 1 - _root(jnp.abs(1 - jnp.abs(2 * uniform - 1)), self.mutation_index)
        return jnp.where(uniform < 0.5, -size, jnp.where(uniform < 1, size, 0))

    def tell(
        self, key: Key, state: Ranked, candidate: Positions, cost: GoalCosts, clock: Clock
    ) -> Ranked:
        position, cost = map(jnp.concatenate, zip(state, (candidate, cost), strict=True))
        return self._survivors(key, position, cost, clock.branchless)

    def _survivors(
        self, key: Key, position: Positions, cost: GoalCosts, branchless: bool
    ) -> Ranked:
        layer = layers(cost, self.population, branchless)
        chosen = best_first(layer + self.standing(key, cost, layer))[: self.population]
        return Ranked(rows(position, chosen), rows(cost, chosen))


def _root(base: Array, index: Array | float) -> Array:
    """base^(1 / (index + 1)). Single precision is ample, and far cheaper."""
    power = jnp.asarray(1 / (index + 1), jnp.float32)
    return jnp.exp(power * jnp.log(base.astype(jnp.float32))).astype(base.dtype)


class NSGA2(_Genetic):
    """Within a layer, the members with the most room about them survive."""

    name = "nsga-ii"

    def standing(self, key: Key, cost: GoalCosts, layer: ByMember) -> ByMember:
        return 0.99 / (1 + crowding(cost, layer))


def crowding(cost: GoalCosts, layer: ByMember) -> ByMember:
    """The sum over goals of the gap between a member's neighbours, as a share of its layer's."""
    size = len(cost)
    least, span = extent(cost, is_feasible(cost))
    scaled = jnp.where(is_feasible(cost)[:, None], (cost - least[None]) / span[None], 0)
    first = (layer[:, None] > layer[None]).sum(1, dtype=jnp.int32)
    last = jnp.zeros(size + 1, jnp.int32).at[first].add(1)[first] + first - 1
    distance = jnp.zeros_like(cost[:, 0])
    for goal in scaled.T:
        # Its place when sorted by layer, and then by this goal.
        place = ranks((2 * layer + goal).astype(jnp.float32))
        ordered = goal.at[place].set(goal, unique_indices=True)
        gap = ordered[jnp.minimum(place + 1, last)] - ordered[jnp.maximum(place - 1, first)]
        width = ordered[last] - ordered[first]
        is_end = (place == first) | (place == last)
        distance += jnp.where(is_end, jnp.inf, gap / jnp.where(width > 0, width, 1))
    return distance


class NSGA3(_Genetic):
    """Within a layer, those survive that lie along the least used of evenly spread directions."""

    name = "nsga-iii"

    crossover: float = setting(1.0, 0, 1)
    crossover_index: float = setting(30.0)

    def parents(self, state: Ranked, first: ByMember, second: ByMember) -> ByMember:
        """At random, unless one of the two is infeasible (Jain & Deb 2014)."""
        both = is_feasible(rows(state.cost, first)) & is_feasible(rows(state.cost, second))
        return jnp.where(both, first, jnp.minimum(first, second))

    def standing(self, key: Key, cost: GoalCosts, layer: ByMember) -> ByMember:
        size, goals = cost.shape
        is_in_reach = (layer[:, None] > layer[None]).sum(1, dtype=jnp.int32) < self.population
        scaled = _normalised(cost, layer, is_in_reach & is_feasible(cost))
        lines = jnp.asarray(directions(goals, self.population), cost.dtype)
        lines /= jnp.linalg.norm(lines, axis=1, keepdims=True)
        along = jnp.matmul(scaled, lines.T, precision=lax.Precision.HIGHEST)
        niche = lax.argmax(along, 1, jnp.int32)
        distance = jnp.linalg.norm(scaled - _shadow(scaled, rows(lines, niche)), axis=1)

        # The paper fills the emptiest niche, one member at a time. That is the same as giving
        # each member its turn within its niche, and then taking the earliest turns.
        def mates_ahead(score: ByMember) -> ByMember:
            """Those of its niche in an earlier layer, or in its own with a lower score."""
            key = (layer + score).astype(jnp.float32)
            is_ahead = (niche[:, None] == niche[None]) & (key[:, None] > key[None])
            return is_ahead.sum(1, dtype=jnp.int32)

        luck, tie = draw(key, cost.dtype, (2, size))[0]
        is_first = mates_ahead(distance / (1 + distance)) == 0
        turn = mates_ahead(jnp.where(is_first, 0, 0.5 + 0.4 * luck))
        return jnp.asarray((turn + tie) / (size + 1))


def _shadow(points: Array, lines: Array) -> Array:
    return (points * lines).sum(1, keepdims=True) * lines


def _normalised(cost: GoalCosts, layer: ByMember, counted: ByMember) -> GoalCosts:
    """From the ideal point, in units of where the plane of the extreme members cuts each axis."""
    least, span = extent(cost, counted)
    scaled = jnp.where(counted[:, None], (cost - least[None]) / span[None], 1)
    off_axis = 1e6 - (1e6 - 1) * jnp.eye(cost.shape[1], dtype=cost.dtype)
    # Members that are all but on an axis tie there, and the one nearest the ideal wins.
    rounded = jnp.where(scaled < 1e-3, 0, scaled)
    reach = jnp.where(counted[:, None], (rounded[:, None] * off_axis[None]).max(2), jnp.inf)
    cuts = 1 / _plane(rows(scaled, jnp.argmin(reach, 0)))
    worst = jnp.where((counted & (layer == 0))[:, None], scaled, 0).max(0)
    cuts = jnp.where((cuts > 1e-6).all() & jnp.isfinite(cuts).all(), jnp.minimum(cuts, 1), worst)
    return scaled / jnp.where(cuts > 1e-6, cuts, 1)[None]


def _plane(points: Array) -> Array:
    """w with points · w = 1, by elimination: a call to LAPACK would take the runs one by one."""
    table = jnp.concatenate([points, jnp.ones_like(points[:, :1])], 1)
    for k in range(len(points)):
        row = table[k] / table[k, k]
        table = (table - table[:, k, None] * row[None]).at[k].set(row)
    return table[:, -1]
