"""Whether a system can keep its limits at all, and how to bring a schedule within them."""

import numpy as np

from jaxres.model import limits
from jaxres.model.scheduling import Audit, ReservoirProblem
from jaxres.pytree import Floats, take
from jaxres.solvers.linearised import Linearised, Network, Planned, storage_limits


def probes(
    problem: ReservoirProblem, fractions: tuple[float, ...] = (0.5, 0.1, 0.9)
) -> list[Audit]:
    """Schedules that take the same fraction of every window."""
    return [problem.audit(np.full(problem.dimension, share), "fraction") for share in fractions]


def diagnose(problem: ReservoirProblem) -> str | None:
    """The limit at fault, if the system can be proved infeasible without a search."""
    system, tried = problem.system, probes(problem)
    if any(audit.feasible for audit in tried):
        return None
    if system.outlet_min is None and system.outlet_max is None:
        # For a dam that nothing feeds the windows are exact: a breach there cannot be avoided.
        heads = ~np.isin(np.arange(system.shape[0]), system.downstream)
        if fault := problem.describe_breach(tried[0].breaches * heads[:, None], tried[0].tolerance):
            return fault
    return problem.describe_breach(least_breaches(problem)[1], tried[0].tolerance) or None


def least_breaches(problem: ReservoirProblem) -> tuple[Floats, Floats]:
    """Releases and breaches that break storage limits least, even with the kindest losses."""
    system = problem.system
    free = np.full(system.shape, np.inf)
    program = Network(system, -free, free)
    most = np.zeros(system.shape) + (0 if system.loss_volume is None else system.loss_volume)
    least = most.copy()
    areas = [] if system.area is None else [take(system.area, n) for n in range(len(most))]
    for n, area in enumerate(areas):
        storages = np.linspace(0, system.storage_max[n].max(), 64)
        widest = 1.01 * float(area(storages).max()) * system.loss_depth[n]
        least[n], most[n] = least[n] + np.minimum(widest, 0), most[n] + np.maximum(widest, 0)
    program.balance([(1, program.volumes(np.minimum(least, 0), np.maximum(most, 0)))], 0)
    below, above = (program.volumes(0 * most, free) for _ in range(2))
    # Later breaches cost a little less, so the one named is the first that cannot be put off.
    program.linear[below] = program.linear[above] = np.linspace(1.01, 1, system.shape[1])
    low, high = storage_limits(system)
    program.constrain(
        [(1, program.end), (1, below), (-1, above)], low / program.unit, high / program.unit
    )
    breaches = np.zeros((len(limits.LIMITS), *system.shape))
    if (found := program.solve()) is None:
        return np.array(system.release_min), breaches
    storage = found.values[program.end] * program.unit
    breaches[0], breaches[1] = system.storage_min - storage, storage - system.storage_max
    breaches[-1, :, -1] = np.maximum(
        system.final_min - storage[:, -1], storage[:, -1] - system.final_max
    )
    # What the solver's own tolerance could explain proves nothing.
    breaches[breaches <= 1e-8 * program.unit] = 0
    return found.values[program.release] * program.unit, breaches


def repair(problem: ReservoirProblem, release: Floats) -> Audit:
    """Hold each release in its window. If a dam downstream still suffers, move the least water."""
    best = problem.audit(release, "repair")
    for _ in range(4):
        if best.feasible or not np.isfinite(best.violation):
            break
        if (planned := Linearised(problem, best.flows).nearest()) is None:
            break
        best = min(best, problem.audit(planned.release, "repair"), key=problem.rank)
    return best


def keeping_minimums(problem: ReservoirProblem, exact: Planned | None) -> ReservoirProblem:
    """Where some schedule keeps water for evaporation at every dam, make the search do so too."""
    system = problem.system
    if system.has_losses and max(system.downstream) >= 0:
        kept = (audit.feasible and not audit.drawn_down for audit in probes(problem))
        possible = exact is not None or any(kept)
        return problem.replace(excuse_drawdown=float(not possible))
    return problem
