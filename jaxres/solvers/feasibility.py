"""Whether a system can keep its limits at all, and if not, which limit is at fault."""

from collections.abc import Iterator

import numpy as np

from jaxres._jax import platforms
from jaxres.arrays import Floats, present
from jaxres.model import limits
from jaxres.model.audit import Audit
from jaxres.model.decoding.windows import Span
from jaxres.model.network.system import System
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.stepping.trimming import summarised_on_host
from jaxres.solvers.backends.dispatch import optimum
from jaxres.solvers.bounds.relaxed import Relaxed
from jaxres.solvers.local.repairs import repair
from jaxres.solvers.programs import paces
from jaxres.solvers.programs.ranges import losses, widest_release
from jaxres.solvers.programs.water import Water, storage_limits

_RATHER = 0.01  # the cost of missing a ramp or a licence, which are to give way first


def probes(
    problem: ReservoirProblem, fractions: tuple[float, ...] = (0.5, 0.1, 0.9)
) -> Iterator[Audit]:
    """Schedules that take the same fraction of every window, as each dam's own limits set it."""
    plain = problem.unnarrowed()
    return (plain.audit(np.full(problem.dimension, share), "fraction") for share in fractions)


def diagnose(problem: ReservoirProblem) -> str | None:
    """The limit at fault, if the problem can be proved infeasible without a search."""
    system, tried = problem.system, []
    for audit in probes(problem):
        if audit.feasible:
            return None
        tried.append(audit)
    if all(audit.breaches.max() > audit.tolerance for audit in tried):
        unusual = (
            system.outlet_min,
            system.outlet_max,
            system.branches,
            system.own,
        )
        if all(feature is None for feature in unusual) and not system.is_paced:
            # For a dam that nothing feeds the windows are exact: a breach there cannot be avoided.
            heads = ~np.isin(np.arange(system.shape[0]), system.downstream)
            breaches = _as_written(system, tried[0].breaches * heads[:, None])
            if fault := problem.describe_breach(breaches, tried[0].tolerance):
                return fault
        # A ramp or a licence is blamed only if the other limits could be kept without it.
        for one in [problem.replace(system=system.unpaced())] * system.is_paced + [problem]:
            if fault := problem.describe_breach(least_breaches(one)[1], tried[0].tolerance):
                return fault
    return _limit_out_of_reach(problem)


def fault_in(problem: ReservoirProblem, audit: Audit) -> str:
    """Why a schedule that was held in its windows is infeasible."""
    breaches = _as_written(problem.system, audit.breaches)
    return problem.describe_fault(audit._replace(breaches=breaches))


def _as_written(system: System, breaches: Floats) -> Floats:
    """Windows keep release limits at the storage's cost, even where that has no limit."""
    breaches = breaches.copy()
    has_curve = system.outlet_min is not None and system.outlet_min.is_given(0)[:, None]
    runs_dry = (system.storage_min == 0) & ((system.release_min > 0) | has_curve)
    stores_nothing = (system.storage_max == 0) & np.isfinite(system.release_max)
    for where, storage, release in (
        (runs_dry, limits.STORAGE_MIN, limits.RELEASE_MIN),
        (stores_nothing, limits.STORAGE_MAX, limits.RELEASE_MAX),
    ):
        breaches[release] += breaches[storage] * where
        breaches[storage] *= ~where
    return breaches


def _limit_out_of_reach(problem: ReservoirProblem) -> str | None:
    """Where the water's own limits can be kept, the limit on a term that cannot."""
    objective = problem.objective
    can_be_relaxed = objective.built_in and problem.system.own is None
    if not objective.has_limits or not can_be_relaxed or Relaxed(problem).plan():
        return None
    limited = [k for k, term in enumerate(objective.terms) if term.limit is not None]
    for k in limited:
        term = objective.terms[k]
        # The others stay, with no weight, as the first of them may count the final value.
        alone = objective.without_limits().replace(weights=np.eye(len(objective.terms))[k])
        planned = Relaxed(problem.replace(objective=alone)).plan()
        if planned is None:
            return None
        if term.sign * float(present(term.limit)) < planned.bound:
            return (
                f"objective {objective.names[k]!r}: its limit is {term.limit:.8g}, "
                f"and no schedule does better than {term.sign * planned.bound:.8g}"
            )
    names = " and ".join(repr(objective.names[k]) for k in limited)
    return f"the limits of objectives {names} cannot be kept together" if len(limited) > 1 else None


def least_breaches(problem: ReservoirProblem) -> tuple[Floats, Floats]:
    """Releases and breaches that break the limits least, even with the kindest losses and curves.

    No flow or storage is negative, and a place without storage has none. So what gives way is
    always a limit that the user wrote.
    """
    system = problem.system
    free = np.full(system.shape, np.inf)
    stores, widest = (
        np.any(system.storage_max, 1, keepdims=True),
        widest_release(_summarised(system)),
    )
    # Only a negative inflow overdraws a node whatever is released.
    floor = np.where(np.minimum.accumulate(system.inflow, 1) < 0, -np.inf, 0)
    storage = Span(np.where(stores, floor, 0), np.where(stores, free, 0))
    program = Water(system, storage, Span(np.where(stores, 0, floor), free))
    least, most = _widest_losses(system)
    program.balance(program.volumes(least, most, most > least))
    # Later breaches cost a little less, so the one named is the first that cannot be put off.
    cost = np.linspace(1.01, 1, system.shape[1]) / program.unit
    for value, (low, high), where in (
        (program.storage, storage_limits(system), stores),
        (program.release, (system.release_min, widest), True),
    ):
        below, above = (program.volumes(0, np.inf, where) for _ in range(2))
        unit = program.unit
        program.constrain((value + below - above) / unit, low / unit, high / unit, where)
        program.charge((below + above) * cost)
    rooms = list(paces.rooms(program, system))
    for _, room, where in rooms:
        lacking = program.volumes(0, np.inf, where)
        program.at_least(room + lacking, 0, where)
        program.charge(lacking * cost * _RATHER)
    breaches = np.zeros((len(limits.LIMITS), *system.shape))
    if (found := optimum(program)) is None:
        return np.array(system.release_min), breaches
    stored, released = program.storage.at(found.values), program.release.at(found.values)
    breaches[limits.STORAGE_MIN] = system.storage_min - stored
    breaches[limits.STORAGE_MAX] = stored - system.storage_max
    breaches[limits.RELEASE_MIN] = system.release_min - released
    breaches[limits.RELEASE_MAX] = released - system.release_max
    breaches[limits.PUMP_CAPACITY] = np.where(widest < system.release_max, released - widest, 0)
    breaches[limits.FINAL, :, -1] = np.maximum(
        system.final_min - stored[:, -1], stored[:, -1] - system.final_max
    )
    for limit, room, where in rooms:
        breaches[limit] = np.maximum(breaches[limit], -room.at(found.values) * where)
    # What the solver's own tolerance could explain proves nothing.
    breaches[breaches <= 1e-8 * program.unit] = 0
    return released, breaches


def _widest_losses(system: System) -> tuple[Floats, Floats]:
    """The least and the most that each place could lose in each period."""
    least, most = np.zeros((2, *system.shape))
    for n in system.river.reservoirs:
        least[n], most[n] = losses(system, n, max(system.storage_max[n].max(), system.initial[n]))
    for one in system.own_of("lake loss"):
        least[list(one.places)] -= np.inf if one.may_be_negative else 0
        most[list(one.places)] = np.inf
    for one in system.own_of("reach loss"):  # as if the place below lost it
        most[[system.downstream[n] for n in one.places]] = np.inf
    return np.minimum(least, 0), np.maximum(most, 0)


def _summarised(system: System) -> System:
    with platforms.on_host():
        return summarised_on_host(system) if system.pump else system


def least_violating(problem: ReservoirProblem) -> Audit:
    """A feasible schedule, if the programs can find one."""
    return repair(problem, least_breaches(problem)[0])
