"""What an operator tells `apply` of the periods before today: the last flows, and licences used."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError, unknown
from jaxres.model import pacing
from jaxres.model.scheduling import ReservoirProblem


def remembering(
    problem: ReservoirProblem, period: int, previous: Mapping[str, Any], used: Mapping[str, Any]
) -> ReservoirProblem:
    """The problem with that memory, for a decision in `period`."""
    system = pacing.afresh(problem.system)
    flows = _by_place(problem, previous, dict.fromkeys(system.ramped or (), 1), "ramp", "previous")
    so_far = _by_place(problem, used, system.licensed, "licence", "used")
    if (memory := system.memory) is None:
        return problem
    if memory.release is not None:
        is_ramped = np.isin(system.river.places, system.ramped or ())
        memory = memory.replace(release=np.where(is_ramped, flows[0], pacing.UNKNOWN))
    # The user says what is used of the term that today is in, so none begins today.
    is_other = np.arange(system.shape[1]) != period
    licences = tuple(one.replace(renews=one.renews * is_other) for one in system.licences or ())
    system = system.replace(memory=memory.replace(used=tuple(so_far)), licences=licences or None)
    return problem.replace(system=system)


def _by_place(
    problem: ReservoirProblem,
    given: Mapping[str, Any],
    counts: dict[int, int],
    limit: str,
    key: str,
) -> Floats:
    """[one of a place's volumes, place]."""
    places = {problem.names[n]: n for n in counts}
    for name in given.keys() - places.keys():
        if name not in problem.names:
            raise unknown("place", name, problem.names)
        raise InputError(f"{key}: {name!r} has no {limit}")
    found = np.zeros((max(counts.values(), default=0), len(problem.names)))
    meaning = {"previous": "its flow in the period before", "used": "what it has used so far"}[key]
    for name, n in places.items():
        volumes = np.atleast_1d(given.get(name, np.nan))
        is_real = volumes.dtype.kind in "iuf" and np.all((volumes >= 0) & (volumes < np.inf))
        if volumes.shape != (counts[n],) or not is_real:
            each = f", for each of its {counts[n]}" * (counts[n] > 1)
            raise InputError(
                f"{name!r} has a {limit}, so give {meaning} as {key!r}, "
                f"in {problem.labels.volume_unit}{each}"
            )
        found[: counts[n], n] = volumes
    return found
