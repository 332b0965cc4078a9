"""Score releases that a user gives, beside any record of what they led to."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxres.accounts import fit
from jaxres.io.observations import read_observed
from jaxres.io.problem_file import Source, reservoir_problem
from jaxres.io.schedules import read_schedule
from jaxres.model.scheduling import ReservoirProblem
from jaxres.solvers.solution import GIVEN, Solution


def simulate(problem: Source, releases: Any, *, observed: Any = None, **reading: Any) -> Solution:
    """Score releases as they are given, even where they break a limit.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        releases: A file, a DataFrame or a mapping, with a column for each reservoir and link; or an
            array [period, place].
        observed: Recorded storages or levels to set the result against, with a column for each
            lake that has one: a file, a table, or a file with the keys by which to read it, as in
            `{"file": "levels.csv", "unit": "ft"}`. See `Solution.fit`.
        **reading: How to read the releases, by the keys of a series, such as `unit="m3/s"`.

    Returns:
        A `Solution`, whose `violation` names the first broken limit.

    Examples:
        >>> import jaxres
        >>> lake = {"name": "lake", "storage": {"max": 20, "initial": 12}, "demand": 8}
        >>> keys = {"time": {"periods": 3}, "objective": "shortage", "reservoir": [lake]}
        >>> jaxres.simulate(keys, {"lake": [6, 3, 1]}).storage["lake"].tolist()
        [6.0, 3.0, 2.0]
    """
    return score(reservoir_problem(problem), releases, reading, observed)


def score(
    problem: ReservoirProblem, releases: Any, reading: Mapping[str, Any], observed: Any = None
) -> Solution:
    releases = Path(releases) if isinstance(releases, str) else releases
    files = (releases, observed.get("file") if isinstance(observed, Mapping) else observed)
    problem = problem.with_inputs(*(file for file in files if isinstance(file, str | os.PathLike)))
    audit = problem.audit(read_schedule(problem, releases, reading))
    solution = replace(Solution.of(problem, audit, "given schedule"), _ending=GIVEN)
    if observed is None:
        return solution
    record = read_observed(problem, observed)
    notes = (*solution.notes, *fit.doubts(problem, audit.flows, record))
    return replace(solution, _observed=record, notes=notes)
