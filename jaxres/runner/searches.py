"""The generations of a round: an optimiser's own steps, batched over runs and stretches."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxres._jax import kernels, threefry
from jaxres._jax.platforms import Platform
from jaxres.arrays import Costs, Key, Positions, Scalar
from jaxres.model.problem import fitness
from jaxres.model.stretches.cutting import STRETCH, Cutting, Layout
from jaxres.pytree import apart, cast, take, together
from jaxres.runner.hands import ranked
from jaxres.search import foreign
from jaxres.search.algorithm import (
    Algorithm,
    BranchlessClock,
    Clock,
    after_evaluation,
    before_evaluation,
)
from jaxres.search.draws import draw
from jaxres.search.population import rows

# Each first member draws how far it may lie from the centre, and in what share of the components.
# These are the least.
_NEAREST, _SPARSEST = 0.05, 0.1

over_stretches = partial(jax.vmap, axis_name=STRETCH)


class Task(NamedTuple):
    """What one run searches in a round. Every array has the stretch as its first axis."""

    key: Key
    stretches: Any
    leader: Array  # whose search it follows
    weight: Array | None  # of the goals


class Searches(NamedTuple):
    """Each array is [run, stretch, ...]."""

    state: Any  # the optimiser's own
    point: Array  # the best so far
    fitness: Array
    strays: Array | None  # [run]


class Found(NamedTuple):
    """Each array is [run, stretch, ...]."""

    point: Array  # each search's best
    fitness: Array
    at_centre: Array  # the fitness of the answer in hand


def best_points(
    platform: Platform,
    cutting: Cutting,
    layout: Layout,
    optimisers: Sequence[Algorithm],
    tasks: Sequence[Task],
    generations: Scalar,
    strays: Sequence[Array | None],
) -> tuple[list[Found], list[Array | None]]:
    """For each optimiser, in its runs' tasks; and its `strays`, with those of this round."""
    dtype = jnp.result_type(float)
    clock_of = BranchlessClock if platform.branchless else Clock

    def each_search(k: int, function: Callable[..., Any], number: Any, *arguments: Any) -> Any:
        """`function(optimiser, key, ...)` for every search of the k-th optimiser."""

        def one(optimiser: Algorithm, key: Key, *own: Any) -> Any:
            return function(cast(optimiser, dtype), threefry.fold_in(key, number), *own)

        def of_run(optimiser: Algorithm, *own: Any) -> Any:
            return platform.over_runs(partial(one, optimiser))(*own)

        return platform.over_runs(of_run)(optimisers[k], tasks[k].key, *arguments)

    def scored(points: Mapping[int, Array]) -> dict[int, tuple[Array, Array]]:
        """What each optimiser is told of its points, and their fitness as one number."""
        found, inside = {}, {k: foreign.confined(optimisers[k], own) for k, own in points.items()}
        for k, (cost, violation) in _shared(platform, cutting, tasks, inside).items():
            cost = foreign.costs_of(optimisers[k], points[k], cost)
            cost = cost[..., 0] if tasks[k].weight is None else cost
            as_one = jax.vmap(jax.vmap(ranked))(cost, violation, tasks[k].weight)
            told = fitness(cost, violation[..., None]) if optimisers[k].finds_fronts else as_one
            found[k] = (told, as_one)
        return found

    def generation(number: Array, before: list[Searches]) -> list[Searches]:
        clock, after = clock_of(number, generations), []
        ask, tell = (partial(half, clock=clock) for half in (before_evaluation, after_evaluation))
        sharing = [k for k, optimiser in enumerate(optimisers) if not optimiser.steps_alone]
        asked = {k: each_search(k, ask, number, before[k].state) for k in sharing}
        costs = scored({k: candidate for k, (candidate, _) in asked.items()})
        for k, searches in enumerate(before):
            if k in asked:
                (candidate, state), (told, cost) = asked[k], costs[k]
                state = each_search(k, tell, number, state, candidate, told)
            else:
                steps = platform.over_runs(partial(_own_steps, cutting, clock))
                state, candidate, cost = steps(optimisers[k], tasks[k], searches.state)
            counted = foreign.strays(optimisers[k], candidate, searches.strays)
            inside = foreign.confined(optimisers[k], candidate)
            after.append(_with_best(searches._replace(state=state, strays=counted), inside, cost))
        return after

    start = partial(_first_positions, dimension=layout.dimension, dtype=dtype)
    positions = {k: each_search(k, start, generations) for k in range(len(optimisers))}
    first, costs = [], scored(positions)
    for k, position in positions.items():
        told, cost = costs[k]
        state = each_search(k, type(optimisers[k]).init, generations + 1, position, told)
        at_centre = Searches(state, position[:, :, 0], cost[:, :, 0], strays[k])
        first.append(_with_best(at_centre, position, cost))
    last = lax.fori_loop(jnp.int32(0), generations, generation, first)
    found = [Found(one.point, one.fitness, costs[k][1][:, :, 0]) for k, one in enumerate(last)]
    return found, [one.strays for one in last]


def _first_positions(optimiser: Algorithm, key: Key, dimension: int, dtype: Any) -> Positions:
    """The answer in hand, and points about it: near and far, and moved in few or many ways."""
    members = optimiser.population
    (size, density), (offset, chance) = draw(key, dtype, (2, members, 1), (2, members, dimension))
    is_moved = (chance < _SPARSEST**density) & (jnp.arange(members) > 0)[:, None]
    return 0.5 + jnp.where(is_moved, _NEAREST**size * (offset - 0.5), 0)


def _with_best(searches: Searches, candidate: Array, cost: Array) -> Searches:
    best = jnp.argmin(cost, axis=-1)
    point, least = jax.vmap(jax.vmap(rows))(candidate, best), cost.min(-1)
    is_better = least < searches.fitness
    return searches._replace(
        point=jnp.where(is_better[..., None], point, searches.point),
        fitness=jnp.where(is_better, least, searches.fitness),
    )


def _shared(
    platform: Platform, cutting: Cutting, tasks: Sequence[Task], points: Mapping[int, Array]
) -> dict[int, tuple[Array, Array]]:
    """Costs [run, stretch, member, goal] and violations. Equal batches share one evaluation."""
    found: dict[int, Array] = {}
    for members in sorted({own.shape[2] for own in points.values()}):
        alike = [k for k, own in points.items() if own.shape[2] == members]
        task, batch = together([(tasks[k], points[k]) for k in alike])
        evaluated = partial(_evaluated, platform, cutting)
        if platform.arranges_kernels:
            scores = jnp.stack([evaluated(*take((task, batch), run)) for run in range(len(batch))])
        else:
            scores = jax.vmap(evaluated)(task, batch)
        found |= zip(alike, apart(scores, [len(points[k]) for k in alike]), strict=True)
    return {k: (scores[..., :-1], scores[..., -1]) for k, scores in found.items()}


def _evaluated(platform: Platform, cutting: Cutting, task: Task, points: Array) -> Array:
    """For one run: [stretch, member, each goal and then the violation]."""

    def of_stretch(stretch: Any, trial: Any) -> Array:
        return jnp.column_stack(cutting.evaluate(stretch, trial))

    trials = over_stretches(cutting.trial)(task.stretches, rows(points, task.leader))
    of_all = platform.over_stretches(of_stretch)
    if platform.arranges_kernels:
        found = kernels.as_one(of_all, task.stretches, trials)
        return jax.ops.segment_sum(found, task.leader, len(points))
    found = of_all(task.stretches, trials)
    return jax.vmap(partial(_led, found, task.leader))(jnp.arange(len(points)))


def _led(by_stretch: Array, leader: Array, search: Scalar) -> Array:
    """The sum over the stretches that follow one search. A GPU's scatter has no fixed order."""
    is_led = (leader == search).reshape(-1, *[1] * (by_stretch.ndim - 1))
    return jnp.where(is_led, by_stretch, 0).sum(0)


def _own_steps(
    cutting: Cutting, clock: Clock, optimiser: Algorithm, task: Task, states: Any
) -> tuple[Any, Array, Array]:
    """For one run of an optimiser that evaluates in its own way."""

    def step(own: Task, state: Any) -> tuple[Any, Array, Array]:
        problem = _OwnSearch(cutting, own.stretches, task.leader, own.weight, optimiser)
        return optimiser.step(threefry.fold_in(own.key, clock.generation), state, problem, clock)

    return over_stretches(step)(task, states)


class _OwnSearch(NamedTuple):
    """One search's problem. Its stretch is scored for its leader, and it for all that it leads."""

    cutting: Cutting
    stretch: Any
    leader: Array
    weight: Array | None
    optimiser: Algorithm

    def evaluate(self, points: Positions) -> tuple[Costs, Costs]:
        own, points = lax.axis_index(STRETCH), foreign.confined(self.optimiser, points)
        followed = lax.all_gather(points, STRETCH)[self.leader[own]]
        trial = self.cutting.trial(self.stretch, followed)
        cost, violation = self.cutting.evaluate(self.stretch, trial)
        cost, violation = (
            _led(lax.all_gather(part, STRETCH), self.leader, own) for part in (cost, violation)
        )
        return cost if self.weight is None else (cost * self.weight).sum(-1), violation

    def fitness(self, points: Positions) -> Costs:
        return fitness(*self.evaluate(points))
