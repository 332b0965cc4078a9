"""Close a gap that curves leave: with a bound from prices, and with starts from those prices."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from jaxres.arrays import Floats, present
from jaxres.model.audit import Audit
from jaxres.solvers.backends.effort import present_effort
from jaxres.solvers.bounds import ascent, priced
from jaxres.solvers.local import restarts
from jaxres.solvers.local.finish import WIDEST
from jaxres.solvers.local.repairs import held_in_windows
from jaxres.solvers.stages import Stages

_LOOSE, _TIGHT = (
    1e-2,
    1e-4,
)  # gaps: above the first a little is always done, and none below the second
_RESTARTS = 12  # in the first turn
_NEAR = 0.01  # a trust region


def applies(stages: Stages) -> bool:
    return stages.relaxed is not None and priced.applies(stages.problem)


def compile_prices(stages: Stages, start: Audit) -> None:
    """While the programs run. With one lake, `tighten` will seldom need them."""
    if applies(stages) and not stages.spends_time and stages.best.gap > _LOOSE:
        pricing = priced.Pricing(present(stages.relaxed), start.flows)
        if len(pricing.lakes) > 1 and pricing.is_resolved(ascent.BRIEFLY.cells):
            free = np.zeros(stages.problem.system.shape)
            pricing(pricing.first(free, start.flows), pricing.grid(ascent.BRIEFLY.cells))


def tighten(stages: Stages, schedule: Audit) -> None:
    """A little work on a loose bound. The stages have that schedule's water values."""
    if applies(stages) and stages.worths is not None and stages.best.gap > _LOOSE:
        pricing = priced.Pricing(present(stages.relaxed), schedule.flows)
        if pricing.is_resolved(ascent.BRIEFLY.cells):
            climber = ascent.Ascent(pricing, stages.worths.water, schedule.flows)
            climber.climb([ascent.BRIEFLY], partial(_is_enough, stages))


def close_gap(stages: Stages) -> None:
    """In turn, a tighter bound and a better schedule."""
    stages.value_water(first := stages.incumbent)
    if stages.worths is None:
        return
    pricing, best = priced.Pricing(present(stages.relaxed), first.flows), stages.best
    climber = ascent.Ascent(pricing, stages.worths.water, first.flows)
    rng = np.random.default_rng(stages.seed)
    for turn, rounds in enumerate(ascent.IN_TURN):
        climber.climb(rounds, partial(_is_enough, stages))
        if best.gap <= _TIGHT:
            return
        _start_again(stages, list(climber.releases), _RESTARTS * 2**turn, rng)


def _is_enough(stages: Stages, bound: float) -> bool:
    stages.best.raise_bound(bound)
    present_effort().check()
    return stages.best.gap <= _TIGHT


def _start_again(
    stages: Stages, proposals: Sequence[Floats], tries: int, rng: np.random.Generator
) -> None:
    problem, method = stages.problem, "successive programs, from the prices of the bound"
    if not restarts.applies(problem):
        start = stages.best.offer(held_in_windows(problem, np.mean(proposals, 0)), method)
        return stages.refine(start, method, WIDEST / 3)
    for _ in range(tries):
        stages.best.offer(restarts.restarted(problem, stages.incumbent, proposals, rng), method)
    stages.refine(stages.incumbent, stages.best.method, _NEAR)
