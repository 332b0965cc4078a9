"""What a comparison or a sweep found."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np

from jaxres.arrays import Floats
from jaxres.deferred import pd, xr
from jaxres.errors import unknown
from jaxres.formatting import GAP_TO_SOLVE, PLAIN_GAP, formatted
from jaxres.model.audit import Audit
from jaxres.model.scheduling import ReservoirProblem
from jaxres.results import presets, stretching
from jaxres.results.classes import absent
from jaxres.results.rank_tests import described, pairwise, ranked_costs
from jaxres.results.stored import Stored
from jaxres.solvers.solution import LOCAL, OPTIMAL_GAP, STOPPED, Solution, is_zero, relative_gap
from jaxres.solvers.verification import best_of

# Marks a bound that allows for evaporation below a dam's minimum. The first release's did not.
HOLDS_FOR_ALL = "bound_holds_for_all"
UNBOUNDED_AFTER = "bound_given_up_after"  # seconds
AT_A_TARGET = (
    "A run stops at the target, so its objective only shows by how much it overshot. "
    "The rank tests go by the evaluations that each run needed."
)


@dataclass(frozen=True, repr=False, eq=False)
class StudyResults(Stored):
    """All that a report needs. `Study` adds what writes one."""

    kind = "study"

    @property
    def bound(self) -> float | None:
        """No feasible schedule is better than this."""
        data, problem = self.data, self.problem
        if np.isnan(bound := float(data.attrs["bound"])):
            return None
        has_losses = isinstance(problem, ReservoirProblem) and problem.system.has_losses
        if has_losses and HOLDS_FOR_ALL not in data.attrs:
            beats_it = relative_gap(data["objective"], bound, problem.sign) < -OPTIMAL_GAP
            if ((data.get("drawn_down", False) | beats_it) & data["feasible"]).any():
                return None
        return bound

    @property
    def reference(self) -> float | None:
        """`solve`'s value, for reservoirs that have no bound. A run may beat it."""
        value = self.data.attrs.get("reference")
        return None if value is None else float(value)

    @property
    def violation(self) -> str:
        return self.best().violation

    def objectives(self) -> pd.DataFrame:
        """A row per run and a column per algorithm; NaN where a run is infeasible."""
        return self.data["objective"].where(self.data["feasible"]).T.to_pandas()  # type: ignore[return-value]

    def summary(self) -> pd.DataFrame:
        """Best, worst, mean, SD, CV, and the mean's gap, over each algorithm's feasible runs.

        The last columns name the preset, and any settings that were changed from it.
        """
        data: Any = self.data
        values, sign = self.objectives(), self.problem.sign
        table, mean = described(values, sign), values.mean()
        table["gap"] = (
            np.nan
            if self.bound is None
            else relative_gap(mean, self.bound, sign).clip(lower=0) + 0.0
        )
        table.attrs[PLAIN_GAP] = is_zero(self.bound)
        if self.reference is not None:
            table[GAP_TO_SOLVE] = relative_gap(mean, self.reference, sign)
            table.attrs[PLAIN_GAP] = is_zero(self.reference)
        table["feasible"] = values.count()
        if "repaired" in data and data["repaired"].any():
            table["repaired"] = data["repaired"].sum("run")
        if "objective_before_polish" in data:
            table["mean before polish"] = data["objective_before_polish"].mean("run")
        if "raw_violation" in data:
            table["raw violation"] = data["raw_violation"].max("run")
        if "evaluations_to_target" in data:
            table["success rate"] = data["evaluations_to_target"].notnull().mean("run")
            table["evaluations to target"] = data["evaluations_to_target"].T.to_pandas().mean()
        if data["gradients"].any():
            table["gradients"] = data["gradients"].max("run")
        for place, name in enumerate(self.swept):
            table.insert(place, name, data[f"setting.{name}"].to_numpy())
        return presets.appended(table, self.spec)

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if (seconds := self.data.attrs.get(UNBOUNDED_AFTER)) is not None:
            notes.append(f"No bound was found in {seconds:g} s, so there are no gaps.")
        if "evaluations_to_target" in self.data:
            return [*notes, AT_A_TARGET]
        if any("stretch" in origin for origin in presets.of_study(self.spec).values()):
            return notes
        summary = self.summary()
        gaps = summary.get(GAP_TO_SOLVE, summary["gap"]).where(summary["feasible"] > 0, np.inf)
        return notes + stretching.hint(self.problem, gaps.max())

    @property
    def swept(self) -> list[str]:
        """The settings that a sweep varied."""
        return list(self.spec["swept"])

    def runs(self) -> pd.DataFrame:
        """A row for every run."""
        names = [name for name, values in self.data.items() if values.ndim == 2]
        return self.data[names].reset_coords(drop=True).to_dataframe(["algorithm", "run"])

    def tests(self) -> pd.DataFrame:
        """Rank tests between all pairs of algorithms, with Holm's correction and effect sizes.

        With a target, runs are ranked by the evaluations that they needed. Those that missed it
        come last, in the order of their objectives.
        """
        return pairwise(self._ranked_costs())

    def _ranked_costs(self) -> pd.DataFrame:
        costs = ranked_costs(self.objectives(), self.problem.sign)
        if "evaluations_to_target" not in self.data:
            return costs
        needed = self.data["evaluations_to_target"].to_numpy().T
        order = np.unique(costs, return_inverse=True)[1].reshape(costs.shape)
        missed = self.spec["evaluations"] + 1 + order
        return pd.DataFrame(np.where(np.isnan(needed), missed, needed), costs.index, costs.columns)

    def best_run(self, algorithm: str | None = None) -> xr.Dataset:
        """The best feasible run's data; with none feasible, the least violating one's."""
        if algorithm is not None and algorithm not in self.algorithms:
            raise unknown("algorithm", algorithm, self.algorithms)
        data = self.data if algorithm is None else self.data.sel(algorithm=[algorithm])
        scores = [data[name].to_numpy() for name in ("objective", "feasible", "violation")]
        first = np.unravel_index(best_of(self.problem, *scores), scores[0].shape)
        return data.isel(dict(zip(("algorithm", "run"), first, strict=True)))

    def best(self, algorithm: str | None = None) -> Solution:
        """The best run, as a `Solution`. A run ends at its budget, not at an optimum.

        Args:
            algorithm: Whose runs to choose from; by default, all.
        """
        return replace(self._solution(self.best_run(algorithm)), _ending=STOPPED)

    def _solution(self, run: xr.Dataset) -> Solution:
        problem = self.problem
        method = f"{run['algorithm'].item()}, run {run['run'].item()}"
        objective, feasible = float(run["objective"]), bool(run["feasible"])
        if not isinstance(problem, ReservoirProblem):
            x = run["x"].to_numpy()
            return Solution.of_point(problem, objective, feasible, method, self.bound, x)
        if run.get("repaired", False):
            method += ", repaired: the search ended infeasible"
        audit = stored_audit(problem, schedule_of(run).to_numpy().T)._replace(objective=objective)
        return Solution.of(problem, audit, method, self.bound)

    def __repr__(self) -> str:
        table = formatted(self.summary()).to_string()
        return "\n".join([self.problem.labels.title, table, *self._notes()])

    def _repr_html_(self) -> str:
        table = formatted(self.summary()).to_html()
        return f"<strong>{escape(self.problem.labels.title)}</strong>{table}{self._notes_as_html()}"


def stored_solution(data: xr.Dataset, problem: Any) -> Solution:
    facts = data.attrs
    return Solution(
        problem,
        float(facts["objective"]),
        bool(facts["feasible"]),
        facts["method"],
        None if np.isnan(facts["bound"]) else float(facts["bound"]),
        str(facts["violation"]),
        data["x"].to_numpy() if "x" in data else None,
        stored_audit(problem, schedule_of(data).to_numpy().T) if "release" in data else None,
        data["water_value"].to_numpy() if "water_value" in data else None,
        str(facts.get("status", LOCAL)),
        tuple(json.loads(facts.get("notes", "[]"))),
    )


def stored_audit(problem: ReservoirProblem, release: Floats) -> Audit:
    """A problem read from disk lacks the user's functions, so their terms come out as NaN."""
    terms = [
        term.replace(function=_unknown) if term.function is absent else term
        for term in problem.objective.terms
    ]
    return problem.replace(objective=problem.objective.replace(terms=tuple(terms))).audit(release)


def _unknown(flows: Any) -> Any:
    return flows.release[0, 0] * np.nan


def schedule_of(result: xr.Dataset) -> pd.DataFrame:
    """The releases and the links' flows of one run, or of a stored solution, side by side."""
    parts = [result[name].T.to_pandas() for name in ("release", "flow") if name in result]
    return pd.concat(map(pd.DataFrame, parts), axis=1)
