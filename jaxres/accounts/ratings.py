"""Which places have reliability indices, and what each is held against."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxres.accounts import series
from jaxres.arrays import Floats
from jaxres.deferred import pd
from jaxres.model.indices import INDICES, WORST_PERIOD, indices
from jaxres.model.objectives.terms import Hydropower, Target, has_plant
from jaxres.model.physics import Flows
from jaxres.model.power import capacity
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import take


class Rating(NamedTuple):
    place: int
    against: str  # in words
    quantity: str  # of `Flows`
    wanted: Floats  # [period]


def ratings(problem: ReservoirProblem) -> dict[str, Rating]:
    """By the place's name. Where it has a demand and a plant, the plant is "NAME (power)".

    A plant with no demand beside it is rated only if the objective asks something of it.
    """
    system, found = problem.system, {}
    demands, plants = series.demands(system), has_plant(system)
    for n, name in enumerate(problem.names):
        has_demand = demands[n].any()
        if has_demand:
            found[name] = Rating(n, "demand", "release", demands[n])
        if not plants[n]:
            continue
        terms = [term for term in problem.objective.terms if term.covers(system)[n]]
        while has_demand and name in problem.names:
            name += " (power)"
        if target := against_target(problem, n):
            found[name] = target
        elif has_demand or any(isinstance(term, Hydropower) for term in terms):
            found[name] = against_capacity(problem, n)
    return found


def against_target(problem: ReservoirProblem, plant: int) -> Rating | None:
    system = problem.system
    targets = [
        np.broadcast_to(term.at_least, system.shape[1])
        for term in problem.objective.terms
        if isinstance(term, Target) and term.quantity == "power" and term.at_least is not None
        if term.covers(system)[plant]
    ]
    highest = np.max([np.zeros(system.shape[1]), *targets], 0)
    return Rating(plant, "power target", "power", highest) if highest.any() else None


def against_capacity(problem: ReservoirProblem, plant: int) -> Rating:
    most = np.broadcast_to(capacity(take(problem.system, plant)), problem.system.shape[1])
    return Rating(plant, "plant capacity", "power", most)


def definition(problem: ReservoirProblem) -> tuple[float, str]:
    """The threshold of failure, and the kind of vulnerability."""
    labels = problem.labels
    return labels.threshold, labels.vulnerability_kind or WORST_PERIOD


def index_table(
    problem: ReservoirProblem,
    flows: Flows,
    threshold: float | None = None,
    rated: dict[str, Rating] | None = None,
    every_period: bool = False,
) -> pd.DataFrame:
    """A period in which nothing is wanted is no success, so it is left out."""
    usual, kind = definition(problem)
    threshold, rows = usual if threshold is None else threshold, {}
    for name, (n, _, quantity, wanted) in (ratings(problem) if rated is None else rated).items():
        if (counts := (wanted > 0) | every_period).any():
            delivered = np.asarray(getattr(flows, quantity))[n]
            rows[name] = indices(delivered[counts], wanted[counts], threshold, kind)
    table = pd.DataFrame.from_dict(rows, "index", columns=list(INDICES))
    return table.rename_axis(problem.place_heading)
