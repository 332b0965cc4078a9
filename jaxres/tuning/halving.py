"""Successive halving, among settings that are drawn ever nearer to the best so far.

Every round has the same number of runs, so that all rounds share one compiled program.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import mannwhitneyu, qmc, rankdata

from jaxres.arrays import Floats
from jaxres.errors import InputError
from jaxres.search.algorithm import Algorithm
from jaxres.tuning.space import Space

WIDTH = 32  # runs in a round, on each problem
_HALVED = (16, 8, 4)  # the candidates in each round of halving
CLOSING_ROUNDS = len(_HALVED) + 1
_ELITES = 8  # the candidates around which new ones are drawn
_FIRST_SPREAD, _LAST_SPREAD = 0.2, 0.05  # shares of each range
_REDRAWS = 100
# The winner must beat the usual settings by more than chance, and on no problem lose more often.
_LEVEL, _LEAST_EFFECT = 0.1, 0.45

# Runs each candidate so many times on fresh seeds, and gives costs as [candidate, problem, run].
Trial = Callable[[Sequence[Algorithm], int], Floats]


@dataclass(eq=False)
class Candidate:
    algorithm: Algorithm
    point: Floats
    costs: list[Floats] = field(default_factory=list)  # of each run, by problem


@dataclass(frozen=True)
class Verdict:
    winner: Algorithm
    is_better: bool
    costs: Floats  # of the last round: [the winner and the usual settings, problem, run]


def search(space: Space, trial: Trial, rounds: int, random: np.random.Generator) -> Verdict:
    usual = Candidate(space.usual, space.origin)
    tried = [usual]

    def run(candidates: list[Candidate]) -> None:
        costs = trial([one.algorithm for one in candidates], WIDTH // len(candidates))
        for candidate, own in zip(candidates, costs, strict=True):
            candidate.costs += list(own.T)

    for number, spread in enumerate(
        np.geomspace(_FIRST_SPREAD, _LAST_SPREAD, rounds - CLOSING_ROUNDS)
    ):
        elites = _best_first(tried, usual)[:_ELITES]
        fresh = _near(space, elites, spread, WIDTH - 1, random)
        if number == 0:  # half from near the usual settings, and half from anywhere
            anywhere = qmc.LatinHypercube(len(space.ranges), seed=random).random(WIDTH // 2)
            allowed = [Candidate(one, x) for x in anywhere if (one := space.at(x)) is not None]
            fresh[: len(allowed)] = allowed
        tried += fresh
        run([usual, *fresh])

    left = tried[1:]
    for count in _HALVED:
        left = [one for one in _best_first(tried, usual) if one in left][:count]
        run(left)
    winner = next(one for one in _best_first(tried, usual) if one in left).algorithm

    # Only runs that had no part in the choice can say how good it is.
    costs = trial([winner, space.usual], WIDTH // 2)
    return Verdict(winner, is_clearly_better(*costs), costs)


def _best_first(tried: list[Candidate], usual: Candidate) -> list[Candidate]:
    """By their runs' ranks among all runs, so that every problem counts alike.

    The problem on which a candidate gains least over the usual settings counts extra.
    """
    if not usual.costs:
        return tried
    ranks = rankdata([costs for one in tried for costs in one.costs], axis=0)
    ends = np.cumsum([len(one.costs) for one in tried])[:-1]
    means = np.array([own.mean(0) for own in np.split(ranks, ends)])
    behind = means - means[tried.index(usual)]
    return [tried[k] for k in np.argsort(behind.mean(1) + behind.max(1), kind="stable")]


def _near(
    space: Space, elites: list[Candidate], spread: float, count: int, random: np.random.Generator
) -> list[Candidate]:
    """Each lies about a point between one elite and the middle of them all."""
    points, found = np.array([one.point for one in elites]), list[Candidate]()
    for _ in range(_REDRAWS * count):
        centre = points.mean(0) + random.random() * (random.choice(points) - points.mean(0))
        moved = centre + spread * random.standard_normal(len(centre))
        point = 1 - np.abs(1 - moved % 2)  # reflected at the faces
        if (algorithm := space.at(point)) is not None:
            found.append(Candidate(algorithm, point))
        if len(found) == count:
            return found
    raise InputError(f"{space.usual.name} refuses nearly all settings in these ranges")


def is_clearly_better(tuned: Floats, usual: Floats) -> bool:
    """From costs [problem, run]."""
    test = mannwhitneyu(usual, tuned, alternative="greater", axis=1)
    effects = test.statistic / tuned.shape[1] ** 2
    return bool((test.pvalue < _LEVEL / len(tuned)).any() and (effects >= _LEAST_EFFECT).all())
