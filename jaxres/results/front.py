"""A Pareto front, with the runs that found it."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxres import quantities
from jaxres._jax import platforms
from jaxres.accounts.figures import as_read, figures, side_by_side
from jaxres.arrays import Floats
from jaxres.deferred import pd, xr
from jaxres.errors import InputError, check_count, unknown
from jaxres.formatting import USERS_COLUMNS, briefly, facts_as_html, formatted, printable, sense
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.tradeoffs import ScheduleTradeoff, Tradeoff
from jaxres.results import points, presets
from jaxres.results.measures import INDICATORS, Measure
from jaxres.results.rank_tests import described, pairwise, ranked_costs
from jaxres.results.stored import Stored
from jaxres.results.study import stored_audit
from jaxres.rules.kinds import Rule
from jaxres.rules.tradeoff import RuleTradeoff
from jaxres.solvers.methods import rounding
from jaxres.solvers.solution import GIVEN, INFEASIBLE, STOPPED, Solution

KNEE = "knee"
SHARE = "share of exact"
Choice = int | str | Mapping[str, float]  # a point's number, KNEE, or the worst values allowed
_MOST_SIMULATED = 3_000_000  # points × places × periods
_SAME = "one point is best in every objective, so they do not conflict; solve will find it"
_SEEMS_SAME = "the front has only one point, so the objectives may not conflict"


@dataclass(frozen=True, repr=False, eq=False)
class FrontResults(Stored):
    """All that a report needs. `Front` adds what writes one."""

    kind = "front"

    problem: Tradeoff

    @property
    def objectives(self) -> list[str]:
        """Their names, in the problem's order."""
        return list(self.problem.names)

    @property
    def maximise(self) -> list[bool]:
        """For each objective, whether larger is better."""
        return list(self.problem.maximised)

    @property
    def is_searched(self) -> bool:
        """Whether it came from a search, and not from `solve`."""
        return bool(self.spec["method"] == "search")

    @cached_property
    def _points(self) -> xr.Dataset:
        """What is stored of each point, along the axis "number"."""
        values = self.data["value"].to_numpy()
        costs = values.reshape(-1, values.shape[-1]) * self.problem.signs
        where = np.unravel_index(points.thinned(costs, values.shape[2]), values.shape[:3])
        axes = zip(("algorithm", "run", "point"), where, strict=True)
        return self.data.isel({axis: xr.DataArray(index, dims="number") for axis, index in axes})

    @property
    def _costs(self) -> Floats:
        return np.asarray(self._points["value"].to_numpy() * self.problem.signs)

    def _table(self, values: Any) -> pd.DataFrame:
        table = pd.DataFrame(np.asarray(values), columns=self.objectives).rename_axis("point")
        table.attrs[USERS_COLUMNS] = self.objectives
        return table

    @property
    def values(self) -> pd.DataFrame:
        """A row for each point, with each objective in its own sense."""
        return self._table(self._points["value"])

    @property
    def held_out(self) -> pd.DataFrame | None:
        """For rules, `values` in the years that the search never saw."""
        return self._table(self._points["held_out"]) if "held_out" in self.data else None

    @property
    def standard(self) -> pd.DataFrame | None:
        """For rules, the standard rule's values and missed volume, in each of the years."""
        if "standard" not in self.data.attrs:
            return None
        rows = json.loads(self.data.attrs["standard"])
        table = pd.DataFrame(rows.values(), list(rows), [*self.objectives, "(missed)"])
        table.attrs[USERS_COLUMNS] = self.objectives
        return briefly(table.rename_axis("years"))

    @property
    def exact(self) -> pd.DataFrame | None:
        """After a search, points of the exact front, if that is known."""
        stored = self.data.attrs.get("exact")
        return None if stored is None else self._table(json.loads(stored))

    def table(self) -> pd.DataFrame:
        """`values`, with all else that is known of each point. Our own headings are in brackets."""
        table, found = self.values, self._points
        if (later := self.held_out) is not None:
            table = table.join(later.add_suffix(" (held out)"))
        for name in (name for name in ("missed", "missed_held_out", "gap") if name in found):
            table[f"({name.replace('_', ' ')})"] = found[name].to_numpy()
        for name in ("algorithm", "run") * self.is_searched:
            table[f"({name})"] = found[name].to_numpy().tolist()
        table.attrs[USERS_COLUMNS] = self.objectives
        return briefly(table)

    @property
    def status(self) -> str:
        """As a `Solution`'s. A search ends at its budget, so it is "stopped by a limit"."""
        usual = STOPPED if self.data["feasible"].any() else INFEASIBLE
        return str(self.data.attrs.get("status", usual))

    @property
    def violation(self) -> str:
        """If no point is feasible, what the least violating one breaks."""
        return "" if self.data["feasible"].any() else str(self.data.attrs["violation"])

    @property
    def conflict(self) -> str:
        """What to say if the objectives do not conflict; otherwise nothing."""
        exact = self.exact
        if exact is not None and len(exact) == 1:
            return _SAME
        if len(self._costs) != 1 or exact is not None:
            return ""
        is_cut_short = self.status == STOPPED and not self.is_searched
        return "" if is_cut_short else _SEEMS_SAME if self.is_searched else _SAME

    @property
    def notes(self) -> tuple[str, ...]:
        """Whatever else shaped the front."""
        notes = [self.conflict, *json.loads(self.data.attrs.get("notes", "[]"))]
        if repaired := int(self.data["repaired"].sum()):
            notes.append(f"{repaired} points broke a limit, and were moved to a feasible schedule")
        if (later := self.held_out) is not None and len(later):
            kept = len(points.nondominated(later.to_numpy() * self.problem.signs))
            notes.append(f"in the held-out years, {kept} of the {len(later)} rules are unbeaten")
        return tuple(filter(None, notes))

    def choose(self, point: Choice = KNEE) -> int:
        """A point's number.

        Args:
            point: A number; "knee", for the best compromise; or the worst values allowed, by
                objective. Within those it is the best in the one objective that has no limit, or
                else their knee.
        """
        if not len(costs := self._costs):
            raise InputError(f"the front has no feasible point; at best, {self.violation}")
        if isinstance(point, Mapping):
            return self._within(point)
        if isinstance(point, str):
            if point != KNEE:
                raise InputError(f'a point is a number, "knee" or limits by name, not {point!r}')
            return points.knee(costs)
        check_count("the point's number", point, 0, len(costs) - 1)
        return int(point)

    def _within(self, limits: Mapping[str, float]) -> int:
        costs, most = self._costs, np.full(len(self.objectives), np.inf)
        for name, limit in limits.items():
            if name not in self.objectives:
                raise unknown("objective", name, self.objectives)
            goal = self.objectives.index(name)
            most[goal] = self.problem.signs[goal] * quantities.number(f"the limit on {name}", limit)
        inside = np.flatnonzero((costs <= most + 1e-3 * rounding(costs)).all(1))
        if not len(inside):
            spans = self.values.agg(["min", "max"])
            ranges = "; ".join(
                f"{name} runs from {spans[name]['min']:.8g} to {spans[name]['max']:.8g}"
                for name in limits
            )
            raise InputError(f"no point of the front keeps those limits: {ranges}")
        free = np.flatnonzero(np.isinf(most))
        best = costs[inside, free[0]].argmin() if len(free) == 1 else points.knee(costs[inside])
        return int(inside[best])

    def solution(self, point: Choice = KNEE) -> Solution:
        """The schedule at a point, or for a function its `x`. `point` is as for `choose`."""
        if isinstance(self.problem, RuleTradeoff):
            raise InputError("this is a front of rules, so a point gives a rule, not a schedule")
        number, problem = self.choose(point), self.problem.problem
        found, method = self._points.isel(number=number), f"point {number} of a front"
        values = found["value"].to_numpy()
        if not isinstance(self.problem, ScheduleTradeoff):
            x = found["x"].to_numpy()
            return replace(Solution(problem, np.nan, True, method, x=x), _ending=GIVEN)
        problem = self.problem.problem
        audit = stored_audit(problem, found["release"].to_numpy())
        objective = problem.objective
        terms = np.array(audit.terms)  # a saved front holds no user's function, but its values
        for goal, value in zip(objective.goals, values, strict=True):
            if len(goal.terms) == 1:
                terms[goal.terms[0]] = value / goal.factors[0]
        with platforms.on_host():
            audit = audit._replace(terms=terms, objective=float(objective.weighted(terms)))
        return replace(Solution.of(problem, audit, method), _ending=GIVEN)

    def rule(self, point: Choice = KNEE) -> Rule:
        """The rule at a point. `point` is as for `choose`."""
        if not isinstance(self.problem, RuleTradeoff):
            raise InputError("this front holds no rules; give pareto a kind of rule for that")
        x = self._points["x"].isel(number=self.choose(point)).to_numpy()
        return self.problem.rule_from(x)

    def fronts(self, algorithm: str) -> list[pd.DataFrame]:
        """Each run's own front."""
        if algorithm not in self.algorithms:
            raise unknown("algorithm", algorithm, self.algorithms)
        runs = self.data["value"].sel(algorithm=algorithm).to_numpy()
        return [self._table(values[np.isfinite(values).all(1)]) for values in runs]

    @cached_property
    def _measure(self) -> Measure:
        signs, exact, reference = self.problem.signs, self.exact, self.data.attrs.get("reference")
        best = self._costs if exact is None else exact.to_numpy() * signs
        return Measure(best, None if reference is None else np.array(json.loads(reference)) * signs)

    @property
    def hypervolume(self) -> float:
        """The size of the region that the points beat. Larger is better."""
        return self._measure.hypervolume(self._costs)

    @property
    def share(self) -> float | None:
        """Of the exact front's hypervolume, after a search where that is known."""
        return None if self.exact is None else self._measure.share(self.hypervolume)

    @cached_property
    def _runs(self) -> pd.DataFrame:
        table = self.data[["feasible", "evaluations"]].to_dataframe(["algorithm", "run"])
        fronts = [one for label in self.algorithms for one in self.fronts(label)]
        table["points"] = list(map(len, fronts))
        scores = [self._measure(one.to_numpy() * self.problem.signs) for one in fronts]
        table = table.join(pd.DataFrame(scores, table.index))
        if self.exact is not None:
            table[SHARE] = table["hypervolume"].map(self._measure.share)
        return table

    def runs(self) -> pd.DataFrame:
        """A row for every run, with its `hypervolume`, `igd_plus` and `epsilon`."""
        return self._runs.copy()

    def _by_run(self, indicator: str) -> pd.DataFrame:
        if indicator not in INDICATORS:
            raise unknown("indicator", indicator, INDICATORS)
        values = self._runs[indicator].where(self._runs["feasible"])
        return values.unstack("algorithm")[self.algorithms]

    def summary(self, indicator: str = "hypervolume") -> pd.DataFrame:
        """An indicator's best, worst, mean, SD and CV over the feasible runs; the others' means."""
        values = self._by_run(indicator)
        table = described(values, INDICATORS[indicator])
        means = self._runs[self._runs["feasible"]].groupby("algorithm").mean()
        for name in (SHARE, *INDICATORS, "points"):
            if name in means and name != indicator:
                table[name] = means[name]
        table["feasible"] = values.count()
        return presets.appended(table, self.spec) if self.is_searched else table

    def tests(self, indicator: str = "hypervolume") -> pd.DataFrame:
        """Rank tests between all pairs of algorithms, as a study's."""
        return pairwise(self._ranked_costs(indicator))

    def _ranked_costs(self, indicator: str = "hypervolume") -> pd.DataFrame:
        return ranked_costs(self._by_run(indicator), INDICATORS[indicator])

    def headline(self) -> dict[str, str]:
        """The front in a few labelled phrases."""
        named = zip(self._labels, map(sense, self.maximise), strict=True)
        lines = {"Objectives": "; ".join(map(": ".join, named))}
        lines["Points"] = str(len(self._costs) or f"none is feasible; at best, {self.violation}")
        spec = self.spec
        if not self.is_searched:
            lines |= {
                "Method": "solve, under limits on the other objectives",
                "Status": self.status,
            }
        else:
            what = f" for a {spec['rule']} rule" if "rule" in spec else ""
            runs = f"{count} runs" if (count := self.data.sizes["run"]) > 1 else "one run"
            budget = f"{runs} of up to {spec['evaluations']:,} evaluations"
            lines["Method"] = f"search{what}, {budget}"
            share = "; the exact front is not known" if self.share is None else ""
            share = share or f", {self.share:.2%} of the exact front's"
            lines["Hypervolume"] = f"{self.hypervolume:.8g}{share}"
        return lines | ({"Notes": ". ".join(self.notes)} if self.notes else {})

    def landmarks(self) -> pd.DataFrame:
        """The rows of `table` for the best point in each objective, and for the knee."""
        if not len(costs := self._costs):
            return self.table()
        numbers = [*costs.argmin(0).tolist(), self.choose()]
        labels = [*(f"best {name}" for name in self.objectives), KNEE]
        table = self.table().iloc[numbers]
        return table.set_axis(pd.MultiIndex.from_arrays([labels, numbers], names=["", "point"]))

    @property
    def _labels(self) -> list[str]:
        """The objectives, each with its unit where that is known."""
        river = (
            self.problem.river if isinstance(self.problem, RuleTradeoff) else self.problem.problem
        )
        if not isinstance(river, ReservoirProblem):
            return self.objectives
        first = (river.objective.terms[goal.terms[0]] for goal in river.objective.goals)
        units = ("" if term.goal else term.unit for term in first)
        named = zip(self.objectives, units, strict=True)
        return [f"{name} ({unit})" if unit else name for name, unit in named]

    def _with_units(self, table: pd.DataFrame) -> pd.DataFrame:
        """One of its tables, with the objectives' units in the headings."""
        labels = dict(zip(self.objectives, self._labels, strict=True))
        labels |= {f"{name} (held out)": f"{label}, held out" for name, label in labels.items()}
        named = table.rename(columns=labels)
        named.attrs[USERS_COLUMNS] = self._labels
        return named

    def _achieved(self) -> pd.DataFrame | None:
        """For schedules, the figures of the `landmarks` side by side."""
        if not isinstance(self.problem, ScheduleTradeoff) or not len(self._costs):
            return None
        return self._figures_at(dict(self.landmarks().index.tolist()))

    @cached_property
    def _by_point(self) -> pd.DataFrame | None:
        """For schedules, the figures of every point; unless simulating them all would take long."""
        if not isinstance(self.problem, ScheduleTradeoff) or not (count := len(self._costs)):
            return None
        if self._points["release"].size > _MOST_SIMULATED:
            return None
        return self._figures_at({f"Point {number}": number for number in range(count)})

    def _figures_at(self, numbers: Mapping[str, int]) -> pd.DataFrame:
        """Side by side, in the units that people read."""
        found = {label: self.solution(number)._schedule() for label, number in numbers.items()}
        return side_by_side({label: as_read(figures(*one)) for label, one in found.items()})

    def _tables(self) -> list[pd.DataFrame]:
        tables = [self.landmarks(), *([self.summary()] if self.is_searched else [])]
        return [formatted(table) for table in tables if len(table)]

    def __repr__(self) -> str:
        lines = [self.problem.labels.title, *map(": ".join, self.headline().items())]
        tables = (one.to_string() for one in self._tables())
        return "\n".join([*map(printable, lines), *tables, *self._notes()])

    def _repr_html_(self) -> str:
        tables = "".join(table.to_html() for table in self._tables())
        return (
            facts_as_html(self.problem.labels.title, self.headline())
            + tables
            + self._notes_as_html()
        )
