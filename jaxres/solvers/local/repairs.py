"""Bring a schedule, or a program's plan, within the limits."""

import jax
import numpy as np

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.arrays import Floats, Mask, Numbers
from jaxres.model import limits, physics
from jaxres.model.audit import Audit, releases_of
from jaxres.model.network.system import System
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.solvers.programs.choices import releases_nothing
from jaxres.solvers.programs.linearised import Linearised

_REPAIRS = 4  # programs in a row, as each is only tangent to the curves
_SOUND = 1e-3  # of the tolerance: a breach that no objective can gain by


def follow_plan(problem: ReservoirProblem, release: Floats, spill: Floats) -> Audit:
    """A program's plan as a real schedule.

    What it spills from a dam that is not full is kept back or released, whichever does best.
    """
    system = problem.system
    tried = [held_in_windows(problem, release)]
    if np.abs(tried[0].flows.spill - spill).max() > tried[0].tolerance:
        goes_along = [[reach.carries_spill] for reach in system.river.reaches[: len(release)]]
        releasable = spill * np.array(goes_along)
        unnoticed = releasable * ~_release_counts(system)
        extras = [releasable, unnoticed][: 1 + (0 < unnoticed.sum() < releasable.sum())]
        tried += [held_in_windows(problem, release + extra) for extra in extras]
    return _mended(problem, min(tried, key=problem.rank))


def _release_counts(system: System) -> Mask:
    """The places where a release may cost more than the same spill."""
    costs = [system.demand, system.consumed, None if system.benefit is None else system.benefit < 0]
    none = np.zeros(system.shape)
    counts = np.any([none if cost is None else cost for cost in costs], (0, 2))
    return np.reshape(counts, (-1, 1))


def repair(problem: ReservoirProblem, release: Numbers) -> Audit:
    """Hold each release in its window. If a limit is still broken, move the least water."""
    return _mended(problem, held_in_windows(problem, release))


def held_in_windows(problem: ReservoirProblem, release: Numbers) -> Audit:
    """As it is, if that is sound. A lake that it lets rest below its minimum, or dry, stays so."""
    system = problem.system.unnarrowed()
    release = np.clip(release, system.release_min, system.release_max)
    release[release <= _SOUND * limits.tolerance(system)] = 0
    audit = problem.audit(release)
    for _ in range(2):
        if audit.violation <= _SOUND * audit.tolerance:
            break
        lenient = _letting_rest(system, audit.flows)
        audit = problem.audit(releases_of(lenient, audit.flows.release, "repair"))
        if lenient is system:
            break
    return audit


def _letting_rest(system: System, flows: Flows) -> System:
    """Windows keep water for evaporation. Those of this system do not, where these flows rest."""
    if not system.has_losses:
        return system
    near = limits.tolerance(system)
    is_shut = releases_nothing(system, np.asarray(flows.release), near)
    is_low = (flows.drawdown > near) | ((flows.storage <= near) & (system.storage_max > 0))
    if not (rests := is_shut & is_low).any():
        return system
    with platforms.on_host():
        wet = np.asarray(_loss_if_wet(system, flows))
    share = np.divide(flows.evaporation, wet, out=np.ones(wet.shape), where=rests & (wet > 0))
    losses = {name: getattr(system, name) for name in ("loss_depth", "loss_volume")}
    return system.replace(
        storage_min=np.where(rests, 0, system.storage_min),
        release_max=np.where(rests[np.array(system.river.source)], 0, system.release_max),
        **{name: loss * share for name, loss in losses.items() if loss is not None},
    )


@jit_quickly
def _loss_if_wet(system: System, flows: Flows) -> jax.Array:
    system = system.summarised()
    return jax.numpy.asarray(
        jax.vmap(physics.loss)(system, limits.starts(system, flows), flows.storage)
    )


def _mended(problem: ReservoirProblem, best: Audit) -> Audit:
    for _ in range(_REPAIRS):
        if best.feasible or not np.isfinite(best.violation):
            break
        wanted = np.asarray(best.flows.release)
        planned = Linearised(problem, best.flows).nearest(wanted)
        # The schedule may spill, or stop short of the crest, just where no feasible one does.
        planned = planned or Linearised(problem, best.flows, free_spill=True).nearest(wanted)
        if planned is None:
            break
        tried = [planned.release, planned.release + planned.spill][: 1 + planned.spill.any()]
        before = best
        best = min(best, *(held_in_windows(problem, one) for one in tried), key=problem.rank)
        if best is before:
            break
    return best


def nearest_feasible(problem: ReservoirProblem, release: Numbers, anchor: Audit) -> Audit:
    """`repair`, for what that leaves infeasible: it spills only where a feasible `anchor` does."""
    planned = Linearised(problem, anchor.flows).nearest(release)
    found = anchor if planned is None else repair(problem, planned.release)
    return found if found.feasible else anchor
