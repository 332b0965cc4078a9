"""What a schedule does that the model allows, and a real river would not."""

from collections.abc import Iterator

import numpy as np

from jaxres.accounts import series
from jaxres.arrays import Mask
from jaxres.model import limits
from jaxres.model.network.river import SEA
from jaxres.model.objectives.terms import has_level, has_plant
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.tailraces import on_own_datums


def cautions(problem: ReservoirProblem, flows: Flows) -> tuple[str, ...]:
    release = np.asarray(flows.release)
    dust = series.ROUNDING * release.max(1, keepdims=True) + limits.tolerance(problem.system)
    runs = release > dust
    return (*_both_ways(problem, runs), *_uphill(problem, flows, runs))


def _both_ways(problem: ReservoirProblem, runs: Mask) -> Iterator[str]:
    river = problem.system.river
    for pump in (n for n in river.returns if n not in river.reversibles):
        for plant in river.outlets(river.downstream[pump]):
            to = river.downstream[plant]
            leads_back = to != SEA and river.source[pump] in river.below(to)
            both = np.count_nonzero(runs[pump] & runs[plant])
            if both and leads_back and has_plant(problem.system)[plant]:
                yield (
                    f"the pump {problem.names[pump]!r} and the plant of {problem.names[plant]!r} "
                    f"both run in {both} of the periods, which one reversible machine could not. "
                    "To forbid that, give the pump `reversible`"
                )


def _uphill(problem: ReservoirProblem, flows: Flows, runs: Mask) -> Iterator[str]:
    system, river = problem.system, problem.system.river
    known = has_level(system)
    if known.sum() < 2:
        return
    levels = series.levels(system, flows._replace(storage=np.c_[system.initial, flows.storage]))
    starts, ends = levels[:, :-1], levels[:, 1:]
    for n, (source, to) in enumerate(zip(river.source, river.downstream, strict=True)):
        if to == SEA or n in river.branches.pumps:
            continue
        if known[source] and known[to] and not on_own_datums(system, source, to):
            climbs = np.minimum(starts[to], ends[to]) > np.maximum(starts[source], ends[source])
            if periods := np.count_nonzero(climbs & runs[n]):
                yield (
                    f"{problem.label(n)} runs uphill into {problem.names[to]!r}, without a pump, "
                    f"in {periods} of the periods"
                )
