"""A rule and how it did, as its report needs it and as a study stores it."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxres.accounts import periods
from jaxres.deferred import xr
from jaxres.formatting import briefly
from jaxres.model.audit import Audit
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.results import netcdf
from jaxres.results.study import StudyResults
from jaxres.rules import wall
from jaxres.rules.fitting import RuleProblem
from jaxres.rules.kinds import Rule
from jaxres.rules.outline import cut
from jaxres.solvers.solution import Solution
from jaxres.store.files import FORMAT

_TABLES = ("scores", "indices", "misses", "figures")
_REMARKS = {"notes": "policy_notes", "tried": "policy_tried", "warning": "policy_warning"}
_REMARKS["phrases"] = "policy_phrases"
# A NetCDF file in an attribute: the whole record, and what each operator did in the test years.
_RECORD = "policy_record"
_PLOTTED_LEVELS = 1 + 8 * (wall.COLUMNS - 1)


@dataclass(frozen=True, eq=False)
class JudgedRule:
    """The tables are empty if it has not been scored. An earlier release stored no `flows`."""

    problem: ReservoirProblem  # the whole record; without `flows`, the years that were searched
    rule: Rule
    scores: pd.DataFrame = field(default_factory=pd.DataFrame)
    indices: pd.DataFrame = field(default_factory=pd.DataFrame)
    misses: pd.DataFrame = field(default_factory=pd.DataFrame)
    figures: pd.DataFrame = field(default_factory=pd.DataFrame)  # in the units that people read
    phrases: Mapping[str, Sequence[str]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    tried: Mapping[str, float] = field(default_factory=dict)
    warning: str = ""
    flows: Mapping[str, Flows] = field(default_factory=dict)  # by operator, in the test years

    @property
    def _split(self) -> int:
        """The first of the test periods."""
        return int(self.problem.calendar.periods - self.flows["rule"].release.shape[1])

    @property
    def years(self) -> dict[str, str]:
        """The "train" years, if there are any, and the "test" years, in words."""
        if not self.flows:  # the search has only the whole ones among the training years
            return {"train": "the first years", "test": "the later years"}
        calendar, split = self.problem.calendar, self._split
        found = {"train": periods.between(calendar, 0, split)} if split else {}
        return found | {"test": periods.between(calendar, split, calendar.periods)}

    @property
    def named_years(self) -> dict[str, str]:
        return {name: f"{name}: {text}" for name, text in self.years.items()}

    @cached_property
    def sides(self) -> dict[str, Solution]:
        """Only for their tables by period: their scores and misses are in the tables here."""
        if not self.flows:
            return {}
        test, none = cut(self.problem, self._split, self.problem.calendar.periods), np.zeros(1)
        audits = {who: Audit(x, np.nan, none, 0.0, none, none) for who, x in self.flows.items()}
        return {who: Solution(test, np.nan, True, who, _audit=x) for who, x in audits.items()}

    @cached_property
    def walls(self) -> list[wall.Wall]:
        """Of the places that the rule rations. A rule that plans takes long over each storage."""
        rule = self.rule
        levels = wall.COLUMNS if rule._takes_forecast else _PLOTTED_LEVELS
        found = wall.walls(self.problem, rule, levels)
        return found if rule.targets is None else [found[n] for n in rule.targets.rows]

    def as_attributes(self) -> dict[str, Any]:
        """Of the study that found the rule."""
        x = [np.ravel(self.rule.parameters[name]) for name in self.rule.parameter_ranges]
        facts = {key: getattr(self, name) for name, key in _REMARKS.items()}
        facts["policy"] = {name: getattr(self, name).to_dict("tight") for name in _TABLES}
        facts["policy_x"] = np.concatenate(x).tolist()
        arrays = {
            name: (("operator", "place", "time"), np.array(own))
            for name, *own in zip(Flows._fields, *self.flows.values(), strict=True)
            if own[0] is not None
        }
        record = xr.Dataset(arrays, {"operator": list(self.flows)}, {"format": FORMAT})
        raw = np.frombuffer(netcdf.to_bytes(record, self.problem), np.uint8)
        return {key: json.dumps(fact) for key, fact in facts.items()} | {_RECORD: raw}

    @classmethod
    def of(cls, study: StudyResults, search: RuleProblem) -> JudgedRule:
        facts = study.data.attrs
        x = np.array(json.loads(facts["policy_x"])) if "policy_x" in facts else study.best().x
        known = {name: json.loads(facts[key]) for name, key in _REMARKS.items() if key in facts}
        for name, table in json.loads(facts.get("policy", "{}")).items():
            known[name] = briefly(pd.DataFrame.from_dict(table, "tight"))
        problem = ReservoirProblem(
            labels=search.labels, system=search.system, objective=search.objective
        )
        if _RECORD in facts:
            record, whole = netcdf.from_bytes(facts[_RECORD].tobytes(), "the rule's study")
            # No file holds a user's functions, and the study may still have them.
            problem = whole.replace(system=whole.system.replace(own=search.system.own))
            known["flows"] = {
                str(who): _flows_in(record.sel(operator=who)) for who in record["operator"].values
            }
        return cls(problem, search.rule_from(x), **known)


def _flows_in(record: xr.Dataset) -> Flows:
    arrays: Any = (record[name].to_numpy() if name in record else None for name in Flows._fields)
    return Flows(*arrays)
