"""L-SHADE (Tanabe & Fukunaga 2014)."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import ByMember, Costs, Key, Positions, Scalar
from jaxres.model.problem import INFEASIBLE
from jaxres.pytree import static
from jaxres.search.algorithm import BOUND_RULES, Algorithm, Clock, setting
from jaxres.search.draws import draw, index, normal, one_component
from jaxres.search.population import Population, best_first, rows

_LAST_MEMBERS = 4
_SPREAD = 0.1  # of F and CR about a remembered pair
_ARCHIVE = 2.6  # its size, for each member
_ENDED = -1.0  # in the memory of CR: from then on, a trial changes one component


class Trials(NamedTuple):
    parent: ByMember
    rates: Array  # [(F, CR), trial]


class Shade(NamedTuple):
    """No shape changes: the members are the best few of `pool`, and fewer as the run goes on."""

    pool: Population
    archive: Positions  # of parents that were replaced
    archived: Scalar
    memory: Array  # [(F, CR), slot]
    slot: Scalar
    sums: Array  # [(F, CR), (Σ gain · x, Σ gain · x²)], over this generation's successes
    tried: Scalar  # in this generation
    trials: Trials


class LSHADE(Algorithm):
    """DE that learns F and CR from its successes, with a population that shrinks in a line."""

    name = "l-shade"
    smallest_population = _LAST_MEMBERS
    presets: ClassVar = {"paper": {"population": 2000, "trials": 4}, "tuned": {}}

    population: int = static(200)  # the most at the start
    bounds: str = static("halfway", choices=BOUND_RULES)
    trials: int = static(25)  # a step
    memory: int = static(6)  # H
    per_variable: float = setting(18.0, 0.1)  # members at the start
    greed: float = setting(0.11, 0, 1)  # p

    @property
    def batch(self) -> int:
        return min(self.trials, self.population)

    def _members(self, dimension: int, clock: Clock) -> Scalar:
        first = jnp.clip(self.per_variable * dimension, _LAST_MEMBERS, self.population)
        return jnp.round(first + (_LAST_MEMBERS - first) * clock.progress).astype(jnp.int32)

    def init(self, key: Key, position: Positions, cost: Costs) -> Shade:
        zero, dtype = jnp.int32(0), cost.dtype
        # Its last row is never read, but checkpoints have it.
        archive = jnp.zeros((round(_ARCHIVE * len(cost)) + 1, position.shape[1]), dtype)
        memory, sums = jnp.full((2, self.memory), 0.5, dtype), jnp.zeros((2, 2), dtype)
        trials = Trials(jnp.zeros(self.batch, jnp.int32), jnp.zeros((2, self.batch), dtype))
        return Shade(Population(position, cost), archive, zero, memory, zero, sums, zero, trials)

    def ask(self, key: Key, state: Shade, clock: Clock) -> tuple[Positions, Shade]:
        x, order = state.pool.position, best_first(state.pool.cost)
        members, count = self._members(x.shape[1], clock), self.batch
        each, chance = draw(key, x.dtype, (8, count), (count, x.shape[1]))
        # By rank. The parents are spread evenly, and differ if there are members enough.
        own = index((jnp.arange(count, dtype=x.dtype) + each[0, 0]) / count, members)
        elite = index(each[1], jnp.maximum(jnp.round(self.greed * members), 2).astype(jnp.int32))
        first = (own + 1 + index(each[2], members - 1)) % members
        second = index(each[3], members - 2 + state.archived)
        second += second >= jnp.minimum(own, first)
        second += second >= jnp.maximum(own, first)

        def member(rank: ByMember) -> Positions:
            return rows(x, rows(order, jnp.minimum(rank, members - 1)))

        stored = rows(state.archive, jnp.maximum(second - members, 0))
        other = jnp.where((second < members)[:, None], member(second), stored)
        scale, crossover = rates = _rates(state.memory[:, index(each[4], self.memory)], each[5:7])
        parent = member(own)
        mutant = parent + scale[:, None] * (member(elite) - parent + member(first) - other)
        crossed = (chance < crossover[:, None]) | one_component(each[7], x.shape[1])
        trial = self.confine(key, jnp.where(crossed, mutant, parent), parent)
        return trial, state._replace(trials=Trials(rows(order, own), rates))

    def tell(
        self, key: Key, state: Shade, candidate: Positions, cost: Costs, clock: Clock
    ) -> Shade:
        (x, known), parent = state.pool, state.trials.parent
        members, before = self._members(x.shape[1], clock), rows(known, parent)
        # Late in a run a parent has several trials, and the best of them replaces it.
        is_sibling = parent[:, None] == parent[None]
        least = jnp.minimum(before, jnp.where(is_sibling, cost[None], jnp.inf).min(1))
        number = jnp.arange(len(cost), dtype=jnp.int32)
        is_best = is_sibling & (cost == least)[None]
        chosen = jnp.where(is_best, number[None], 0).max(1)
        winner = jnp.where(is_best.any(1)[:, None], rows(candidate, chosen), rows(x, parent))
        state = _archived(
            key, state, rows(x, parent), (cost < before) & (chosen == number), members
        )
        is_first = jnp.where(is_sibling, number[None], len(cost)).min(1) == number
        pool = Population(_put(x, parent, winner, is_first), _put(known, parent, least, is_first))
        state = state._replace(pool=pool)
        return _remembered(state, _gains(before, cost), members)


def _put(array: Array, place: Array, values: Array, is_put: Array) -> Array:
    """Some of the values, at places that all differ. A GPU would have to sort repeated ones."""
    beyond = len(array) + jnp.arange(len(place), dtype=place.dtype)
    return array.at[jnp.where(is_put, place, beyond)].set(values, mode="drop", unique_indices=True)


def _rates(remembered: Array, uniform: Array) -> Array:
    """F from a Cauchy distribution's positive part, and CR from a normal one."""
    scale, crossover = remembered
    lowest = jnp.arctan(-scale / _SPREAD)
    scale += _SPREAD * jnp.tan(lowest + (1 - uniform[0]) * (1.5707 - lowest))
    crossover = jnp.where(crossover < 0, 0, crossover + _SPREAD * normal(uniform[1]))
    return jnp.clip(jnp.stack([scale, crossover]), 0, 1)


def _gains(before: Costs, cost: Costs) -> ByMember:
    """The fall in cost. A fall in violation is on another scale, and counts for next to nothing."""
    return jnp.where(cost < before, jnp.where(before < INFEASIBLE / 2, before - cost, 1e-20), 0)


def _archived(
    key: Key, state: Shade, parents: Positions, replaced: ByMember, members: Scalar
) -> Shade:
    """Into the free places, and then into consecutive ones from a random start."""
    size = jnp.round(_ARCHIVE * members).astype(jnp.int32)
    start = index(draw(key, parents.dtype, (1,))[0][0], size)
    turn = jnp.cumsum(replaced, dtype=jnp.int32) - 1
    place = (jnp.where(state.archived < size, state.archived, start) + turn) % size
    archive = _put(state.archive, place, parents, replaced)
    return state._replace(
        archive=archive, archived=jnp.minimum(state.archived + turn[-1] + 1, size)
    )


def _remembered(state: Shade, gain: ByMember, members: Scalar) -> Shade:
    """After a trial for each member, one slot takes the successes' weighted Lehmer means."""
    rates, tried = state.trials.rates, state.tried + len(gain)
    sums = state.sums + (jnp.stack([rates, rates**2], 1) * gain[None, None]).sum(2)
    is_due = tried >= members
    is_written = is_due & (sums[0, 0] > 0)
    means = jnp.where(sums[:, 0] > 0, sums[:, 1] / sums[:, 0], _ENDED)
    slots = jnp.arange(state.memory.shape[1], dtype=jnp.int32)
    changes = is_written & (slots == state.slot)[None] & (state.memory != _ENDED)
    return state._replace(
        memory=jnp.where(changes, means[:, None], state.memory),
        slot=(state.slot + is_written) % len(slots),
        sums=jnp.where(is_due, 0, sums),
        tried=jnp.where(is_due, 0, tried),
    )
