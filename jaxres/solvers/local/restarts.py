"""Try a short stretch of a schedule again, from other starts.

The local optima of a long record differ in a few stretches, so most of a new start is waste.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxres._jax.devices import Threads
from jaxres.arrays import Floats
from jaxres.machine import cores
from jaxres.model.audit import Audit
from jaxres.model.scheduling import ReservoirProblem
from jaxres.solvers.local import corridor
from jaxres.solvers.local.finish import SuccessivePrograms
from jaxres.solvers.local.repairs import held_in_windows

_LENGTH = 24  # periods
_BY_CORRIDOR = 0.5  # of the tries
_NOISE = 0.4  # of a release's logarithm


def applies(problem: ReservoirProblem) -> bool:
    """Only storages may tie a stretch to the rest."""
    system = problem.system
    return not system.river.slow_reaches and not system.is_paced and problem.objective.separable


def restarted(
    problem: ReservoirProblem, best: Audit, proposals: Sequence[Floats], rng: np.random.Generator
) -> Audit:
    """`best` or better, after a try at a stretch in which the proposed releases differ from it."""
    release = np.array(best.flows.release)
    periods = _disputed(release, np.mean(proposals, 0), rng)
    part, own = _excerpt(problem, best, periods), release[:, periods]
    proposed = [proposals[k][:, periods] for k in rng.integers(len(proposals), size=2)]
    starts = [
        held_in_windows(part, x) for x in (*proposed, own * rng.lognormal(0, _NOISE, own.shape))
    ]
    starts.append(part.audit(rng.random(part.dimension), "fraction"))
    if corridor.applies(part) and rng.random() < _BY_CORRIDOR:
        starts = corridor.improve(part, starts, int(rng.integers(2**31)), effort=3)
    with Threads(cores()) as pool:
        found = min(pool.map(lambda start: SuccessivePrograms(part)(start), starts), key=part.rank)
    release[:, periods] = found.flows.release
    return min(best, held_in_windows(problem, release), key=problem.rank)


def _disputed(release: Floats, proposed: Floats, rng: np.random.Generator) -> slice:
    size, periods = np.abs(release).mean(1, keepdims=True), release.shape[1]
    apart = (np.abs(proposed - release) / np.where(size > 0, size, np.inf)).sum(0)
    length = min(_LENGTH, periods)
    weights = np.convolve(apart, np.ones(length), "valid") ** 4 + np.finfo(float).tiny
    first = int(rng.choice(len(weights), p=weights / weights.sum()))
    return slice(first, first + length)


def _excerpt(problem: ReservoirProblem, best: Audit, periods: slice) -> ReservoirProblem:
    """From the schedule's storages, and back to them."""
    system, flows = problem.system.unnarrowed().select(periods), best.flows
    if periods.start:
        before = np.s_[:, periods.start - 1]
        system = system.replace(
            initial=flows.storage[before], initial_drawdown=flows.drawdown[before]
        )
    if periods.stop < problem.system.shape[1]:
        end = flows.storage[:, periods.stop - 1]
        system = system.replace(final_min=end, final_max=end)
    labels = replace(problem.labels, calendar=None)
    return problem.replace(
        system=system, objective=problem.objective.select(periods), labels=labels
    )
