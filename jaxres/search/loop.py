"""The compiled core: a batch of runs, advanced some generations at a time."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxres.errors import InputError
from jaxres.model.problem import Problem
from jaxres.search.algorithm import Algorithm, Clock
from jaxres.search.devices import compiler_options
from jaxres.search.population import rows


class Tally(NamedTuple):
    """What is kept of a run whatever its algorithm."""

    point: Array  # the best so far
    fitness: Array
    history: Array  # the best fitness at each of the budget's marks
    generations: Array  # taken before it met the target, if it has


class Runs(NamedTuple):
    """Every leaf has the run as its first axis."""

    key: Array  # raw words, so that a checkpoint holds plain arrays
    tally: Tally
    search: Any  # the algorithm's own state


class Budget(NamedTuple):
    generations: Any
    marks: Any  # the generations at which history is kept
    target: Any  # as a cost


def _key(words: Array) -> Array:
    # Named, so that a user's default generator cannot change a run's stream.
    key: Array = jax.random.wrap_key_data(words, impl="threefry2x32")
    return key


def first_positions(algorithm: Algorithm, identity: Array, given: Array) -> tuple[Array, Array]:
    """Keys and positions from `identity`: [run, (two seed words, algorithm, run number)]."""

    def one(algorithm: Algorithm, identity: Array) -> tuple[Array, Array]:
        key = jax.random.fold_in(jax.random.fold_in(_key(identity[:2]), identity[2]), identity[3])
        position = algorithm.start(jax.random.fold_in(key, 2**32 - 1), given.shape[1], given.dtype)
        seeded = given[: max(1, len(position) // 4)]  # the rest stay random, for variety
        return jax.random.key_data(key), position.at[: len(seeded)].set(seeded)

    return jax.vmap(one)(algorithm, identity)


def score(problem: Problem, position: Array) -> Array:
    return problem.fitness(position)


# Traced once for all the algorithms that ask for one shape.
_shared_score = jax.jit(score)


def begin(algorithm: Algorithm, key: Array, position: Array, cost: Array, budget: Budget) -> Runs:
    def one(algorithm: Algorithm, key: Array, position: Array, cost: Array) -> Runs:
        best = jnp.argmin(cost)
        history = jnp.full(len(budget.marks), cost[best])
        tally = Tally(position[best], cost[best], history, jnp.int32(0))
        return Runs(
            key, tally, algorithm.init(jax.random.fold_in(_key(key), 2**32 - 2), position, cost)
        )

    return jax.vmap(one)(algorithm, key, position, cost)


class _Pooled(NamedTuple):
    """A problem that, under `vmap`, evaluates the candidates of all runs as one flat batch."""

    problem: Problem

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        return self.problem.evaluate(points)

    def fitness(self, points: Array) -> Array:
        pooled = jax.custom_batching.custom_vmap(_shared_score)
        pooled.def_vmap(lambda _, __, problem, points: (_shared_score(problem, points), True))
        cost: Array = pooled(self.problem, points)
        return cost


def advance(
    algorithm: Algorithm, problem: Problem, runs: Runs, budget: Budget, first: Array, stop: Array
) -> Runs:
    """Generations `first` to `stop`. The numbers do not depend on how a budget is cut up."""

    def generation(number: Array, runs: Runs) -> Runs:
        clock = Clock(number, budget.generations)

        def one(algorithm: Algorithm, run: Runs) -> Runs:
            key = jax.random.fold_in(_key(run.key), number)
            search, candidate, cost = algorithm.step(key, run.search, _Pooled(problem), clock)
            if len(candidate) != algorithm.batch:
                raise InputError(
                    f"{algorithm.name} asked for {len(candidate)} points, not its batch"
                )
            going, best = run.tally.fitness > budget.target, jnp.argmin(cost)
            better = going & (rows(cost, best) < run.tally.fitness)
            fitness = jnp.where(better, rows(cost, best), run.tally.fitness)
            tally = Tally(
                jnp.where(better, rows(candidate, best), run.tally.point),
                fitness,
                jnp.where(budget.marks > number, fitness, run.tally.history),
                run.tally.generations + going.astype(jnp.int32),
            )
            return Runs(run.key, tally, search)

        return jax.vmap(one)(algorithm, runs)

    advanced: Runs = lax.fori_loop(first, stop, generation, runs)
    return advanced


@cache
def compiled(function: Callable[..., Any], platform: str, alone: bool) -> Callable[..., Any]:
    return jax.jit(function, compiler_options=compiler_options(platform, alone))
