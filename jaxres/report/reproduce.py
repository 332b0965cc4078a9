"""Run a paper's experiments, and set the results beside its own."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from jaxres.errors import InputError, unknown
from jaxres.io.problem_file import load
from jaxres.model.scheduling import ReservoirProblem
from jaxres.search import registry
from jaxres.search.compare import compare

_COLUMNS = ["published", "ours", "ours, penalty", "raw violation", "ours, windows", "note"]
_QUICK_RUNS, _QUICK_EVALUATIONS, _QUICK_EXPERIMENTS = 2, 5000, 2


def reproduce(
    paper: str, *, quick: bool = False, announce: Callable[[str], None] = print
) -> pd.DataFrame:
    """A row for each problem and algorithm. `quick` runs a few, too briefly to compare."""
    papers = import_module("jaxres.problems.papers").PAPERS
    if paper not in papers:
        raise unknown("paper", paper, papers)
    experiments = papers[paper]
    if quick:
        experiments = [
            one._replace(runs=_QUICK_RUNS, evaluations=min(one.evaluations, _QUICK_EVALUATIONS))
            for one in experiments[:_QUICK_EXPERIMENTS]
        ]
    rows: dict[tuple[str, str, str], dict[str, Any]] = {}
    for experiment in experiments:
        announce(
            f"{experiment.problem}: {experiment.runs} × {experiment.evaluations:,} evaluations"
        )
        rows |= _run(experiment, "quick, so not comparable" * quick)
    index = pd.MultiIndex.from_tuples(list(rows), names=["problem", "algorithm", "measure"])
    table = pd.DataFrame(list(rows.values()), index, _COLUMNS)
    return table.dropna(axis=1, how="all")


def _run(experiment: Any, note: str) -> dict[tuple[str, str, str], dict[str, Any]]:
    rows: dict[str, dict[str, Any]] = {
        label: {
            "published": np.nan if entry.published is None else float(entry.published),
            "note": note,
        }
        for label, entry in experiment.entries.items()
    }
    try:
        problem = load(experiment.problem, shift=experiment.shift)
    except InputError as error:
        skipped = {"note": f"not run: {error}"}
        return {
            (experiment.problem, label, experiment.measure): row | skipped
            for label, row in rows.items()
        }
    variants = {"ours": problem}
    if isinstance(problem, ReservoirProblem):
        coefficient, exponent = experiment.penalty
        penalised = problem.replace(
            constraints="penalty", penalty_coefficient=coefficient, penalty_exponent=exponent
        )
        variants = {"ours, penalty": penalised, "ours, windows": problem}
    for column, variant in variants.items():
        algorithms = {
            label: _algorithm(entry, variant) for label, entry in experiment.entries.items()
        }
        target = problem.optimum + 1e-4 if experiment.measure == "evaluations to target" else None
        budget = {"runs": experiment.runs, "evaluations": experiment.evaluations}
        summary = compare(variant, algorithms, target=target, progress=False, **budget).summary()
        for label, row in rows.items():
            row[column] = summary.loc[label, experiment.measure]
            if "raw violation" in summary:
                row["raw violation"] = summary.loc[label, "raw violation"]
            counts = {"feasible": summary["feasible"][label]}
            if target is not None:
                counts["reached it"] = round(summary["success rate"][label] * experiment.runs)
            for word, count in counts.items():
                if count < experiment.runs:
                    row["note"] = f"{row['note']}; {count} of {experiment.runs} {word}".lstrip("; ")
    return {(problem.labels.title, label, experiment.measure): row for label, row in rows.items()}


def _algorithm(entry: Any, problem: Any) -> Any:
    algorithm = registry.find(entry.algorithm).preset(entry.preset, **entry.changes)
    if (
        getattr(problem, "constraints", None) == "penalty"
        and "ideal" in algorithm.settings
        and algorithm.settings["beta"]
    ):
        # An option has a cost of its own only where it is a raw release.
        algorithm = algorithm.replace(ideal=problem.encode(problem.system.demand))
    return algorithm
