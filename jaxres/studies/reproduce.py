"""Run a paper's experiments, and set the results beside its own."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from jaxres import registry
from jaxres.deferred import pd
from jaxres.errors import InputError, unknown
from jaxres.io.problem_file import load
from jaxres.model.scheduling import ReservoirProblem
from jaxres.results import presets
from jaxres.studies.compare import compare
from jaxres.studies.papers import PAPERS
from jaxres.studies.study import Study

_COLUMNS = [
    *("published", "ours", "ours, penalty", "raw violation", "ours, windows", "note"),
    *("verdict", "cause", "preset"),
]
_QUICK_RUNS, _QUICK_EVALUATIONS, _QUICK_EXPERIMENTS = 2, 5000, 2
# Within this factor of the published distance from the optimum, a figure is reproduced.
_MARGIN = 1.25
_ZERO = 1e-12  # a published 0 has no last digit


def reproduce(
    paper: str, *, quick: bool = False, announce: Callable[[str], None] = print
) -> pd.DataFrame:
    """A row for each problem and algorithm. `quick` runs a few, too briefly to compare."""
    if paper not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    experiments = PAPERS[paper]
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
        rows |= _run(experiment, quick)
    index = pd.MultiIndex.from_tuples(list(rows), names=["problem", "algorithm", "measure"])
    table = pd.DataFrame(list(rows.values()), index, _COLUMNS)
    return table.dropna(axis=1, how="all")


def verdict(ours: float, published: float, optimum: float) -> str:
    """Whether `published` is matched, bettered or missed, by the distances from the optimum."""
    last_digit = int(Decimal(str(published)).as_tuple().exponent)
    rounding = 0.5 * 10.0**last_digit if published else _ZERO
    distance, theirs = abs(ours - optimum), abs(published - optimum)
    if not distance <= _MARGIN * theirs + rounding:  # NaN too: no run got there
        return "missed"
    return "bettered" if _MARGIN * distance < theirs - rounding else "matched"


def _run(experiment: Any, quick: bool) -> dict[tuple[str, str, str], dict[str, Any]]:
    rows: dict[str, dict[str, Any]] = {
        label: {
            "published": np.nan if entry.published is None else float(entry.published),
            "note": "quick, so not comparable" * quick,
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
        form, coefficient, exponent, assumed = experiment.penalty
        penalised = problem.replace(
            constraints="penalty",
            penalty_form=form,
            penalty_coefficient=float(coefficient),
            penalty_exponent=exponent,
        )
        variants = {"ours, penalty": penalised, "ours, windows": problem}
        for row in rows.values():
            _note(row, f"{form} penalty" + ", assumed" * assumed)
    studies = {column: _study(experiment, variant) for column, variant in variants.items()}
    for column, study in studies.items():
        _enter(rows, column, experiment, study)
    # The verdict is on the paper's own way of keeping limits, which comes first.
    column, study = next(iter(studies.items()))
    optimum = 0 if _counts_evaluations(experiment) else experiment.best_known or study.bound
    for label, entry in experiment.entries.items():
        row = rows[label]
        row["preset"] = presets.phrases(study.spec)[label]
        if entry.published is not None and not quick:
            assert optimum is not None
            row["verdict"] = verdict(row[column], entry.published, optimum)
            row["cause"] = entry.cause if row["verdict"] == "missed" else np.nan
    return {(problem.labels.title, label, experiment.measure): row for label, row in rows.items()}


def _counts_evaluations(experiment: Any) -> bool:
    return bool(experiment.measure == "evaluations to target")


def _study(experiment: Any, problem: Any) -> Study:
    algorithms = {label: _algorithm(entry, problem) for label, entry in experiment.entries.items()}
    target = problem.optimum + 1e-4 if _counts_evaluations(experiment) else None
    budget = {"runs": experiment.runs, "evaluations": experiment.evaluations}
    return compare(problem, algorithms, target=target, progress=False, **budget)


def _enter(rows: dict[str, dict[str, Any]], column: str, experiment: Any, study: Study) -> None:
    summary: Any = study.summary()
    for label, row in rows.items():
        row[column] = summary.loc[label, experiment.measure]
        if "raw violation" in summary:
            row["raw violation"] = summary.loc[label, "raw violation"]
        counts = {"feasible": summary["feasible"][label]}
        if "success rate" in summary:
            counts["reached it"] = round(summary["success rate"][label] * experiment.runs)
        for word, count in counts.items():
            if count < experiment.runs:
                _note(row, f"{count} of {experiment.runs} {word}")


def _note(row: dict[str, Any], text: str) -> None:
    row["note"] = f"{row['note']}; {text}".lstrip("; ")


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
