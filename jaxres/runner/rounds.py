"""A round of a search in stretches: cut the answer in hand, search every stretch, and join them.

Ordinary and coarse rounds are one program. There is a search for each stretch in both. In a coarse
round the first of several leads them all, and the searches of the others run idle.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxres._jax import threefry
from jaxres._jax.platforms import Platform
from jaxres.arrays import Key, Positions, Scalar
from jaxres.model.problem import INFEASIBLE, Problem, fitness
from jaxres.model.stretches.cutting import Checked, Cut, Cutting, Layout
from jaxres.pytree import apart, take, together
from jaxres.runner import hands, searches
from jaxres.runner.hands import Hand
from jaxres.runner.searches import Found, Task, over_stretches
from jaxres.search.algorithm import Clock, spare
from jaxres.search.draws import draw, index
from jaxres.search.stretched import Stretched

# Every third round is coarse. From this many stretches, with more spans to try, every second is.
_MANY_STRETCHES = 64
# Spans are drawn up to this many records and then cut to one, so that one is drawn often.
_LONGEST_SPAN = 1.5
_STRICT = 0.5  # the share of rounds


class Party(NamedTuple):
    """One algorithm's runs. All but the clock have the run as their first axis."""

    algorithm: Stretched
    key: Key  # the round's
    hand: Hand
    clock: Clock  # which counts rounds
    strays: Array | None


class Round(NamedTuple):
    """One run's."""

    old: Checked
    weight: Array | None  # of the goals
    first: Scalar  # period
    task: Task


def begin(problem: Problem, algorithm: Stretched, position: Positions, cost: Array) -> Hand:
    cutting = problem.cutting(problem.layout(int(algorithm.length)))
    return hands.first_hand(cutting, position, cost)


def one_round(
    platform: Platform, problem: Problem, parties: Sequence[Party], generations: Scalar
) -> list[tuple[Hand, Array, Array, Array | None]]:
    """Each party's new hand, its runs' joined answers as candidates, their fitness, and its strays.

    The parties' stretches must have one length.
    """
    layout = problem.layout(int(parties[0].algorithm.length))
    cutting, sizes = problem.cutting(layout), [len(party.key) for party in parties]
    key, hand, clock = together([(one.key, one.hand, _by_run(one)) for one in parties])
    rounds = jax.vmap(partial(_laid_out, cutting, layout))(key, hand, clock)
    optimisers = [party.algorithm.optimiser for party in parties]
    tasks = apart(rounds.task, sizes)
    before = [party.strays for party in parties]
    best, strays = searches.best_points(
        platform, cutting, layout, optimisers, tasks, generations, before
    )
    joined = apart(jax.vmap(partial(_joined, cutting))(hand, rounds, together(best)), sizes)
    return [(*step, own) for step, own in zip(joined, strays, strict=True)]


def _by_run(party: Party) -> Clock:
    return Clock(*(jnp.full(len(party.key), count) for count in party.clock))


def _laid_out(cutting: Cutting, layout: Layout, key: Key, hand: Hand, clock: Clock) -> Round:
    count = layout.count
    for_weights, for_cuts, for_problem, for_searches = (threefry.fold_in(key, k) for k in range(4))
    old, weight = hands.chosen(for_weights, hand)
    shift, level, phase, strictness = draw(for_cuts, jnp.float32, (4,))[0]
    # A quarter of the rounds lie flush with each end of the record, which no others reach.
    first = index(jnp.clip(2 * shift - 0.5, 0, 1), layout.slack + 1)
    coarse_span = jnp.minimum(2 * (_LONGEST_SPAN * count / 2) ** level, count).astype(jnp.int32)
    cycle = 3 if count < _MANY_STRETCHES else 2
    span = jnp.where(clock.generation % cycle == cycle - 1, coarse_span, 1)
    stretch = jnp.arange(count, dtype=jnp.int32)
    start = stretch - (stretch + jnp.where(span < count, index(phase, span), 0)) % span
    leader = jnp.maximum(start, 0)
    cuts = Cut(
        first=first + layout.length * stretch,
        rank=stretch - leader,
        spanned=jnp.minimum(start + span, count) - leader,
        is_strict=jnp.full(count, hand.was_refused | (strictness < _STRICT)),
        progress=jnp.full(count, clock.progress),
        key=jax.random.split(for_problem, count)[leader],
    )
    stretches = over_stretches(partial(cutting.split, old.answer))(cuts)
    weights = hands.varied(spare(for_weights), weight, count)
    task = Task(jax.random.split(for_searches, count), stretches, leader, weights)
    return Round(old, weight, first, task)


def _joined(cutting: Cutting, hand: Hand, one: Round, found: Found) -> tuple[Hand, Array, Array]:
    stretches, best = one.task.stretches, take(found, one.task.leader)
    # A stretch that cannot retrace a feasible answer has nothing to measure its own best against.
    is_lost = (best.at_centre >= INFEASIBLE) & (one.old.violation == 0)
    is_changed = (best.fitness < best.at_centre) & ~is_lost
    trials = over_stretches(cutting.trial)(stretches, best.point[:, None])
    pieces = jax.vmap(cutting.piece)(stretches, trials, is_changed)
    new = cutting.join(one.old.answer, one.first, pieces)
    hand = hands.offered(hand, new, one.old, one.weight)
    return hand, new.point[None], fitness(new.cost, new.violation)[None]
