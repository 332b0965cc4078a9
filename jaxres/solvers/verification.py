"""Check each run's best point in float64, and repair a schedule that breaks a limit."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.arrays import Floats, Mask
from jaxres.model.audit import Audit
from jaxres.model.problem import INFEASIBLE, Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.solvers import feasibility
from jaxres.solvers.local import repairs
from jaxres.solvers.polishing import Polisher

_AT_A_TIME = 64  # runs whose flows are kept


def checked(
    problem: Problem,
    points: Floats,
    fitness: Floats,
    polisher: Polisher | None,
    rows: list[int] | None = None,
) -> dict[str, Any]:
    """What each run's best point comes to in float64. `rows` are the runs' places in a study."""
    rows = list(range(len(points))) if rows is None else rows
    if isinstance(problem, ReservoirProblem):
        return _schedules(problem, rows, points, fitness, polisher)
    return _points(problem, rows, points, polisher)


def best_of(problem: Problem, objective: Floats, feasible: Mask, violation: Floats) -> int:
    """The best feasible run, counted along all axes; with none feasible, the least violating."""
    cost = problem.sign * objective
    broken = np.where(feasible, 0, np.where(np.isfinite(cost), violation, np.inf))
    return int(np.lexsort((cost.ravel(), broken.ravel()))[0])


def _schedules(
    problem: ReservoirProblem,
    rows: list[int],
    points: Floats,
    fitness: Floats,
    polisher: Polisher | None,
) -> dict[str, Any]:
    found: dict[str, list[Any]] = {}
    verifier, nodes = Verifier(problem), len(problem.system.river.nodes)
    for first in range(0, len(points), _AT_A_TIME):
        runs = slice(first, first + _AT_A_TIME)
        verified = list(map(verifier.verify, points[runs], fitness[runs]))
        audits = [one.audit for one in verified]
        columns: dict[str, list[Any]] = {}
        if problem.constraints == "penalty":
            columns["raw_violation"] = [one.as_searched.violation for one in verified]
        columns["repaired"] = [one.is_repaired for one in verified]
        if polisher:
            columns["objective_before_polish"] = [audit.objective for audit in audits]
            audits = polisher.schedules(problem, rows[runs], audits)
        for name in ("objective", "feasible", "violation", "drawn_down"):
            columns[name] = [getattr(audit, name) for audit in audits]
        columns["release"] = [audit.flows.release[:nodes] for audit in audits]
        if problem.system.river.links:
            columns["flow"] = [audit.flows.release[nodes:] for audit in audits]
        for name, values in columns.items():
            found.setdefault(name, []).extend(values)
    return {name: np.array(values) for name, values in found.items()}


class Verified(NamedTuple):
    as_searched: Audit
    audit: Audit  # after any repair

    @property
    def is_repaired(self) -> bool:
        return self.audit.feasible and not self.as_searched.feasible


class Verifier:
    """The check of every point that a study or a front reports."""

    def __init__(self, problem: ReservoirProblem) -> None:
        self.problem = problem

    @cached_property
    def _is_hopeless(self) -> bool:
        return feasibility.diagnose(self.problem) is not None

    @cached_property
    def _anchor(self) -> Audit:
        tried = [*feasibility.probes(self.problem), feasibility.least_violating(self.problem)]
        return min(tried, key=self.problem.rank)

    def verify(self, point: Floats, fitness: float) -> Verified:
        """Simulate it in float64. If it breaks a limit, take the nearest feasible schedule."""
        audit = self.problem.audit_point(point)
        return Verified(audit, self._repaired(audit, fitness))

    def _repaired(self, audit: Audit, fitness: float) -> Audit:
        # A penalty, or float32's rounding, can hide a breach from the search.
        is_sound = audit.violation <= 1e-3 * audit.tolerance or not np.isfinite(audit.violation)
        if is_sound or (fitness >= INFEASIBLE / 2 and self._is_hopeless):
            return audit
        repaired = repairs.repair(self.problem, audit.flows.release)
        if repaired.violation > repaired.tolerance and self._anchor.feasible:
            return repairs.nearest_feasible(self.problem, audit.flows.release, self._anchor)
        return repaired


def evaluate(problem: Problem, points: Floats) -> tuple[Floats, Floats]:
    """Objectives and violations in float64."""
    with platforms.on_host():
        cost, violation = map(np.array, _evaluate(problem.unlabelled(), points))
    return problem.sign * cost, violation


@jit_quickly
def _evaluate(problem: Problem, points: Array) -> tuple[Array, Array]:
    return problem.evaluate(points)


def _points(
    problem: Problem, rows: list[int], points: Floats, polisher: Polisher | None
) -> dict[str, Any]:
    found = {}
    if polisher:
        found["objective_before_polish"] = evaluate(problem, points)[0]
        points = polisher.points(problem, rows, points)
    objective, violation = evaluate(problem, points)
    feasible = (violation <= 0) & np.isfinite(objective)
    with platforms.on_host():
        x = np.asarray(problem.decode(points))
    return found | {"objective": objective, "feasible": feasible, "violation": violation, "x": x}
