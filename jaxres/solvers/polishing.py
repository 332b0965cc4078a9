"""Finish each run with the methods of `solve`, in short steps between which a job can stop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxres.arrays import Floats
from jaxres.model.audit import Audit
from jaxres.model.problem import Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.runner.checkpoints import Polished
from jaxres.solvers.local import finish
from jaxres.solvers.local.corridor import Corridor, applies

# Runs go in groups of about this many variables, so that memory does not grow with the study.
_GROUP_VARIABLES = 100_000


@dataclass
class Polisher:
    """`pause` is called after each step, and `interrupt` within long ones. Either may raise."""

    state: Polished
    pause: Callable[[], None]
    interrupt: Callable[[], None]

    def points(self, problem: Problem, rows: Sequence[int], points: Floats) -> Floats:
        """Each point, or a better one that gradient steps from it found."""
        for group in _groups(problem, len(rows), 64):
            if any(row not in self.state.done for row in rows[group]):
                found = finish.descend(problem, points[group])
                self.state.done.update(zip(rows[group], found, strict=True))
                self.pause()
        return np.array([self.state.done[row] for row in rows])

    def schedules(
        self, problem: ReservoirProblem, rows: Sequence[int], audits: list[Audit]
    ) -> list[Audit]:
        """Each schedule, finished by the method that suits the objective. None gets worse."""
        if problem.objective.built_in:
            for group in _groups(problem, len(rows), 16):
                self._by_programs(problem, rows[group], audits[group])
            return [problem.audit(self.state.done[row]) for row in rows]
        windowed = problem.replace(constraints="window")
        starts = np.array([windowed.encode(one.flows.release) for one in audits])
        found = map(windowed.audit_point, self.points(windowed, rows, starts))
        return [min(pair, key=problem.rank) for pair in zip(audits, found, strict=True)]

    def _by_programs(
        self, problem: ReservoirProblem, rows: Sequence[int], audits: list[Audit]
    ) -> None:
        state = self.state
        if all(row in state.done for row in rows):
            return
        found = self._by_corridor(problem, rows, audits) if applies(problem) else audits
        for row, start in zip(rows, found, strict=True):
            if row not in state.done:
                # Each starts without a basis, so that its result does not depend on a stop.
                refine = finish.SuccessivePrograms(problem, self._watch)
                state.done[row] = np.asarray(refine(start).flows.release)
                self.pause()
        for row in rows:
            state.storage.pop(row, None)
            state.passes.pop(row, None)

    def _watch(self, _: Audit) -> bool:
        self.interrupt()
        return False

    def _by_corridor(
        self, problem: ReservoirProblem, rows: Sequence[int], audits: list[Audit]
    ) -> list[Audit]:
        state, corridor = self.state, Corridor(problem, audits)
        taken, storage = 0, corridor.origin
        # After a study is divided anew, a group's rows may not have come equally far.
        if len({int(state.passes.get(row, 0)) for row in rows}) == 1 and rows[0] in state.passes:
            taken = int(state.passes[rows[0]])
            storage = np.stack([state.storage[row] for row in rows], -1)
        while taken < corridor.passes:
            stop = min(taken + corridor.few_passes, corridor.passes)
            storage, taken = corridor.advance(storage, taken, stop), stop
            state.storage.update(zip(rows, np.moveaxis(storage, -1, 0), strict=True))
            state.passes.update(dict.fromkeys(rows, taken))
            self.pause()
        return corridor.schedules(storage)


def _groups(problem: Problem, count: int, most: int) -> list[slice]:
    size = int(np.clip(_GROUP_VARIABLES // problem.dimension, 1, most))
    return [slice(first, first + size) for first in range(0, count, size)]
