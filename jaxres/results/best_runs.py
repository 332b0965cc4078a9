"""The best runs of several optimisers, side by side."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from jaxres.accounts.figures import ENERGY
from jaxres.arrays import Floats
from jaxres.deferred import pd
from jaxres.io.problem_file import reservoir_problem
from jaxres.model.scheduling import ReservoirProblem
from jaxres.solvers.solution import Solution


def figures(bests: Mapping[str, Solution]) -> pd.DataFrame:
    """A row for each label. `feasible` is there only if some run is not."""
    rows = {}
    for label, solution in bests.items():
        row = {"objective": solution.objective, "gap": solution.gap, "feasible": solution.feasible}
        is_river = isinstance(solution.problem, ReservoirProblem)
        if is_river and solution.energy is not None and ENERGY in (own := solution.figures()).index:
            value, unit, _ = own.loc[ENERGY].iloc[0]
            row[f"energy ({unit})"] = value
        rows[label] = row
    table = pd.DataFrame.from_dict(rows, "index").astype({"gap": np.float64})
    table = table.drop(columns=["feasible"] * bool(table["feasible"].all()))
    return table.rename_axis("algorithm")


def indices(bests: Mapping[str, Solution]) -> pd.DataFrame:
    reservoir_problem(next(iter(bests.values())).problem)
    each = {label: solution.indices() for label, solution in bests.items()}
    table = pd.concat(each, names=["algorithm"]).swaplevel()
    places = pd.factorize(table.index.get_level_values(0))[0]
    return table.iloc[np.argsort(places, kind="stable")]


def priorities(problem: ReservoirProblem, schedules: Mapping[str, Floats]) -> pd.DataFrame:
    """The mean shortages of each label's schedules, which are [run, place, period]."""
    demand, rows = np.asarray(problem.system.demand), {}
    for rank, places in problem.system.by_priority.items():
        own = np.array(places)
        rows[rank] = [demand[own].sum()] + [
            np.maximum(demand - runs, 0)[:, own].sum() / len(runs) if len(runs) else np.nan
            for runs in schedules.values()
        ]
    table = pd.DataFrame.from_dict(rows, "index", columns=["demand", *schedules])
    return table.round(6).rename_axis("priority")
