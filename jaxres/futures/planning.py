"""A rule that solves a program in each period cannot be batched, so its plans are made first."""

import threading
from collections import Counter
from typing import Any

import numpy as np

from jaxres._jax.devices import Threads
from jaxres.arrays import Floats, Indices, present
from jaxres.futures.cases import Case
from jaxres.machine import cores
from jaxres.model.stepping.by_period import Decider
from jaxres.rules import operation
from jaxres.rules.allocation.operators import ByPlan
from jaxres.rules.following import counted_doubts
from jaxres.rules.kinds import Rule
from jaxres.rules.predictive.planner import Planner, Predictive
from jaxres.rules.today import Today
from jaxres.runner.progress import Planning, ProgressBar


class _Planned(Rule):
    flows: Any  # [period, place, trace]


@operation.decider.register
def _as_planned(rule: _Planned, today: Today) -> Decider:
    return ByPlan(today, present(rule.targets), rule.flows[today.number])


class Plans:
    """For so many cases in all."""

    def __init__(self, cases: int, bar: ProgressBar) -> None:
        self._cases, self._bar, self._doubts = cases, bar, Counter[str]()
        self._planning: Planning | None = None
        self._is_abandoned = threading.Event()

    @property
    def has_begun(self) -> bool:
        return self._planning is not None

    @property
    def notes(self) -> list[str]:
        return counted_doubts(self._doubts)

    def carried_out(self, case: Case) -> Case:
        """With a rule that only repeats the plans. Any other kind of rule stays as it is."""
        if not isinstance(rule := case.rule, Predictive):
            return case
        total = self._cases * case.size * case.periods
        planning = self._planning = self._planning or Planning(self._bar, total)

        def tick() -> None:
            if self._is_abandoned.is_set():
                raise KeyboardInterrupt
            planning.tick()

        def planned(trace: int) -> tuple[Floats, Counter[str]]:
            system = case.problem.system
            inflow = np.array(system.inflow)
            inflow[: case.traces.shape[1], : case.periods] = case.traces[..., trace].T
            problem = case.problem.replace(system=system.replace(inflow=inflow))
            planner = Planner(problem, rule, case.forecast)
            return np.asarray(planner.follow(tick, case.periods).release), planner.doubts

        with Threads(cores()) as pool:
            try:
                flows, doubts = zip(*pool.map(planned, range(case.size)), strict=True)
            except BaseException:
                self._is_abandoned.set()
                raise
        self._doubts = sum(doubts, self._doubts)
        fields = {"span": rule.span, "flow": rule.flow, "targets": rule.targets}
        return case._replace(rule=_Planned(parameters={}, flows=np.array(flows).T, **fields))


def of_traces(rule: Rule, chosen: Indices) -> Rule:
    return rule.replace(flows=rule.flows[..., chosen]) if isinstance(rule, _Planned) else rule
