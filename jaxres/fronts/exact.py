"""A front by `solve`: one goal is made least, under limits on the others."""

from collections import Counter
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxres.arrays import Floats, Mask, present
from jaxres.fronts.points import Scale, nondominated
from jaxres.fronts.spacing import Curve, Spacing, Surface
from jaxres.model.scheduling import ReservoirProblem
from jaxres.runner.cluster import Stop
from jaxres.runner.progress import ProgressBar
from jaxres.solvers.convex import is_convex
from jaxres.solvers.effort import Stopped
from jaxres.solvers.methods import Neighbours, beside, by_programs, rounding
from jaxres.solvers.solution import LOCAL, OPTIMAL, OPTIMAL_GAP, STOPPED, Solution

# What a goal still counts for when another is sought, so that no point is dominated.
_TIE = 1e-4
_SOLVES_A_POINT = 2  # the most, as some find nothing new
_FEW_RELEASES, _FEW_POINTS, _MANY_POINTS = 5000, 20, 100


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
    return for_two if len(problem.objective.terms) == 2 else 2 * for_two


def weighted(problem: ReservoirProblem, weights: Floats, most: Floats | None) -> ReservoirProblem:
    """With these weights, and each term's cost no more than `most`, or than its own limit.

    A limit may be infinite, so that all such problems share one compiled audit.
    """
    terms = list(problem.objective.terms)
    for k, term in enumerate(terms if most is not None else ()):
        own = np.inf if term.limit is None else term.sign * term.limit
        terms[k] = term.replace(limit=term.sign * float(min(present(most)[k], own)))
    return problem.replace(objective=problem.objective.replace(terms=tuple(terms), weights=weights))


def trace(problem: ReservoirProblem, count: int, seed: int, stop: Stop, progress: bool) -> Traced:
    """Up to `count` points. The widest gap is always next, so a stop leaves an even front."""
    tracer = _Tracer(problem, seed, stop)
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
    points: list[Point] = field(default_factory=list)
    standing: list[int] = field(default_factory=list)  # the numbers of those on the front
    notes: Counter[str] = field(default_factory=Counter)
    is_whole: bool = False

    @property
    def _goals(self) -> int:
        return len(self.problem.objective.terms)

    def _keep(self, solution: Solution, free: int, basis: Any = None) -> bool:
        self.notes.update(() if solution.optimal else solution.notes)
        if solution.feasible:
            signs = np.array([term.sign for term in self.problem.objective.terms])
            audit, gap = present(solution._audit), solution.gap
            release = np.asarray(audit.flows.release)
            gap = np.nan if gap is None else gap
            self.points.append(Point(signs * audit.terms, release, gap, free, basis))
        return solution.feasible

    def each_alone(self) -> Solution | None:
        """These give the goals' scales. It returns a solve that found nothing feasible."""
        for goal, alone in enumerate(np.eye(self._goals)):
            problem = weighted(self.problem, alone, None)
            solution = by_programs(problem, "auto", self.seed, self.stop, progress=False)
            if not self._keep(solution, goal) and not self.points:
                return solution
            self.standing = list(range(len(self.points)))
            if self.stop.reason:
                raise Stopped
        return None

    def _seek(self, free: int, most: Floats, scale: Scale, near: list[int]) -> bool:
        weights = _TIE * scale.span[free] / scale.span
        weights[free] = 1
        here = scale(self.points[near[0]].costs)
        alike = [one for one in self.points if one.free == free and one.basis is not None]
        nearest = min(alike, key=lambda one: np.abs(scale(one.costs) - here).sum(), default=None)
        neighbours = Neighbours([self.points[k].release for k in near], nearest and nearest.basis)
        solution, basis = beside(
            weighted(self.problem, weights, most), neighbours, self.seed, self.stop
        )
        return self._keep(solution, free, basis)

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

    def fill(self, count: int, bar: ProgressBar) -> None:
        alone, unlimited = list(self.standing), np.full(self._goals, np.inf)
        scale = self._spacing(alone).scale
        for goal in range(self._goals):
            start = min(alone, key=lambda k: self.points[k].costs[goal])
            self._seek(goal, unlimited, scale, [start])
        spacing = self._spacing(list(range(len(alone), len(self.points))))
        for _ in range(_SOLVES_A_POINT * count):
            self.standing = list(spacing.costs)
            bar.update(len(self.standing), count)
            left = count - len(self.standing)
            if left <= 0 or (aim := spacing.next(left)) is None:
                break
            most = np.where(aim.counted & ~self._only(aim.free), aim.costs, np.inf)
            if self._seek(aim.free, most, spacing.scale, aim.near):
                spacing.add(len(self.points) - 1, self.points[-1].costs, aim.counted, aim)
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
            return Traced(points, STOPPED, notes)
        if 1 < len(points) < count:
            notes.append(f"no more than {len(points)} distinct points were found")
        is_proved = all(one.gap <= OPTIMAL_GAP for one in points)
        return Traced(points, OPTIMAL if is_proved else LOCAL, notes)
