"""What a comparison or a sweep found."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from functools import cached_property
from html import escape
from typing import Any

import numpy as np

from jaxres.accounts.fit import Observed
from jaxres.accounts.ledgers import LimitValue
from jaxres.arrays import Floats
from jaxres.deferred import pd, xr
from jaxres.errors import InputError, unknown
from jaxres.formatting import GAP_TO_SOLVE, PLAIN_GAP, formatted
from jaxres.model.audit import Audit
from jaxres.model.scheduling import ReservoirProblem
from jaxres.results import best_runs, effects, presets, standings, statistics, stretching
from jaxres.results.classes import absent
from jaxres.results.rank_tests import described, pairwise, ranked_costs
from jaxres.results.stored import Stored
from jaxres.solvers.solution import (
    LOCAL,
    OPTIMAL,
    OPTIMAL_GAP,
    STOPPED,
    Solution,
    is_zero,
    relative_gap,
)
from jaxres.solvers.verification import best_of

# Marks a bound that allows for evaporation below a dam's minimum. The first release's did not.
HOLDS_FOR_ALL = "bound_holds_for_all"
UNBOUNDED_AFTER = "bound_given_up_after"  # seconds
OPTIMUM = "optimum"  # the attribute that describes `solve`'s schedule, and the label of its rows
_OPTIMAL_SCHEDULE = "optimum_schedule"
_MOST_SHOWN, _SHOWN_OF_A_SWEEP = 16, 5
_WITH_PRIORITIES = (
    "The runs' objectives and the bound include a heavy charge for each priority's shortage. "
    "A single schedule's objective is given without it."
)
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
        """`solve`'s value, for reservoirs with a loose bound or none. A run may beat it."""
        value = self.data.attrs.get("reference")
        return None if value is None else float(value)

    @property
    def violation(self) -> str:
        return self.best().violation

    def objectives(self) -> pd.DataFrame:
        """A row per run and a column per algorithm; NaN where a run is infeasible."""
        return self.data["objective"].where(self.data["feasible"]).T.to_pandas()  # type: ignore[return-value]

    def summary(self) -> pd.DataFrame:
        """Best, worst, mean, SD, CV, the mean's gap and the median, over the feasible runs.

        A sweep's rows have a `rank`. The last columns name the preset, and any changes to it.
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
        table["feasible"], table["median"] = values.count(), values.median()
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
        if self.swept:
            table["rank"] = effects.ranks(self._ranked_costs())
        return presets.appended(table, self.spec)

    def _caveats(self) -> list[str]:
        """Those of the notes that belong in a paper."""
        notes = super()._notes()
        if (seconds := self.data.attrs.get(UNBOUNDED_AFTER)) is not None:
            notes.append(f"No bound was found in {seconds:g} s, so there are no gaps.")
        if isinstance(self.problem, ReservoirProblem) and self.problem.system.priorities:
            notes.append(_WITH_PRIORITIES)
        return notes + [AT_A_TARGET] * ("evaluations_to_target" in self.data)

    def _notes(self) -> list[str]:
        notes = self._caveats()
        if "evaluations_to_target" in self.data:
            return notes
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

    def against(self, label: str) -> pd.DataFrame:
        """Whether one algorithm wins, ties or loses against each of the others, by those tests."""
        return statistics.against([self], label)

    def effects(self) -> pd.DataFrame:
        """For a sweep, each setting's main effect: a value's mean, less the mean of all runs.

        The means are of the feasible runs' objectives, or with a target, of the evaluations that
        reached it. The share of variance is the setting's as a whole.
        """
        if not self.swept:
            raise InputError("only a sweep has main effects")
        data = self.data
        measure = data.get("evaluations_to_target", data["objective"].where(data["feasible"]))
        settings = [f"setting.{name}" for name in self.swept]
        table = effects.main_effects(measure.to_dataframe("measure"), settings, "measure")
        return table.rename(index=lambda name: name.removeprefix("setting."), level="setting")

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

    def best_runs(self) -> pd.DataFrame:
        """Each algorithm's best run, with its energy, and the mean seconds of all its runs.

        A study that has been saved also has a row for the schedule that `solve` finds.
        """
        table = best_runs.figures(self._bests)
        seconds = pd.Series(self.search_seconds) / self.data.sizes["run"]
        table["seconds a run"] = seconds
        table.attrs[PLAIN_GAP] = is_zero(self.bound)
        return table

    def priorities(self) -> pd.DataFrame:
        """Each priority's demand and shortage, over the whole horizon; empty if there are none.

        An algorithm's is the mean of its feasible runs. The last column is `solve`'s.
        """
        problem, data = self.problem, self.data
        if not isinstance(problem, ReservoirProblem) or not problem.system.priorities:
            return pd.DataFrame()
        parts = [data[name].to_numpy() for name in ("release", "flow") if name in data]
        runs = zip(
            self.algorithms, np.concatenate(parts, 2), data["feasible"].to_numpy(), strict=True
        )
        schedules = {label: own[is_feasible] for label, own, is_feasible in runs}
        if self._optimum is not None:
            schedules[str(self._yardstick)] = self._optimum.schedule.to_numpy().T[None]
        return best_runs.priorities(problem, schedules)

    def indices(self) -> pd.DataFrame:
        """The reliability indices of those runs, by place and then by algorithm."""
        return best_runs.indices(self._bests)

    @cached_property
    def _bests(self) -> dict[str, Solution]:
        found = {label: self.best(label) for label in self.algorithms}
        if self._yardstick is not None:
            assert self._optimum is not None
            found[self._yardstick] = self._optimum
        return found

    @property
    def _shown(self) -> dict[str, Solution]:
        """As many of the best runs as a plot or a printed table can take."""
        labels, most = self.algorithms, _SHOWN_OF_A_SWEEP if self.swept else _MOST_SHOWN
        if self.swept or len(labels) > most:
            labels = standings.order(self)
        return {label: self._bests[label] for label in [*labels[:most], self._yardstick] if label}

    @cached_property
    def _optimum(self) -> Solution | None:
        problem, facts = self.problem, self.data.attrs
        if OPTIMUM not in facts or not isinstance(problem, ReservoirProblem):
            return None
        found = json.loads(facts[OPTIMUM])
        audit = stored_audit(problem, np.reshape(facts[_OPTIMAL_SCHEDULE], problem.system.shape))
        audit = audit._replace(objective=found["objective"])
        solution = Solution.of(problem, audit, found["method"], self.bound)
        return replace(solution, _ending=found["status"])

    @property
    def _yardstick(self) -> str | None:
        """The label of `solve`'s schedule, which is called the optimum only if that is proved."""
        if self._optimum is None:
            return None
        label = OPTIMUM if self._optimum.status == OPTIMAL else "solve"
        while label in self.algorithms:
            label = f"({label})"
        return label

    def _about_the_optimum(self) -> str:
        if self._optimum is None or self._optimum.status == OPTIMAL:
            return ""
        label, status = self._yardstick, self._optimum.status
        return f"The schedule of {label} is not proved to be the best; its status is: {status}."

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


def stored_optimum(found: Solution) -> dict[str, Any]:
    """As attributes of a study."""
    facts = {"objective": found._as_searched, "method": found.method, "status": found.status}
    return {OPTIMUM: json.dumps(facts), _OPTIMAL_SCHEDULE: found.schedule.to_numpy().T.ravel()}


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
        tuple(LimitValue(*row) for row in json.loads(facts.get("limit_values", "[]"))),
        _observed=_observed_in(data, problem) if "observed_storage" in data else None,
    )


def _observed_in(data: xr.Dataset, problem: ReservoirProblem) -> Observed:
    storage = data["observed_storage"].to_numpy()[: len(problem.system.river.reservoirs)]
    if "observed_level" not in data:
        return Observed(storage, storage + np.nan)
    return Observed(storage, data["observed_level"].to_numpy()[: len(storage)])


def stored_audit(problem: ReservoirProblem, release: Floats) -> Audit:
    """A problem read from disk lacks the user's functions, so their terms come out as NaN."""
    if any(one.function is absent for one in problem.system.own or ()):
        raise InputError(
            "the problem has physics of your own, and a saved result holds no Python functions. "
            "To simulate its schedules, open it with open(path, problem=problem)"
        )
    terms = [
        term.replace(function=_unknown, given=None) if term.function is absent else term
        for term in problem.objective.terms
    ]
    return problem.replace(objective=problem.objective.replace(terms=tuple(terms))).audit(release)


def _unknown(flows: Any, *_: Any) -> Any:
    return flows.release.sum() * np.nan


def schedule_of(result: xr.Dataset) -> pd.DataFrame:
    """The releases and the links' flows of one run, or of a stored solution, side by side."""
    parts = [result[name].T.to_pandas() for name in ("release", "flow") if name in result]
    return pd.concat(map(pd.DataFrame, parts), axis=1)
