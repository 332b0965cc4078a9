"""The stages of `solve`. Each offers its schedules and its bounds to the best so far."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from jaxres._jax import devices
from jaxres.arrays import Floats, Numbers, present
from jaxres.machine import cores
from jaxres.model.audit import Audit, releases_of
from jaxres.model.scheduling import ReservoirProblem
from jaxres.solvers import feasibility
from jaxres.solvers.backends import mixed
from jaxres.solvers.backends.effort import Stopped, present_effort
from jaxres.solvers.best import Best
from jaxres.solvers.bounds.relaxed import Relaxed
from jaxres.solvers.local.corridor import Corridor
from jaxres.solvers.local.finish import MOST_PROGRAMS, WIDEST, SuccessivePrograms
from jaxres.solvers.local.ipopt import Ipopt
from jaxres.solvers.local.repairs import follow_plan, held_in_windows
from jaxres.solvers.local.tidying import tidied
from jaxres.solvers.programs.convex import Convex, Planned, Worths, is_convex
from jaxres.solvers.programs.linearised import Linearised
from jaxres.solvers.solution import OPTIMAL_GAP

STARTS = 4
_FAR_BEHIND = 0.1  # of the best cost
_VERTEX_ROWS = 100_000  # beyond these, a vertex is not worth waiting for
CLOSE = 1e-4  # a trust region in which the tangents are as good as the curves
# With curves a mixed-integer program only suggests choices, so it need not be solved to the end.
_ROUGH_GAP, _ROUGH_NODES, _ROUGH_ROUNDS = 1e-5, 100, 2
_FEW_CHOICES = 30  # beyond these, one on the curves' envelopes is slow and gains little


def _is_outrun(costs: Sequence[float], best: float) -> bool:
    """Whether a start, at the pace of its last ten programs, could never catch up with another."""
    if len(costs) < 20:
        return False
    pace = (costs[-11] - costs[-1]) / 10
    return costs[-1] - pace * MOST_PROGRAMS > best + _FAR_BEHIND * abs(best)


class Stages:
    def __init__(self, problem: ReservoirProblem, seed: int, spends_time: bool = False) -> None:
        self.spends_time = spends_time  # rather than counting its work
        self.problem, self.seed, self.best = problem, seed, Best(problem)
        self.is_convex = is_convex(problem)
        self.worths: Worths | None = None
        self.is_infeasible = False  # by proof
        self.notes: list[str] = []  # each limit that was reached
        self.is_cut_short = False  # by one of those, before even a local optimum
        self.has_settled = True  # the last successive programs
        self._exact: list[Planned] = []  # without tangents or fractions, so their duals are true
        self._basis: Any = None  # of the last program about the best schedule
        self.relaxed_basis: Any = None
        self.relaxed: Relaxed | None = None  # where prices may tighten it
        self.given: list[Audit] = []

    @property
    def incumbent(self) -> Audit:
        return present(self.best.audit)

    def begin_with(self, release: Numbers) -> None:
        """A schedule that is known to be feasible."""
        self.given = [
            self.best.offer(self.problem.audit(release), "the schedule of the turn before")
        ]

    def note(self, limit: str, cuts_short: bool = True) -> None:
        self.notes.append(limit)
        self.is_cut_short |= cuts_short

    @contextmanager
    def within(
        self, task: str, work: float = np.inf, seconds: float = np.inf, is_needed: bool = True
    ) -> Iterator[None]:
        """A stage that may run out of its own work, or time, without ending the rest."""
        outer = present_effort()
        try:
            with outer.limited(seconds, work).in_force():
                yield
        except Stopped:
            outer.check()
            when = f"after {seconds:.3g} s" if work == np.inf else "at its limit of work"
            self.note(f"{task} was stopped {when}", is_needed)

    def relax(self) -> Planned | None:
        """The relaxation's plan. Its optimum is a bound."""
        if self.problem.system.own is not None:  # no envelope is known for a user's function
            return None
        outer = present_effort()
        with suppress(Stopped), replace(outer, is_needless=lambda: self.best.is_optimal).in_force():
            relaxed = Relaxed(self.problem)
            self.relaxed = None if self.is_convex else relaxed
            interior = not self.is_convex or len(relaxed.row_lower) > _VERTEX_ROWS
            if (planned := relaxed.plan(self.relaxed_basis, interior)) is not None:
                self.relaxed_basis = planned.basis
                self.best.raise_bound(planned.bound)
                if self.is_convex and not len(relaxed.whole):
                    self._exact.append(planned)
            return planned
        outer.check()
        return None

    def without_own_physics(self) -> list[Audit]:
        """A start from the relaxation of the river as its file has it, if that has a plan."""
        usual = self.problem.system.replace(own=None, own_series=None)
        planned = Relaxed(self.problem.replace(system=usual)).plan(interior=True)
        return [] if planned is None else [self.follow(planned, "a plan without your own physics")]

    def compile_windows(self) -> None:
        system = self.problem.unnarrowed().system
        releases_of(system, np.zeros(system.shape), "repair")

    def follow(self, planned: Planned, method: str) -> Audit:
        return self.best.offer(follow_plan(self.problem, planned.release, planned.spill), method)

    def plain_start(self) -> Audit:
        """Release what is demanded, and else as little as the limits allow."""
        system = self.problem.system
        wanted = np.zeros(system.shape) if system.demand is None else system.demand
        return self.best.offer(held_in_windows(self.problem, wanted), "releasing what is asked for")

    @cached_property
    def further_starts(self) -> list[Audit]:
        """Best first."""
        problem, rng = self.problem, np.random.default_rng(self.seed)
        scattered = problem.unnarrowed().audit(rng.random(problem.dimension), "fraction")
        starts = [*feasibility.probes(problem), scattered]
        if not any(start.feasible for start in starts):
            starts[-1] = feasibility.least_violating(problem)
        return sorted((self.best.offer(one, "a first guess") for one in starts), key=problem.rank)

    def refine(self, start: Audit, method: str, reach: float) -> None:
        costs: list[float] = []

        def watch(found: Audit) -> bool:
            if found is not start:
                self.best.offer(found, method)
            if found.feasible:
                costs.append(self.problem.sign * found.objective)
            return self.best.is_optimal or _is_outrun(costs, self.best.cost)

        programs = SuccessivePrograms(self.problem, watch, self._basis if reach < WIDEST else None)
        if programs(start, reach) is self.best.audit:
            self._basis = programs.basis
            if self.is_convex and programs.last is not None:
                self._exact.append(programs.last)
        self.has_settled = programs.has_settled

    def refine_all(self, starts: Sequence[Audit], method: str = "successive programs") -> None:
        """Side by side, and then the best of them once more, as a radius can shrink too soon."""
        with devices.Threads(min(cores(), STARTS)) as pool:
            list(pool.map(lambda start: self.refine(start, method, WIDEST), starts))
        if not self.is_convex:
            self.refine(self.incumbent, self.best.method, 1e-2)

    def by_ipopt(self) -> None:
        ipopt = Ipopt(self.problem)
        for start in self.further_starts:
            self.best.offer(ipopt(start), "IPOPT")

    def compile_corridor(self) -> None:
        corridor = Corridor(self.problem, [self.incumbent] * STARTS)
        corridor.advance(corridor.origin, 0, 0)

    def by_corridor(self, starts: Sequence[Audit]) -> None:
        """It can start or stop a spill, and cross a table's corner, where the programs cannot."""
        corridor = Corridor(self.problem, list(starts), self.seed)
        storage, passes = corridor.origin, 0
        while passes < corridor.passes and not present_effort().is_over():
            first, passes = passes, min(passes + corridor.few_passes, corridor.passes)
            storage = corridor.advance(storage, first, passes)
        method = "corridor dynamic programming"
        found = [self.best.offer(one, method) for one in corridor.schedules(storage)]
        self.refine_all(found, method)

    def _followed(self, program: Convex, values: Floats, method: str) -> Audit:
        release, spill = program.release.at(values), program.spill.at(values)
        return self.best.offer(follow_plan(self.problem, release, spill), method)

    def prove(self) -> None:
        """Make the relaxation's choices whole. Where the physics is linear, that is the optimum."""
        if self.problem.system.own is not None:
            return
        program, best = Relaxed(self.problem, self.incumbent.flows, whole=True), self.best
        is_optional = self.incumbent.feasible and not self.is_convex
        if not len(program.whole) or (is_optional and program.other_choices > _FEW_CHOICES):
            return
        method = f"mixed-integer {program.kind} program (HiGHS)"
        try:
            if self.is_convex:
                for values in mixed.rounds(program, best.raise_bound):
                    self._followed(program, values, method)
                    if best.is_optimal:
                        return
            else:
                self._roughly(program, best.raise_bound)
        except mixed.Infeasible:
            self.is_infeasible = not self.incumbent.feasible
            if not self.is_infeasible:
                present_effort().failures.append("HiGHS called a feasible program infeasible")

    def _roughly(self, program: Convex, report: Callable[[float], None]) -> None:
        method = "successive programs, with choices from a mixed-integer one"
        rounds = mixed.rounds(program, report, _ROUGH_GAP, _ROUGH_NODES)
        for values in islice(rounds, _ROUGH_ROUNDS):
            self.refine(self._followed(program, values, method), method, WIDEST)
            if self.best.is_optimal:
                return

    def choices_would_help(self) -> bool:
        """Whether, close to the best schedule, the tangents gain by making choices afresh."""
        if not len((opened := self._opened(CLOSE)).whole):
            return False
        if not self.incumbent.feasible:
            return True
        kept, free = Linearised(self.problem, self.incumbent.flows).optimise(CLOSE), opened.plan()
        return bool(kept and free and kept.bound - free.bound > 1e-7 * abs(kept.bound) + 1e-12)

    def _opened(self, radius: float) -> Linearised:
        program = Linearised(self.problem, self.incumbent.flows, open_choices=True)
        program.stay_within(radius)
        program.add_objective()
        return program

    def choose_afresh(self) -> None:
        """Whole choices on the tangents at the best schedule, for as long as that gains."""
        while not self.best.is_optimal and self.choices_would_help():
            before = self.best.cost
            with suppress(mixed.Infeasible):
                self._roughly(self._opened(1.0), lambda _: None)
            if not self.best.cost < before - OPTIMAL_GAP * abs(self.best.cost):
                return

    def _if_tight(self) -> Planned | None:
        cost = self.best.cost
        tight = (one for one in self._exact if abs(cost - one.bound) <= OPTIMAL_GAP * abs(cost))
        return next(tight, None)

    def value_water(self, schedule: Audit) -> None:
        """From the duals of the program that is the problem, or is tangent to it there."""
        if exact := self._if_tight():
            self.worths = exact.worths
        elif self.best.costs_nothing:
            self.worths = Worths(np.zeros(self.problem.system.shape), [], {})
        else:
            radius = None if self.is_convex else CLOSE
            planned = Linearised(self.problem, schedule.flows).optimise(radius, self._basis)
            self.worths = None if planned is None else planned.worths

    def tidy(self) -> None:
        exact = self._if_tight()
        pinned = np.zeros(0, bool) if exact is None or exact.pinned is None else exact.pinned
        self.best.audit = tidied(self.problem, self.incumbent, pinned)
