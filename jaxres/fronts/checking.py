"""Check each run's archive in float64, and gather the fronts into a dataset."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxres._jax import platforms
from jaxres.arrays import Floats, present
from jaxres.fronts import exact
from jaxres.model.audit import TERM_TOLERANCE, Audit
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.tradeoffs import ScheduleTradeoff, Tradeoff
from jaxres.results.points import Scale, nondominated, thinned
from jaxres.rules.tradeoff import RuleTradeoff
from jaxres.runner.cluster import Stop
from jaxres.runner.plan import Plan
from jaxres.runner.teams import Block
from jaxres.solvers import verification
from jaxres.solvers.methods import Neighbours, beside, rounding
from jaxres.solvers.polishing import Polisher
from jaxres.solvers.verification import Verifier

_RUN = ("algorithm", "run")
# The axes of what is kept for each point, after its own.
_AXES = {
    "value": ("objective",),
    "held_out": ("objective",),
    "release": ("place", "period"),
    "x": ("variable",),
}


class Checked(NamedTuple):
    """One run's points. Each column has a row for each, and `value` is among them."""

    columns: dict[str, Floats]
    violation: Floats  # 0 for a feasible point
    fault: str = ""  # what the first point breaks, in words
    repaired: int = 0


def collect(
    most: int, plan: Plan, blocks: list[Block], run_numbers: Any, polisher: Polisher | None
) -> xr.Dataset:
    """With at most `most` points a run."""
    tradeoff, runs = plan.problem, {}
    assert isinstance(tradeoff, Tradeoff)
    verifier = Verifier(tradeoff.problem) if isinstance(tradeoff, ScheduleTradeoff) else None
    for block in blocks:
        archive = present(block.runs).tally
        for row, points, costs in zip(
            block.rows.tolist(), archive.point, archive.cost, strict=True
        ):
            kept = thinned(costs.astype(float), most)
            kept = kept if len(kept) else np.zeros(1, int)  # every cost was NaN
            points = points[kept].astype(float)
            if verifier is not None:
                runs[row] = _schedules(
                    tradeoff, verifier, points, costs[kept, 0], polisher, row, most
                )
            elif isinstance(tradeoff, RuleTradeoff):
                runs[row] = _rules(tradeoff, points)
            else:
                runs[row] = _points(tradeoff, points)
    ordered = [runs[row] for row in sorted(runs)]
    data = dataset(tradeoff, ordered, most, list(plan.algorithms), run_numbers)
    evaluations, gradients = np.zeros((2, len(plan.algorithms), len(run_numbers)), np.int64)
    for family in plan.families:
        evaluations[family.entries] = family.evaluations(family.generations)
        gradients[family.entries] = family.generations * family.algorithm._step_gradients
    return data.assign(evaluations=(_RUN, evaluations), gradients=(_RUN, gradients))


def dataset(
    tradeoff: Tradeoff, runs: Sequence[Checked], most: int, labels: list[str], run_numbers: Any
) -> xr.Dataset:
    """Each run's feasible points that none dominates. NaN fills the places that are left."""
    shape, arrays = (len(labels), len(run_numbers)), {}
    for name, column in runs[0].columns.items():
        arrays[name] = np.full((len(runs), most, *column.shape[1:]), np.nan)
    for k, run in enumerate(runs):
        costs = np.where(run.violation[:, None] == 0, run.columns["value"] * tradeoff.signs, np.nan)
        kept = nondominated(costs)
        for name, column in run.columns.items():
            arrays[name][k, : len(kept)] = column[kept]
    data = xr.Dataset(
        {
            name: ((*_RUN, "point", *_AXES.get(name, ())), x.reshape(shape + x.shape[1:]))
            for name, x in arrays.items()
        },
        {"algorithm": labels, "run": run_numbers, "objective": list(tradeoff.names)},
    )
    data["feasible"] = data["value"].notnull().all("objective").any("point")
    data["repaired"] = (_RUN, np.reshape([run.repaired for run in runs], shape))
    if not data["feasible"].any():
        data.attrs["violation"] = min(runs, key=lambda run: run.violation.min(initial=np.inf)).fault
    if isinstance(tradeoff, ScheduleTradeoff):
        problem = tradeoff.problem
        data.coords.update({"place": list(problem.names)})
        data.coords.update({"period": problem.calendar.index.to_numpy()})
    return data


def _points(tradeoff: Tradeoff, points: Floats) -> Checked:
    # At one length, so that all runs share a program.
    padded = np.resize(points, (2 ** int(np.ceil(np.log2(max(len(points), 128)))), points.shape[1]))
    costs = verification.evaluate(tradeoff, padded)[0][: len(points)]
    with platforms.on_host():
        x = np.asarray(tradeoff.decode(points))
    violation = np.where(np.isfinite(costs).all(1), 0, np.inf)
    fault = "no point had a finite value for every objective"
    return Checked({"value": costs * tradeoff.signs, "x": x}, violation, fault)


def _rules(tradeoff: RuleTradeoff, points: Floats) -> Checked:
    scores = tradeoff.scored(tradeoff.problem, points)
    columns = {"value": scores.costs * tradeoff.signs, "missed": scores.missed}
    if tradeoff.held_out is not None:
        later = tradeoff.scored(tradeoff.held_out, points)
        columns |= {"held_out": later.costs * tradeoff.signs, "missed_held_out": later.missed}
    with platforms.on_host():
        violation = np.array(tradeoff.violation(scores))
    violation[violation <= TERM_TOLERANCE] = 0
    objective = tradeoff.problem.objective
    values = zip(
        objective.names, objective.terms, scores.of_terms[0] * objective.signs, strict=True
    )
    faults = [
        f"objective {name!r} is {value:.8g}, past its limit of {term.limit:.8g}"
        for name, term, value in values
        if term.limit is not None and term.sign * (value - term.limit) > 0
    ]
    fault = faults[0] if faults else "it misses more limits than the standard rule"
    return Checked(columns | {"x": tradeoff.decode(points)}, violation, fault)


def standard_scores(tradeoff: RuleTradeoff) -> str:
    """For a dataset's attributes: the standard rule's values and misses, by years."""
    rows = {}
    for years, search in {"train": tradeoff.problem, "test": tradeoff.held_out}.items():
        if search is not None:
            costs, _, missed = tradeoff.scored(search, tradeoff.standard[None])
            rows[years] = np.r_[costs[0] * tradeoff.signs, missed].tolist()
    return json.dumps(rows)


def _schedules(
    tradeoff: Tradeoff,
    verifier: Verifier,
    points: Floats,
    fitness: Floats,
    polisher: Polisher | None,
    row: int,
    most: int,
) -> Checked:
    problem = verifier.problem
    verified = list(map(verifier.verify, points, fitness))
    audits, repaired = [one.audit for one in verified], sum(one.is_repaired for one in verified)
    if polisher is not None:
        if row not in polisher.state.done:
            polished = _polished(tradeoff, problem, audits, polisher)
            polisher.state.done[row] = np.resize(polished, (most, *problem.system.shape))
            polisher.pause()
        audits = list(map(problem.audit, polisher.state.done[row][: len(audits)]))
    columns = {
        "value": np.array([exact.costs_of(problem, audit) for audit in audits]) * tradeoff.signs,
        "release": np.array([audit.flows.release for audit in audits]),
    }
    violation = np.array([0 if one.feasible else problem.rank(one)[0] for one in audits])
    return Checked(columns, violation, problem.describe_fault(audits[0]), repaired)


def _polished(
    tradeoff: Tradeoff, problem: ReservoirProblem, audits: list[Audit], polisher: Polisher
) -> Floats:
    """Each schedule with the goals' scaled sum made least, and none of them worse."""
    costs = np.array([exact.costs_of(problem, audit) for audit in audits])
    span, releases = Scale.of(costs).span, []
    for audit, cost in zip(audits, costs, strict=True):
        polisher.interrupt()
        bounded = exact.weighted(problem, span.min() / span, cost + 1e-3 * rounding(cost))
        near = Neighbours([np.asarray(audit.flows.release)])
        solution = beside(bounded.replace(constraints="window"), near, 0, Stop(None))[0]
        releases.append((present(solution._audit) if solution.feasible else audit).flows.release)
    return np.array(releases)
