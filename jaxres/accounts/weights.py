"""What an objective's weights come to for a unit of water.

Each term has a scale of its own, and a shortage is a share of its place's own demand. So the
heavier of two wishes is not always the one that is served first.
"""

import warnings
from itertools import permutations
from typing import NamedTuple

import numpy as np

from jaxres.formatting import rounded
from jaxres.model.objectives.term import NEEDS
from jaxres.model.objectives.terms import Shortage
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.worth import worth_of


class Wish(NamedTuple):
    """What one term wants at one place."""

    term: int
    place: int
    weight: float  # the term's, times the place's
    worth: float = np.nan  # of the first unit from a full lake, in the period when that is most


def _weighted(problem: ReservoirProblem) -> list[Wish]:
    system, objective, found = problem.system, problem.objective, []
    for k in objective.own if objective.built_in else ():
        term = objective.terms[k]
        own = system.weight if isinstance(term, Shortage) else None
        weights = objective.weights[k] * (np.ones(system.shape[0]) if own is None else own)
        places = np.flatnonzero(term.covers(system) & term.counts(system)).tolist()
        found += [Wish(k, n, float(weights[n])) for n in places]
    return found


def wishes(problem: ReservoirProblem) -> list[Wish]:
    """Those that gain by more water through a place, dearest first."""
    if not (weighted := _weighted(problem)):
        return []
    gains = worth_of(problem).gains.max(2)
    valued = (wish._replace(worth=float(gains[wish.term, wish.place])) for wish in weighted)
    return sorted((wish for wish in valued if wish.worth > 0), key=lambda wish: -wish.worth)


def warn_of_order(problem: Problem) -> None:
    """Where a need has more weight than a rival for its water, and still counts for less."""
    if not isinstance(problem, ReservoirProblem) or problem.system.priorities:
        return
    weighted, terms = _weighted(problem), problem.objective.terms
    of_needs = [wish.weight for wish in weighted if terms[wish.term].aims_at in NEEDS]
    if not of_needs or max(of_needs) <= min(wish.weight for wish in weighted):
        return
    river = problem.system.river
    catchments = [river.above(node) for node in river.source]
    upsets = [
        (heavy, light)
        for heavy, light in permutations(wishes(problem), 2)
        if heavy.weight > light.weight and heavy.worth < light.worth
        if terms[heavy.term].aims_at in NEEDS and catchments[heavy.place] & catchments[light.place]
    ]
    if not upsets:
        return
    heavy, light = max(upsets, key=lambda pair: pair[1].worth / pair[0].worth)
    first, second = (
        f"{problem.objective.names[wish.term]} at {problem.names[wish.place]!r}"
        for wish in (heavy, light)
    )
    more = f" (and {len(upsets) - 1} more such pairs; see jaxres check)" * (len(upsets) > 1)
    warnings.warn(
        f"{first} has a weight of {heavy.weight:g}, and {second} of {light.weight:g}, but a unit "
        f"of water is worth {rounded(heavy.worth)} to the first and {rounded(light.worth)} to the "
        f"second{more}. For the first to count for more, its weight must be above "
        f"{rounded(heavy.weight * light.worth / heavy.worth)}. To put a demand first whatever it "
        "costs, give it a priority",
        stacklevel=3,
    )
