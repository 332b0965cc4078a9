"""Gather the finished runs of a study into a dataset."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np

from jaxres.deferred import xr
from jaxres.model.problem import INFEASIBLE
from jaxres.model.scheduling import ReservoirProblem
from jaxres.runner import loop
from jaxres.runner.plan import HISTORY_MARKS, Plan
from jaxres.runner.teams import Block
from jaxres.solvers import verification
from jaxres.solvers.polishing import Polisher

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
    found = verification.checked(problem, points, fitness, polisher, rows)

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
