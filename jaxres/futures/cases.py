"""What is to be followed: a river, a rule and some inflows, and what to keep of the outcome."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError
from jaxres.model.network.basin import Basin
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.sweeps import Rows
from jaxres.policies.policy import Policy
from jaxres.pytree import Pytree
from jaxres.rules.applying import check_suits
from jaxres.rules.forecasts import Forecasts
from jaxres.rules.kinds import Rule
from jaxres.rules.outline import whole_record
from jaxres.rules.rule_file import load_rule
from jaxres.rules.standard import standard_rule
from jaxres.rules.today import Today
from jaxres.store.manifest import RULE


class Measure(Pytree):
    """What is kept of each trace: sums over its periods, and anything that needs all its flows."""

    @property
    def keeps_flows(self) -> bool:
        """Whether it has a `whole`. Without one, only the present period is held in memory."""
        return True

    def form(self, basin: Basin) -> Any:
        """Zeros, in the tree that `charge` gives."""
        return ()

    def charge(self, today: Today, flows: Rows[Flows]) -> Any:
        """For one period of all the traces."""
        return ()

    def whole(self, flows: Flows) -> Any:
        """For all the periods of one trace."""
        raise NotImplementedError

    def joined(self, sums: Any, whole: Any) -> Any:
        return whole


class Case(NamedTuple):
    problem: ReservoirProblem  # as a rule meets it. It may run on past the traces
    rule: Rule
    measure: Measure
    traces: Floats  # [period, node, trace]
    forecast: Forecasts | None = None  # for a rule that plans

    @property
    def periods(self) -> int:
        return len(self.traces)

    @property
    def size(self) -> int:
        """How many traces."""
        return int(self.traces.shape[-1])


def by_period(problem: ReservoirProblem, traces: Any) -> Floats:
    """As a `Case` has them, from [trace, place, period]."""
    return np.ascontiguousarray(traces[:, : len(problem.system.river.nodes)].T, float)


class GivenRule(NamedTuple):
    """The standard rule, and whatever a rule's file leaves out, go by the river that they meet."""

    on: Callable[[ReservoirProblem], Rule]
    files: tuple[Path, ...] = ()


def given_rule(problem: ReservoirProblem, given: Any) -> GivenRule:
    if isinstance(given, Policy | Rule):
        rule = given.rule if isinstance(given, Policy) else given
        check_suits(problem, rule)
        return GivenRule(lambda _: rule)
    if isinstance(given, str) and given == Rule.kind:
        return GivenRule(lambda river: standard_rule(whole_record(river)))
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"a rule is 'standard', a rule's file or a Rule, not {given!r:.60}")
    path = Path(given) / RULE if os.path.isdir(given) else Path(given)
    if not os.path.lexists(path):
        raise InputError(f"there is no {path}. Give a rule's file, its folder, or 'standard'")
    return GivenRule(lambda river: load_rule(whole_record(river), path), (path,))
