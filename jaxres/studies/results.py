"""Check each run's best point in float64, and gather the results into a dataset."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.arrays import Floats, Mask
from jaxres.deferred import xr
from jaxres.model.audit import Audit
from jaxres.model.problem import INFEASIBLE, Problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.runner import loop
from jaxres.runner.plan import HISTORY_MARKS, Plan
from jaxres.runner.teams import Block
from jaxres.solvers import feasibility
from jaxres.solvers.local import repairs
from jaxres.studies.polishing import Polisher

_RUN = ("algorithm", "run")


def collect(
    plan: Plan, blocks: list[Block], run_numbers: Any, polisher: Polisher | None
) -> xr.Dataset:
    problem, shape = plan.problem, (len(plan.algorithms), len(run_numbers))
    unsorted = np.concatenate([block.rows for block in blocks])
    order, rows = np.argsort(unsorted), sorted(unsorted.tolist())
    tallies = [block.runs.tally for block in blocks if block.runs is not None]
    tally: loop.Tally = jax.tree.map(lambda *parts: np.concatenate(parts)[order], *tallies)
    # A checkpoint of an earlier release may hold a point outside the cube.
    points, fitness = np.clip(tally.point, 0, 1, dtype=float), np.asarray(tally.fitness, float)
    found = checked(problem, points, fitness, polisher, rows)

    generations = np.reshape(tally.generations, shape)
    evaluations, gradients = np.zeros((2, *shape), np.int64)
    marks = np.zeros((shape[0], HISTORY_MARKS), np.int64)
    for family in plan.families:
        taken = generations[family.entries]
        evaluations[family.entries] = family.evaluations(taken)
        gradients[family.entries] = taken.astype(np.int64) * family.algorithm._step_gradients
        marks[family.entries] = family.evaluations(family.budget.marks)
    found |= {"evaluations": evaluations.ravel(), "gradients": gradients.ravel()}
    if plan.target is not None:
        met = (fitness <= plan.families[0].budget.target) & found["feasible"]
        if getattr(problem, "constraints", None) == "penalty":  # a penalised score proves nothing
            met &= problem.sign * found["objective"] <= problem.sign * plan.target
        found["evaluations_to_target"] = np.where(met, evaluations.ravel(), np.nan)
    history = np.asarray(tally.history, float)
    found["history"] = np.where(history < INFEASIBLE / 2, problem.sign * history, np.nan)

    further: dict[str, tuple[str, ...]] = {"history": ("mark",), "x": ("variable",)}
    further |= {"release": ("reservoir", "period"), "flow": ("link", "period")}
    data = xr.Dataset(
        {
            name: (_RUN + further.get(name, ()), values.reshape(shape + values.shape[1:]))
            for name, values in found.items()
        },
        {"algorithm": list(plan.algorithms), "run": run_numbers},
    )
    data.coords["history_evaluations"] = (("algorithm", "mark"), marks)
    if isinstance(problem, ReservoirProblem):
        nodes = len(problem.system.river.nodes)
        data.coords.update({"reservoir": list(problem.names[:nodes])})
        data.coords.update({"period": problem.calendar.index.to_numpy()})
        if "flow" in data:
            data.coords["link"] = list(problem.names[nodes:])
    return data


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
    mended, nodes = Mender(problem), len(problem.system.river.nodes)
    for first in range(0, len(points), 64):  # flows are kept for a few runs at a time
        audits = [problem.audit_point(point) for point in points[first : first + 64]]
        columns: dict[str, list[Any]] = {}
        if problem.constraints == "penalty":
            columns["raw_violation"] = [audit.violation for audit in audits]
        searched, audits = audits, list(map(mended, audits, fitness[first:]))
        pairs = zip(searched, audits, strict=True)
        columns["repaired"] = [after.feasible and not before.feasible for before, after in pairs]
        if polisher:
            columns["objective_before_polish"] = [audit.objective for audit in audits]
            audits = polisher.schedules(problem, rows[first : first + 64], audits)
        for name in ("objective", "feasible", "violation", "drawn_down"):
            columns[name] = [getattr(audit, name) for audit in audits]
        columns["release"] = [audit.flows.release[:nodes] for audit in audits]
        if problem.system.river.links:
            columns["flow"] = [audit.flows.release[nodes:] for audit in audits]
        for name, values in columns.items():
            found.setdefault(name, []).extend(values)
    return {name: np.array(values) for name, values in found.items()}


class Mender:
    """Moves a run's schedule to the nearest feasible one."""

    def __init__(self, problem: ReservoirProblem) -> None:
        self.problem = problem

    @cached_property
    def _is_hopeless(self) -> bool:
        return feasibility.diagnose(self.problem) is not None

    @cached_property
    def _anchor(self) -> Audit:
        tried = [*feasibility.probes(self.problem), feasibility.least_violating(self.problem)]
        return min(tried, key=self.problem.rank)

    def __call__(self, audit: Audit, fitness: float) -> Audit:
        # A penalty, or float32's rounding, can hide a breach from the search.
        is_sound = audit.violation <= 1e-3 * audit.tolerance or not np.isfinite(audit.violation)
        if is_sound or (fitness >= INFEASIBLE / 2 and self._is_hopeless):
            return audit
        mended = repairs.repair(self.problem, audit.flows.release)
        if mended.violation > mended.tolerance and self._anchor.feasible:
            return repairs.nearest_feasible(self.problem, audit.flows.release, self._anchor)
        return mended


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
