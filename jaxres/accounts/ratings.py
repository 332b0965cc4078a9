"""Which places have reliability indices, and what each is held against."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxres.accounts import series
from jaxres.arrays import Floats
from jaxres.deferred import pd
from jaxres.model.indices import INDICES, indices
from jaxres.model.objectives.terms import Hydropower, Target, has_plant
from jaxres.model.physics import Flows
from jaxres.model.power import capacity
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import take

THRESHOLD = 0.9  # a period fails below this share of what is wanted


class Rating(NamedTuple):
    against: str  # in words
    quantity: str  # of `Flows`
    wanted: Floats  # [period]


def ratings(problem: ReservoirProblem) -> dict[int, Rating]:
    """A demand comes first. A plant's capacity is no demand, unless the objective makes it one."""
    system, found = problem.system, {}
    for n in np.flatnonzero(has_plant(system)).tolist():
        terms = [term for term in problem.objective.terms if term.covers(system)[n]]
        targets = [
            np.broadcast_to(term.at_least, system.shape[1])
            for term in terms
            if isinstance(term, Target) and term.quantity == "power" and term.at_least is not None
        ]
        if targets and (highest := np.maximum(np.max(targets, 0), 0)).any():
            found[n] = Rating("power target", "power", highest)
        elif any(isinstance(term, Hydropower) for term in terms):
            found[n] = against_capacity(problem, n)
    for n in series.demanding(system):
        found[n] = Rating("demand", "release", series.demands(system)[n])
    return dict(sorted(found.items()))


def against_capacity(problem: ReservoirProblem, plant: int) -> Rating:
    most = np.broadcast_to(capacity(take(problem.system, plant)), problem.system.shape[1])
    return Rating("plant capacity", "power", most)


def index_table(
    problem: ReservoirProblem,
    flows: Flows,
    threshold: float = THRESHOLD,
    rated: dict[int, Rating] | None = None,
    every_period: bool = False,
) -> pd.DataFrame:
    """A period in which nothing is wanted is no success, so it is left out."""
    rows = {}
    for n, (_, quantity, wanted) in (ratings(problem) if rated is None else rated).items():
        if (counts := (wanted > 0) | every_period).any():
            delivered = np.asarray(getattr(flows, quantity))[n]
            rows[problem.names[n]] = indices(delivered[counts], wanted[counts], threshold)
    table = pd.DataFrame.from_dict(rows, "index", columns=list(INDICES))
    return table.rename_axis(problem.place_heading)
