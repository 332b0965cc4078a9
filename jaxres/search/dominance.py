"""Pareto dominance within a population. Costs are [member, goal], and less is better."""

from functools import reduce
from itertools import combinations, count
from math import comb
from operator import and_, or_

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres.arrays import ByMember, Floats, GoalCosts
from jaxres.model.problem import INFEASIBLE
from jaxres.model.select import once


def is_feasible(cost: GoalCosts) -> Array:
    return cost[..., 0] < INFEASIBLE / 2


def no_better(cost: GoalCosts) -> Array:
    """[i, j]: whether j is at least as good as i in every goal."""
    return reduce(and_, (goal[:, None] >= goal[None] for goal in by_goal(cost)))


def is_dominated(cost: GoalCosts) -> Array:
    """[i, j]: whether j is at least as good as i, and better in some goal."""
    return no_better(cost) & reduce(or_, (goal[:, None] > goal[None] for goal in by_goal(cost)))


def by_goal(cost: GoalCosts) -> list[ByMember]:
    """Each laid out in memory by itself, so that comparing all pairs vectorises."""
    return [once(goal) for goal in jnp.minimum(cost, jnp.finfo(cost.dtype).max).T]


def layers(cost: GoalCosts, needed: int, branchless: bool = False) -> ByMember:
    """0 for the members that nothing dominates, 1 for those that only these dominate, and so on.

    Once `needed` members have their layer, the rest may share the next.
    """
    loses = is_dominated(cost)
    return _by_doubling(loses.T, needed) if branchless else _by_peeling(loses, needed)


def _by_peeling(loses: Array, needed: int) -> ByMember:
    size = len(loses)

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        left, layer = carry
        left = (loses & left[None]).any(1)
        return left, layer + left

    first = (jnp.ones(size, bool), jnp.zeros(size, jnp.int32))
    layer: Array = lax.while_loop(lambda now: size - now[0].sum() < needed, peel, first)[1]
    return layer


def _by_doubling(beats: Array, needed: int) -> ByMember:
    """A member's layer is the longest chain that ends at it. No loop here waits for the host."""

    def joined(first: Array, second: Array) -> Array:
        return jnp.matmul(first.astype(jnp.float32), second.astype(jnp.float32)) > 0

    ends, leap = beats.any(0)[None], beats  # row k: the ends of chains of k + 1 steps
    while len(ends) < needed:
        ends, leap = jnp.concatenate([ends, joined(ends, leap)]), joined(leap, leap)
    return ends.sum(0, dtype=jnp.int32)


def extent(cost: GoalCosts, counted: Array) -> tuple[Array, Array]:
    """Each goal's least cost among the `counted` members, and its span, which is never 0."""
    least = jnp.where(counted[:, None], cost, jnp.inf).min(0)
    span = jnp.where(counted[:, None], cost, -jnp.inf).max(0) - least
    least = jnp.where(counted.any(), least, 0)
    return least, jnp.where(span > 0, span, jnp.where(least == 0, 1, jnp.abs(least)))


def directions(goals: int, most: int) -> Floats:
    """Evenly spread weights that sum to 1: Das and Dennis's finest lattice of at most `most`.

    Where that has no point inside the simplex, a second lattice of half the size is added.
    """
    outer = _lattice(goals, most)
    if (outer > 0).all(1).any() or most - len(outer) < goals:
        return outer
    return np.concatenate([outer, (_lattice(goals, most - len(outer)) + 1 / goals) / 2])


def _lattice(goals: int, most: int) -> Floats:
    steps = next(steps for steps in count(1) if comb(steps + goals, goals - 1) > most)
    bars = np.array(list(combinations(range(steps + goals - 1), goals - 1)))
    return np.asarray((np.diff(bars, prepend=-1, append=steps + goals - 1) - 1) / steps)
