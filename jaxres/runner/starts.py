"""How batches of runs begin: first positions, their costs, and each optimiser's first state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxres._jax.platforms import Platform
from jaxres.model.problem import Problem
from jaxres.runner import rounds
from jaxres.runner.loop import Budget, Runs, Tally, key_of, score
from jaxres.search import foreign
from jaxres.search.algorithm import Algorithm
from jaxres.search.archive import Archive
from jaxres.search.stretched import Stretched

_FOR_POSITIONS, _FOR_STATE = 2**32 - 1, 2**32 - 2  # no generation has these numbers


class Newcomers(NamedTuple):
    """A batch that has not begun. Every array has the run as its first axis."""

    algorithm: Algorithm
    identity: Array  # two words of the seed, the algorithm's number and the run's


class Drawn(NamedTuple):
    """Its first populations. Every array has the run as its first axis."""

    algorithm: Algorithm
    key: Any
    position: Any
    strays: Any  # None for a built-in optimiser
    cost: Any = None


def draw(platform: Platform, given: Array, batch: Newcomers) -> Drawn:
    """The points that a user has `given` take the place of some random ones."""

    def one(algorithm: Algorithm, identity: Array) -> tuple[Array, Array]:
        key = jax.random.fold_in(jax.random.fold_in(key_of(identity[:2]), identity[2]), identity[3])
        own = jax.random.fold_in(key, _FOR_POSITIONS)
        position = algorithm.start(own, given.shape[1], given.dtype)
        seeded = given[: max(1, len(position) // 4)]  # the rest stay random, for variety
        return jax.random.key_data(key), jnp.concatenate([seeded, position[len(seeded) :]])

    algorithm = batch.algorithm
    keys, positions = platform.over_runs(one)(*batch)
    if not foreign.is_foreign(algorithm):
        return Drawn(algorithm, keys, positions, None)
    inside = jnp.nan_to_num(foreign.confined(algorithm, positions), nan=0.5)
    return Drawn(algorithm, keys, inside, foreign.strays(algorithm, positions))


def begin(platform: Platform, shared: tuple[Problem | None, Budget], batch: Drawn) -> Runs:
    """Only a search in stretches needs the problem."""
    problem, budget = shared

    def one(algorithm: Algorithm, key: Array, position: Array, cost: Array) -> Runs:
        if problem is not None and isinstance(algorithm, Stretched):
            search = rounds.begin(problem, algorithm, position, cost)
        else:
            search = algorithm.init(jax.random.fold_in(key_of(key), _FOR_STATE), position, cost)
        if budget.slots is not None:
            return Runs(key, Archive.of(len(budget.slots), position, cost), search)
        best = jnp.argmin(cost)
        history = jnp.full(len(budget.marks), cost[best])
        return Runs(key, Tally(position[best], cost[best], history, jnp.int32(0)), search)

    runs: Runs = platform.over_runs(one)(batch.algorithm, batch.key, batch.position, batch.cost)
    return runs._replace(strays=batch.strays)


def start(
    platform: Platform,
    shared: tuple[Problem, Array, Sequence[Budget]],
    batches: Sequence[Newcomers],
) -> list[Runs]:
    """All three steps, for batches that share one program."""
    problem, given, budgets = shared
    drawn = [draw(platform, given, batch) for batch in batches]
    costs = score(platform, problem, [one.position for one in drawn])
    return [
        begin(platform, (problem, budget), one._replace(cost=cost))
        for budget, one, cost in zip(budgets, drawn, costs, strict=True)
    ]
