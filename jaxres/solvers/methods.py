"""Which stages a problem goes through, and what the result then says of itself."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from jaxres._jax import devices
from jaxres.arrays import Floats, present
from jaxres.model.audit import Audit
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.runner.cluster import Stop
from jaxres.solvers import closing, feasibility, turns
from jaxres.solvers.backends.effort import Effort, Stopped, present_effort
from jaxres.solvers.local import corridor
from jaxres.solvers.local.repairs import held_in_windows
from jaxres.solvers.reporting import Reporter
from jaxres.solvers.solution import FAILED, LOCAL, OPTIMAL_GAP, STOPPED, Solution
from jaxres.solvers.stages import STARTS, Stages

# The mixed-integer solver's work: to prove an optimum, or one that is within _NEARLY of the bound;
# to better a local one; and for a study's bound. A time limit takes the place of the first three.
_PROVING, _PROVING_THE_REST, _CHOOSING, _PROVING_FOR_A_STUDY = 30.0, 10.0, 5.0, 3.0
_NEARLY = 1e-3
_PROVING_BESIDE, _STARTS_BESIDE = 2.0, 2
_TIDYING, _TIDYING_A_RELEASE = 10.0, 5e-4
_MIXED, _TIDY = "the mixed-integer solver", "the choice among equally good schedules"
_MANY_RELEASES = 5000  # beyond these, one start: over so long a record, starts end much alike
_FEW_RELEASES = 1000  # up to here, more starts and more methods cost only a few seconds


def is_built_in(problem: Problem) -> TypeGuard[ReservoirProblem]:
    """Whether it is a reservoir system under an objective that programs can hold."""
    return isinstance(problem, ReservoirProblem) and problem.objective.built_in


def by_programs(
    problem: ReservoirProblem,
    method: str,
    seed: int,
    stop: Stop,
    progress: bool,
    spends_time: bool = False,
) -> Solution:
    """If it `spends_time`, what is left of the stop's goes to closing the gap."""
    if not problem.objective.waiting:
        return _by_stages(problem, method, seed, stop, progress, spends_time=spends_time)
    held, taken = in_turn(problem, seed, stop, progress)
    last = list(taken.values())[-1]
    if last.feasible:
        method = method if method != "corridor" or corridor.applies(held) else "auto"
        last = _by_stages(held, method, seed, stop, progress, last, spends_time=spends_time)
    return turns.answer(problem, taken, last)


def in_turn(
    problem: ReservoirProblem, seed: int, stop: Stop, progress: bool, slack: float = turns.EXACTLY
) -> tuple[ReservoirProblem, dict[str, Solution]]:
    """The problem with every priority held, and each one's own solution by its term's name."""
    taken: dict[str, Solution] = {}
    last = None
    for term in problem.objective.waiting:
        if last is None or last.feasible:
            turn = turns.turn_of(problem, term)
            last = _by_stages(turn, "auto", seed, stop, progress, last, is_last=False)
            taken[problem.objective.names[term]] = last
        problem = turns.holding(problem, term, present(last._audit), slack)
    return problem, taken


def _by_stages(
    problem: ReservoirProblem,
    method: str,
    seed: int,
    stop: Stop,
    progress: bool,
    start: Solution | None = None,
    is_last: bool = True,
    spends_time: bool = False,
) -> Solution:
    stages = Stages(problem, seed, spends_time)
    if start is not None:
        stages.begin_with(present(start._audit).flows.release)
    with Reporter(stages.best, stop, progress) as reporter:
        effort = Effort(stop, reporter.tick)
        try:
            with effort.in_force():
                if fault := _optimise(stages, method):
                    return _infeasible(stages, fault)
                if stages.best.cost < np.inf and is_last:
                    _finish(stages)
                elif stages.best.cost < np.inf:
                    stages.value_water(stages.incumbent)
        except Stopped:
            stages.note(f"stopped by {stop.reason}")
    solution = _solution(stages, effort.failures)
    for failure in dict.fromkeys(effort.failures):
        warnings.warn(failure, stacklevel=4)
    return solution


def with_priorities_held(problem: ReservoirProblem, for_search: bool) -> ReservoirProblem:
    """For a front, whose goals all come after them."""
    slack = turns.FOR_A_SEARCH if for_search else turns.EXACTLY
    return in_turn(problem, 0, Stop(None), False, slack)[0]


def best_schedule(problem: ReservoirProblem) -> tuple[Audit | None, list[str]]:
    """`by_programs` without its finish: a feasible schedule or None, and any doubts about it."""
    stages, effort = Stages(problem, 0), Effort(Stop(None))
    with effort.in_force():
        fault = _optimise(stages, "auto")
    if fault or stages.best.cost == np.inf:
        reason = f"no schedule is feasible ({fault})" if fault else "no feasible schedule was found"
        return None, [f"{reason}, so the optimum is NaN"]
    return stages.incumbent, list(_solution(stages, effort.failures).notes)


class Neighbours(NamedTuple):
    """What is known of problems that differ from one only in their weights and limits."""

    releases: Sequence[Floats]
    basis: Any = None


def beside(
    problem: ReservoirProblem, near: Neighbours, seed: int, stop: Stop
) -> tuple[Solution, Any]:
    """`by_programs` for one of many such problems, and the basis for the next. It may be stopped.

    Neighbours' schedules take the place of first guesses, and a proof gets little time.
    """
    stages, effort = Stages(problem, seed), Effort(stop)
    stages.relaxed_basis, best = near.basis, stages.best
    with effort.in_force():
        planned = stages.relax()
        starts = [] if planned is None else [stages.follow(planned, planned.solver)]
        if not best.is_optimal:
            starts += [best.offer(problem.audit(one), "a neighbour") for one in near.releases]
            stages.refine_all(sorted(starts, key=problem.rank)[:_STARTS_BESIDE])
        if stages.is_convex and planned is not None and not best.is_optimal:
            with stages.within(_MIXED, _PROVING_BESIDE):
                stages.prove()
        if (found := stages.incumbent).feasible:
            with stages.within(_TIDY, _TIDYING, is_needed=False):
                stages.tidy()
            # A term of little weight could be given up almost unnoticed.
            signs = problem.objective.signs
            if (signs * (stages.incumbent.terms - found.terms) > rounding(found.terms)).any():
                best.audit = found
    return _solution(stages, effort.failures), stages.relaxed_basis


def rounding(values: Floats) -> Floats:
    """A difference between two of a term's values that the solvers cannot vouch for."""
    return OPTIMAL_GAP * np.abs(values) + 1e-9


def bound_of(problem: ReservoirProblem, stop: Stop) -> float | None:
    """On the objective: the relaxation's, or the optimum itself if that is soon proved."""
    stages, effort = Stages(problem, 0), Effort(stop)
    with effort.in_force():
        planned = stages.relax()
        if planned is not None and stages.is_convex:
            with stages.within(_MIXED, _PROVING_FOR_A_STUDY):
                stages.follow(planned, "")
                if not stages.best.is_optimal:
                    stages.prove()
    for failure in dict.fromkeys(effort.failures):
        warnings.warn(f"while the bound was sought, {failure}", stacklevel=2)
    bound = stages.best.bound
    return None if planned is None or bound is None else problem.sign * bound


def _optimise(stages: Stages, method: str) -> str | None:
    """The limit at fault, if the problem is proved infeasible."""
    with devices.Threads(3) as meanwhile:
        return _through_stages(stages, method, meanwhile)


def _through_stages(stages: Stages, method: str, meanwhile: devices.Threads) -> str | None:
    problem, best = stages.problem, stages.best
    is_exact = stages.is_convex and method in ("auto", "exact")
    starts = list(stages.given)
    relaxing = meanwhile.submit(stages.relax)
    if not is_exact or problem.system.spills is not None:
        meanwhile.submit(stages.compile_windows)
    if is_exact:
        problem.audit(np.zeros(problem.system.shape))  # compiles the simulator
    else:
        starts.append(stages.plain_start())
    needs_corridor = not stages.is_convex and _may_stick(problem) and corridor.applies(problem)
    if method == "auto" and needs_corridor and not best.is_optimal:
        meanwhile.submit(stages.compile_corridor)
    planned = relaxing.result()
    if planned is None and not best.is_optimal and (fault := feasibility.diagnose(problem)):
        return fault
    if method == "ipopt":
        stages.by_ipopt()
    elif method == "corridor":
        stages.by_corridor(stages.further_starts)
        return None
    elif planned is not None:
        name = planned.solver if is_exact else f"{planned.solver}, on envelopes of the curves"
        followed = stages.follow(planned, name)
        meanwhile.submit(closing.compile_prices, stages, followed)
        _locally(stages, [followed, *starts])
    elif method == "exact":
        return None
    elif problem.system.own is not None:
        _locally(stages, [*stages.without_own_physics(), *starts])
    else:
        _locally(stages, starts or stages.further_starts)
    if not best.is_optimal:
        _make_choices(stages)
    if stages.is_infeasible:
        return feasibility.diagnose(problem) or feasibility.fault_in(problem, stages.incumbent)
    return None


def _locally(stages: Stages, starts: list[Audit]) -> None:
    problem, best = stages.problem, stages.best
    if best.is_optimal:
        return
    if stages.is_convex:
        stages.refine_all(starts, "linear or quadratic programs, with the choices kept")
        return
    if not any(start.feasible for start in starts):
        starts = [*starts, *stages.further_starts][:STARTS]
    elif problem.dimension > _MANY_RELEASES:
        starts = [start for start in starts if start.feasible][:1] or starts
    stages.refine_all(starts)
    if not best.is_optimal and _may_stick(problem):
        starts = [stages.incumbent, *stages.further_starts][:STARTS]
        if corridor.applies(problem):
            stages.by_corridor(starts)
        else:  # from full lakes, a high intake is within reach
            stages.refine_all([*starts, *feasibility.probes(problem, (0.0,))])


def _may_stick(problem: ReservoirProblem) -> bool:
    """Whether programs may stop at a corner, and more starts are cheap enough to try."""
    return not _is_smooth(problem) and problem.dimension <= _FEW_RELEASES


def _is_smooth(problem: ReservoirProblem) -> bool:
    system = problem.system.replace(surface=None, pump=None)
    is_polynomial = all(curve.degree is not None for curve in system.curves)
    return system.spills is None and system.own is None and is_polynomial


def _make_choices(stages: Stages) -> None:
    work, seconds = _CHOOSING, np.inf
    if stages.spends_time:
        # A little is kept for the choice among equals, and most for any prices.
        is_priced = closing.applies(stages) and stages.incumbent.feasible
        work, seconds = np.inf, (0.2 if is_priced else 0.9) * present_effort().seconds
    elif stages.is_convex or not stages.incumbent.feasible:
        work = _PROVING_THE_REST if stages.best.gap <= _NEARLY else _PROVING
    with stages.within(_MIXED, work, seconds, is_needed=stages.is_convex):
        if not stages.is_convex:
            stages.choose_afresh()
        if not stages.best.is_optimal:
            stages.prove()


def _finish(stages: Stages) -> None:
    if stages.spends_time and closing.applies(stages) and not stages.best.is_optimal:
        seconds = 0.9 * present_effort().seconds
        with stages.within("the search for a tighter bound", seconds=seconds, is_needed=False):
            closing.close_gap(stages)

    def priced(schedule: Audit) -> None:
        stages.value_water(schedule)
        if not stages.spends_time:
            closing.tighten(stages, schedule)

    with devices.Threads(1) as pool:
        pricing = pool.submit(priced, stages.incumbent)
        work = max(_TIDYING, _TIDYING_A_RELEASE * stages.problem.dimension)
        with stages.within(_TIDY, work, is_needed=False):
            stages.tidy()
        pricing.result()


def _infeasible(stages: Stages, fault: str) -> Solution:
    problem = stages.problem
    least = held_in_windows(problem, feasibility.least_breaches(problem)[0])
    least = min(least, *feasibility.probes(problem), key=problem.rank)
    return replace(Solution.of(problem, least, "feasibility check"), violation=fault)


def _solution(stages: Stages, failures: list[str]) -> Solution:
    problem, best = stages.problem, stages.best
    if best.audit is None:
        stages.plain_start()
    if best.refuted:
        failures.append("a solver gave a bound that this schedule beats, which was set aside")
    if not stages.has_settled:
        stages.note("the successive programs were still gaining at their last step")
    bound = None if best.bound is None else problem.sign * best.bound + 0.0
    solution = Solution.of(problem, stages.incumbent, best.method, bound)._valued(stages.worths)
    ending = STOPPED if stages.is_cut_short else FAILED if failures else LOCAL
    notes = (*stages.notes, *dict.fromkeys(failures), *solution.notes)
    return replace(solution, _ending=ending, notes=notes)
