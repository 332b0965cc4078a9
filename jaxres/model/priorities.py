"""Priorities as one number, for whatever cannot take them in turn, such as a search."""

import numpy as np

from jaxres.model.objectives.objective import Objective
from jaxres.model.objectives.terms import Priority
from jaxres.model.worth import Posed, worth_of

# A unit that one priority lacks costs this many times as much as one that the next lacks. Further
# apart, float32 would lose sight of the last of them.
_APART = 30.0


def with_priorities(problem: Posed) -> Objective:
    """Its objective, with a term for the shortage of each priority, unless it has those already."""
    ranks, objective = problem.system.by_priority, problem.objective
    if not ranks or objective.priorities:
        return objective
    terms = tuple(Priority(name=f"priority {k}", places=places) for k, places in ranks.items())
    weights = worth_of(problem).miss_price * _APART ** np.arange(len(terms))[::-1]
    return objective + Objective(terms=terms, weights=weights)
