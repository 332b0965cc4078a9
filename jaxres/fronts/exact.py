"""A front by `solve`: one goal is made least, under limits on the others."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxres.arrays import Floats, Mask, present
from jaxres.fronts.journal import Entry, Journal
from jaxres.fronts.spacing import Curve, Spacing, Surface
from jaxres.model.audit import Audit
from jaxres.model.scheduling import ReservoirProblem
from jaxres.results.points import Scale, nondominated
from jaxres.runner.cluster import Stop
from jaxres.runner.progress import ProgressBar
from jaxres.solvers.backends.effort import Stopped
from jaxres.solvers.methods import Neighbours, beside, by_programs, rounding
from jaxres.solvers.programs.convex import is_convex
from jaxres.solvers.solution import LOCAL, OPTIMAL, OPTIMAL_GAP, STOPPED, Solution

# What a goal still counts for when another is sought, so that no point is dominated.
_TIE = 1e-4
_SLACK = 1e-6  # of a goal's span, within which two ends are equally good in it
_SOLVES_A_POINT = 3  # the most, as some find nothing new
_FEW_RELEASES, _FEW_POINTS, _MANY_POINTS = 5000, 20, 100

Solve = Callable[[ReservoirProblem], tuple[Solution, Any]]  # with a basis for the next


class Point(NamedTuple):
    costs: Floats
    release: Floats  # [place, period]
    gap: float  # of the solve that found it
    free: int
    basis: Any


class Traced(NamedTuple):
    points: list[Point]
    status: str
    notes: list[str]
    violation: str = ""


def is_quick(problem: ReservoirProblem) -> bool:
    """Whether a point takes a moment, and not seconds."""
    return is_convex(problem) and problem.dimension <= _FEW_RELEASES


def usual_points(problem: ReservoirProblem) -> int:
    for_two = _MANY_POINTS if is_quick(problem) else _FEW_POINTS
    return for_two if len(problem.objective.goals) == 2 else 2 * for_two


def weighted(problem: ReservoirProblem, weights: Floats, most: Floats | None) -> ReservoirProblem:
    """With these weights on its goals, and each one's cost no more than `most`.

    A limit may be infinite, so that all such problems share one compiled audit.
    """
    objective = problem.objective
    terms, of_terms, held = list(objective.terms), np.zeros(len(objective.terms)), []
    for k, goal in enumerate(objective.goals):
        of_terms[list(goal.terms)] = weights[k] * np.asarray(goal.factors)
        if most is not None and len(goal.terms) > 1:
            held.append(goal.replace(most=float(most[k])))
        elif most is not None:
            term = terms[goal.terms[0]]
            own = np.inf if term.limit is None else term.sign * term.limit
            limit = term.sign * float(min(most[k] / goal.factors[0], own))
            terms[goal.terms[0]] = term.replace(limit=limit)
    changed = objective.replace(terms=tuple(terms), weights=of_terms, held=tuple(held) or None)
    return problem.replace(objective=changed)


def costs_of(problem: ReservoirProblem, audit: Audit) -> Floats:
    """By goal."""
    return np.asarray(problem.objective.goal_costs(audit.terms * problem.objective.signs))


def trace(
    problem: ReservoirProblem,
    count: int,
    seed: int,
    stop: Stop,
    progress: bool,
    journal: Journal | None = None,
) -> Traced:
    """Up to `count` points. The widest gap is always next, so a stop leaves an even front."""
    tracer = _Tracer(problem, seed, stop, journal or Journal())
    with closing(ProgressBar(progress, "the ends of the front", "points")) as bar:
        with suppress(Stopped):
            if failed := tracer.each_alone():
                return Traced([], failed.status, list(failed.notes), failed.violation)
            tracer.fill(count, bar)
        bar.update(len(tracer.standing), count if stop.reason else len(tracer.standing))
    return tracer.result(count)


@dataclass
class _Tracer:
    problem: ReservoirProblem
    seed: int
    stop: Stop
    journal: Journal
    points: list[Point] = field(default_factory=list)
    standing: list[int] = field(default_factory=list)  # the numbers of those on the front
    notes: Counter[str] = field(default_factory=Counter)
    misses: Counter[str] = field(default_factory=Counter)  # why solves added no point
    has_ends: bool = False
    is_whole: bool = False

    @property
    def _goals(self) -> int:
        return len(self.problem.objective.goals)

    def _ask(
        self, weights: Floats, most: Floats | None, free: int, solve: Solve
    ) -> Solution | None:
        """Add the best point under these weights and limits. Without one, say what was found."""
        problem, basis = weighted(self.problem, weights, most), None
        question = np.r_[weights, np.full(self._goals, np.inf) if most is None else most]
        if entry := self.journal.recalled(question):
            solution = Solution.of(problem, problem.audit(entry.release), "an earlier job")
        else:
            solution, basis = solve(problem)
            gap, notes = solution.gap, () if solution.optimal else solution.notes
            release = np.asarray(present(solution._audit).flows.release)
            entry = Entry(question, release, np.nan if gap is None else gap, notes)
            if not self.stop.reason and (solution.feasible or self.points):
                self.journal.add(entry)
        self.notes.update(entry.notes)
        if not solution.feasible:
            return solution
        costs = costs_of(self.problem, present(solution._audit))
        self.points.append(Point(costs, entry.release, float(entry.gap), free, basis))
        return None

    def each_alone(self) -> Solution | None:
        """These give the goals' scales. It returns a solve that found nothing feasible."""

        def solve(problem: ReservoirProblem) -> tuple[Solution, None]:
            return by_programs(problem, "auto", self.seed, self.stop, progress=False), None

        for goal, alone in enumerate(np.eye(self._goals)):
            if (failed := self._ask(alone, None, goal, solve)) and not self.points:
                return failed
            self.standing = list(range(len(self.points)))
            if self.stop.reason:
                raise Stopped
        return None

    def _seek(self, sought: Mask, most: Floats, scale: Scale, near: list[int]) -> bool:
        """Make the sum of some scaled costs least. Whether a feasible point was found."""
        free, here = int(sought.argmax()), scale(self.points[near[0]].costs)
        alike = [one for one in self.points if one.free == free and one.basis is not None]
        nearest = min(alike, key=lambda one: np.abs(scale(one.costs) - here).sum(), default=None)
        neighbours = Neighbours([self.points[k].release for k in near], nearest and nearest.basis)
        solve = partial(beside, near=neighbours, seed=self.seed, stop=self.stop)
        weights = np.where(sought, 1, _TIE) * scale.span[free] / scale.span
        return self._ask(weights, most, free, solve) is None

    def _spacing(self, numbers: list[int]) -> Spacing:
        costs = np.array([self.points[k].costs for k in numbers])
        scale, least = Scale.of(costs), 2 * rounding(np.abs(costs).max(0))
        # A span that is only rounding would make that goal outweigh the rest.
        scale = scale._replace(span=np.maximum(scale.span, 100 * least))
        spacing = (Curve if self._goals == 2 else Surface)(scale, least)
        for k in numbers:
            spacing.add(k, self.points[k].costs, self._only(self.points[k].free))
        return spacing

    def _only(self, goal: int) -> Mask:
        return np.asarray(np.arange(self._goals) == goal)

    def _end(self, goal: int, alone: list[int], scale: Scale) -> int:
        """Of the points that are best in one goal, the best in the others."""
        best, *others = sorted(alone, key=lambda k: self.points[k].costs[goal])
        least, own = self.points[best].costs[goal], self._only(goal)
        tied = least + rounding(np.array(least)) / 2
        found = [best]
        # A small weight on the others is the surer way where the best leaves no room at all.
        if self._seek(own, np.full(self._goals, np.inf), scale, found):
            found.insert(0, len(self.points) - 1)
        if self._seek(~own, np.where(own, tied, np.inf), scale, found + others):
            found.append(len(self.points) - 1)
        lowest = min(self.points[k].costs[goal] for k in found)
        slack = max(rounding(np.array(lowest)), _SLACK * scale.span[goal])
        equals = [k for k in found if self.points[k].costs[goal] <= lowest + slack]
        in_others = {k: scale(self.points[k].costs)[~own].sum() for k in equals}
        # The last has spent its leeway, so it must gain more than that could buy.
        end = next(k for k in equals if in_others[k] <= min(in_others.values()) + _TIE)
        self.points[end] = self.points[end]._replace(free=goal)
        return end

    def fill(self, count: int, bar: ProgressBar) -> None:
        alone = list(self.standing)
        scale = self._spacing(alone).scale
        for goal in range(self._goals):
            self.standing.append(self._end(goal, alone, scale))
        spacing, self.has_ends = self._spacing(self.standing[len(alone) :]), True
        for _ in range(_SOLVES_A_POINT * count):
            self.standing = list(spacing.costs)
            bar.update(len(self.standing), count)
            left = count - len(self.standing)
            if left <= 0 or (aim := spacing.next(left)) is None:
                break
            free = self._only(aim.free)
            most = np.where(aim.counted & ~free, aim.costs, np.inf)
            if not self._seek(free, most, spacing.scale, aim.near):
                self.misses["no schedule that keeps the limits"] += 1
            elif not spacing.add(len(self.points) - 1, self.points[-1].costs, aim.counted, aim):
                self.misses["a point that was known or beaten"] += 1
        self.standing, self.is_whole = list(spacing.costs), True

    def result(self, count: int) -> Traced:
        points = [self.points[k] for k in self.standing]
        points = [points[k] for k in nondominated(np.array([one.costs for one in points]))]
        notes = [
            f"in {times} of {len(self.points)} solves, {note}"
            for note, times in self.notes.items()
            if not note.startswith("stopped by")
        ]
        if not self.is_whole:
            notes.append(f"stopped by {self.stop.reason}, with {len(points)} of {count} points")
            notes += ["an end may not yet be the best in the other goals"] * (not self.has_ends)
            return Traced(points, STOPPED, notes)
        if 1 < len(points) < count:
            notes.append(f"no more than {len(points)} distinct points were found: {self._why()}")
        is_proved = all(one.gap <= OPTIMAL_GAP for one in points)
        return Traced(points, OPTIMAL if is_proved else LOCAL, notes)

    def _why(self) -> str:
        if not self.misses:
            return "any others would differ from them only by rounding"
        found = " and ".join(f"{times} found {what}" for what, times in self.misses.items())
        doubt = "" if is_convex(self.problem) else ", or those solves ended at local optima"
        return f"of the solves between them, {found}. So the front has gaps there{doubt}"
