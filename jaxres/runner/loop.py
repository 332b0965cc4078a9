"""The compiled core: batches of runs, advanced together some generations at a time."""

from collections.abc import Sequence
from functools import partial
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres._jax import kernels, threefry
from jaxres._jax.platforms import Platform, cpu_blocks
from jaxres.errors import InputError
from jaxres.model.problem import Problem
from jaxres.runner import rounds
from jaxres.search import foreign
from jaxres.search.algorithm import (
    Algorithm,
    BranchlessClock,
    Clock,
    after_evaluation,
    before_evaluation,
)
from jaxres.search.archive import Archive
from jaxres.search.population import rows
from jaxres.search.stretched import Stretched


class Tally(NamedTuple):
    """What is kept of a run whatever its algorithm."""

    point: Array  # the best so far
    fitness: Array
    history: Array  # the best fitness at each of the budget's marks
    generations: Array  # taken before it met the target, if it has


class Runs(NamedTuple):
    """Every leaf has the run as its first axis."""

    key: Array  # raw words, so that a checkpoint holds plain arrays
    tally: Any  # a `Tally`, or for several goals an `Archive`
    search: Any  # the algorithm's own state
    strays: Array | None = None  # the points outside the cube that a user's optimiser has given


class Budget(NamedTuple):
    generations: Any
    marks: Any  # the generations at which history is kept
    target: Any  # as a cost
    slots: Any = None  # for several goals: an array as long as the archive, for its shape alone


class Entrant(NamedTuple):
    """One algorithm's batch of runs, as it enters the loop."""

    algorithm: Algorithm  # with a value of each setting for each run
    runs: Runs
    budget: Budget
    generation: Any  # the next


def key_of(words: Array) -> Array:
    # Named, so that a user's default generator cannot change a run's stream.
    key: Array = jax.random.wrap_key_data(words, impl=threefry.NAME)
    return key


@partial(jax.jit, static_argnums=0)  # traced once for all the programs that ask for one shape
def _fitness(platform: Platform, problem: Problem, points: Array) -> Array:
    if not platform.arranges_kernels:
        return problem.fitness(points)
    return kernels.as_one(_in_blocks, problem, points)


def _in_blocks(problem: Problem, points: Array) -> Array:
    """`fitness`, of so few points at a time that their flows stay in a CPU's cache."""
    count = len(points)
    blocks, width = cpu_blocks(count, problem.dimension)
    if blocks == 1:
        return problem.fitness(points)
    padded = jnp.pad(points, [(0, blocks * width - count), (0, 0)])
    costs: Array = lax.map(problem.fitness, padded.reshape(blocks, width, -1))
    return costs.reshape(-1, *problem.cost_shape)[:count]


def score(platform: Platform, problem: Problem, batches: Sequence[Array]) -> list[Array]:
    """The costs of several arrays of points [..., dimension], from one evaluation."""
    if not batches:
        return []
    points = jnp.concatenate([batch.reshape(-1, problem.dimension) for batch in batches])
    ends = np.cumsum([prod(batch.shape[:-1]) for batch in batches])
    costs = jnp.split(_fitness(platform, problem, points), ends[:-1])
    shapes = [batch.shape[:-1] + problem.cost_shape for batch in batches]
    return [cost.reshape(shape) for cost, shape in zip(costs, shapes, strict=True)]


class _Pooled(NamedTuple):
    """A problem that, under `vmap`, evaluates the candidates of all runs as one flat batch."""

    platform: Platform
    problem: Problem
    algorithm: Algorithm

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        return self.problem.evaluate(foreign.confined(self.algorithm, points))

    def fitness(self, points: Array) -> Array:
        fitness = partial(_fitness, self.platform)
        pooled = jax.custom_batching.custom_vmap(fitness)
        pooled.def_vmap(lambda _, __, problem, points: (fitness(problem, points), True))
        cost: Array = pooled(self.problem, foreign.confined(self.algorithm, points))
        return foreign.costs_of(self.algorithm, points, cost)


def advance(
    platform: Platform, problem: Problem, entrants: Sequence[Entrant], count: Array
) -> list[Runs]:
    """`count` more generations of each entrant.

    A run's numbers do not depend on how its budget is cut up. The other entrants can change only
    how its arithmetic is fused, and so rounded.
    """
    clock_of = BranchlessClock if platform.branchless else Clock

    def generation(taken: Array, states: list[Runs]) -> list[Runs]:
        now = [
            (one._replace(runs=runs), clock_of(one.generation + taken, one.budget.generations))
            for one, runs in zip(entrants, states, strict=True)
        ]
        sharing = [k for k, one in enumerate(entrants) if not one.algorithm.steps_alone]
        asked = [_ask(platform, *now[k]) for k in sharing]
        inside = [
            foreign.confined(entrants[k].algorithm, candidate)
            for k, (candidate, _) in zip(sharing, asked, strict=True)
        ]
        costs = score(platform, problem, inside)
        steps = {
            k: _tell(platform, *now[k], search, candidate, cost)
            for k, (candidate, search), cost in zip(sharing, asked, costs, strict=True)
        }
        return [
            _stepped(*now[k], *(steps[k] if k in steps else _own_step(platform, *now[k], problem)))
            for k in range(len(now))
        ]

    with kernels.arranged(platform.arranges_kernels):
        advanced: list[Runs] = lax.fori_loop(0, count, generation, [one.runs for one in entrants])
    return advanced


def advance_round(
    platform: Platform, problem: Problem, entrants: Sequence[Entrant], generations: Array
) -> list[Runs]:
    """One more round of each entrant's search in stretches. To the runner that is a generation."""
    clocks, parties = [Clock(one.generation, one.budget.generations) for one in entrants], []
    with kernels.arranged(platform.arranges_kernels):
        for (algorithm, runs, *_), clock in zip(entrants, clocks, strict=True):
            assert isinstance(algorithm, Stretched)
            parties.append(
                rounds.Party(algorithm, _keys(runs, clock), runs.search, clock, runs.strays)
            )
        steps = rounds.one_round(platform, problem, parties, generations)
    ended = zip(entrants, clocks, steps, strict=True)
    return [_tallied(entrant, clock, *step) for entrant, clock, step in ended]


def _keys(runs: Runs, clock: Clock) -> Array:
    return jax.vmap(lambda words: threefry.fold_in(key_of(words), clock.generation))(runs.key)


def _ask(platform: Platform, entrant: Entrant, clock: Clock) -> tuple[Array, Any]:
    algorithm, runs = entrant.algorithm, entrant.runs
    ask = partial(before_evaluation, clock=clock)
    candidate, search = platform.over_runs(ask)(algorithm, _keys(runs, clock), runs.search)
    return candidate, search


def _tell(
    platform: Platform, entrant: Entrant, clock: Clock, search: Any, candidate: Array, cost: Array
) -> tuple[Any, Array, Array]:
    tell = partial(after_evaluation, clock=clock)
    keys, cost = _keys(entrant.runs, clock), foreign.costs_of(entrant.algorithm, candidate, cost)
    return (
        platform.over_runs(tell)(entrant.algorithm, keys, search, candidate, cost),
        candidate,
        cost,
    )


def _own_step(
    platform: Platform, entrant: Entrant, clock: Clock, problem: Problem
) -> tuple[Any, Array, Array]:
    def one(algorithm: Algorithm, key: Array, search: Any) -> tuple[Any, Array, Array]:
        return algorithm.step(key, search, _Pooled(platform, problem, algorithm), clock)

    keys = _keys(entrant.runs, clock)
    search, candidate, cost = platform.over_runs(one)(entrant.algorithm, keys, entrant.runs.search)
    return search, candidate, cost


def _stepped(entrant: Entrant, clock: Clock, search: Any, candidate: Array, cost: Array) -> Runs:
    algorithm = entrant.algorithm
    if candidate.shape[1] != algorithm.batch:
        raise InputError(f"{algorithm.name} asked for {candidate.shape[1]} points, not its batch")
    strays = foreign.strays(algorithm, candidate, entrant.runs.strays)
    inside, cost = (
        foreign.confined(algorithm, candidate),
        foreign.costs_of(algorithm, candidate, cost),
    )
    return _tallied(entrant, clock, search, inside, cost, strays)


def _tallied(
    entrant: Entrant, clock: Clock, search: Any, candidate: Array, cost: Array, strays: Array | None
) -> Runs:
    budget = entrant.budget

    def one(tally: Tally, candidate: Array, cost: Array) -> Tally:
        going, best = tally.fitness > budget.target, jnp.argmin(cost)
        better = going & (rows(cost, best) < tally.fitness)
        fitness = jnp.where(better, rows(cost, best), tally.fitness)
        return Tally(
            jnp.where(better, rows(candidate, best), tally.point),
            fitness,
            jnp.where(budget.marks > clock.generation, fitness, tally.history),
            tally.generations + going.astype(jnp.int32),
        )

    kept = one if budget.slots is None else Archive.offered
    tally = jax.vmap(kept)(entrant.runs.tally, candidate, cost)
    return Runs(entrant.runs.key, tally, search, strays)
